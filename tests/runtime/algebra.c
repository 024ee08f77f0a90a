/* Entry points for test_algebra.py. */
#include "program.h"
#include "spectral.h"

static const Blas own_loops = {NULL, NULL};

FO_API void run(const Entry *entries, const double *x, double *result) {
    Pool pool = {0};
    const Spec spec = spec_open(entries, &pool);
    const Program program = program_create(&spec, "f");
    program_run(&program, &x, result);
    pool_free(&pool);
}

FO_API void exponential(size_t n, double *A, double *work) {
    Pool pool = {0};
    Series series = series_create(n, &own_loops, &pool);
    spectral_exponential(&series, n, 1, A, work);
    pool_free(&pool);
}

FO_API double radius(size_t n, const double *A, double *work) {
    return spectral_radius(&own_loops, n, A, 0, work);
}

FO_API void multiply(size_t rows, size_t inner, size_t columns, const double *A,
                     const double *transposed, const double *B, double *C) {
    matrix_multiply(&own_loops, rows, inner, columns, A, B, C);
    matrix_multiply_transposed(&own_loops, rows, inner, columns, transposed, B, C + rows * columns);
}

FO_API void symmetric(size_t n, const double *A, const double *B, double *product, double *sum) {
    matrix_multiply_symmetric(&own_loops, n, A, A, product);
    matrix_symmetric_sum(n, A, 3, B, sum);
}

FO_API void triangulate(size_t rows, size_t columns, double *A) {
    matrix_triangulate(&own_loops, rows, columns, columns, A, NULL);
}
