#include "theta_filter.h"

ThetaFilter theta_create(Observer *observer, const Spec *spec) {
    Pool *pool = &observer->pool;
    const size_t n = observer->size, gain_at = n * (n + 1) + 1 + 3 * observer->n_sensors;
    const Entry *powers = spec_list(spec, "powers");
    observer->noise_std = spec_numbers(spec, "noise_std", observer->n_sensors);
    ThetaFilter self = {.observer = observer,
                        .belief_size = n * (n + 1),
                        .periods_at = n * (n + 1) + 1,
                        .gain_at = gain_at,
                        .size = gain_at + GAIN_DRIFTS + 2 * n,
                        .rule = gain_rule_create(observer, spec),
                        .curvature = spec_number(spec, "curvature") != 0,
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
    if (self->rule.applies && theta == 0) return true;
    return setting_from(self->observer, "theta", theta, 1) &&
           (self->top * log(theta) <= log(MAX_DRIFT_FACTOR) ||
            system_fail(self->observer->system, FAULT_INPUT, MESSAGE_THETA_TOO_LARGE, theta,
                        self->top, pow(MAX_DRIFT_FACTOR, 1 / self->top)));
}

bool theta_initial(const ThetaFilter *self, double *filter, const double *u, double t) {
    fill(self->size, 0, filter);
    filter[self->belief_size] = 1;
    periods_forget(self->observer->n_sensors, filter + self->periods_at);
    return theta_check(self) && gaussian_initial(self->observer, filter, u, t);
}

bool theta_needs_gain(const ThetaFilter *self, const double *filter) {
    const double period = periods_shortest(self->observer->n_sensors, filter + self->periods_at);
    const double *gain = filter + self->gain_at;
    const bool is_unsuited =
        2 * period < gain[GAIN_PERIOD] && 2 * filter[self->belief_size] > gain[GAIN_THETA] + 1;
    return period < HUGE_VAL && (gain[GAIN_THETA] == 0 || is_unsuited);
}

bool theta_start(ThetaFilter *self, double *filter, const double *u, double t) {
    const double *periods = filter + self->periods_at;
    double *gain = filter + self->gain_at;
    if (self->rule.applies && !gain_choose(&self->rule, filter, u, t, periods, gain)) return false;
    filter[self->belief_size] = *self->theta > 0 ? *self->theta : gain[GAIN_THETA];
    return true;
}

double theta_decayed(const ThetaFilter *self, const double *filter, double dt) {
    const double *gain = filter + self->gain_at;
    if (self->rule.applies && gain[GAIN_THETA] == 0) return 1;
    const double decay = self->rule.applies ? gain[GAIN_DECAY] : self->decay;
    return 1 + (filter[self->belief_size] - 1) * exp(-decay * dt);
}

void theta_follow(const ThetaFilter *self, double *filter) {
    if (self->decay == 0 && !self->rule.applies) filter[self->belief_size] = *self->theta;
}

/* Fills `noise` with Q at theta, for the filter that begins with x. */
static bool intensity(ThetaFilter *self, double theta, const double *x, const double *u, double t) {
    const Observer *observer = self->observer;
    const Blas *blas = &observer->system->host.blas;
    Coordinates *z = &self->coordinates;
    const size_t n = observer->size;
    if (self->rule.applies) {
        for (size_t i = 0; i < n; i++)
            self->noise[i * n + i] = observer->drift[i] * observer->drift[i] +
                                     gain_added_intensity(n, x + self->gain_at, i, theta);
        return true;
    }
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
    const double theta = filter[self->belief_size], last = theta_decayed(self, filter, dt);
    double top = self->rule.applies ? 0 : self->top;
    for (size_t i = 0; i < n; i++) top = larger(filter[self->gain_at + GAIN_DRIFTS + n + i], top);
    const double fall = 2 * top * log(theta / last);
    const int pieces = 1 + (int)smaller(larger(5 * fall, 0), MAX_THETA_PIECES - 1);
    const double step = dt / pieces;
    for (int piece = 0; piece < pieces; piece++) {
        const double now = t + piece * step;
        if (!intensity(self, theta_decayed(self, filter, (piece + 0.5) * step), filter, u, now) ||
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

/* Keep the filter's error the same in z, now that the estimate has moved there from `before`. */
static bool turn(ThetaFilter *self, double *filter, const double *before, const double *u,
                 double t) {
    const Blas *blas = &self->observer->system->host.blas;
    Coordinates *z = &self->coordinates;
    const size_t n = self->observer->size, r = z->rank;
    if (!coordinates_map(z, before, u, t)) return false;
    copy(r * n, z->J, self->stretched);
    if (!coordinates_map(z, filter, u, t)) return false;
    dense_add_scaled(r * n, -1, z->J, self->stretched);
    matrix_multiply(blas, n, r, n, z->inverse, self->stretched, self->root);
    matrix_multiply(blas, n, n, n, self->root, filter + n, self->stretched);
    dense_add_scaled(n * n, 1, self->stretched, filter + n);
    return true;
}

bool theta_correct(ThetaFilter *self, double *filter, const double *u, double t, const double *y,
                   bool judged, Correction correction) {
    Observer *observer = self->observer;
    const Algebra *a = observer->algebra;
    const double theta = self->rule.applies ? 1 : filter[self->belief_size];
    if (!gaussian_observe(observer, filter, u, t)) return false;
    if (judged && theta > 1 && self->stretches_sensors) {
        copy(self->belief_size, filter, self->belief);
        gaussian_update(observer, self->belief, y, a->outputs, a->jacobian, observer->noise_std,
                        correction);
        correction = observer->unused;
    }
    for (size_t i = 0; i < observer->n_sensors; i++)
        self->std[i] = observer->noise_std[i] * pow(theta, self->sensor_powers[i]);
    copy(observer->size, filter, self->belief);
    gaussian_update(observer, filter, y, a->outputs, a->jacobian, self->std, correction);
    gaussian_constrain(observer, filter);
    if (self->rule.applies) periods_note(observer->n_sensors, filter + self->periods_at, t, y);
    return !self->curvature || turn(self, filter, self->belief, u, t);
}
