#include "observer.h"

#include <math.h>

#include "gaussian.h"

static size_t estimates(const Observer *self) { return self->n_reported * (1 + self->n_spreads); }

Observer *observer_create(const Kind *kind, const Spec *spec, System *system) {
    Pool first = {0};
    Observer *self = pool_take(&first, 1, sizeof(Observer));
    if (!self) return NULL;
    const size_t m = spec_find(spec, "gates")->count;
    *self = (Observer){.kind = kind,
                       .system = system,
                       .pool = first,
                       .size = system->size,
                       .n_sensors = m,
                       .n_reported = system->size + system->n_outputs - m,
                       .n_spreads = 1,
                       .start = spec_find(spec, "start")->numbers,
                       .std = spec_find(spec, "std")->numbers,
                       .drift = spec_find(spec, "drift")->numbers,
                       .lower = spec_find(spec, "lower")->numbers,
                       .upper = spec_find(spec, "upper")->numbers,
                       .noise_std = spec_find(spec, "noise_std")->numbers,
                       .gates = spec_find(spec, "gates")->numbers,
                       .sensor_low = spec_find(spec, "sensor_low")->numbers,
                       .sensor_high = spec_find(spec, "sensor_high")->numbers,
                       .columns = spec_find(spec, "columns")->texts};
    self->samples = pool_numbers(&self->pool, m);
    self->spare = pool_numbers(&self->pool, m * (m + 2));
    self->algebra = gaussian_create(self);
    if (!self->pool.exhausted) kind->create(self, spec);
    self->summary = pool_numbers(&self->pool, estimates(self) + self->n_extras);
    if (!self->pool.exhausted) return self;
    observer_free(self);
    return NULL;
}

void observer_free(Observer *self) {
    if (self) pool_free(&self->pool);
}

size_t observer_node_size(const Observer *self) {
    const size_t m = self->n_sensors;
    return 2 + self->system->n_inputs + 2 * self->state_size + m * (m + 4);
}

Node observer_node(const Observer *self, double *block) {
    const size_t m = self->n_sensors;
    double *y = block + 1 + self->system->n_inputs, *seen = y + m + 2 * self->state_size;
    double *rest = seen + m * (m + 2);
    return (Node){block,
                  block + 1,
                  y,
                  y + m,
                  y + m + self->state_size,
                  {seen, seen + m, seen + 2 * m, rest},
                  rest + 1};
}

bool observer_start(Observer *self, const double *u, double t, double *x) {
    if (!dense_is_finite(self->size, self->start) && !system_start(self->system, u, t, x))
        return false;
    for (size_t i = 0; i < self->size; i++)
        if (!isnan(self->start[i])) x[i] = self->start[i];
    vector_clip(self->size, self->lower, self->upper, x);
    return true;
}

static bool correct(Observer *self, Node node, const double *y, Correction correction) {
    copy(self->state_size, node.before, node.after);
    return self->kind->correct(self, node.after, node.u, *node.t, y, correction);
}

bool observer_correct(Observer *self, Node node) {
    const size_t m = self->n_sensors;
    const Correction seen = node.correction;
    bool any = false;
    for (size_t i = 0; i < m; i++)
        if (!(node.y[i] > self->sensor_low[i] && node.y[i] < self->sensor_high[i])) node.y[i] = NAN;
    if (!correct(self, node, node.y, seen)) return false;
    for (size_t i = 0; i < m; i++) {
        const double spread = sqrt(seen.covariance[i * m + i]);
        /* A filter that has diverged has no spread either, and its summary says so. */
        if (isfinite(self->gates[i]) && isnan(spread))
            return observer_summarize(self, node.after, node.u, *node.t, self->summary) &&
                   system_fail(self->system, FAULT_INPUT,
                               "This kind of observer has no noise model to judge outliers by. "
                               "Remove `gate`, or use a kind such as ekf.");
        const bool outlier = fabs(seen.innovation[i]) > self->gates[i] * spread;
        node.outliers[i] = outlier;
        self->samples[i] = outlier ? NAN : node.y[i];
        any |= outlier;
    }
    const Correction again = {self->spare, self->spare + m, self->spare + 2 * m,
                              seen.log_likelihood};
    return !any || correct(self, node, self->samples, again);
}

bool observer_summarize(Observer *self, const double *state, const double *u, double t,
                        double *summary) {
    if (!self->kind->summarize(self, state, u, t, summary)) return false;
    for (size_t i = 0; i < estimates(self); i++)
        if (!isfinite(summary[i]))
            return system_fail(self->system, FAULT_RUN,
                               "The observer diverged: %s is not finite at time %g. Check the "
                               "units of the log, and try a closer `start`, a smaller `std` or "
                               "`drift`, or bounds.",
                               self->columns[1 + i], t);
    return true;
}

static void write_sensors(const Observer *self, Node node, double *cell) {
    const size_t m = self->n_sensors;
    for (size_t i = 0; i < m; i++) *cell++ = node.correction.predicted[i];
    for (size_t i = 0; i < m; i++) *cell++ = node.correction.innovation[i];
    for (size_t i = 0; i < m; i++) *cell++ = sqrt(node.correction.covariance[i * m + i]);
    for (size_t i = 0; i < m; i++)
        if (isfinite(self->gates[i])) *cell++ = node.outliers[i];
    *cell = *node.correction.log_likelihood;
}

bool observer_advance(Observer *self, double *last, double *next, double t, const double *u,
                      const double *y, double *row) {
    const Node node = observer_node(self, next);
    *node.t = t;
    copy(self->system->n_inputs, u, node.u);
    copy(self->n_sensors, y, node.y);
    if (last) {
        const Node old = observer_node(self, last);
        if (t < *old.t)
            return system_fail(self->system, FAULT_INPUT,
                               "Time goes back from %g to %g. Give rows in order; declare a late "
                               "sensor's `delay`, or call `reset` to start again.",
                               *old.t, t);
        copy(self->state_size, old.after, node.before);
        if (t > *old.t && !self->kind->predict(self, node.before, old.u, *old.t, t - *old.t))
            return false;
    } else {
        system_rewind(self->system);
        if (!self->kind->initial(self, node.before, u, t)) return false;
    }
    if (!observer_correct(self, node) || !observer_summarize(self, node.after, u, t, row + 1))
        return false;
    write_sensors(self, node, row + 1 + estimates(self) + self->n_extras);
    row[0] = t;
    return true;
}

size_t observer_run(Observer *self, double *nodes, size_t first, size_t end, const double *times,
                    const double *inputs, const double *samples, double *table) {
    const size_t m = self->n_sensors, size = observer_node_size(self);
    size_t width = 2 + estimates(self) + self->n_extras + 3 * m;
    for (size_t i = 0; i < m; i++) width += isfinite(self->gates[i]) != 0;
    for (size_t i = first; i < end; i++)
        if (!observer_advance(self, i ? nodes + (i - 1) % 2 * size : NULL, nodes + i % 2 * size,
                              times[i], inputs + i * self->system->n_inputs, samples + i * m,
                              table + i * width))
            return i;
    return end;
}
