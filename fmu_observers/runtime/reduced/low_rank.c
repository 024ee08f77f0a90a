#include "low_rank.h"

#include <math.h>
#include <stdint.h>

/* Products over all the states go by so many at a time, which stay in the cache. */
#define ROWS_AT_A_TIME 256

Reduction reduction_create(const Blas *blas, size_t n, size_t rank, size_t probes, Pool *pool) {
    const size_t columns = rank + probes, longest = n > 2 * rank ? n : 2 * rank + 1;
    return (Reduction){.blas = blas,
                       .n = n,
                       .rank = rank,
                       .probes = probes,
                       .columns = columns,
                       .wide = pool_numbers(pool, n * 2 * rank),
                       .product = pool_numbers(pool, longest * columns),
                       .noise = pool_numbers(pool, longest * probes),
                       .row = pool_numbers(pool, longest),
                       .kept = pool_numbers(pool, rank * 2 * rank),
                       .mixing = pool_numbers(pool, 2 * rank * columns),
                       .shown = pool_numbers(pool, rank * probes),
                       .factors = pool_numbers(pool, rank)};
}

LowRank low_rank_create(const Reduction *self, Pool *pool) {
    return (LowRank){pool_numbers(pool, self->n * self->columns), pool_numbers(pool, self->n)};
}

void low_rank_clear(const Reduction *self, LowRank covariance) {
    fill(self->n * self->columns, 0, covariance.root);
    fill(self->n, 0, covariance.remainder);
}

/* Fill so many rows of `noise` with random signs. */
static void draw_signs(const Reduction *self, double draw, size_t rows) {
    const double size = 1 / sqrt((double)self->probes), values[2] = {-size, size};
    for (size_t i = 0; i < rows; i++) {
        uint64_t bits = (i + 1 + ((uint64_t)draw << 20)) * UINT64_C(0x9E3779B97F4A7C15);
        bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
        bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
        bits ^= bits >> 31;
        for (size_t j = 0; j < self->probes; j++)
            self->noise[i * self->probes + j] = values[bits >> j & 1];
    }
}

/* Of `rank` rows. One that depends on those before it becomes zero. */
static void make_orthonormal(const Reduction *self, size_t length, double *rows) {
    for (size_t k = 0; k < self->rank; k++) {
        double *row = rows + k * length;
        const double size = sqrt(squares(length, row));
        for (int pass = 0; k && size > 0 && pass < 2; pass++) {
            for (size_t j = 0; j < k; j++)
                self->factors[j] = vector_dot(length, rows + j * length, row);
            matrix_combine_rows(k, length, self->factors, 1, rows, self->row);
            dense_add_scaled(length, -1, self->row, row);
        }
        const double left = sqrt(squares(length, row));
        const double factor = left > RESOLVED_SHARE * size ? 1 / left : 0;
        for (size_t i = 0; i < length; i++) row[i] *= factor;
    }
}

/* From orthonormal `rows`, a matrix with those as its first columns, and then what the rows of
 * `noise` have outside their span. */
static void complete(const Reduction *self, size_t length, const double *rows, const double *noise,
                     double *result) {
    const size_t rank = self->rank, probes = self->probes;
    matrix_multiply(self->blas, rank, length, probes, rows, noise, self->shown);
    matrix_multiply_transposed(self->blas, length, rank, probes, rows, self->shown, self->product);
    for (size_t i = 0; i < length; i++, result += self->columns) {
        for (size_t k = 0; k < rank; k++) result[k] = rows[k * length + i];
        for (size_t j = 0; j < probes; j++)
            result[rank + j] = noise[i * probes + j] - self->product[i * probes + j];
    }
}

void low_rank_independent(const Reduction *self, const double *std, const double *functionals,
                          double draw, LowRank result) {
    const size_t n = self->n, rank = self->rank;
    for (size_t i = 0; i < n; i++)
        for (size_t k = 0; k < rank; k++) self->wide[k * n + i] = std[i] * functionals[i * rank + k];
    make_orthonormal(self, n, self->wide);
    draw_signs(self, draw, n);
    complete(self, n, self->wide, self->noise, result.root);
    for (size_t i = 0; i < n; i++) {
        result.remainder[i] = larger(1 - squares(rank, result.root + i * self->columns), 0);
        low_rank_scale(self, result, i, std[i] * std[i], result);
    }
}

void low_rank_scale(const Reduction *self, LowRank covariance, size_t i, double factor,
                    LowRank result) {
    const double root = sqrt(factor);
    for (size_t k = i * self->columns; k < (i + 1) * self->columns; k++)
        result.root[k] = root * covariance.root[k];
    result.remainder[i] = factor * covariance.remainder[i];
}

void low_rank_map(const Reduction *self, LowRank covariance, const double *root) {
    const size_t probes = self->probes;
    for (size_t i = 0; i < self->n; i++) {
        const size_t first = i * self->columns;
        const double *before = covariance.root + first + self->rank;
        const double *after = root + first + self->rank, size = squares(probes, before);
        const double factor = size > 0 ? vector_dot(probes, before, after) / size : 0;
        const double known = smaller(factor * factor, 1) * (covariance.remainder[i] - size);
        covariance.remainder[i] = larger(0, squares(probes, after) + known);
        copy(self->columns, root + first, covariance.root + first);
    }
}

void low_rank_add(const Reduction *self, LowRank sum, LowRank more, const double *functionals,
                  double draw) {
    const size_t n = self->n, rank = self->rank, probes = self->probes, columns = self->columns;
    const size_t width = 2 * rank, turn = (size_t)((uint64_t)draw % probes);
    fill(rank * width, 0, self->kept);
    for (size_t first = 0; first < n; first += ROWS_AT_A_TIME) {
        const size_t count = n - first < ROWS_AT_A_TIME ? n - first : ROWS_AT_A_TIME;
        for (size_t i = first; i < first + count; i++) {
            copy(rank, sum.root + i * columns, self->wide + i * width);
            copy(rank, more.root + i * columns, self->wide + i * width + rank);
        }
        matrix_multiply_transposed(self->blas, rank, count, width, functionals + first * rank,
                                   self->wide + first * width, self->mixing);
        dense_add_scaled(rank * width, 1, self->mixing, self->kept);
    }
    make_orthonormal(self, width, self->kept);
    draw_signs(self, draw, width + 1);
    complete(self, width, self->kept, self->noise + probes, self->mixing);
    matrix_multiply(self->blas, n, width, columns, self->wide, self->mixing, self->product);
    for (size_t j = 0; j < probes; j++) self->noise[j] = self->noise[j] > 0 ? 1 : -1;
    for (size_t i = 0; i < n; i++) {
        const double *mixed = self->product + i * columns, *added = more.root + i * columns + rank;
        double *row = sum.root + i * columns;
        const double lost = squares(width, self->wide + i * width) - squares(rank, mixed);
        sum.remainder[i] += more.remainder[i] + larger(0, lost);
        copy(rank, mixed, row);
        row += rank, mixed += rank;
        for (size_t j = 0; j < turn; j++)
            row[j] += mixed[j] + self->noise[j] * added[probes - turn + j];
        for (size_t j = turn; j < probes; j++) row[j] += mixed[j] + self->noise[j] * added[j - turn];
    }
}
