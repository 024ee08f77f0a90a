#include "matrix.h"

#include <math.h>

#include "lanes.h"

double vector_dot(size_t n, const double *x, const double *y) {
    double sum;
    dense_apply(1, n, x, y, &sum);
    return sum;
}

double vector_norm(size_t n, const double *x) { return sqrt(vector_dot(n, x, x)); }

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

double matrix_row_error(size_t rows, size_t columns, const double *A, const double *change) {
    double worst = 0;
    for (size_t i = 0; i < rows; i++) {
        double size = 1, largest = 0;
        for (size_t k = i * columns; k < (i + 1) * columns; k++) {
            size = larger(fabs(A[k]), size);
            largest = larger(fabs(change[k]), largest);
        }
        worst = larger(largest / size, worst);
    }
    return worst;
}

#if LANES >= 4
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define FOUR(address) (*(const Four *)(address))

/* The columns of a block of 4 x 4. */
INLINED void turn(const double *A, size_t stride, Four *columns) {
    const Four a = FOUR(A), b = FOUR(A + stride);
    const Four c = FOUR(A + 2 * stride), d = FOUR(A + 3 * stride);
    const Four even = {a[0], b[0], a[2], b[2]}, odd = {a[1], b[1], a[3], b[3]};
    const Four low_even = {c[0], d[0], c[2], d[2]}, low_odd = {c[1], d[1], c[3], d[3]};
    columns[0] = (Four){even[0], even[1], low_even[0], low_even[1]};
    columns[1] = (Four){odd[0], odd[1], low_odd[0], low_odd[1]};
    columns[2] = (Four){even[2], even[3], low_even[2], low_even[3]};
    columns[3] = (Four){odd[2], odd[3], low_odd[2], low_odd[3]};
}
#endif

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

void matrix_symmetric_sum(size_t n, const double *A, double factor, const double *B,
                          double *restrict C) {
#if LANES >= 4
    if (n >= MEDIUM) {
        for (size_t down = 0; down < n; down += 4)
            for (size_t along = 0; along < n; along += 4) {
                const size_t i = at_most(down, n - 4), j = at_most(along, n - 4);
                Four turned[4];
                turn(A + j * n + i, n, turned);
                UNROLLED for (size_t r = 0; r < 4; r++) {
                    const size_t k = (i + r) * n + j;
                    *(Four *)(C + k) = turned[r] + FOUR(A + k) + factor * FOUR(B + k);
                }
            }
        return;
    }
#endif
    matrix_transpose(n, n, A, C);
    for (size_t k = 0; k < n * n; k++) C[k] += A[k] + factor * B[k];
}

void matrix_mirror(size_t n, double *A) {
    size_t i = 0;
#if LANES >= 4
    for (; i + 4 <= n; i += 4) {
        for (size_t j = 0; j < i; j += 4) {
            Four turned[4];
            turn(A + i * n + j, n, turned);
            UNROLLED for (size_t r = 0; r < 4; r++) *(Four *)(A + (j + r) * n + i) = turned[r];
        }
        UNROLLED for (size_t r = 1; r < 4; r++)
            for (size_t c = 0; c < r; c++) A[(i + c) * n + i + r] = A[(i + r) * n + i + c];
    }
#endif
    for (; i < n; i++)
        for (size_t j = 0; j < i; j++) A[j * n + i] = A[i * n + j];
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
        matrix_combine_rows(rank, n, R + p, n, R, row);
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

bool matrix_plain_root(size_t n, const double *covariance, double least, double *R) {
    for (size_t p = 0; p < n; p++) {
        const double *given = covariance + p * n;
        double *row = R + p * n;
        matrix_combine_rows(p, n, R + p, n, R, row);
        const double own = given[p] - row[p];
        if (!(own > least * given[p] && own > 1e-300)) return false;
        const double inverse = 1 / sqrt(own);
        for (size_t i = 0; i < n; i++) row[i] = (given[i] - row[i]) * (i < p ? 0 : inverse);
    }
    return true;
}

/* Add to each of `tall` rows the multiple of `top` that is `factor` times their dot product. */
INLINED void reflect_rows(size_t tall, size_t width, size_t stride, double factor,
                          const double *top, double *rows) {
    const size_t whole = width - width % LANES;
    Lanes sums[4];
    double shares[4];
    UNROLLED for (size_t r = 0; r < tall; r++) sums[r] = (Lanes){0};
    for (size_t j = 0; j < whole; j += LANES)
        UNROLLED for (size_t r = 0; r < tall; r++)
            sums[r] += AT(top + j) * AT(rows + r * stride + j);
    UNROLLED for (size_t r = 0; r < tall; r++) {
        double lanes[LANES], sum = 0;
        INTO(lanes) = sums[r];
        UNROLLED for (size_t j = 0; j < LANES; j++) sum += lanes[j];
        shares[r] = sum;
    }
    for (size_t j = whole; j < width; j++)
        UNROLLED for (size_t r = 0; r < tall; r++) shares[r] += top[j] * rows[r * stride + j];
    UNROLLED for (size_t r = 0; r < tall; r++) shares[r] *= factor;
    for (size_t j = 0; j < whole; j += LANES) {
        const Lanes part = AT(top + j);
        UNROLLED for (size_t r = 0; r < tall; r++) INTO(rows + r * stride + j) += shares[r] * part;
    }
    for (size_t j = whole; j < width; j++)
        UNROLLED for (size_t r = 0; r < tall; r++) rows[r * stride + j] += shares[r] * top[j];
}

/* Householder's reflection that leaves only the first of `width` entries in the top row. */
static void reflect(size_t rows, size_t width, size_t stride, double *top) {
    const double square = vector_dot(width, top, top);
    if (square < 1e-300) return;
    const double diagonal = -copysign(sqrt(square), top[0]);
    top[0] -= diagonal;
    const double factor = 1 / (diagonal * top[0]);
    size_t i = 1;
    for (; i + 4 <= rows; i += 4) reflect_rows(4, width, stride, factor, top, top + i * stride);
    for (; i < rows; i++) reflect_rows(1, width, stride, factor, top, top + i * stride);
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
