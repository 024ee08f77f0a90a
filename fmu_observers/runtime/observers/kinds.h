/* Small things that several kinds need: checks of tunable settings, and outputs. */
#ifndef FO_KINDS_H
#define FO_KINDS_H

#include "gaussian.h"

static inline bool setting_above(const Observer *self, const char *name, double value, double low) {
    return (isfinite(value) && value > low) ||
           system_fail(self->system, FAULT_INPUT, "`%s` must be above %g, not %g.", name, low,
                       value);
}

static inline bool setting_from(const Observer *self, const char *name, double value, double low) {
    return (isfinite(value) && value >= low) ||
           system_fail(self->system, FAULT_INPUT, "`%s` must be at least %g, not %g.", name, low,
                       value);
}

static inline size_t samples_present(const Observer *self, const double *y) {
    size_t count = 0;
    for (size_t i = 0; i < self->n_sensors; i++) count += isnan(y[i]) ? 0u : 1u;
    return count;
}

static inline double vector_least(size_t n, const double *x) {
    double least = HUGE_VAL;
    for (size_t i = 0; i < n; i++) least = smaller(x[i], least);
    return least;
}

/* The outputs past the measurements, at x. They follow the states in `summary`. */
static inline bool summarize_outputs(Observer *self, const double *x, const double *u, double t,
                                     double *summary) {
    double *outputs = self->algebra->outputs;
    const size_t further = self->n_reported - self->size;
    if (further && !system_output(self->system, x, u, t, outputs)) return false;
    copy(further, outputs + self->n_sensors, summary + self->size);
    return true;
}

#endif
