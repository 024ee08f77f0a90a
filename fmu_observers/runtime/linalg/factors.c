#include "factors.h"

#include <math.h>

void jacobian_apply(size_t n, const Sparsity *sparsity, const double *J, size_t width,
                    const double *x, double *y) {
    if (!sparsity && width == 1) {
        dense_apply(n, n, J, x, y);
        return;
    }
    fill(n * width, 0, y);
    for (size_t j = 0; j < n; j++) {
        const size_t begin = sparsity ? (size_t)sparsity->starts[j] : 0;
        const size_t end = sparsity ? (size_t)sparsity->starts[j + 1] : n;
        for (size_t k = begin; k < end; k++) {
            const size_t i = sparsity ? (size_t)sparsity->rows[k] : k;
            const double entry = J[sparsity ? k : i * n + j];
            for (size_t c = 0; c < width; c++) y[i * width + c] += entry * x[j * width + c];
        }
    }
}

size_t factors_size(size_t n, const Sparsity *sparsity) {
    return n + (sparsity ? 2 * (size_t)sparsity->later_starts[n] : n * n);
}

Factors factors_in(double *workspace, size_t n, const Sparsity *sparsity) {
    return (Factors){n, sparsity, workspace, sparsity ? NULL : (void *)(workspace + n * n)};
}

static bool compute_sparse(const Factors *self, double shift, const double *J) {
    const Sparsity *plan = self->sparsity;
    const size_t n = self->n;
    const int *later = plan->later, *starts = plan->later_starts;
    double *diagonal = self->values, *upper = diagonal + n, *lower = upper + 1;
    fill(n, shift, diagonal);
    fill(2 * (size_t)starts[n], 0, upper);
    for (int k = 0; k < plan->starts[n]; k++) self->values[plan->places[k]] -= J[k];
    for (size_t turn = 0; turn < n; turn++) {
        const int state = plan->order[turn], end = starts[state + 1];
        if (diagonal[state] == 0 || !isfinite(diagonal[state])) return false;
        const double inverse = diagonal[state] = 1 / diagonal[state];
        for (int p = starts[state]; p < end; p++) {
            const double l = lower[2 * p] *= inverse, u = upper[2 * p] * inverse;
            diagonal[later[p]] -= l * upper[2 * p];
            upper[2 * p] = u; /* both triangles have a unit diagonal */
            for (int r = p + 1, q = starts[later[p]]; r < end; r++, q++) {
                while (later[q] != later[r]) q++;
                upper[2 * q] -= l * upper[2 * r];
                lower[2 * q] -= u * lower[2 * r];
            }
        }
    }
    return true;
}

bool factors_compute(const Factors *self, double shift, const double *J) {
    const size_t n = self->n;
    if (self->sparsity) return compute_sparse(self, shift, J);
    for (size_t i = 0; i < n * n; i++) self->values[i] = -J[i];
    for (size_t i = 0; i < n; i++) self->values[i * n + i] += shift;
    return dense_lu_factor(n, self->values, self->pivots);
}

/* Written once for two constant widths, so that the inner loops become vector instructions. */
#define SOLVE_SPARSE(WIDTH)                                                                        \
    const Sparsity *plan = self->sparsity;                                                         \
    const int *later = plan->later, *starts = plan->later_starts;                                  \
    const double *upper = self->values + self->n, *lower = upper + 1;                              \
    double row[WIDTH];                                                                             \
    for (size_t turn = 0; turn < self->n; turn++) {                                                \
        const size_t state = (size_t)plan->order[turn];                                            \
        for (int c = 0; c < WIDTH; c++) row[c] = (b + state * WIDTH)[c];                           \
        for (int p = starts[state]; p < starts[state + 1]; p++) {                                  \
            double *other = b + (size_t)later[p] * WIDTH;                                          \
            double less[WIDTH]; /* in place, GCC joins two turns of p and uses no vectors */       \
            for (int c = 0; c < WIDTH; c++) less[c] = other[c] - lower[2 * p] * row[c];            \
            memcpy(other, less, sizeof less);                                                      \
        }                                                                                          \
    }                                                                                              \
    for (size_t turn = self->n; turn-- > 0;) {                                                     \
        const size_t state = (size_t)plan->order[turn];                                            \
        for (int c = 0; c < WIDTH; c++) row[c] = (b + state * WIDTH)[c] * self->values[state];     \
        for (int p = starts[state + 1]; p-- > starts[state];) {                                    \
            const double *other = b + (size_t)later[p] * WIDTH;                                    \
            for (int c = 0; c < WIDTH; c++) row[c] -= upper[2 * p] * other[c];                     \
        }                                                                                          \
        for (int c = 0; c < WIDTH; c++) (b + state * WIDTH)[c] = row[c];                           \
    }

static void solve_sparse(const Factors *self, double *restrict b) { SOLVE_SPARSE(1) }
static void solve_sparse_block(const Factors *self, double *restrict b) {
    SOLVE_SPARSE(BLOCK_WIDTH)
}

void factors_solve(const Factors *self, double *b) {
    if (self->sparsity) solve_sparse(self, b);
    else dense_lu_solve(self->n, self->values, self->pivots, b);
}

static void solve_dense_block(const Factors *self, double *b) {
    enum { W = BLOCK_WIDTH };
    const size_t n = self->n;
    const double *LU = self->values;
    for (size_t i = 0; i < n; i++) {
        double row[W];
        copy(W, b + self->pivots[i] * W, row);
        copy(W, b + i * W, b + self->pivots[i] * W);
        for (size_t j = 0; j < i; j++) dense_add_scaled(W, -LU[i * n + j], b + j * W, row);
        copy(W, row, b + i * W);
    }
    for (size_t i = n; i-- > 0;) {
        for (size_t j = i + 1; j < n; j++) dense_add_scaled(W, -LU[i * n + j], b + j * W, b + i * W);
        for (size_t c = 0; c < W; c++) b[i * W + c] /= LU[i * n + i];
    }
}

void factors_solve_block(const Factors *self, double *block) {
    (self->sparsity ? solve_sparse_block : solve_dense_block)(self, block);
}
