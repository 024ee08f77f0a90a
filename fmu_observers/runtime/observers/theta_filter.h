/* The steps of one high-gain EKF: `ThetaFilter` of observers/high_gain/ekf.py. A filter is a
 * belief, its theta, the sensors' periods and a chosen gain. */
#ifndef FO_THETA_FILTER_H
#define FO_THETA_FILTER_H

#include "coordinates.h"
#include "gain_choice.h"

#define FILTER_FIELDS(prefix, n, m)                                                                \
    VECTOR(prefix "belief.x", n), MATRIX(prefix "belief.root", n, n), NUMBER(prefix "theta"),      \
        PERIOD_FIELDS(prefix, m), GAIN_FIELDS(prefix, n)

typedef struct {
    Observer *observer;
    size_t belief_size, periods_at, gain_at, size;
    const double *theta; /* at the start, or 0 to have `rule` choose; it points into the spec */
    double decay;
    GainRule rule;

    /* For theta_filter.c. */
    const double *powers, *sensor_powers;
    double top;
    bool stretches_sensors, curvature;
    Coordinates coordinates;
    double *noise, *root, *stretched, *std, *belief;
} ThetaFilter;

ThetaFilter theta_create(Observer *observer, const Spec *spec);

/* Whether `theta` is in its range, as it may have been tuned. */
bool theta_check(const ThetaFilter *self);

/* A plain EKF, at theta = 1. */
bool theta_initial(const ThetaFilter *self, double *filter, const double *u, double t);

/* Whether it has no gain yet, or a young one that was chosen across a gap in the samples. */
bool theta_needs_gain(const ThetaFilter *self, const double *filter);

bool theta_start(ThetaFilter *self, double *filter, const double *u, double t);

/* The filter's theta after the time dt. */
double theta_decayed(const ThetaFilter *self, const double *filter, double dt);

/* Where nothing decays, a filter takes on a tuned `theta` at once. */
void theta_follow(const ThetaFilter *self, double *filter);

/* A failure leaves the filter's theta as it was. */
bool theta_predict(ThetaFilter *self, double *filter, const double *u, double t, double dt,
                   bool keep);

/* If `judged`, the record is for the sensors' own noise. A failure leaves it unwritten. */
bool theta_correct(ThetaFilter *self, double *filter, const double *u, double t, const double *y,
                   bool judged, Correction correction);

#endif
