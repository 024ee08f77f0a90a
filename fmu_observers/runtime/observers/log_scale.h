/* Positive unknowns on the log scale about an estimate x: observers/kalman/log_scale.py explains
 * it. Each function converts a point in place, and needs an observer with `positive`. */
#ifndef FO_LOG_SCALE_H
#define FO_LOG_SCALE_H

#include "observer.h"

static inline void to_logarithms(const Observer *self, const double *x, double *values) {
    for (size_t i = 0; i < self->size; i++)
        if (self->positive[i] > 0) values[i] = x[i] * (1 + log(values[i] / x[i]));
}

static inline void from_logarithms(const Observer *self, const double *x, double *values) {
    for (size_t i = 0; i < self->size; i++)
        if (self->positive[i] > 0)
            values[i] =
                x[i] * exp(larger(-MAX_LOG_STEP, smaller(MAX_LOG_STEP, values[i] / x[i] - 1)));
}

#endif
