#include "spectral.h"

#include <math.h>

/* For a norm below 1/4, the next term of the series is lost in rounding. */
#define TERMS 12
/* After k squarings a radius errs by 2^-k times the logarithm of a condition number. */
#define SQUARINGS 50

static double row_sum_norm(size_t n, const double *A) {
    double norm = 0;
    if (!dense_is_finite(n * n, A)) return HUGE_VAL;
    for (size_t i = 0; i < n; i++) {
        double sum = 0;
        for (size_t j = 0; j < n; j++) sum += fabs(A[i * n + j]);
        norm = larger(sum, norm);
    }
    return norm;
}

void spectral_exponential(const Blas *blas, size_t n, double h, double *A, double *work) {
    /* The identity is added last, so slow modes keep their digits through many squarings. */
    double *rest = work, *product = work + n * n;
    const double norm = fabs(h) * row_sum_norm(n, A);
    int squarings = 0;
    if (!isfinite(norm)) {
        fill(n * n, NAN, A);
        return;
    }
    if (norm > 0.25) frexp(norm, &squarings), squarings += 2;
    h = ldexp(h, -squarings);
    for (size_t i = 0; i < n * n; i++) rest[i] = (A[i] *= h) / TERMS;
    for (int k = TERMS - 1; k > 0; k--) {
        matrix_multiply(blas, n, n, n, A, rest, product);
        for (size_t i = 0; i < n * n; i++) rest[i] = (A[i] + product[i]) / k;
    }
    for (; squarings > 0; squarings--) {
        matrix_multiply(blas, n, n, n, rest, rest, product);
        for (size_t i = 0; i < n * n; i++) rest[i] = 2 * rest[i] + product[i];
    }
    copy(n * n, rest, A);
    for (size_t i = 0; i < n; i++) A[i * n + i] += 1;
}

double spectral_radius(const Blas *blas, size_t n, const double *A, double enough, double *work) {
    double *power = work, *unit = work + n * n, radius = 1;
    copy(n * n, A, power);
    for (int k = 0;; k++) { /* by Gelfand's formula, from above */
        const double norm = row_sum_norm(n, power);
        radius *= pow(norm, ldexp(1, -k));
        if (radius < enough || !(norm > 0 && isfinite(norm)) || k == SQUARINGS) return radius;
        for (size_t i = 0; i < n * n; i++) unit[i] = power[i] / norm;
        matrix_multiply(blas, n, n, n, unit, unit, power);
    }
}
