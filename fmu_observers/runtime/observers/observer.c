#include "observer.h"

#include "augmented.h"
#include "gaussian.h"

static size_t estimates(const Observer *self) {
    return self->n_reported * (1 + (size_t)self->uncertainty);
}

static void read_sensors(Observer *self, const Spec *spec) {
    const size_t m = self->n_sensors = spec_count(spec, "sensors");
    self->sensors = spec_texts(spec, "sensors", m);
    self->gates = spec_numbers(spec, "gates", m);
    self->delays = spec_numbers(spec, "delays", m);
    self->sensor_low = spec_numbers(spec, "sensor_low", m);
    self->sensor_high = spec_numbers(spec, "sensor_high", m);
    self->gates_before = pool_take(&self->pool, m + 1, sizeof(size_t));
    self->periods = pool_numbers(&self->pool, m);
    self->n_given = self->n_values = m;
    if (spec_number(spec, "is_augmented") != 0) {
        const Spec plan = spec_group(spec, "augmented");
        self->augmentation = augmentation_create(self, &plan);
    }
    for (size_t i = 0; !self->pool.failed && i < m; i++) {
        self->gates_before[i + 1] = self->gates_before[i] + (isfinite(self->gates[i]) != 0);
        self->n_inserted += (size_t)(self->delays[i] > 0) + (self->periods[i] > 0);
        self->reach = larger(self->delays[i] + self->periods[i], self->reach);
    }
}

static void declare_node_and_row(Observer *self) {
    const size_t m = self->n_sensors, n = self->n_reported, state = self->state.size;
    const size_t stds = self->uncertainty == WITH_STD ? n : 0;
    const size_t bounds = self->uncertainty == WITH_BOUNDS ? n : 0;
    LAYOUT_ADD(&self->node, &self->pool, NUMBER("t"), VECTOR("u", self->system->n_inputs),
               VECTOR("y", self->n_values), VECTOR("before", state), VECTOR("after", state),
               VECTOR("correction.predicted", m), VECTOR("correction.innovation", m),
               MATRIX("correction.covariance", m, m), NUMBER("correction.log_likelihood"),
               VECTOR("outliers", m));
    LAYOUT_ADD(&self->row, &self->pool, NUMBER("time"), VECTOR("value", n), VECTOR("std", stds),
               VECTOR("lower", bounds), VECTOR("upper", bounds), VECTOR("extra", self->n_extras),
               VECTOR("predicted", m), VECTOR("innovation", m), VECTOR("innovation_std", m),
               VECTOR("outlier", self->gates_before[m]), NUMBER("log_likelihood"));
}

Observer *observer_create(const Kind *kind, const Entry *entries, System *system, char *why) {
    Pool first = {0};
    Observer *self = pool_take(&first, 1, sizeof(Observer));
    strcpy(why, first.why);
    if (!self) return NULL;
    *self = (Observer){.kind = kind, .system = system, .pool = first, .uncertainty = WITH_STD};
    Pool *pool = &self->pool;
    const Spec spec = spec_open(entries, pool);
    self->is_reduced = spec_number(&spec, "is_reduced") != 0;
    read_sensors(self, &spec);
    const size_t n = self->size = self->system->size, m = self->n_sensors;
    self->n_reported = n + self->system->n_outputs - m;
    self->start = spec_numbers(&spec, "start", n);
    self->std = spec_numbers(&spec, "std", n);
    const size_t correlated = self->n_correlated = spec_count(&spec, "correlated");
    self->correlated = spec_integers(&spec, "correlated");
    self->correlation_root = spec_numbers(&spec, "correlation_root", correlated * correlated);
    self->drift = spec_numbers(&spec, "drift", n);
    const size_t positives = spec_count(&spec, "positive") ? n : 0;
    const double *positive = spec_numbers(&spec, "positive", positives);
    self->positive = positives ? positive : NULL;
    self->n_considered = spec_count(&spec, "considered");
    self->considered = spec_integers(&spec, "considered");
    self->lower = spec_numbers(&spec, "lower", n);
    self->upper = spec_numbers(&spec, "upper", n);
    self->columns = spec_texts(&spec, "columns", spec_count(&spec, "columns"));
    self->samples = pool_numbers(pool, m);
    self->spare = pool_numbers(pool, m * (m + 2));
    self->unused = (Correction){pool_numbers(pool, m), pool_numbers(pool, m),
                                pool_numbers(pool, m * m), pool_numbers(pool, 1)};
    self->algebra = gaussian_create(self);
    if (!pool->failed) kind->create(self, &spec);
    if (!pool->failed) declare_node_and_row(self);
    self->summary = pool_numbers(pool, estimates(self) + self->n_extras);
    if (spec_close(&spec, why)) return self;
    observer_free(self);
    return NULL;
}

void observer_free(Observer *self) {
    if (self) pool_free(&self->pool);
}

Row observer_row(const Observer *self, double *block) {
    Row row;
    layout_bind(&self->row, block, &row);
    return row;
}

bool observer_start(Observer *self, const double *u, double t, double *x) {
    if (!dense_is_finite(self->size, self->start) && !system_start(self->system, u, t, x))
        return false;
    for (size_t i = 0; i < self->size; i++)
        if (!isnan(self->start[i])) x[i] = self->start[i];
    vector_clip(self->size, self->lower, self->upper, x);
    return true;
}

static bool correct(Observer *self, Node node, const double *u, const double *y,
                    Correction correction) {
    if (self->augmentation) return weighing_correct(self->augmentation, node, u, y, correction);
    copy(self->state.size, node.before, node.after);
    return self->kind->correct(self, node.after, u, *node.t, y, correction);
}

bool observer_correct(Observer *self, Node node, const double *u) {
    const size_t m = self->n_sensors;
    const Correction seen = node.correction;
    bool any = false;
    if (!correct(self, node, u, node.y, seen)) return false;
    for (size_t i = 0; i < m; i++) {
        const double std = sqrt(seen.covariance[i * m + i]);
        /* A filter that has diverged has no std either, and its summary says so. */
        if (isfinite(self->gates[i]) && isnan(std))
            return observer_summarize(self, node.after, u, *node.t, self->summary) &&
                   system_fail(self->system, FAULT_INPUT, MESSAGE_NO_NOISE_MODEL);
        const bool outlier = fabs(seen.innovation[i]) > self->gates[i] * std;
        node.outliers[i] = outlier;
        self->samples[i] = outlier ? NAN : node.y[i];
        any |= outlier;
    }
    if (!any) return true;
    /* The record keeps what all the samples showed, but only those that are used count as likely.
     */
    const Correction again = {self->spare, self->spare + m, self->spare + 2 * m,
                              seen.log_likelihood};
    return correct(self, node, u, self->samples, again);
}

bool observer_summarize(Observer *self, const double *state, const double *u, double t,
                        double *summary) {
    if (!self->kind->summarize(self, state, u, t, summary)) return false;
    for (size_t i = 0; i < estimates(self); i++)
        if (!isfinite(summary[i]))
            return system_fail(self->system, FAULT_RUN, MESSAGE_DIVERGED, self->columns[1 + i], t);
    return true;
}
