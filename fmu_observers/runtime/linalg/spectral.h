/* Functions of a square matrix, by repeated squaring. `work` holds 2 n n numbers. */
#ifndef FO_SPECTRAL_H
#define FO_SPECTRAL_H

#include "matrix.h"

/* Replace A by exp(h A), or by NaN if that product is not finite. */
void spectral_exponential(const Blas *blas, size_t n, double h, double *A, double *work);

/* The largest modulus of an eigenvalue; or any bound on it that is below `enough`. Infinite if A is
 * not finite. */
double spectral_radius(const Blas *blas, size_t n, const double *A, double enough, double *work);

#endif
