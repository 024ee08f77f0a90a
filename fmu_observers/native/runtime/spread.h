/* Phi' = A Phi and W' = A W + W A' + Q along a known trajectory; the twin of linearisation.py. */
#ifndef FO_SPREAD_H
#define FO_SPREAD_H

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
    double tolerance;
    size_t work; /* exponentials and their doublings, since `spread_along` began */
    double *product, *exponent, *variances, *sizes;
    Sparse by_rows, by_columns;
    Spread spare, early, late, piece, rough;
    double *middle, *last, *firsts[SPREAD_DEEPEST + 1];
} Spreader;

/* Writes A at a time. */
typedef bool (*Rates)(void *user, double time, double *A);

void spreader_create(Spreader *self, size_t n, const Blas *blas, double tolerance, Pool *pool);
Spread spread_create(size_t n, Pool *pool);
void spread_none(size_t n, Spread *spread);

/* `first` followed by `later`. The result may be either of them. */
void spread_then(Spreader *self, const Spread *first, const Spread *later, Spread *result);

/* Over unit time, for a constant A and the intensity h Q. */
void spread_constant(Spreader *self, const double *A, double h, const double *Q, Spread *result);

/* From `start` to `end`, in scaled coordinates. False if `rates` fails, or if `work` passes
 * SPREAD_MOST_WORK. */
bool spread_along(Spreader *self, Rates rates, void *user, double start, double end,
                  const double *Q, Spread *result);

#endif
