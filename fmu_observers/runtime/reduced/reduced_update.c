/* The reduced-rank filter's correction, on the factors of the root's columns. */
#include "log_scale.h"
#include "reduced_rank.h"

/* A += factor x y' */
static void add_outer(size_t rows, size_t columns, double factor, const double *x, const double *y,
                      double *A) {
    for (size_t i = 0; i < rows; i++) dense_add_scaled(columns, factor * x[i], y, A + i * columns);
}

/* Fill `own` with the projection on the factors that samples correct. */
static void find_correctable(const Observer *self, const double *root) {
    const ReducedRank *own = self->own;
    const size_t k = own->reduction.columns;
    matrix_identity(k, own->own);
    fill(own->reduction.probes * k, 0, own->own + own->reduction.rank * k);
    for (size_t j = 0; j < self->n_considered; j++) {
        const double *row = root + (size_t)self->considered[j] * k;
        matrix_combine_rows(k, k, row, 1, own->own, own->p);
        if (vector_norm(k, own->p) > RESOLVED_SHARE * vector_norm(k, row))
            add_outer(k, k, -1 / squares(k, own->p), own->p, own->p, own->own);
    }
}

/* Returns the share of the remainder in the sample's variance. */
static double take_sample(const Observer *self, size_t i, Correction correction) {
    const ReducedRank *own = self->own;
    const size_t k = own->reduction.columns, rank = own->reduction.rank;
    const double *seen = own->seen + i * k, noise = self->noise_std[i] * self->noise_std[i];
    matrix_combine_rows(k, k, seen, 1, own->own, own->p);
    matrix_combine_rows(k, k, seen, 1, own->others, own->q);
    const double residual = correction.innovation[i] - vector_dot(k, seen, own->shift);
    const double shown = squares(k, own->p), dropped = squares(k - rank, own->q + rank);
    const double variance = shown + noise + dropped, whole = variance + squares(rank, own->q);
    const double left = sqrt((noise + dropped) * (noise + dropped) + shown * noise) / variance;
    dense_apply(k, k, own->own, own->p, own->gain);
    for (size_t j = 0; j < k; j++) own->gain[j] /= variance;
    add_outer(k, k, -(1 + dropped / variance) / (1 + left), own->gain, own->p, own->own);
    add_outer(k, k, -1, own->gain, own->q, own->others);
    dense_add_scaled(k, residual, own->gain, own->shift);
    *correction.log_likelihood += gaussian_log_density(residual, whole);
    return dropped / whole;
}

static void pin(Observer *self, ReducedBelief belief, const double *lower, const double *upper) {
    const ReducedRank *own = self->own;
    const size_t n = self->size, k = own->reduction.columns;
    const double *root = belief.covariance.root, *remainder = belief.covariance.remainder;
    double *x = belief.x, *free = own->moved, *inside = own->std, *gain = own->drift;
    for (size_t pinned = 0; pinned < own->reduction.rank; pinned++) {
        size_t worst = n;
        double badness = 0;
        copy(n, x, inside);
        if (!vector_clip(n, lower, upper, inside)) return;
        if (!pinned) {
            find_correctable(self, root);
            matrix_multiply(own->reduction.blas, n, k, k, root, own->own, free);
        }
        for (size_t i = 0; i < n; i++) {
            const double gap = inside[i] - x[i];
            if (gap == 0) continue;
            const double variance = squares(k, free + i * k) + remainder[i];
            const double floor = RESOLVED_SHARE * RESOLVED_SHARE * squares(k, root + i * k);
            if (variance > floor && gap * gap / variance > badness)
                badness = gap * gap / variance, worst = i;
        }
        if (worst == n) break;
        copy(k, free + worst * k, own->p);
        dense_apply(n, k, free, own->p, gain);
        const double variance = gain[worst] + remainder[worst];
        add_outer(n, k, -1 / (variance + sqrt(variance * remainder[worst])), gain, own->p, free);
        dense_add_scaled(n, (inside[worst] - x[worst]) / variance, gain, x);
        x[worst] = inside[worst];
    }
    vector_clip(n, lower, upper, x);
}

static void settle(Observer *self, ReducedBelief belief, const double *before) {
    const ReducedRank *own = self->own;
    const double *lower, *upper;
    gaussian_bounds(self, before, &lower, &upper);
    pin(self, belief, lower, upper);
    if (!self->positive) return;
    from_logarithms(self, before, belief.x);
    vector_clip(self->size, self->lower, self->upper, belief.x);
    for (size_t i = 0; i < self->size; i++)
        if (self->positive[i] > 0)
            low_rank_scale(&own->reduction, belief.covariance, i, pow(belief.x[i] / before[i], 2),
                           belief.covariance);
}

bool reduced_correct(Observer *self, double *state, const double *u, double t, const double *y,
                     Correction correction) {
    const ReducedRank *own = self->own;
    const ReducedBelief belief = reduced_belief(self, state);
    const size_t n = self->size, m = self->n_sensors, k = own->reduction.columns;
    double *root = belief.covariance.root, *outputs = self->algebra->outputs, share = -1;
    if (!system_output(self->system, belief.x, u, t, outputs) ||
        !system_output_tangent(self->system, belief.x, u, t, k, root, own->seen))
        return false;
    find_correctable(self, root);
    matrix_identity(k, own->others);
    dense_add_scaled(k * k, -1, own->own, own->others);
    fill(k, 0, own->shift);
    *correction.log_likelihood = 0;
    for (size_t i = 0; i < m; i++) {
        correction.innovation[i] = y[i] - (correction.predicted[i] = outputs[i]);
        dense_apply(m, k, own->seen, own->seen + i * k, correction.covariance + i * m);
        correction.covariance[i * m + i] += self->noise_std[i] * self->noise_std[i];
        if (!isnan(y[i])) share = larger(share, take_sample(self, i, correction));
    }
    if (share < 0) return true;
    *belief.dropped_share = share;
    copy(n, belief.x, self->algebra->before);
    for (size_t i = 0; i < n; i++) belief.x[i] += vector_dot(k, root + i * k, own->shift);
    dense_add_scaled(k * k, 1, own->others, own->own);
    matrix_multiply(own->reduction.blas, n, k, k, root, own->own, own->moved);
    low_rank_map(&own->reduction, belief.covariance, own->moved);
    settle(self, belief, self->algebra->before);
    return true;
}
