/* Phi' = A Phi and W' = A W + W A' + Q along a known trajectory; the twin of fmi/python/discretise.py. */
#ifndef FO_DISCRETISE_H
#define FO_DISCRETISE_H

#include <math.h>

#include "matrix.h"

#define SPREAD_DEEPEST 16
#define SPREAD_MOST_WORK 1000000

/* Phi and W over some stretch of time. Phi is held transposed, which spares every product a
 * transposition. The functions below exchange these buffers with their own. */
typedef struct {
    double *transposed, *covariance;
} Spread;

typedef struct {
    size_t n;
    const Blas *blas;
    double tolerance, steady_limit, magnus_limit;
    size_t work; /* exponentials and their doublings, since `spread_along` began */
    /* Whether `spread_along` begins with two halves, since the last span was too long for one
     * piece. Whoever replays a step must restore it. */
    bool halved;
    double *product, *exponent, *variances, *errors, *sizes;
    Sparse by_rows, by_columns;
    Spread spare, early, late, piece, rough;
    double *middle, *last, *firsts[SPREAD_DEEPEST + 1];
} Spreader;

/* Writes A at a time. */
typedef bool (*Rates)(void *user, double time, double *A);

static inline void swap_buffers(double **a, double **b) {
    double *kept = *a;
    *a = *b;
    *b = kept;
}

/* Far from the diagonal of a long chain, products would underflow, which is very slow. */
static inline double flushed(double x) { return fabs(x) < 1e-140 ? 0 : x; }

static inline void spread_multiply(const Spreader *self, const double *A, const double *B,
                                   double *C) {
    matrix_multiply(self->blas, self->n, self->n, self->n, A, B, C);
}

void spreader_create(Spreader *self, size_t n, const Blas *blas, double tolerance, Pool *pool);
Spread spread_create(size_t n, Pool *pool);
void spread_none(size_t n, Spread *spread);

/* Move `from` into `to`, and leave it undefined. */
void spread_take(Spread *from, Spread *to);

/* Phi W Phi' */
void spread_carry(Spreader *self, const double *W, const double *transposed, double *result);

/* `first` followed by `later`. The result may be either of them. */
void spread_then(Spreader *self, const Spread *first, const Spread *later, Spread *result);

/* Over unit time, for a constant A and the intensity h Q. */
void spread_constant(Spreader *self, const double *A, double h, const double *Q, Spread *result);

/* From `start` to `end`, in scaled coordinates. False if `rates` fails, or if `work` passes
 * SPREAD_MOST_WORK. */
bool spread_along(Spreader *self, Rates rates, void *user, double start, double end,
                  const double *Q, Spread *result);

#endif
