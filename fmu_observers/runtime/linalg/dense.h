/* Dense linear algebra on row-major matrices. Nothing here allocates. */
#ifndef FO_DENSE_H
#define FO_DENSE_H

#include <stdbool.h>
#include <stddef.h>

bool dense_is_finite(size_t n, const double *x);

/* y += a x */
void dense_add_scaled(size_t n, double a, const double *restrict x, double *restrict y);

/* y = A x */
void dense_apply(size_t rows, size_t columns, const double *A, const double *x, double *y);

/* Overwrite A with its LU factors, pivoting by rows. False if A is singular or not finite. */
bool dense_lu_factor(size_t n, double *A, size_t *pivots);

/* Overwrite b with the solution of A x = b, given the factors of A. */
void dense_lu_solve(size_t n, const double *LU, const size_t *pivots, double *b);

#endif
