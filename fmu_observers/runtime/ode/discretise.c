#include "discretise.h"

#include <math.h>

#define MAX_TERMS 24

void spread_take(Spread *from, Spread *to) {
    swap_buffers(&from->transposed, &to->transposed);
    swap_buffers(&from->covariance, &to->covariance);
}

Spread spread_create(size_t n, Pool *pool) {
    return (Spread){pool_numbers(pool, n * n), pool_numbers(pool, n * n)};
}

static Sparse sparse_create(size_t n, Pool *pool) {
    return (Sparse){pool_take(pool, n + 1, sizeof(int)), pool_take(pool, n * n + 1, sizeof(int)),
                    pool_numbers(pool, n * n + 1)};
}

void spreader_create(Spreader *self, size_t n, const Blas *blas, double tolerance, Pool *pool) {
    Spread *spreads[] = {&self->spare, &self->early, &self->late, &self->piece, &self->rough};
    double **matrices[] = {&self->product, &self->exponent, &self->middle, &self->last};
    *self = (Spreader){.n = n, .blas = blas, .tolerance = tolerance};
    self->steady_limit = 10 * pow(tolerance, 0.8);
    self->magnus_limit = 10 * pow(tolerance, 0.6); /* the estimate is of order 3, not 5 */
    for (int i = 0; i < 5; i++) *spreads[i] = spread_create(n, pool);
    for (int i = 0; i < 4; i++) *matrices[i] = pool_numbers(pool, n * n);
    for (int i = 0; i <= SPREAD_DEEPEST; i++) self->firsts[i] = pool_numbers(pool, n * n);
    self->variances = pool_numbers(pool, n);
    self->errors = pool_numbers(pool, n);
    self->sizes = pool_numbers(pool, n);
    self->by_rows = sparse_create(n, pool);
    self->by_columns = sparse_create(n, pool);
}

void spread_none(size_t n, Spread *spread) {
    matrix_identity(n, spread->transposed);
    fill(n * n, 0, spread->covariance);
}

void spread_carry(Spreader *self, const double *W, const double *transposed, double *result) {
    spread_multiply(self, W, transposed, self->product);
    matrix_multiply_symmetric(self->blas, self->n, transposed, self->product, result);
}

void spread_then(Spreader *self, const Spread *first, const Spread *later, Spread *result) {
    double *restrict matrix = self->spare.transposed, *restrict W = self->spare.covariance;
    spread_multiply(self, first->transposed, later->transposed, matrix);
    spread_carry(self, first->covariance, later->transposed, W);
    for (size_t i = 0; i < self->n * self->n; i++) {
        W[i] = flushed(W[i] + later->covariance[i]);
        matrix[i] = flushed(matrix[i]);
    }
    spread_take(&self->spare, result);
}

/* Fill `by_rows` with A and `by_columns` with its transpose, and return the norm of A. */
static double compress(Spreader *self, const double *A) {
    const size_t n = self->n;
    const Sparse rows = self->by_rows, columns = self->by_columns;
    double norm = 0;
    int count = 0;
    memset(columns.starts, 0, (n + 1) * sizeof(int));
    for (size_t i = 0; i < n; i++) {
        double sum = 0;
        for (size_t j = 0; j < n; j++) {
            if (A[i * n + j] == 0) continue;
            sum += fabs(rows.values[count] = A[i * n + j]);
            rows.columns[count++] = (int)j;
            columns.starts[j]++;
        }
        rows.starts[i + 1] = count;
        norm = isnan(sum) ? HUGE_VAL : larger(sum, norm);
    }
    for (size_t j = 0; j < n; j++) columns.starts[j + 1] += columns.starts[j];
    for (size_t i = n; i-- > 0;)
        for (int k = rows.starts[i]; k < rows.starts[i + 1]; k++) {
            const int place = --columns.starts[rows.columns[k]];
            columns.columns[place] = (int)i;
            columns.values[place] = rows.values[k];
        }
    return norm;
}

/* C = factor A B or factor A' B, for the A that was compressed. */
static void apply(Spreader *self, const double *A, bool transposed, double factor, const double *B,
                  double *C) {
    const size_t n = self->n;
    if (n < 16 || 4 * (size_t)self->by_rows.starts[n] < n * n) {
        sparse_multiply(n, transposed ? &self->by_columns : &self->by_rows, factor, B, C);
        return;
    }
    (transposed ? matrix_multiply_transposed : matrix_multiply)(self->blas, n, n, n, A, B, C);
    for (size_t i = 0; i < n * n; i++) C[i] *= factor;
}

/* The terms of Taylor's series for an exponent of this norm. Noise reaches the end of a chain of
 * integrators only in late terms, however small the norm, unless doubling takes it there. */
static int terms_for(const Spreader *self, double norm, int doublings) {
    const int least = doublings > 2 ? 27 / doublings : 12;
    int terms = 1;
    for (double next = norm * norm / 2; next > 0.01 * self->tolerance && terms < MAX_TERMS;)
        next *= norm / (++terms + 1);
    return terms > least ? terms : least;
}

/* Taylor's series covers a short time, where it needs only sparse products; doubling the rest. */
void spread_constant(Spreader *self, const double *A, double h, const double *Q, Spread *result) {
    const size_t n = self->n;
    const double norm = compress(self, A);
    int doublings = 0;
    if (!(norm < 1e300)) {
        fill(n * n, NAN, result->transposed);
        fill(n * n, NAN, result->covariance);
        return;
    }
    const double reach = n < 32 ? 0.25 : 1;
    if (norm > reach) frexp(norm / reach, &doublings);
    self->work += 1 + (size_t)doublings;
    const double part = ldexp(1, -doublings), noise = h * part;

    matrix_identity(n, result->transposed);
    for (int k = terms_for(self, part * norm, doublings); k > 0; k--) {
        apply(self, A, true, part / k, result->transposed, self->product);
        swap_buffers(&result->transposed, &self->product);
        for (size_t i = 0; i < n; i++) result->transposed[i * n + i] += 1;
    }
    double *restrict W = result->covariance, *restrict half = self->product;
    for (size_t i = 0; i < n * n; i++) W[i] = noise * Q[i];
    for (int k = terms_for(self, 2 * part * norm, doublings); k > 1; k--) {
        apply(self, A, false, part / k, W, half);
        matrix_symmetric_sum(n, half, noise, Q, W);
    }
    for (; doublings > 0; doublings--) spread_then(self, result, result, result);
}
