#include "theta_filter.h"

ThetaFilter theta_create(Observer *observer, const Spec *spec) {
    Pool *pool = &observer->pool;
    const size_t n = observer->size;
    const Entry *powers = spec_list(spec, "powers");
    observer->noise_std = spec_numbers(spec, "noise_std", observer->n_sensors);
    ThetaFilter self = {.observer = observer,
                        .belief_size = n * (n + 1),
                        .theta = spec_numbers(spec, "theta", 1),
                        .decay = spec_number(spec, "decay"),
                        .powers = powers->numbers,
                        .sensor_powers = spec_numbers(spec, "sensor_powers", observer->n_sensors),
                        .coordinates = coordinates_create(observer, spec),
                        .noise = pool_numbers(pool, n * n),
                        .root = pool_numbers(pool, n * n),
                        .stretched = pool_numbers(pool, n * n),
                        .std = pool_numbers(pool, observer->n_sensors),
                        .belief = pool_numbers(pool, n * (n + 1))};
    for (size_t i = 0; i < powers->count; i++) self.top = larger(self.powers[i] + 1, self.top);
    for (size_t i = 0; i < observer->n_sensors; i++)
        self.stretches_sensors |= self.sensor_powers[i] != 0;
    return self;
}

bool theta_check(const ThetaFilter *self) {
    const double theta = *self->theta;
    return setting_from(self->observer, "theta", theta, 1) &&
           (self->top * log(theta) <= log(MAX_DRIFT_FACTOR) ||
            system_fail(self->observer->system, FAULT_INPUT, MESSAGE_THETA_TOO_LARGE, theta,
                        self->top, pow(MAX_DRIFT_FACTOR, 1 / self->top)));
}

double theta_decayed(const ThetaFilter *self, double theta, double dt) {
    return 1 + (theta - 1) * exp(-self->decay * dt);
}

void theta_follow(const ThetaFilter *self, double *filter) {
    if (self->decay == 0) filter[self->belief_size] = *self->theta;
}

/* Fills `noise` with Q at theta. */
static bool intensity(ThetaFilter *self, double theta, const double *x, const double *u, double t) {
    const Observer *observer = self->observer;
    const Blas *blas = &observer->system->host.blas;
    Coordinates *z = &self->coordinates;
    const size_t n = observer->size;
    if (!z->rank) {
        for (size_t i = 0; i < n; i++) {
            const double drift = theta * pow(theta, self->powers[i]) * observer->drift[i];
            self->noise[i * n + i] = drift * drift;
        }
        return true;
    }
    if (!coordinates_map(z, x, u, t)) return false;
    fill(z->rank * n, 0, self->stretched);
    for (size_t i = 0; i < z->rank; i++)
        dense_add_scaled(n, pow(theta, self->powers[i]) - 1, z->J + i * n, self->stretched + i * n);
    matrix_multiply(blas, n, z->rank, n, z->inverse, self->stretched, self->root);
    for (size_t i = 0; i < n; i++) {
        self->root[i * n + i] += 1;
        for (size_t j = 0; j < n; j++) self->root[i * n + j] *= theta * observer->drift[j];
    }
    matrix_transpose(n, n, self->root, self->stretched);
    matrix_multiply(blas, n, n, n, self->root, self->stretched, self->noise);
    return true;
}

bool theta_predict(ThetaFilter *self, double *filter, const double *u, double t, double dt,
                   bool keep) {
    Observer *observer = self->observer;
    const Algebra *a = observer->algebra;
    const size_t n = observer->size;
    const double theta = filter[self->belief_size], last = theta_decayed(self, theta, dt);
    const double fall = 2 * self->top * log(theta / last);
    const int pieces = 1 + (int)smaller(larger(5 * fall, 0), MAX_THETA_PIECES - 1);
    const double step = dt / pieces;
    for (int piece = 0; piece < pieces; piece++) {
        const double now = t + piece * step;
        if (!intensity(self, theta_decayed(self, theta, (piece + 0.5) * step), filter, u, now) ||
            !system_transition(observer->system, filter, u, now, step, self->noise, keep, a->after,
                               a->matrix, a->covariance))
            return false;
        copy(n, a->after, filter);
        vector_clip(n, observer->lower, observer->upper, filter);
        gaussian_propagate(observer, filter + n, a->matrix, a->covariance);
    }
    filter[self->belief_size] = last;
    return true;
}

bool theta_correct(ThetaFilter *self, double *filter, const double *u, double t, const double *y,
                   bool judged, Correction correction) {
    Observer *observer = self->observer;
    const Algebra *a = observer->algebra;
    const double theta = filter[self->belief_size];
    if (!gaussian_observe(observer, filter, u, t)) return false;
    if (judged && theta > 1 && self->stretches_sensors) {
        copy(self->belief_size, filter, self->belief);
        gaussian_update(observer, self->belief, y, a->outputs, a->jacobian, observer->noise_std,
                        correction);
        correction = observer->unused;
    }
    for (size_t i = 0; i < observer->n_sensors; i++)
        self->std[i] = observer->noise_std[i] * pow(theta, self->sensor_powers[i]);
    gaussian_update(observer, filter, y, a->outputs, a->jacobian, self->std, correction);
    gaussian_constrain(observer, filter);
    return true;
}
