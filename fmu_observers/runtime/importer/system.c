/* Time unit, biases and checks, added once to every engine. */
#include <stdarg.h>
#include <stdio.h>

#include "fmu.h"
#include "wrapper.h"

bool system_fail(System *self, int fault, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(self->report.text, sizeof self->report.text, format, arguments);
    va_end(arguments);
    self->report.fault = fault;
    if (!self->engine) wrapper_of(self)->inner->report = self->report;
    return false;
}

bool warnings_add(Warnings *self, const char *text) {
    const size_t size = strlen(text) + 1;
    for (size_t at = 0; at < self->size; at += strlen(self->texts + at) + 1)
        if (strcmp(self->texts + at, text) == 0) return false;
    if (self->size + size > sizeof self->texts) return false;
    memcpy(self->texts + self->size, text, size);
    self->size += size;
    return true;
}

void system_warn(System *self, const char *format, ...) {
    char text[TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    warnings_add(&(self->engine ? self : wrapper_of(self)->inner)->warnings, text);
}

void system_explain(const System *self, char *text, size_t size) {
    const Report *report = &self->report;
    if (report->fault >= FAULT_RUN) snprintf(text, size, "%s", report->text);
    else
        snprintf(text, size, "The model %s failed at its time %.9g %s: %s.", self->name,
                 report->time, self->time_unit, report->text);
}

void list_not_finite(size_t n, const double *values, const char *const *names, int most,
                     char text[TEXT_SIZE / 2]) {
    const size_t size = TEXT_SIZE / 2;
    int count = 0;
    snprintf(text, size, "time");
    for (size_t i = 0; i < n; i++) {
        const size_t used = count ? strlen(text) : 0;
        if (!isfinite(values[i]) && count++ < most)
            snprintf(text + used, size - used, "%s%s", used ? ", " : "", names[i]);
    }
    if (count > most)
        snprintf(text + strlen(text), size - strlen(text), " and %d more", count - most);
}

bool require_finite(System *self, size_t n, const double *values, const char *const *names) {
    char list[TEXT_SIZE / 2];
    if (dense_is_finite(n, values)) return true;
    list_not_finite(n, values, names, FEW_NAMES, list);
    return system_fail(self, FAULT_REFUSED, "it gives no finite number for %s", list);
}

bool system_check_finite(System *self, size_t n, const double *values, const char *const *names,
                         double t) {
    char list[TEXT_SIZE / 2];
    if (isfinite(t) && dense_is_finite(n, values)) return true;
    list_not_finite(n, values, names, MAX_NAMES, list);
    return system_fail(self, FAULT_RUN, MESSAGE_NOT_FINITE, t, list);
}

bool system_check_point(System *self, const double *x, const double *u, double t) {
    return system_check_finite(self, self->size, x, self->state_names, t) &&
           system_check_finite(self, self->n_inputs, u, self->input_names, t);
}

static bool is_duration(System *self, double dt) {
    return (dt >= 0 && isfinite(dt)) || system_fail(self, FAULT_INPUT, MESSAGE_BACKWARD_STEP, dt);
}

static bool has_dense_matrices(System *self) {
    return self->dense_size == self->size ||
           system_fail(self, FAULT_INPUT, MESSAGE_TOO_LARGE_FOR_DENSE, (int)self->size,
                       MAX_DENSE_STATES);
}

static void read_index_map(System *self, const Spec *spec) {
    const size_t size = self->size = spec_count(spec, "state_names");
    self->n_inputs = spec_count(spec, "input_names");
    self->n_outputs = spec_count(spec, "selected");
    self->n_driven = spec_count(spec, "driven");
    self->n_computed = spec_count(spec, "computed");
    self->n_biases = spec_count(spec, "biases") / 2;
    self->name = spec_text(spec, "name");
    self->time_unit = spec_text(spec, "time_unit");
    self->state_names = spec_texts(spec, "state_names", size);
    self->input_names = spec_texts(spec, "input_names", self->n_inputs);
    self->n = (size_t)spec_number(spec, "n");
    self->major = (int)spec_number(spec, "major");
    self->time_factor = spec_number(spec, "time_factor");
    self->tolerance = spec_number(spec, "tolerance");
    self->single_precision = spec_number(spec, "single_precision") != 0;
    self->scale = spec_numbers(spec, "scale", size);
    self->low = spec_numbers(spec, "low", size);
    self->high = spec_numbers(spec, "high", size);
    self->starts = spec_numbers(spec, "starts", size);
    self->linked = spec_numbers(spec, "linked", size);
    self->driven = spec_integers(spec, "driven");
    self->selected = spec_integers(spec, "selected");
    self->computed = spec_integers(spec, "computed");
    self->biases = spec_integers(spec, "biases");
}

System *system_create(const Entry *entries, const Host *host, char *why) {
    Pool first = {0};
    System *self = pool_take(&first, 1, sizeof(System));
    strcpy(why, first.why);
    if (!self) return NULL;
    Pool *pool = &self->pool;
    *pool = first;
    self->host = *host;
    const Spec spec = spec_open(entries, pool);
    read_index_map(self, &spec);
    const size_t size = self->size;
    const size_t dense = self->dense_size = size <= MAX_DENSE_STATES ? size : 0;
    discretiser_create(&self->discretiser, dense, &self->host.blas, self->tolerance, pool);
    self->discretisation = discretisation_create(dense, pool);
    self->noise = pool_numbers(pool, dense * dense);
    system_prepare_directions(self, pool);
    self->rows = pool_numbers(pool, (self->n_computed + 1) * (size + 1));
    self->inverse_scale = pool_numbers(pool, size);
    self->clipped = pool_numbers(pool, MAX_CLIPS * size);
    self->engine = spec_number(&spec, "co_simulation") ? &cosim_engine : &model_exchange_engine;
    if (!pool->failed) self->engine->create(self, &spec);
    if (!spec_close(&spec, why)) {
        pool_free(pool);
        return NULL;
    }
    for (size_t i = 0; i < size; i++) self->inverse_scale[i] = 1 / self->scale[i];
    return self;
}

void system_free(System *self) {
    if (!self) return;
    system_release(self);
    pool_free(&self->pool);
}

void system_disturbed(System *self) {
    if (self->fmu) self->fmu->ready = false;
}

void system_release(System *self) {
    if (self->fmu) fmu_release(self->fmu);
}

void system_rewind(System *self) {
    (self->engine ? self->engine->rewind : wrapper_of(self)->rewind)(self);
}

void system_written(const System *self, const double *z, const double *u, double *w) {
    copy(self->n_inputs, u, w);
    for (size_t i = 0; i < self->n_driven; i++) w[self->n_inputs + i] = z[self->driven[i]];
}

bool system_start(System *self, const double *u, double t, double *x) {
    if (!self->engine) return wrapper_of(self)->start(self, u, t, x);
    if (!system_check_finite(self, self->n_inputs, u, self->input_names, t) ||
        !self->engine->start(self, self->starts, u, t * self->time_factor, x))
        return false;
    for (size_t i = 0; i < self->size; i++)
        if (!isnan(self->starts[i])) x[i] = self->starts[i];
    return system_check_finite(self, self->size, x, self->state_names, t);
}

bool system_flow(System *self, const double *x, const double *u, double t, double dt, bool keep,
                 double *after) {
    if (!self->engine)
        return wrapper_of(self)->step(self, x, u, t, dt, NULL, keep, after, NULL, NULL);
    if (!system_check_point(self, x, u, t) || !is_duration(self, dt)) return false;
    if (dt > 0)
        return self->engine->advance(self, x, u, t * self->time_factor, dt * self->time_factor,
                                     NULL, keep, after);
    copy(self->size, x, after);
    return true;
}

bool system_flows(System *self, size_t count, const double *points, const double *u, double t,
                  double dt, double *after) {
    const size_t n = self->size;
    const bool at_once = self->engine && self->engine->flows && dt > 0 && n > 0 &&
                         dense_is_finite(count * n, points);
    Report first;
    bool all = true;
    fill(count * n, NAN, after);
    for (size_t k = 0; k < count; k++, points += n, after += n) {
        /* The first trial has checked the other arguments. */
        if (k == 1 && all && at_once &&
            !self->engine->flows(self, count - 1, points, u, t * self->time_factor,
                                 dt * self->time_factor, after) &&
            self->report.fault == FAULT_INPUT)
            return false;
        if ((n && !isnan(*after)) || system_flow(self, points, u, t, dt, false, after)) continue;
        if (self->report.fault == FAULT_INPUT) return false;
        fill(n, NAN, after);
        if (all) first = self->report;
        all = false;
    }
    if (!all) self->report = first;
    return all;
}

static bool overflowed(System *self, double t, const double *matrix, const double *covariance) {
    const size_t n = self->size;
    char list[TEXT_SIZE / 2];
    for (size_t i = 0; i < n; i++)
        self->rows[i] =
            dense_is_finite(n, matrix + i * n) && dense_is_finite(n, covariance + i * n) ? 0 : NAN;
    list_not_finite(n, self->rows, self->state_names, MAX_NAMES, list);
    return system_fail(self, FAULT_RUN, MESSAGE_UNCERTAINTY_OVERFLOWS, t, list);
}

bool system_transition(System *self, const double *x, const double *u, double t, double dt,
                       const double *noise, bool keep, double *after, double *matrix,
                       double *covariance) {
    const size_t n = self->size;
    const double *scale = self->scale, *inverse = self->inverse_scale;
    const double time_factor = self->time_factor;
    if (!self->engine)
        return wrapper_of(self)->step(self, x, u, t, dt, noise, keep, after, matrix, covariance);
    if (!has_dense_matrices(self)) return false;
    if (!(dt > 0 && isfinite(dt))) {
        matrix_identity(n, matrix);
        fill(n * n, 0, covariance);
        return system_flow(self, x, u, t, dt, keep, after);
    }
    for (size_t i = 0; i < n; i++) {
        const double factor = inverse[i] / time_factor;
        for (size_t j = 0; j < n; j++)
            self->noise[i * n + j] = noise[i * n + j] * factor * inverse[j];
    }
    if (!system_check_point(self, x, u, t) ||
        !self->engine->advance(self, x, u, t * time_factor, dt * time_factor, self->noise, keep,
                               after))
        return false;
    const double *transposed = self->discretisation.transposed,
                 *W = self->discretisation.covariance;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++) {
            matrix[i * n + j] = transposed[j * n + i] * scale[i] * inverse[j];
            covariance[i * n + j] = (W[i * n + j] + W[j * n + i]) * (scale[i] * scale[j] / 2);
        }
    return (dense_is_finite(n * n, matrix) && dense_is_finite(n * n, covariance)) ||
           overflowed(self, t, matrix, covariance);
}

static bool per_time_unit(System *self, AtPoint function, size_t count, const double *x,
                          const double *u, double t, double *result) {
    if (!system_check_point(self, x, u, t) || !function(self, x, u, t * self->time_factor, result))
        return false;
    for (size_t i = 0; i < count; i++) result[i] *= self->time_factor;
    return true;
}

bool system_derivative(System *self, const double *x, const double *u, double t, double *f) {
    if (!self->engine) return wrapper_of(self)->derivative(self, x, u, t, f);
    return per_time_unit(self, self->engine->derivative, self->size, x, u, t, f);
}

bool system_jacobian(System *self, const double *x, const double *u, double t, double *A) {
    if (!self->engine) return wrapper_of(self)->jacobian(self, x, u, t, A);
    return has_dense_matrices(self) &&
           per_time_unit(self, self->engine->jacobian, self->size * self->size, x, u, t, A);
}

static bool compute(System *self, AtPoint function, const double *x, const double *u, double t) {
    return system_check_point(self, x, u, t) &&
           (!self->n_computed || function(self, x, u, t * self->time_factor, self->rows));
}

bool system_output(System *self, const double *x, const double *u, double t, double *y) {
    if (!self->engine) return wrapper_of(self)->output(self, x, u, t, y);
    if (!compute(self, self->engine->computed, x, u, t)) return false;
    for (size_t i = 0; i < self->n_outputs; i++)
        if (self->selected[i] >= 0) y[i] = x[self->selected[i]];
    for (size_t i = 0; i < self->n_computed; i++) y[self->computed[i]] = self->rows[i];
    for (size_t i = 0; i < self->n_biases; i++)
        y[self->biases[2 * i]] += x[self->biases[2 * i + 1]];
    return true;
}

bool system_output_jacobian(System *self, const double *x, const double *u, double t, double *C) {
    const size_t n = self->size;
    if (!self->engine) return wrapper_of(self)->output_jacobian(self, x, u, t, C);
    if (!compute(self, self->engine->computed_jacobian, x, u, t)) return false;
    fill(self->n_outputs * n, 0, C);
    for (size_t i = 0; i < self->n_outputs; i++)
        if (self->selected[i] >= 0) C[i * n + (size_t)self->selected[i]] = 1;
    for (size_t i = 0; i < self->n_computed; i++)
        copy(n, self->rows + i * n, C + (size_t)self->computed[i] * n);
    for (size_t i = 0; i < self->n_biases; i++)
        C[(size_t)self->biases[2 * i] * n + (size_t)self->biases[2 * i + 1]] += 1;
    return true;
}

bool system_linear_outputs(const System *self, size_t count, const double *x, double *y,
                           double *C) {
    const size_t n = self->size;
    for (size_t i = 0; i < count; i++)
        if (!self->engine || self->selected[i] < 0) return false;
    fill(count * n, 0, C);
    for (size_t i = 0; i < count; i++) {
        y[i] = x[self->selected[i]];
        C[i * n + (size_t)self->selected[i]] = 1;
    }
    for (size_t i = 0; i < self->n_biases; i++) {
        const size_t row = (size_t)self->biases[2 * i], state = (size_t)self->biases[2 * i + 1];
        if (row < count) y[row] += x[state], C[row * n + state] += 1;
    }
    return true;
}
