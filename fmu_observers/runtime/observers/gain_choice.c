#include "gain_choice.h"

#include "spectral.h"

GainRule gain_rule_create(Observer *observer, const Spec *spec) {
    Pool *pool = &observer->pool;
    const Spec part = spec_group(spec, "rule");
    const size_t n = spec_count(&part, "watched") ? observer->size : 0;
    return (GainRule){.observer = observer,
                      .applies = n > 0,
                      .watched = spec_numbers(&part, "watched", n),
                      .weights = spec_numbers(&part, "weights", n),
                      .share = spec_number(&part, "share"),
                      .horizons = spec_number(&part, "horizons"),
                      .decay = spec_number(&part, "decay"),
                      .sensing = pool_numbers(pool, observer->system->n_outputs * n),
                      .step = pool_numbers(pool, n * n),
                      .gramian = pool_numbers(pool, n * n),
                      .longer = pool_numbers(pool, n * n),
                      .work = pool_numbers(pool, 2 * n * n),
                      .size = pool_numbers(pool, n),
                      .visibility = pool_numbers(pool, n)};
}

/* Fills `step` and `gramian` for one period, with each state in units of its scale. */
static bool linearise(GainRule *self, const double *x, const double *u, double t,
                      const double *usual, double period) {
    const Observer *observer = self->observer;
    System *system = observer->system;
    const size_t n = observer->size, m = observer->n_sensors;
    double *C = self->sensing;
    if (!system_output_jacobian(system, x, u, t, C) ||
        !system_jacobian(system, x, u, t, self->step))
        return false;
    for (size_t k = 0; k < m; k++) {
        const double weight = usual[k] > 0 ? sqrt(period / usual[k]) / observer->noise_std[k] : 0;
        for (size_t j = 0; j < n; j++) C[k * n + j] *= weight * system->scale[j];
    }
    for (size_t i = 0; i < n * n; i++) self->step[i] *= system->scale[i % n] / system->scale[i / n];
    spectral_exponential(&system->discretiser.series, n, period, self->step, self->work);
    matrix_multiply_transposed(&system->host.blas, n, m, n, C, C, self->gramian);
    return true;
}

/* Fills `longer` and `visibility`. True if over half of the watched states need a longer time. */
static bool look_further(GainRule *self) {
    const System *system = self->observer->system;
    const size_t n = self->observer->size;
    double excess = 0;
    matrix_multiply(&system->host.blas, n, n, n, self->gramian, self->step, self->work);
    matrix_multiply_transposed(&system->host.blas, n, n, n, self->step, self->work, self->longer);
    dense_add_scaled(n * n, 1, self->gramian, self->longer);
    for (size_t i = 0; i < n; i++) {
        const double now = self->gramian[i * n + i], size = self->size[i] / system->scale[i];
        self->visibility[i] = now * size * size / VISIBLE;
        const bool grows = self->longer[i * n + i] > GRAMIAN_SATURATED * now;
        excess += self->visibility[i] < 1 && grows ? self->watched[i] : -self->watched[i];
    }
    return excess > 0;
}

bool gain_choose(GainRule *self, const double *x, const double *u, double t, const double *periods,
                 double *gain) {
    const Observer *observer = self->observer;
    const size_t n = observer->size;
    const double period = gain[GAIN_PERIOD] = periods_shortest(observer->n_sensors, periods);
    double samples = 1, needed = MIN_CHOSEN_THETA;
    double *drifts = gain + GAIN_DRIFTS, *powers = drifts + n;
    if (!linearise(self, x, u, t, periods + observer->n_sensors, period)) return false;
    for (size_t i = 0; i < n; i++)
        self->size[i] = larger(observer->std[i], self->share * fabs(x[i]));
    for (;; samples *= 2) {
        const double decays = self->decay * self->horizons * samples * period;
        const bool hidden = look_further(self), brief = decays > 0 && decays < 1;
        if (!(hidden || brief || samples < MIN_HORIZON) || samples >= MAX_HORIZON) break;
        matrix_multiply(&observer->system->host.blas, n, n, n, self->step, self->step, self->work);
        copy(n * n, self->work, self->step);
        copy(n * n, self->longer, self->gramian);
    }
    for (size_t i = 0; i < n; i++) {
        const double seen = self->visibility[i], share = larger(smaller(seen, 1 / seen), 0);
        const double growth = self->longer[i * n + i] / self->gramian[i * n + i];
        drifts[i] = self->weights[i] * self->size[i] * sqrt(share / (samples * period));
        powers[i] = smaller(larger(log2(2 * growth) / 2, 1), MAX_CHOSEN_POWER);
        needed = larger(pow(drifts[i] / observer->drift[i], 1 / powers[i]), needed);
    }
    gain[GAIN_THETA] = smaller(needed, MAX_CHOSEN_THETA);
    gain[GAIN_DECAY] = self->decay > 0 ? self->decay : 1 / (self->horizons * samples * period);
    return true;
}

double gain_added_intensity(size_t n, const double *gain, size_t i, double theta) {
    const double drift = gain[GAIN_DRIFTS + i], twice = 2 * gain[GAIN_DRIFTS + n + i];
    if (gain[GAIN_THETA] == 0) return 0;
    return drift * drift * (pow(theta, twice) - 1) / (pow(gain[GAIN_THETA], twice) - 1);
}
