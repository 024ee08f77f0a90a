/* The steps of one high-gain EKF: `ThetaFilter` of observers/high_gain/ekf.py. A filter is a
 * belief and then its theta. */
#ifndef FO_THETA_FILTER_H
#define FO_THETA_FILTER_H

#include "coordinates.h"

typedef struct {
    Observer *observer;
    size_t belief_size;
    const double *theta; /* at the start; it points into the spec */
    double decay;

    /* For theta_filter.c. */
    const double *powers, *sensor_powers;
    double top;
    bool stretches_sensors;
    Coordinates coordinates;
    double *noise, *root, *stretched, *std, *belief;
} ThetaFilter;

ThetaFilter theta_create(Observer *observer, const Spec *spec);

/* Whether `theta` is in its range, as it may have been tuned. */
bool theta_check(const ThetaFilter *self);

double theta_decayed(const ThetaFilter *self, double theta, double dt);

/* Where nothing decays, a filter takes on a tuned `theta` at once. */
void theta_follow(const ThetaFilter *self, double *filter);

/* A failure leaves the filter's theta as it was. */
bool theta_predict(ThetaFilter *self, double *filter, const double *u, double t, double dt,
                   bool keep);

/* If `judged`, the record is for the sensors' own noise. A failure leaves it unwritten. */
bool theta_correct(ThetaFilter *self, double *filter, const double *u, double t, const double *y,
                   bool judged, Correction correction);

#endif
