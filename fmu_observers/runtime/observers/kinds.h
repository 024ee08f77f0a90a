/* Small things that several kinds need: warnings, checks of tunable settings, spare records. */
#ifndef FO_KINDS_H
#define FO_KINDS_H

#include <math.h>

#include "gaussian.h"

/* The bit of a warning for each thing that it can be about; see observers/native/warnings.py. */
typedef const double *Notice;

static inline Notice notice_find(const Spec *spec, const char *topic) {
    return spec_part(spec, "notice", topic)->numbers;
}

static inline void notice_give(const Observer *self, Notice notice, size_t subject) {
    self->system->report.warnings |= 1u << (unsigned)notice[subject];
}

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

/* Room for a record that is not reported. */
static inline Correction correction_create(Observer *self) {
    const size_t m = self->n_sensors;
    return (Correction){pool_numbers(&self->pool, m), pool_numbers(&self->pool, m),
                        pool_numbers(&self->pool, m * m), pool_numbers(&self->pool, 1)};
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
