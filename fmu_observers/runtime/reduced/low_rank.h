/* A covariance as a few directions and a remainder: observers/kalman/reduced/covariance.py explains it. */
#ifndef FO_LOW_RANK_H
#define FO_LOW_RANK_H

#include "matrix.h"

typedef struct {
    double *root, *remainder;
} LowRank;

/* The sizes of the covariances, and room to work on them. `columns` is `rank` plus `probes`. */
typedef struct {
    const Blas *blas;
    size_t n, rank, probes, columns;
    double *wide, *product, *noise, *row, *kept, *mixing, *shown, *factors;
} Reduction;

Reduction reduction_create(const Blas *blas, size_t n, size_t rank, size_t probes, Pool *pool);
LowRank low_rank_create(const Reduction *self, Pool *pool);
void low_rank_clear(const Reduction *self, LowRank covariance);

/* The covariance of independent entries. */
void low_rank_independent(const Reduction *self, const double *std, const double *functionals,
                          double draw, LowRank result);

/* Take the root that a linear map has made of the covariance's. */
void low_rank_map(const Reduction *self, LowRank covariance, const double *root);

void low_rank_add(const Reduction *self, LowRank sum, LowRank more, const double *functionals,
                  double draw);

/* Fill entry i of `result` with that of `covariance`, whose variance grows by `factor`. */
void low_rank_scale(const Reduction *self, LowRank covariance, size_t i, double factor,
                    LowRank result);

static inline double squares(size_t n, const double *x) { return vector_dot(n, x, x); }

#endif
