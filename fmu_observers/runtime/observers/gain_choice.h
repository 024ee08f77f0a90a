/* Theta, its decay and its drifts from the data, as in observers/high_gain/choice.py. */
#ifndef FO_GAIN_CHOICE_H
#define FO_GAIN_CHOICE_H

#include "kinds.h"
#include "periods.h"

/* A chosen gain is these, then n drifts and n powers. */
enum { GAIN_THETA, GAIN_DECAY, GAIN_PERIOD, GAIN_DRIFTS };
#define GAIN_FIELDS(prefix, n)                                                                     \
    NUMBER(prefix "gain.theta"), NUMBER(prefix "gain.decay"), NUMBER(prefix "gain.period"),        \
        VECTOR(prefix "gain.drifts", n), VECTOR(prefix "gain.powers", n)

typedef struct {
    Observer *observer;
    bool applies; /* false where the user gives the gain */

    /* For gain_choice.c. */
    const double *watched, *weights;
    double share, horizons, decay;
    double *sensing, *step, *gramian, *longer, *work, *size, *visibility;
} GainRule;

GainRule gain_rule_create(Observer *observer, const Spec *spec);

/* Some sensor must have a period. */
bool gain_choose(GainRule *self, const double *x, const double *u, double t, const double *periods,
                 double *gain);

/* Entry i on the diagonal of what theta adds to Q. */
double gain_added_intensity(size_t n, const double *gain, size_t i, double theta);

#endif
