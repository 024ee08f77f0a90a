/* The LU factors of shift I - J that implicit steps solve with, dense or sparse. Nothing here
 * allocates. */
#ifndef FO_FACTORS_H
#define FO_FACTORS_H

#include "dense.h"

/* How many right-hand sides `factors_solve_block` takes. */
#define BLOCK_WIDTH 16

/* The pattern of J and of its factors, from `factor_plan` in runtime/sparsity.py. The pivots are
 * the diagonal, in a fixed order. Where one is poor the step's error shows it, and a shorter step
 * makes the diagonal dominant. */
typedef struct {
    const int *starts, *rows; /* J by compressed columns */
    const int *places;        /* of each of its nonzeros among the values of the factors */
    const int *order;         /* in which the states are eliminated */
    /* For each state, those that it still touches when its turn comes, in that order. */
    const int *later_starts, *later;
} Sparsity;

typedef struct {
    size_t n;
    const Sparsity *sparsity; /* if it is NULL, J is dense and by rows */
    /* If sparse: the inverse of each pivot, then an entry of U and one of L for each of `later`. */
    double *values;
    size_t *pivots;
} Factors;

/* How many numbers hold J. */
static inline size_t jacobian_size(size_t n, const Sparsity *sparsity) {
    return sparsity ? (size_t)sparsity->starts[n] : n * n;
}

/* y = J x, where x and y have `width` columns. */
void jacobian_apply(size_t n, const Sparsity *sparsity, const double *J, size_t width,
                    const double *x, double *y);

/* How many numbers of `workspace` the factors take. */
size_t factors_size(size_t n, const Sparsity *sparsity);
Factors factors_in(double *workspace, size_t n, const Sparsity *sparsity);

/* False if the matrix is singular or not finite. */
bool factors_compute(const Factors *self, double shift, const double *J);

/* Overwrite b with the solution. A block has n rows of BLOCK_WIDTH numbers. */
void factors_solve(const Factors *self, double *b);
void factors_solve_block(const Factors *self, double *block);

#endif
