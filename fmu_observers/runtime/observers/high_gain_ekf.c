/* The high-gain extended Kalman filter, as in observers/high_gain/ekf.py. */
#include "theta_filter.h"

static void create(Observer *self, const Spec *spec) {
    ThetaFilter *method = self->own = pool_take(&self->pool, 1, sizeof(ThetaFilter));
    if (!method) return;
    *method = theta_create(self, spec);
    DECLARE_STATE(self, FILTER_FIELDS("", self->size, self->n_sensors));
    self->n_extras = method->decay != 0 || method->rule.applies;
}

static bool initial(Observer *self, double *filter, const double *u, double t) {
    ThetaFilter *method = self->own;
    return theta_initial(method, filter, u, t) &&
           (method->rule.applies || theta_start(method, filter, u, t));
}

static bool predict(Observer *self, double *filter, const double *u, double t, double dt) {
    theta_follow(self->own, filter);
    return theta_check(self->own) && theta_predict(self->own, filter, u, t, dt, true);
}

static bool correct(Observer *self, double *filter, const double *u, double t, const double *y,
                    Correction correction) {
    ThetaFilter *method = self->own;
    theta_follow(method, filter);
    if (!theta_check(method) || !theta_correct(method, filter, u, t, y, true, correction))
        return false;
    return !theta_needs_gain(method, filter) || theta_start(method, filter, u, t);
}

static bool summarize(Observer *self, const double *filter, const double *u, double t,
                      double *summary) {
    const ThetaFilter *method = self->own;
    copy(self->n_extras, filter + method->belief_size, summary + 2 * self->n_reported);
    return gaussian_summarize(self, filter, u, t, summary);
}

FO_API const Kind high_gain_ekf_kind = {create, initial, predict, correct, summarize};
