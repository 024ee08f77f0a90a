/* The outer system's steps and events, as in observers/augmented/system.py. */
#include "augmented.h"
#include "gaussian.h"

/* The row of the inner step that gives row i of the outer one, and its factor; false if none. */
static bool source(const Augmentation *self, size_t i, size_t *row, double *factor) {
    const size_t first = self->n + self->n_noise;
    *row = i, *factor = 1;
    if (i < first || self->now.marks[i - first] != MARK_GATHERING) return i < self->n;
    const int place = self->gatherers.at[i - first];
    *row = self->inner->size + (size_t)place, *factor = 1 / self->periods[self->averaged.at[place]];
    return true;
}

static bool run(Augmentation *self, const double *u, double t, double dt, const double *noise,
                bool keep, Transition step) {
    System *inner = self->inner;
    const Transition own = self->step;
    const size_t n = self->n, size = self->outer.size;
    bool gathers = false;
    for (size_t k = 0; k < self->gatherers.count; k++)
        gathers |= self->now.marks[k] == MARK_GATHERING;
    augmentation_enter(self, step.x, u, t);
    for (size_t i = 0; noise && i < n; i++)
        copy(n, noise + i * size, self->noise + i * inner->size);
    if (gathers ? !quadrature_step(self, t, dt, noise ? self->noise : NULL, keep)
                : !augmentation_passes(
                      self, noise ? system_transition(inner, self->z, self->u, t, dt, self->noise,
                                                      keep, own.x, own.matrix, own.covariance)
                                  : system_flow(inner, self->z, self->u, t, dt, keep, own.x)))
        return false;
    const size_t stride = inner->size + (gathers ? self->averaged.count : 0);
    size_t row, column;
    double factor, other;
    for (size_t i = 0; i < size; i++) {
        if (!source(self, i, &row, &factor)) continue;
        step.x[i] = (i < n ? 0 : step.x[i]) + factor * own.x[row];
        if (!noise) continue;
        if (i < n) step.matrix[i * size + i] = 0;
        augmentation_by_state(self, own.matrix + row * inner->size, self->root);
        dense_add_scaled(size, factor, self->root, step.matrix + i * size);
        for (size_t j = 0; j < size; j++)
            if (source(self, j, &column, &other))
                step.covariance[i * size + j] =
                    factor * other * own.covariance[row * stride + column];
    }
    return true;
}

static void jump(const Augmentation *self, Transition step) {
    const size_t size = self->outer.size;
    for (size_t k = 0; k < self->dosed.count; k++) step.x[self->dosed.at[k]] += self->now.doses[k];
    for (size_t k = 0; k < self->noisy.count; k++) {
        if (self->now.renewals[k] == 0) continue;
        const size_t i = (size_t)self->noisy.at[k];
        const size_t first = self->n + (size_t)self->first_noise.at[k];
        const size_t last = first + (self->ramped[i] != 0);
        step.x[first] = step.x[last];
        step.x[last] = 0;
        if (!step.matrix) continue;
        step.matrix[first * size + first] = 0;
        step.matrix[first * size + last] = 1;
        step.matrix[last * size + last] = 0;
        step.covariance[last * size + last] = self->input_stds[i] * self->input_stds[i];
    }
}

static bool restart(Augmentation *self, const double *u, double t, Transition step) {
    const Observer *observer = self->observer;
    const size_t size = self->outer.size;
    if (!augmentation_start(self, u, t)) return false;
    for (size_t i = 0; i < self->n; i++) {
        if (self->restarted[i] == 0) continue;
        step.x[i] = self->own_starts[i] != 0 ? self->z[i] : observer->start[i];
        vector_clip(1, observer->lower + i, observer->upper + i, step.x + i);
        if (!step.matrix) continue;
        step.matrix[i * size + i] = 0;
        gaussian_prior_row(observer, i, observer->std[i], self->root);
        for (size_t j = 0; j <= i; j++)
            if (self->restarted[j] != 0)
                step.covariance[i * size + j] = step.covariance[j * size + i] =
                    vector_dot(size, self->root + i * size, self->root + j * size);
    }
    return true;
}

/* dt^order / order!, by which a derivative of that order moves its unknown. */
static double taylor(double dt, size_t order) {
    return order ? taylor(dt, order - 1) * dt / (double)order : 1;
}

static size_t chain_end(const Augmentation *self, size_t i) {
    while (self->linked[i] != 0) i++;
    return i + 1;
}

static void idle(const Augmentation *self, double dt, const double *noise, Transition step) {
    const size_t size = self->outer.size;
    for (size_t i = self->first_unknown; i < self->n; i++)
        for (size_t k = i; k < chain_end(self, i); k++) {
            if (k > i) step.x[i] += taylor(dt, k - i) * step.x[k];
            if (!noise) continue;
            step.matrix[i * size + k] = taylor(dt, k - i);
            for (size_t j = self->first_unknown; j < self->n; j++)
                for (size_t other = j; other < chain_end(self, j); other++)
                    step.covariance[i * size + j] += taylor(dt, k - i) * taylor(dt, other - j) *
                                                     noise[k * size + other] * dt /
                                                     (double)(k - i + other - j + 1);
        }
}

static void fade(const Augmentation *self, double dt, Transition step) {
    for (size_t i = self->first_unknown; i < self->n; i++) {
        const size_t diagonal = i * self->outer.size + i;
        const double decay = self->fading[i] * dt;
        if (!(decay > 0)) continue;
        step.x[i] *= exp(-decay);
        if (!step.matrix) continue;
        step.matrix[diagonal] *= exp(-decay);
        step.covariance[diagonal] *= -expm1(-2 * decay) / (2 * decay);
    }
}

bool augmented_step(Augmentation *self, const double *x, const double *u, double t, double dt,
                    const double *noise, bool keep, Transition step) {
    const size_t size = self->outer.size, first = self->n + self->n_noise;
    const int stage = (int)*self->now.stage;
    copy(size, x, step.x);
    if (noise) matrix_identity(size, step.matrix), fill(size * size, 0, step.covariance);
    for (size_t i = first; i < size && (dt > 0 || stage != STAGE_RUNNING); i++) {
        if (self->now.marks[i - first] == MARK_GATHERING) continue;
        step.x[i] = 0;
        if (noise) step.matrix[i * size + i] = 0;
    }
    switch (stage) {
    case STAGE_EVENT: jump(self, step); return true;
    case STAGE_RESTART: return restart(self, u, t, step);
    case STAGE_IDLE: idle(self, dt, noise, step); break;
    default:
        if (dt > 0 && !run(self, u, t, dt, noise, keep, step)) return false;
    }
    fade(self, dt, step);
    return true;
}
