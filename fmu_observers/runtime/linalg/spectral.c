#include "spectral.h"

#include <math.h>

/* For a norm below 1/4, the next term of the series is lost in rounding. */
#define TERMS 12
/* After k squarings a radius errs by 2^-k times the logarithm of a condition number. */
#define SQUARINGS 50

static Sparse sparse_create(size_t n, Pool *pool) {
    return (Sparse){pool_take(pool, n + 1, sizeof(int)), pool_take(pool, n * n + 1, sizeof(int)),
                    pool_numbers(pool, n * n + 1)};
}

Series series_create(size_t most_rows, const Blas *blas, Pool *pool) {
    return (Series){blas, 0, NULL, sparse_create(most_rows, pool), sparse_create(most_rows, pool)};
}

double series_set(Series *self, size_t n, const double *A) {
    const Sparse rows = self->by_rows, columns = self->by_columns;
    double norm = 0;
    int count = 0;
    self->n = n, self->A = A;
    memset(columns.starts, 0, (n + 1) * sizeof(int));
    for (size_t i = 0; i < n; i++) {
        double sum = 0;
        for (size_t j = 0; j < n; j++) {
            if (A[i * n + j] == 0) continue;
            sum += fabs(rows.values[count] = A[i * n + j]);
            rows.columns[count++] = (int)j;
            columns.starts[j]++;
        }
        rows.starts[i + 1] = count;
        norm = isnan(sum) ? HUGE_VAL : larger(sum, norm);
    }
    for (size_t j = 0; j < n; j++) columns.starts[j + 1] += columns.starts[j];
    for (size_t i = n; i-- > 0;)
        for (int k = rows.starts[i]; k < rows.starts[i + 1]; k++) {
            const int place = --columns.starts[rows.columns[k]];
            columns.columns[place] = (int)i;
            columns.values[place] = rows.values[k];
        }
    return norm;
}

double series_growth(const Series *self, double *work) {
    const Sparse rows = self->by_rows;
    double *power = work, *next = work + self->n, growth = 0, logarithm = 0;
    fill(self->n, 1, power);
    for (int k = 1; k <= 3 * SERIES_CHAIN; k++) {
        double largest = 0;
        for (size_t i = 0; i < self->n; i++) {
            double sum = 0;
            for (int p = rows.starts[i]; p < rows.starts[i + 1]; p++)
                sum += fabs(rows.values[p]) * power[rows.columns[p]];
            largest = larger(next[i] = sum, largest);
        }
        if (largest == 0) break;
        for (size_t i = 0; i < self->n; i++) power[i] = next[i] / largest;
        if (k <= SERIES_CHAIN) continue;
        logarithm += log(largest);
        if ((k - SERIES_CHAIN) % 2 == 0) growth = larger(exp(logarithm / (k - SERIES_CHAIN)), growth);
    }
    return growth;
}

void series_apply(const Series *self, bool transposed, double factor, const double *B, double *C) {
    const size_t n = self->n;
    if (n < 16 || 4 * (size_t)self->by_rows.starts[n] < n * n) {
        sparse_multiply(n, transposed ? &self->by_columns : &self->by_rows, factor, B, C);
        return;
    }
    (transposed ? matrix_multiply_transposed : matrix_multiply)(self->blas, n, n, n, self->A, B, C);
    for (size_t i = 0; i < n * n; i++) C[i] *= factor;
}

void series_sum(const Series *self, bool transposed, double h, int terms, double **sum,
                double **spare) {
    const size_t n = self->n;
    fill(n * n, 0, *sum);
    for (int k = terms; k > 0; k--) {
        for (size_t i = 0; i < n; i++) (*sum)[i * n + i] += 1;
        series_apply(self, transposed, h / k, *sum, *spare);
        swap_buffers(sum, spare);
    }
}

void spectral_exponential(Series *series, size_t n, double h, double *A, double *work) {
    /* The identity is added last, so slow modes keep their digits through many squarings. */
    double *rest = work, *product = work + n * n;
    const double norm = fabs(h) * series_set(series, n, A);
    int squarings = 0;
    if (!isfinite(norm)) {
        fill(n * n, NAN, A);
        return;
    }
    if (norm > 0.25) frexp(norm, &squarings), squarings += 2;
    series_sum(series, false, ldexp(h, -squarings), TERMS, &rest, &product);
    for (; squarings > 0; squarings--) {
        matrix_multiply(series->blas, n, n, n, rest, rest, product);
        for (size_t i = 0; i < n * n; i++) rest[i] = 2 * rest[i] + product[i];
    }
    copy(n * n, rest, A);
    for (size_t i = 0; i < n; i++) A[i * n + i] += 1;
}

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
