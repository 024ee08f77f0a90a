/* Dense linear algebra on row-major matrices. Nothing here allocates. */
#ifndef FO_DENSE_H
#define FO_DENSE_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

static inline void copy(size_t n, const double *from, double *to) {
    if (n) memmove(to, from, n * sizeof(double));
}

static inline void fill(size_t n, double value, double *x) {
    for (size_t i = 0; i < n; i++) x[i] = value;
}

/* Unlike fmax and fmin these are one instruction. A NaN gives b. */
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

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
