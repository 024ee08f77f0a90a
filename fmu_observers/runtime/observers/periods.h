/* Each sensor's usual sample period, as in observers/high_gain/periods.py. */
#ifndef FO_PERIODS_H
#define FO_PERIODS_H

#include <math.h>

#include "matrix.h"

/* For m sensors these are 3 m numbers. */
#define PERIOD_FIELDS(prefix, m)                                                                   \
    VECTOR(prefix "periods.last", m), VECTOR(prefix "periods.usual", m),                           \
        VECTOR(prefix "periods.counts", m)

static inline void periods_forget(size_t m, double *periods) {
    fill(m, HUGE_VAL, periods);
    fill(2 * m, 0, periods + m);
}

static inline void periods_note(size_t m, double *periods, double t, const double *y) {
    double *last = periods, *usual = last + m, *counts = usual + m;
    for (size_t k = 0; k < m; k++) {
        if (isnan(y[k])) continue;
        if (t > last[k]) {
            const double weight = 1 / (counts[k] = smaller(counts[k] + 1, PERIOD_MEMORY));
            usual[k] = pow(usual[k], 1 - weight) * pow(t - last[k], weight);
        }
        last[k] = t;
    }
}

/* Infinite while no sensor has one. */
static inline double periods_shortest(size_t m, const double *periods) {
    double shortest = HUGE_VAL;
    for (size_t k = 0; k < m; k++)
        if (periods[m + k] > 0) shortest = smaller(periods[m + k], shortest);
    return shortest;
}

/* 0 while no sensor has one. */
static inline double periods_longest(size_t m, const double *periods) {
    double longest = 0;
    for (size_t k = 0; k < m; k++) longest = larger(periods[m + k], longest);
    return longest;
}

#endif
