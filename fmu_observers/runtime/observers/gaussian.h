/* Gaussian beliefs in square-root form, as in observers/kalman/gaussian.py. A belief is x and then
 * a square root S of its covariance S S': n (n + 1) numbers, for the n states of the observer. */
#ifndef FO_GAUSSIAN_H
#define FO_GAUSSIAN_H

#include "observer.h"

typedef struct Algebra {
    /* Free for the kinds: a step's end, Phi, W and Q; all outputs and their Jacobian. Only
     * `gaussian_transition`, `gaussian_observe` and `gaussian_summarize` write to them. */
    double *after, *matrix, *covariance, *intensity, *outputs, *jacobian;
    /* For gaussian.c. */
    double *square[3], *wide, *seen, *gain, *shift, *work, *before, *lower, *upper, *inherited;
} Algebra;

Algebra *gaussian_create(Observer *self);

/* The hook `create` of a kind whose state is a belief. It reads `noise_std`. */
void gaussian_declare(Observer *self, const Spec *spec);

/* Of a normal distribution with mean 0. */
double gaussian_log_density(double residual, double variance);

/* Row i of a root of the covariance of the start, if that entry has the deviation `std`. */
void gaussian_prior_row(const Observer *self, size_t i, double std, double *root);

/* The belief of the priors. It has the form of the hook `initial`. */
bool gaussian_initial(Observer *self, double *belief, const double *u, double t);

/* A kept step from x under the drifts: fills `after`, `matrix` and `covariance`. */
bool gaussian_transition(Observer *self, const double *x, const double *u, double t, double dt);

/* Fills `outputs` and `jacobian`, whose first rows are the sensors'. */
bool gaussian_observe(Observer *self, const double *x, const double *u, double t);

/* A square root of a covariance that may be singular or badly scaled. */
void gaussian_root(Observer *self, const double *covariance, double *root);

/* Replace `root` by one of Phi P Phi' + W. */
void gaussian_propagate(Observer *self, double *root, const double *matrix, const double *noise);

/* The Kalman correction by the samples in y that are not NaN. */
void gaussian_update(Observer *self, double *belief, const double *y, const double *predicted,
                     const double *jacobian, const double *noise_std, Correction correction);

/* The same for a joint root, `columns` wide, of the n states and then the expected samples. It is
 * corrected in place, like x. */
void gaussian_update_jointly(Observer *self, double *x, double *joint, size_t columns,
                             const double *y, const double *predicted, const double *noise_std,
                             Correction correction);

/* The record of a method that has no noise model. */
void gaussian_without_noise(const Observer *self, const double *predicted, const double *y,
                            Correction correction);

/* The bounds on the log scale about x, which are the observer's own but for positive unknowns. */
void gaussian_bounds(Observer *self, const double *x, const double **lower, const double **upper);

/* After an update: move the estimate inside its bounds, taking correlated states along, and take
 * positive unknowns off the log scale. */
void gaussian_constrain(Observer *self, double *belief);

/* The reported variables and their standard deviations. It has the form of the hook `summarize`. */
bool gaussian_summarize(Observer *self, const double *belief, const double *u, double t,
                        double *summary);

#endif
