/* Products and square roots of row-major matrices. Results never overlap arguments. */
#ifndef FO_MATRIX_H
#define FO_MATRIX_H

#include "dense.h"
#include "spec.h"

/* Fortran's routines, for large matrices. Either may be NULL. */
typedef struct {
    void (*dgemm)(const char *, const char *, const int *, const int *, const int *, const double *,
                  const double *, const int *, const double *, const int *, const double *,
                  double *, const int *);
    void (*dgeqrf)(const int *, const int *, double *, const int *, double *, double *, const int *,
                   int *);
} Blas;

/* The nonzeros of a square matrix, by rows. */
typedef struct {
    int *starts, *columns;
    double *values;
} Sparse;

/* The numbers of workspace that `matrix_root` and `matrix_triangulate` need for each row. */
#define MATRIX_WORK 66

double vector_dot(size_t n, const double *x, const double *y);
double vector_norm(size_t n, const double *x);

/* x moved inside its bounds, in place. NaN stays. True if it moved. */
bool vector_clip(size_t n, const double *low, const double *high, double *x);

void matrix_identity(size_t n, double *A);
void matrix_transpose(size_t rows, size_t columns, const double *A, double *transposed);

/* The largest entry of `change`, against the largest in its row of A, or 1 if that is more. */
double matrix_row_error(size_t rows, size_t columns, const double *A, const double *change);

/* Copy the lower triangle into the upper. */
void matrix_mirror(size_t n, double *A);

/* C = A + A' + factor B, all n x n. */
void matrix_symmetric_sum(size_t n, const double *A, double factor, const double *B, double *C);

/* c = a B, where B is rows x columns and the entries of a are `step` apart. */
void matrix_combine_rows(size_t rows, size_t columns, const double *a, size_t step, const double *B,
                         double *c);

/* C = A B, where C is rows x columns. */
void matrix_multiply(const Blas *blas, size_t rows, size_t inner, size_t columns, const double *A,
                     const double *B, double *C);

/* C = A' B, where A is inner x rows. */
void matrix_multiply_transposed(const Blas *blas, size_t rows, size_t inner, size_t columns,
                                const double *A, const double *B, double *C);

/* C = A' B, all n x n, where C is known to be symmetric. */
void matrix_multiply_symmetric(const Blas *blas, size_t n, const double *A, const double *B,
                               double *C);

/* C = factor A B, all n x n. */
void sparse_multiply(size_t n, const Sparse *A, double factor, const double *B, double *C);

/* The transposed square root R of a covariance R'R that may be singular, by Cholesky's method with
 * pivoting. `scale` holds typical sizes. Returns the least share of a variance that the variables
 * before it do not explain: near 0 for a singular matrix, and NaN, like R, for one not finite. */
double matrix_root(size_t n, const double *covariance, const double *scale, double *R,
                   double *work);

/* The same without pivoting, which is quicker. False, and R undefined, as soon as a variable has
 * less than the share `least` of its variance to itself. */
bool matrix_plain_root(size_t n, const double *covariance, double least, double *R);

/* Rotate the columns of A (rows x columns, no taller than wide, its rows `stride` apart) until it
 * is lower triangular. A A' stays as it was. */
void matrix_triangulate(const Blas *blas, size_t rows, size_t columns, size_t stride, double *A,
                        double *work);

#endif
