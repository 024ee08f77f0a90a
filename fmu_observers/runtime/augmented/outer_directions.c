/* The outer system's steps for a reduced-rank filter, as in observers/augmented/system.py. */
#include "augmented.h"

static void after_event(const Augmentation *self, int stage, size_t count, double *directions) {
    for (size_t k = 0; k < self->gatherers.count; k++)
        if (self->now.marks[k] != MARK_GATHERING)
            fill(count, 0, directions + (self->n + self->n_noise + k) * count);
    for (size_t i = 0; stage == STAGE_RESTART && i < self->n; i++)
        if (self->restarted[i] != 0) fill(count, 0, directions + i * count);
    for (size_t k = 0; stage == STAGE_EVENT && k < self->noisy.count; k++) {
        if (self->now.renewals[k] == 0) continue;
        double *first = directions + (self->n + (size_t)self->first_noise.at[k]) * count;
        double *last = first + (self->ramped[self->noisy.at[k]] != 0 ? count : 0);
        copy(count, last, first);
        fill(count, 0, last);
    }
}

bool augmented_tangent(Augmentation *self, const double *x, const double *u, double t, double dt,
                       bool keep, size_t count, double *directions, double *inner, double *after) {
    const size_t n = self->n, size = self->outer.size, first_average = n + self->n_noise;
    if (!self->steers)
        return augmentation_passes(
            self, system_tangent(self->inner, x, u, t, dt, keep, count, NULL, directions, after));
    const int stage = (int)*self->now.stage;
    if (!(dt > 0) && stage != STAGE_RUNNING) after_event(self, stage, count, directions);
    bool runs = dt > 0 && stage == STAGE_RUNNING;
    for (size_t k = 0; k < self->gatherers.count; k++) runs &= self->now.marks[k] != MARK_GATHERING;
    if (!runs) return system_tangent(&self->outer, x, u, t, dt, keep, count, NULL, directions, after);
    augmentation_enter(self, x, u, t);
    copy(n * count, directions, inner);
    for (size_t i = n; i < self->inner->size; i++)
        matrix_combine_rows(self->n_noise, count, self->by_noise + i * self->n_noise, 1,
                            directions + n * count, inner + i * count);
    if (!system_tangent(self->inner, self->z, self->u, t, dt, keep, count, NULL, inner, self->step.x))
        return augmentation_passes(self, false);
    for (size_t i = 0; i < n; i++) {
        const double left = self->fading[i] > 0 ? exp(-self->fading[i] * dt) : 1;
        after[i] = left * self->step.x[i];
        for (size_t k = i * count; k < (i + 1) * count; k++) directions[k] = left * inner[k];
    }
    copy(self->n_noise, x + n, after + n);
    fill(size - first_average, 0, after + first_average);
    fill((size - first_average) * count, 0, directions + first_average * count);
    return true;
}

bool augmented_draws(const Augmentation *self, double *std) {
    bool any = false;
    fill(self->outer.size, 0, std);
    for (size_t k = 0; k < self->noisy.count; k++) {
        const size_t i = (size_t)self->noisy.at[k];
        if (self->now.renewals[k] == 0) continue;
        std[self->n + (size_t)self->first_noise.at[k] + (self->ramped[i] != 0)] = self->input_stds[i];
        any = true;
    }
    return any;
}
