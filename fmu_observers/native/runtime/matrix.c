#include "matrix.h"

#include <math.h>
#include <stdint.h>

/* As many numbers as one instruction takes. Ragged ends are met by overlapping the last block. */
#if !defined(__GNUC__)
#define LANES 1
typedef double Lanes;
#else
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#endif
#define AT(address) (*(const Lanes *)(address))
#define INTO(address) (*(Lanes *)(address))

/* From this many rows on, BLAS is quicker. */
#define LARGE 48
/* Square products skip empty tiles from this many on a side; a row of tiles fits 64 bits. */
#define TILE 32
#define FEWEST_TILES 5
#define MOST_TILES 64

static size_t at_most(size_t a, size_t b) { return a < b ? a : b; }

double vector_dot(size_t n, const double *x, const double *y) {
    double sum;
    dense_apply(1, n, x, y, &sum);
    return sum;
}

bool vector_clip(size_t n, const double *low, const double *high, double *x) {
    bool moved = false;
    for (size_t i = 0; i < n; i++) {
        moved |= x[i] < low[i] || x[i] > high[i];
        x[i] = smaller(high[i], larger(low[i], x[i]));
    }
    return moved;
}

void matrix_identity(size_t n, double *A) {
    fill(n * n, 0, A);
    for (size_t i = 0; i < n; i++) A[i * n + i] = 1;
}

void matrix_transpose(size_t rows, size_t columns, const double *A, double *transposed) {
    size_t i = 0;
    for (; i + 4 <= rows; i += 4) /* strips, which stay in the cache */
        for (size_t j = 0; j < columns; j++) {
            const double *from = A + i * columns + j;
            const double strip[4] = {from[0], from[columns], from[2 * columns], from[3 * columns]};
            memcpy(transposed + j * rows + i, strip, sizeof strip);
        }
    for (; i < rows; i++)
        for (size_t j = 0; j < columns; j++) transposed[j * rows + i] = A[i * columns + j];
}

/* c = a B, with the entries of a `step` apart. */
static void multiply_row(size_t inner, size_t columns, const double *a, size_t step,
                         const double *B, double *c) {
    if (columns < LANES) {
        fill(columns, 0, c);
        for (size_t k = 0; k < inner; k++)
            for (size_t j = 0; j < columns; j++) c[j] += a[k * step] * B[k * columns + j];
        return;
    }
    for (size_t j = 0; j < columns; j += 2 * LANES) {
        const size_t left = at_most(j, columns - LANES),
                     right = at_most(j + LANES, columns - LANES);
        Lanes first = {0}, second = {0};
        for (size_t k = 0; k < inner; k++) {
            first += a[k * step] * AT(B + k * columns + left);
            second += a[k * step] * AT(B + k * columns + right);
        }
        INTO(c + left) = first;
        INTO(c + right) = second;
    }
}

/* Entry (i, k) of A is at i * down + k * along. Blocks of C stay in registers. */
static void multiply(size_t rows, size_t inner, size_t columns, const double *A, size_t down,
                     size_t along, const double *B, double *C) {
    const size_t blocked = columns < LANES ? 0 : rows - rows % 4;
    for (size_t j = 0; blocked && j < columns; j += 2 * LANES) {
        const size_t left = at_most(j, columns - LANES),
                     right = at_most(j + LANES, columns - LANES);
        for (size_t i = 0; i < blocked; i += 4) {
            Lanes l0 = {0}, l1 = {0}, l2 = {0}, l3 = {0}, r0 = {0}, r1 = {0}, r2 = {0}, r3 = {0};
            for (size_t k = 0; k < inner; k++) {
                const double *a = A + i * down + k * along;
                const Lanes l = AT(B + k * columns + left), r = AT(B + k * columns + right);
                l0 += a[0] * l, r0 += a[0] * r;
                l1 += a[down] * l, r1 += a[down] * r;
                l2 += a[2 * down] * l, r2 += a[2 * down] * r;
                l3 += a[3 * down] * l, r3 += a[3 * down] * r;
            }
            double *c = C + i * columns;
            INTO(c + left) = l0, INTO(c + right) = r0, c += columns;
            INTO(c + left) = l1, INTO(c + right) = r1, c += columns;
            INTO(c + left) = l2, INTO(c + right) = r2, c += columns;
            INTO(c + left) = l3, INTO(c + right) = r3;
        }
    }
    for (size_t i = blocked; i < rows; i++)
        multiply_row(inner, columns, A + i * down, along, B, C + i * columns);
}

/* Bit j of used[i] says that tile (i, j) of A, or of its transpose, is not all zero. */
static void find_tiles(size_t n, const double *A, bool transposed, uint64_t *used) {
    for (size_t row = 0; row < n; row++)
        for (size_t first = 0; first < n; first += TILE) {
            const size_t i = (transposed ? first : row) / TILE;
            const size_t j = (transposed ? row : first) / TILE;
            if (used[i] >> j & 1) continue;
            uint64_t any = 0;
            for (size_t k = first; k < at_most(first + TILE, n); k++) any |= A[row * n + k] != 0;
            used[i] |= any << j;
        }
}

/* In one period a state of a large plant reaches only its neighbours, so most tiles are empty.
 * False if too few are. */
static bool by_tiles(const Blas *blas, bool transposed, size_t n, const double *A, const double *B,
                     double *C) {
    const size_t tiles = (n + TILE - 1) / TILE;
    uint64_t in_A[MOST_TILES] = {0}, in_B[MOST_TILES] = {0};
    size_t products = 0;
    if (tiles < FEWEST_TILES || tiles > MOST_TILES) return false;
    find_tiles(n, A, transposed, in_A);
    find_tiles(n, B, false, in_B);
    for (size_t i = 0; i < tiles; i++)
        for (size_t k = 0; k < tiles; k++)
            for (size_t j = 0; j < tiles; j++) products += in_A[i] >> k & in_B[k] >> j & 1;
    if (2 * products > tiles * tiles * tiles) return false;
    fill(n * n, 0, C);
    for (size_t i = 0; i < n; i += TILE)
        for (size_t k = 0; k < n; k += TILE)
            for (size_t j = 0; j < n; j += TILE) {
                if (!(in_A[i / TILE] >> k / TILE & in_B[k / TILE] >> j / TILE & 1)) continue;
                const int rows = (int)at_most(TILE, n - i), inner = (int)at_most(TILE, n - k),
                          columns = (int)at_most(TILE, n - j), lead = (int)n;
                const double one = 1, *a = A + (transposed ? k * n + i : i * n + k);
                blas->dgemm("N", transposed ? "T" : "N", &columns, &rows, &inner, &one,
                            B + k * n + j, &lead, a, &lead, &one, C + i * n + j, &lead);
            }
    return true;
}

static bool by_blas(const Blas *blas, bool transposed, size_t rows, size_t inner, size_t columns,
                    const double *A, const double *B, double *C) {
    if (!blas->dgemm || rows < LARGE || !inner || !columns) return false;
    if (rows == inner && rows == columns && by_tiles(blas, transposed, rows, A, B, C)) return true;
    const int m = (int)columns, n = (int)rows, k = (int)inner;
    const double one = 1, zero = 0;
    blas->dgemm("N", transposed ? "T" : "N", &m, &n, &k, &one, B, &m, A, transposed ? &n : &k,
                &zero, C, &m);
    return true;
}

void matrix_multiply(const Blas *blas, size_t rows, size_t inner, size_t columns, const double *A,
                     const double *B, double *C) {
    if (!by_blas(blas, false, rows, inner, columns, A, B, C))
        multiply(rows, inner, columns, A, inner, 1, B, C);
}

void matrix_multiply_transposed(const Blas *blas, size_t rows, size_t inner, size_t columns,
                                const double *A, const double *B, double *C) {
    if (!by_blas(blas, true, rows, inner, columns, A, B, C))
        multiply(rows, inner, columns, A, 1, rows, B, C);
}

void sparse_multiply(size_t n, const Sparse *A, double factor, const double *B, double *C) {
    for (size_t i = 0; i < n; i++, C += n) {
        const int begin = A->starts[i], end = A->starts[i + 1];
        if (n < LANES) {
            fill(n, 0, C);
            for (int k = begin; k < end; k++)
                dense_add_scaled(n, factor * A->values[k], B + (size_t)A->columns[k] * n, C);
            continue;
        }
        size_t j = 0;
        for (; j + 4 * LANES <= n; j += 4 * LANES) {
            Lanes s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0};
            for (int k = begin; k < end; k++) {
                const double a = factor * A->values[k], *row = B + (size_t)A->columns[k] * n + j;
                s0 += a * AT(row), s1 += a * AT(row + LANES);
                s2 += a * AT(row + 2 * LANES), s3 += a * AT(row + 3 * LANES);
            }
            INTO(C + j) = s0, INTO(C + j + LANES) = s1;
            INTO(C + j + 2 * LANES) = s2, INTO(C + j + 3 * LANES) = s3;
        }
        for (; j < n; j += 2 * LANES) {
            const size_t left = at_most(j, n - LANES), right = at_most(j + LANES, n - LANES);
            Lanes first = {0}, second = {0};
            for (int k = begin; k < end; k++) {
                const double *row = B + (size_t)A->columns[k] * n;
                first += A->values[k] * AT(row + left);
                second += A->values[k] * AT(row + right);
            }
            INTO(C + left) = factor * first;
            INTO(C + right) = factor * second;
        }
    }
}

double matrix_root(size_t n, const double *covariance, const double *scale, double *R,
                   double *work) {
    double *rest = work, *weight = work + n, *floor = work + 2 * n, least = 1;
    if (!dense_is_finite(n * n, covariance)) {
        fill(n * n, NAN, R);
        return NAN;
    }
    size_t rank = 0, varying = 0;
    for (size_t i = 0; i < n; i++) {
        rest[i] = covariance[i * n + i] > 1e-300 ? covariance[i * n + i] : 0;
        floor[i] = 1e-15 * rest[i];
        /* Large variances go first, since the smallest are the least accurate. */
        weight[i] = rest[i] > 0 ? 1 / (sqrt(rest[i]) * scale[i]) : 0;
        varying += rest[i] > 0;
    }
    for (; rank < n; rank++) {
        size_t p = n;
        double best = 0, *row = R + rank * n;
        for (size_t i = 0; i < n; i++)
            if (rest[i] > floor[i] && rest[i] * weight[i] > best) best = rest[i] * weight[p = i];
        if (p == n) break;
        const double pivot = sqrt(rest[p]), inverse = 1 / pivot;
        least = smaller(least, rest[p] / covariance[p * n + p]);
        multiply_row(rank, n, R + p, n, R, row);
        rest[p] = 0;
        for (size_t i = 0; i < n; i++) {
            const double most = sqrt(rest[i]); /* no correlation exceeds 1 */
            row[i] = larger(-most, smaller(most, (covariance[p * n + i] - row[i]) * inverse));
            rest[i] = larger(rest[i] - row[i] * row[i], 0);
        }
        row[p] = pivot;
    }
    fill((n - rank) * n, 0, R + rank * n);
    return rank < varying ? 0 : least;
}

/* Householder's reflection that leaves only the first of `width` entries in the top row. */
static void reflect(size_t rows, size_t width, size_t stride, double *top) {
    const double square = vector_dot(width, top, top);
    if (square < 1e-300) return;
    const double diagonal = -copysign(sqrt(square), top[0]);
    top[0] -= diagonal;
    const double factor = 1 / (diagonal * top[0]);
    for (size_t i = 1; i < rows; i++) {
        double *row = top + i * stride;
        dense_add_scaled(width, factor * vector_dot(width, row, top), top, row);
    }
    top[0] = diagonal;
}

void matrix_triangulate(const Blas *blas, size_t rows, size_t columns, size_t stride, double *A,
                        double *work) {
    if (blas->dgeqrf && rows >= LARGE) {
        const int m = (int)columns, n = (int)rows, lead = (int)stride, room = (MATRIX_WORK - 1) * n;
        int status;
        blas->dgeqrf(&m, &n, A, &lead, work, work + rows, &room, &status);
    } else {
        for (size_t k = 0; k < rows; k++)
            reflect(rows - k, columns - k, stride, A + k * stride + k);
    }
    for (size_t k = 0; k < rows; k++) fill(columns - k - 1, 0, A + k * stride + k + 1);
}
