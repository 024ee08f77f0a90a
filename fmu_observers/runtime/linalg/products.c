/* The products of matrix.h, in blocks that stay in registers. */
#include <stdint.h>

#include "lanes.h"
#include "matrix.h"

/* A block has TALL or SHORT rows of two or three vectors, or one row of up to WIDEST. */
#define TALL (LANES == 8 ? 7 : 4)
#define SHORT 4
#define WIDEST 6
/* The blocks of rows whose zeros are noted at a time. */
#define MAX_BLOCKS 32
/* Square products skip empty tiles from this many on a side; a row of tiles fits 64 bits. */
#define TILE 32
#define FEWEST_TILES 5
#define MAX_TILES 64

/* C = A B, where entry (i, k) of A is at i * down + k * along. */
typedef struct {
    size_t rows, inner, columns;
    const double *A;
    size_t down, along;
    const double *B;
    double *C;
    bool lower; /* whether the lower triangle of C is enough */
} Product;

/* A range of k. */
typedef struct {
    size_t begin, end;
} Span;

INLINED bool all_zero(const double *x, size_t count, size_t step) {
    uint64_t any = 0, bits;
    for (size_t i = 0; i < count; i++) {
        memcpy(&bits, x + i * step, sizeof bits);
        any |= bits;
    }
    return !(any << 1);
}

/* The k outside which the `count` numbers from x + k * along, `step` apart, are all zero. What lies
 * downstream in a plant does not act on what lies upstream, so whole blocks are. */
INLINED Span nonzero(size_t inner, const double *x, size_t along, size_t count, size_t step) {
    Span span = {0, inner};
    while (span.end > 0 && all_zero(x + (span.end - 1) * along, count, step)) span.end--;
    while (span.begin < span.end && all_zero(x + span.begin * along, count, step)) span.begin++;
    return span;
}

/* `tall` rows from i, and `wide` vectors of columns from j. */
INLINED void sum_block(Product p, size_t i, size_t tall, size_t j, size_t wide, Span span) {
    const double *a = p.A + i * p.down + span.begin * p.along, *b = p.B + span.begin * p.columns;
    Lanes sums[TALL][WIDEST];
    size_t at[WIDEST];
    UNROLLED for (size_t v = 0; v < wide; v++) {
        at[v] = at_most(j + v * LANES, p.columns - LANES);
        UNROLLED for (size_t r = 0; r < tall; r++) sums[r][v] = (Lanes){0};
    }
    for (size_t k = span.begin; k < span.end; k++, b += p.columns) {
        const double *column = a + (k - span.begin) * p.along;
        UNROLLED for (size_t r = 0; r < tall; r++) {
            const double factor = column[r * p.down];
            UNROLLED for (size_t v = 0; v < wide; v++) sums[r][v] += factor * AT(b + at[v]);
        }
    }
    UNROLLED for (size_t r = 0; r < tall; r++) {
        double *c = p.C + (i + r) * p.columns;
        UNROLLED for (size_t v = 0; v < wide; v++) INTO(c + at[v]) = sums[r][v];
    }
}

/* The columns in the block that starts at j. Four vectors go as two and two. */
static size_t block_width(size_t columns, size_t j) {
    const size_t left = (columns - j + LANES - 1) / LANES;
    return (left <= 2 || left == 4 ? 2 : 3) * LANES;
}

INLINED void sum_rows(Product p, size_t i, size_t j, size_t wide, Span span) {
    if (i + SHORT < p.rows) sum_block(p, at_most(i, p.rows - TALL), TALL, j, wide, span);
    else if (i + 1 < p.rows) sum_block(p, p.rows - SHORT, SHORT, j, wide, span);
    else sum_block(p, i, 1, j, wide, span);
}

/* Apart from the loops around it, which would take its registers. */
APART void multiply_block(const Product *p, size_t i, size_t j, size_t width, Span span) {
    if (width == 3 * LANES) sum_rows(*p, i, j, 3, span);
    else sum_rows(*p, i, j, 2, span);
}

void matrix_combine_rows(size_t rows, size_t columns, const double *a, size_t step, const double *B,
                         double *c) {
    const Product p = {1, rows, columns, a, 0, step, B, c, false};
    const Span all = {0, rows};
    size_t j = 0;
    if (columns < LANES) {
        fill(columns, 0, c);
        for (size_t k = 0; k < rows; k++)
            for (j = 0; j < columns; j++) c[j] += a[k * step] * B[k * columns + j];
        return;
    }
    for (; j + 2 * LANES < columns; j += WIDEST * LANES) sum_block(p, 0, 1, j, WIDEST, all);
    if (j < columns) sum_block(p, 0, 1, j, 2, all);
}

/* Rows `top` to `bottom`, without the zeros at both ends of each block of A and B. */
static void multiply_trimmed(const Product *p, size_t top, size_t bottom) {
    Span in_A[MAX_BLOCKS];
    for (size_t i = top, block = 0; i < bottom; i += TALL, block++) {
        const double *rows = p->A + at_most(i, p->rows - TALL) * p->down;
        in_A[block] = nonzero(p->inner, rows, p->along, TALL, p->down);
    }
    for (size_t j = 0, width; j < p->columns; j += width) {
        width = block_width(p->columns, j);
        const double *columns = p->B + at_most(j, p->columns - 3 * LANES);
        const Span in_B = nonzero(p->inner, columns, p->columns, 3 * LANES, 1);
        for (size_t i = top, block = 0; i < bottom; i += TALL, block++) {
            const Span both = {at_least(in_A[block].begin, in_B.begin),
                               at_most(in_A[block].end, in_B.end)};
            if (!p->lower || i + TALL > j) multiply_block(p, i, j, width, both);
        }
    }
}

static void multiply(const Product *p) {
    if (p->rows < TALL || p->columns < LANES) {
        for (size_t i = 0; i < p->rows; i++)
            matrix_combine_rows(p->inner, p->columns, p->A + i * p->down, p->along, p->B,
                                p->C + i * p->columns);
    } else if (p->rows < MEDIUM || p->columns < MEDIUM) {
        const Span all = {0, p->inner};
        for (size_t j = 0, width; j < p->columns; j += width) {
            width = block_width(p->columns, j);
            for (size_t i = 0; i < p->rows; i += TALL) multiply_block(p, i, j, width, all);
        }
    } else {
        for (size_t top = 0; top < p->rows; top += MAX_BLOCKS * TALL)
            multiply_trimmed(p, top, at_most(top + MAX_BLOCKS * TALL, p->rows));
    }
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
    uint64_t in_A[MAX_TILES] = {0}, in_B[MAX_TILES] = {0};
    size_t products = 0;
    if (tiles < FEWEST_TILES || tiles > MAX_TILES) return false;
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
        multiply(&(Product){rows, inner, columns, A, inner, 1, B, C, false});
}

void matrix_multiply_transposed(const Blas *blas, size_t rows, size_t inner, size_t columns,
                                const double *A, const double *B, double *C) {
    if (!by_blas(blas, true, rows, inner, columns, A, B, C))
        multiply(&(Product){rows, inner, columns, A, 1, rows, B, C, false});
}

void matrix_multiply_symmetric(const Blas *blas, size_t n, const double *A, const double *B,
                               double *C) {
    if (by_blas(blas, true, n, n, n, A, B, C)) return;
    multiply(&(Product){n, n, n, A, 1, n, B, C, true});
    if (n >= MEDIUM) matrix_mirror(n, C); /* smaller ones are filled whole */
}

/* `wide` vectors of columns from j, in every row. */
INLINED void sparse_panel(size_t n, Sparse A, double factor, const double *B, double *C, size_t j,
                          size_t wide) {
    size_t at[WIDEST];
    UNROLLED for (size_t v = 0; v < wide; v++) at[v] = at_most(j + v * LANES, n - LANES);
    for (size_t i = 0, k = 0; i < n; i++, C += n) {
        Lanes sums[WIDEST];
        UNROLLED for (size_t v = 0; v < wide; v++) sums[v] = (Lanes){0};
        for (const size_t end = (size_t)A.starts[i + 1]; k < end; k++) {
            const double *row = B + (size_t)A.columns[k] * n;
            UNROLLED for (size_t v = 0; v < wide; v++) sums[v] += A.values[k] * AT(row + at[v]);
        }
        UNROLLED for (size_t v = 0; v < wide; v++) INTO(C + at[v]) = factor * sums[v];
    }
}

void sparse_multiply(size_t n, const Sparse *A, double factor, const double *B, double *C) {
    size_t j = 0;
    if (n < LANES) {
        fill(n * n, 0, C);
        for (size_t i = 0; i < n; i++)
            for (int k = A->starts[i]; k < A->starts[i + 1]; k++)
                dense_add_scaled(n, factor * A->values[k], B + (size_t)A->columns[k] * n,
                                 C + i * n);
        return;
    }
    for (; j + 4 * LANES < n; j += WIDEST * LANES) sparse_panel(n, *A, factor, B, C, j, WIDEST);
    for (; j < n; j += 2 * LANES) sparse_panel(n, *A, factor, B, C, j, 2);
}
