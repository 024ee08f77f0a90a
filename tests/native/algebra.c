/* Entry points for test_algebra.py. */
#include "program.h"
#include "spectral.h"

static const Blas own_loops = {NULL, NULL};

FO_API void run(const Spec *spec, const double *x, double *result) {
    Pool pool = {0};
    const Program program = program_create(spec, "f", &pool);
    program_run(&program, &x, result);
    pool_free(&pool);
}

FO_API void exponential(size_t n, double *A, double *work) {
    spectral_exponential(&own_loops, n, 1, A, work);
}

FO_API double radius(size_t n, const double *A, double *work) {
    return spectral_radius(&own_loops, n, A, 0, work);
}
