/* The exponential and the spectral radius of a square matrix, by repeated squaring. */
#ifndef FO_SPECTRAL_H
#define FO_SPECTRAL_H

#include "matrix.h"

/* A matrix A whose powers are taken, with its nonzeros where those are few. */
typedef struct {
    const Blas *blas;
    size_t n;
    const double *A;
    Sparse by_rows, by_columns;
} Series;

static inline void swap_buffers(double **a, double **b) {
    double *kept = *a;
    *a = *b;
    *b = kept;
}

Series series_create(size_t most_rows, const Blas *blas, Pool *pool);

/* Take A, which must stay as it is while it is used, and return its norm. */
double series_set(Series *self, size_t n, const double *A);

/* How fast the powers of |A| grow once they have passed through chains of SERIES_CHAIN states. A
 * strong effect of one state on another, with none back, makes the norm far larger than this.
 * `work` holds 2 n numbers. */
#define SERIES_CHAIN 4
double series_growth(const Series *self, double *work);

/* C = factor A B, or factor A' B. */
void series_apply(const Series *self, bool transposed, double factor, const double *B, double *C);

/* exp(h A) - I, or its transpose, by Taylor's series. The two buffers may change places. */
void series_sum(const Series *self, bool transposed, double h, int terms, double **sum,
                double **spare);

/* Replace A by exp(h A), or by NaN if that product is not finite. `work` holds 2 n n numbers. */
void spectral_exponential(Series *series, size_t n, double h, double *A, double *work);

/* The largest modulus of an eigenvalue; or any bound on it that is below `enough`. Infinite if A is
 * not finite. `work` holds 2 n n numbers. */
double spectral_radius(const Blas *blas, size_t n, const double *A, double enough, double *work);

#endif
