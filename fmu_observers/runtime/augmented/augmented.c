/* The outer system, as in observers/augmented/system.py and outputs.py. */
#include "augmented.h"

RowValues augmentation_values(const Augmentation *self, double *y) {
    RowValues values;
    layout_bind(&self->values, y, &values);
    return values;
}

bool augmentation_passes(Augmentation *self, bool succeeded) {
    if (!succeeded) self->outer.report = self->inner->report;
    return succeeded;
}

void augmentation_enter(Augmentation *self, const double *x, const double *u, double t) {
    const Conditions now = self->now;
    const size_t width = self->n_noise;
    const double elapsed = t - *now.origin;
    copy(self->n, x, self->z);
    for (size_t k = 0; k < self->held.count; k++) self->u[k] = u[self->held.at[k]];
    for (size_t k = 0, j = 0; k < self->varied.count; k++) {
        const size_t i = (size_t)self->varied.at[k], place = (size_t)self->places.at[k];
        const bool ramped = self->ramped[i] != 0;
        double *row = self->by_noise + place * width;
        self->z[place] = u[i] + now.slopes[i] * elapsed;
        if (ramped) self->z[place + 1] = now.slopes[i];
        for (size_t end = self->input_stds[i] > 0 ? j + 1 + ramped : j; j < end; j++) {
            row[j] = now.shares[j] + now.share_rates[j] * elapsed;
            self->z[place] += row[j] * x[self->n + j];
            if (!ramped) continue;
            row[width + j] = now.share_rates[j];
            self->z[place + 1] += row[width + j] * x[self->n + j];
        }
    }
}

void augmentation_by_state(const Augmentation *self, const double *by_z, double *by_x) {
    const size_t n = self->n;
    copy(n, by_z, by_x);
    fill(self->outer.size - n, 0, by_x + n);
    for (size_t k = n; k < self->inner->size; k++)
        dense_add_scaled(self->n_noise, by_z[k], self->by_noise + k * self->n_noise, by_x + n);
}

bool augmentation_observe(Augmentation *self, const double *z, double t, bool linearised) {
    const size_t size = self->inner->size, count = self->computed.count, k = self->operands.count;
    const double *arguments = self->arguments;
    if (!augmentation_passes(
            self, system_output(self->inner, z, self->u, t, self->y) &&
                      (!linearised || system_output_jacobian(self->inner, z, self->u, t, self->C))))
        return false;
    for (size_t i = 0; i < self->picks.count; i++) {
        if (self->picks.at[i] < 0) continue;
        const size_t row = (size_t)self->picks.at[i];
        self->outputs[i] = self->y[row];
        if (linearised) copy(size, self->C + row * size, self->jacobian + i * size);
    }
    for (size_t j = 0; j < k; j++) self->arguments[j] = self->y[self->operands.at[j]];
    program_run(&self->formulas, &arguments, self->results);
    for (size_t i = 0; i < count; i++) {
        const size_t row = (size_t)self->computed.at[i];
        const double *slopes = self->results + count + i * k;
        if (!isfinite(self->results[i]) || (linearised && !dense_is_finite(k, slopes)))
            return system_fail(&self->outer, FAULT_RUN, MESSAGE_FORMULA_UNDEFINED, t,
                               self->output_names[row]);
        self->outputs[row] = self->results[i];
        if (linearised) fill(size, 0, self->jacobian + row * size);
        for (size_t j = 0; linearised && j < k; j++)
            dense_add_scaled(size, slopes[j], self->C + (size_t)self->operands.at[j] * size,
                             self->jacobian + row * size);
    }
    return true;
}

bool augmentation_start(Augmentation *self, const double *u, double t) {
    System *inner = self->inner;
    const double *starts = inner->starts;
    copy(inner->size, starts, self->starts);
    for (size_t k = 0; k < self->held.count; k++) self->u[k] = u[self->held.at[k]];
    for (size_t k = 0; k < self->varied.count; k++)
        self->starts[self->places.at[k]] = u[self->varied.at[k]];
    inner->starts = self->starts;
    const bool started = system_start(inner, self->u, t, self->z);
    inner->starts = starts;
    return augmentation_passes(self, started);
}

static void rewind_steps(System *outer) {
    Augmentation *self = outer->own;
    fill(self->conditions.size, 0, self->now.inputs);
    system_rewind(self->inner);
}

static bool start(System *outer, const double *u, double t, double *x) {
    Augmentation *self = outer->own;
    if (!augmentation_start(self, u, t)) return false;
    fill(outer->size, 0, x);
    copy(self->n, self->z, x);
    return true;
}

static bool step(System *outer, const double *x, const double *u, double t, double dt,
                 const double *noise, bool keep, double *after, double *matrix,
                 double *covariance) {
    Augmentation *self = outer->own;
    if (self->steers)
        return augmented_step(self, x, u, t, dt, noise, keep,
                              (Transition){after, matrix, covariance});
    return augmentation_passes(
        self, noise ? system_transition(self->inner, x, u, t, dt, noise, keep, after, matrix,
                                        covariance)
                    : system_flow(self->inner, x, u, t, dt, keep, after));
}

static bool derivative(System *outer, const double *x, const double *u, double t, double *f) {
    Augmentation *self = outer->own;
    augmentation_enter(self, x, u, t);
    if (!system_derivative(self->inner, self->z, self->u, t, self->step.x))
        return augmentation_passes(self, false);
    fill(outer->size, 0, f);
    for (size_t i = 0; i < self->n; i++) f[i] = self->step.x[i] - self->fading[i] * x[i];
    return true;
}

static bool jacobian(System *outer, const double *x, const double *u, double t, double *A) {
    Augmentation *self = outer->own;
    augmentation_enter(self, x, u, t);
    if (!system_jacobian(self->inner, self->z, self->u, t, self->step.matrix))
        return augmentation_passes(self, false);
    fill(outer->size * outer->size, 0, A);
    for (size_t i = 0; i < self->n; i++) {
        augmentation_by_state(self, self->step.matrix + i * self->inner->size, A + i * outer->size);
        A[i * outer->size + i] -= self->fading[i];
    }
    return true;
}

/* The weights are lower triangular, so the rows are replaced from the last. */
static void weigh(const Augmentation *self, size_t width, double *rows) {
    const size_t m = self->observer->n_sensors;
    for (size_t i = self->weights ? m : 0; i-- > 0;) {
        for (size_t k = 0; k < width; k++) rows[i * width + k] *= self->weights[i * m + i];
        for (size_t j = 0; j < i; j++)
            dense_add_scaled(width, self->weights[i * m + j], rows + j * width, rows + i * width);
    }
}

static bool output(System *outer, const double *x, const double *u, double t, double *y) {
    Augmentation *self = outer->own;
    augmentation_enter(self, x, u, t);
    if (!augmentation_observe(self, self->z, t, false)) return false;
    copy(outer->n_outputs, self->outputs, y);
    for (size_t k = 0; k < self->gatherers.count; k++)
        if (self->now.marks[k] == MARK_READ)
            y[self->averaged.at[self->gatherers.at[k]]] = x[self->n + self->n_noise + k];
    weigh(self, 1, y);
    return true;
}

static bool output_jacobian(System *outer, const double *x, const double *u, double t, double *C) {
    Augmentation *self = outer->own;
    const size_t size = outer->size;
    augmentation_enter(self, x, u, t);
    if (!augmentation_observe(self, self->z, t, true)) return false;
    for (size_t i = 0; i < outer->n_outputs; i++)
        augmentation_by_state(self, self->jacobian + i * self->inner->size, C + i * size);
    for (size_t k = 0; k < self->gatherers.count; k++) {
        if (self->now.marks[k] != MARK_READ) continue;
        double *row = C + (size_t)self->averaged.at[self->gatherers.at[k]] * size;
        fill(size, 0, row);
        row[self->n + self->n_noise + k] = 1;
    }
    weigh(self, size, C);
    return true;
}

static Indices indices(const Spec *spec, const char *name) {
    return (Indices){spec_count(spec, name), spec_integers(spec, name)};
}

static bool any(size_t n, const double *values) {
    while (n && values[n - 1] == 0) n--;
    return n > 0;
}

static void read_plan(Augmentation *self, const Spec *spec) {
    const size_t m = self->observer->n_sensors, p = spec_count(spec, "input_names");
    const size_t n = self->n = spec_count(spec, "linked");
    self->n_noise = (size_t)spec_number(spec, "n_noise");
    self->first_unknown = (size_t)spec_number(spec, "first_unknown");
    self->varied = indices(spec, "varied"), self->held = indices(spec, "held");
    self->places = indices(spec, "places"), self->noisy = indices(spec, "noisy");
    self->first_noise = indices(spec, "first_noise"), self->averaged = indices(spec, "averaged");
    self->gatherers = indices(spec, "gatherers"), self->by_column = indices(spec, "by_column");
    self->dosed = indices(spec, "dosed"), self->picks = indices(spec, "picks");
    self->computed = indices(spec, "computed"), self->operands = indices(spec, "operands");
    self->input_delays = spec_numbers(spec, "input_delays", p);
    self->input_stds = spec_numbers(spec, "input_stds", p);
    self->ramped = spec_numbers(spec, "ramped", p);
    self->periods = spec_numbers(spec, "periods", m);
    self->wraps = spec_numbers(spec, "wraps", m);
    self->shares = spec_numbers(spec, "shares", m);
    self->floors = spec_numbers(spec, "floors", m);
    self->ignores_repeats = spec_numbers(spec, "ignores_repeats", m);
    self->linked = spec_numbers(spec, "linked", n);
    self->restarted = spec_numbers(spec, "restarted", n);
    self->fading = spec_numbers(spec, "fading", n);
    self->own_starts = spec_numbers(spec, "own_starts", n);
    self->output_scale = spec_numbers(spec, "output_scale", self->picks.count);
    self->output_names = spec_texts(spec, "output_names", self->picks.count);
    const size_t correlations = spec_count(spec, "correlation") ? m * m : 0;
    const double *correlation = spec_numbers(spec, "correlation", correlations);
    self->correlation = correlations ? correlation : NULL;
    self->average_tolerance = spec_number(spec, "average_tolerance");
    self->formulas = program_create(spec, "formulas");
    self->steers = spec_number(spec, "steers") != 0;
    self->batches = spec_number(spec, "batches") != 0;
}

static void describe_outer(Augmentation *self, const Spec *spec) {
    System *outer = &self->outer, *inner = self->inner;
    const size_t size = outer->size = self->n + self->n_noise + self->gatherers.count;
    outer->n_inputs = spec_count(spec, "input_names");
    outer->n_outputs = self->picks.count;
    outer->input_names = spec_texts(spec, "input_names", outer->n_inputs);
    outer->state_names = spec_texts(spec, "state_names", size);
    outer->scale = spec_numbers(spec, "scale", size);
    outer->tolerance = inner->tolerance;
    outer->host = inner->host;
    self->wrapper = (Wrapper){inner,      rewind_steps, start,  step,
                              derivative, jacobian,     output, output_jacobian};
    outer->own = self;
    system_prepare_directions(outer, spec->pool);
    if (!spec->pool->failed && !self->observer->is_reduced) /* the kinds borrow its workspace */
        discretiser_create(&outer->discretiser, size, &outer->host.blas, outer->tolerance,
                           spec->pool);
}

static void lay_out(Augmentation *self, Pool *pool) {
    const size_t m = self->observer->n_sensors, p = self->outer.n_inputs, q = self->noisy.count;
    const size_t averages = self->gatherers.count, doses = self->dosed.count;
    self->repeats = any(m, self->ignores_repeats);
    self->varies = any(m, self->shares) || self->by_column.count;
    LAYOUT_ADD(&self->values, pool, VECTOR("samples", m), VECTOR("stds", self->by_column.count),
               VECTOR("doses", doses), VECTOR("batch", self->batches), VECTOR("counts", q));
    self->observer->n_given = self->values.size;
    LAYOUT_ADD(&self->values, pool, VECTOR("last", self->repeats ? m : 0),
               VECTOR("noise", self->varies ? m : 0), VECTOR("marks", averages));
    self->observer->n_values = self->values.size;
    LAYOUT_ADD(&self->conditions, pool, VECTOR("inputs", p), NUMBER("origin"), VECTOR("slopes", p),
               VECTOR("shares", self->n_noise), VECTOR("share_rates", self->n_noise),
               VECTOR("marks", averages), NUMBER("stage"), VECTOR("renewals", q),
               VECTOR("doses", doses));
    double *block = pool_numbers(pool, self->conditions.size);
    if (!pool->failed) layout_bind(&self->conditions, block, &self->now);
}

static void make_workspace(Augmentation *self, Pool *pool) {
    const System *inner = self->inner, *outer = &self->outer;
    Observer *observer = self->observer;
    const size_t size = inner->size, rows = size + self->averaged.count;
    self->z = pool_numbers(pool, size);
    self->u = pool_numbers(pool, inner->n_inputs);
    self->by_noise = pool_numbers(pool, size * self->n_noise);
    self->noise = observer_matrix(observer, size, size);
    self->starts = pool_numbers(pool, size);
    self->y = pool_numbers(pool, inner->n_outputs);
    self->C = observer_matrix(observer, inner->n_outputs, size);
    self->step = (Transition){pool_numbers(pool, rows), observer_matrix(observer, rows, size),
                              observer_matrix(observer, rows, rows)};
    self->arguments = pool_numbers(pool, self->operands.count);
    self->results = pool_numbers(pool, self->computed.count * (1 + self->operands.count));
    self->outputs = pool_numbers(pool, outer->n_outputs);
    self->jacobian = observer_matrix(observer, outer->n_outputs, size);
    self->root = observer_matrix(observer, self->batches ? outer->size : 1, outer->size);
    self->taken = pool_numbers(pool, self->values.size);
    self->reached = pool_take(pool, outer->n_inputs, sizeof(size_t));
    if (self->averaged.count) self->quadrature = quadrature_create(self);
    self->weighing = weighing_create(self);
}

Augmentation *augmentation_create(Observer *observer, const Spec *spec) {
    Pool *pool = &observer->pool;
    Augmentation *self = pool_take(pool, 1, sizeof(Augmentation));
    if (!self) return NULL;
    self->observer = observer;
    self->inner = observer->system;
    read_plan(self, spec);
    describe_outer(self, spec);
    observer->censors = spec_number(spec, "censors") != 0;
    if (pool->failed) return NULL;
    lay_out(self, pool);
    make_workspace(self, pool);
    observer->system = &self->outer;
    observer->periods = self->periods;
    for (size_t i = 0; i < self->outer.n_inputs; i++)
        observer->input_delay = larger(self->input_delays[i], observer->input_delay);
    observer->steered = self->steers || observer->input_delay > 0;
    return self;
}
