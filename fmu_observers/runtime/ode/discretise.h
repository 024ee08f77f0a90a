/* Phi' = A Phi and W' = A W + W A' + Q along a known trajectory. */
#ifndef FO_DISCRETISE_H
#define FO_DISCRETISE_H

#include <math.h>

#include "spectral.h"

#define MAGNUS_MAX_DEPTH 16
#define MAGNUS_MAX_WORK 1000000
/* From this many states on, a product of full matrices costs far more than any other work. */
#define LARGE_FROM 100

/* Phi and W over some stretch of time. Phi is held transposed, which spares every product a
 * transposition. The functions below swap these buffers with their own. */
typedef struct {
    double *transposed, *covariance;
} Discretisation;

typedef struct {
    size_t n;
    const Blas *blas;
    double tolerance, steady_limit, magnus_limit;
    size_t work; /* exponentials and their doublings, since `discretise_magnus` began */
    /* Whether `discretise_magnus` begins with two halves, since the last span was too long for one
     * piece. Whoever replays a step must restore it. */
    bool halved;
    bool quick; /* whether Phi and W may be less accurate, as a filter's own steps allow */
    double *product, *exponent, *variances, *errors, *sizes;
    Series series; /* with room for n + 1 rows; free for others between calls */
    Discretisation spare, early, late, piece, rough;
    double *middle, *last, *firsts[MAGNUS_MAX_DEPTH + 1];
} Discretiser;

/* Writes A at a time. */
typedef bool (*JacobianAt)(void *user, double time, double *A);

/* Far from the diagonal of a long chain, products would underflow, which is very slow. */
static inline double flushed(double x) { return fabs(x) < 1e-140 ? 0 : x; }

static inline void discretiser_multiply(const Discretiser *self, const double *A, const double *B,
                                        double *C) {
    matrix_multiply(self->blas, self->n, self->n, self->n, A, B, C);
}

void discretiser_create(Discretiser *self, size_t n, const Blas *blas, double tolerance,
                        Pool *pool);
Discretisation discretisation_create(size_t n, Pool *pool);
void discretisation_none(size_t n, Discretisation *discretisation);

/* Move `from` into `to`, and leave it undefined. */
void discretisation_take(Discretisation *from, Discretisation *to);

/* Phi W Phi' */
void discretiser_propagate(Discretiser *self, const double *W, const double *transposed,
                           double *result);

/* `first` followed by `later`. The result may be either of them. */
void discretiser_join(Discretiser *self, const Discretisation *first, const Discretisation *later,
                      Discretisation *result);

/* Over unit time, for a constant A and the intensity h Q. */
void discretise_van_loan(Discretiser *self, const double *A, double h, const double *Q,
                         Discretisation *result);

/* From `start` to `end`, in scaled coordinates. False if `jacobian` fails, or if `work` passes
 * MAGNUS_MAX_WORK. */
bool discretise_magnus(Discretiser *self, JacobianAt jacobian, void *user, double start, double end,
                       const double *Q, Discretisation *result);

#endif
