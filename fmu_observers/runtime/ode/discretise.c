#include "discretise.h"

#include <math.h>

#define MAX_TERMS 40
/* The largest norm of an exponent that a series takes on. For a large sparse matrix a doubling costs
 * as much as twenty terms. */
#define SMALL_REACH 0.25
#define USUAL_REACH 1.0
#define SPARSE_REACH 3.0

void discretisation_take(Discretisation *from, Discretisation *to) {
    swap_buffers(&from->transposed, &to->transposed);
    swap_buffers(&from->covariance, &to->covariance);
}

Discretisation discretisation_create(size_t n, Pool *pool) {
    return (Discretisation){pool_numbers(pool, n * n), pool_numbers(pool, n * n)};
}

void discretiser_create(Discretiser *self, size_t n, const Blas *blas, double tolerance,
                        Pool *pool) {
    Discretisation *pieces[] = {&self->spare, &self->early, &self->late, &self->piece,
                                &self->rough};
    double **matrices[] = {&self->product, &self->exponent, &self->middle, &self->last};
    *self = (Discretiser){.n = n, .blas = blas, .tolerance = tolerance};
    self->steady_limit = 10 * pow(tolerance, 0.8);
    self->magnus_limit = 10 * pow(tolerance, 0.6); /* the estimate is of order 3, not 5 */
    for (int i = 0; i < 5; i++) *pieces[i] = discretisation_create(n, pool);
    for (int i = 0; i < 4; i++) *matrices[i] = pool_numbers(pool, n * n);
    for (int i = 0; i <= MAGNUS_MAX_DEPTH; i++) self->firsts[i] = pool_numbers(pool, n * n);
    self->variances = pool_numbers(pool, n);
    self->errors = pool_numbers(pool, n);
    self->sizes = pool_numbers(pool, n);
    self->series = series_create(n + 1, blas, pool);
}

void discretisation_none(size_t n, Discretisation *discretisation) {
    matrix_identity(n, discretisation->transposed);
    fill(n * n, 0, discretisation->covariance);
}

void discretiser_propagate(Discretiser *self, const double *W, const double *transposed,
                           double *result) {
    discretiser_multiply(self, W, transposed, self->product);
    matrix_multiply_symmetric(self->blas, self->n, transposed, self->product, result);
}

void discretiser_join(Discretiser *self, const Discretisation *first, const Discretisation *later,
                      Discretisation *result) {
    double *restrict matrix = self->spare.transposed, *restrict W = self->spare.covariance;
    discretiser_multiply(self, first->transposed, later->transposed, matrix);
    discretiser_propagate(self, first->covariance, later->transposed, W);
    for (size_t i = 0; i < self->n * self->n; i++) {
        W[i] = flushed(W[i] + later->covariance[i]);
        matrix[i] = flushed(matrix[i]);
    }
    discretisation_take(&self->spare, result);
}

/* The terms of Taylor's series for an exponent of this norm. Noise reaches the end of a chain of
 * integrators only in late terms, however small the norm, unless doubling takes it there. */
static int terms_for(const Discretiser *self, double norm, int doublings) {
    const bool is_quick = self->quick && self->n < LARGE_FROM;
    const int least = doublings > 2 ? (is_quick ? 18 : 27) / doublings : is_quick ? 9 : 12;
    const double negligible = (is_quick ? 10 : 0.01) * self->tolerance;
    int terms = 1;
    for (double next = norm * norm / 2; next > negligible && terms < MAX_TERMS;)
        next *= norm / (++terms + 1);
    return terms > least ? terms : least;
}

/* Taylor's series covers a short time, where it needs only sparse products; doubling the rest. */
void discretise_van_loan(Discretiser *self, const double *A, double h, const double *Q,
                         Discretisation *result) {
    const size_t n = self->n;
    double norm = series_set(&self->series, n, A);
    int doublings = 0;
    if (!(norm < 1e300)) {
        fill(n * n, NAN, result->transposed);
        fill(n * n, NAN, result->covariance);
        return;
    }
    const bool is_sparse = n >= LARGE_FROM && 8 * (size_t)self->series.by_rows.starts[n] < n * n;
    const double reach = is_sparse ? SPARSE_REACH : n < 32 ? SMALL_REACH : USUAL_REACH;
    const double growth = is_sparse ? series_growth(&self->series, self->product) : norm;
    const int late = 2 * growth < norm ? SERIES_CHAIN : 0; /* terms that a chain takes to show */
    if (late) norm = growth;
    if (norm > reach) frexp(norm / reach, &doublings);
    self->work += 1 + (size_t)doublings;
    const double part = ldexp(1, -doublings), noise = h * part;

    series_sum(&self->series, true, part, terms_for(self, part * norm, doublings) + late,
               &result->transposed, &self->product);
    for (size_t i = 0; i < n; i++) result->transposed[i * n + i] += 1;
    double *restrict W = result->covariance, *restrict half = self->product;
    for (size_t i = 0; i < n * n; i++) W[i] = noise * Q[i];
    for (int k = terms_for(self, 2 * part * norm, doublings) + 2 * late; k > 1; k--) {
        series_apply(&self->series, false, part / k, W, half);
        matrix_symmetric_sum(n, half, noise, Q, W);
    }
    for (; doublings > 0; doublings--) discretiser_join(self, result, result, result);
}
