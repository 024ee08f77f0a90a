/* The high-gain extended Kalman filter, as in observers/high_gain/ekf.py. */
#include "theta_filter.h"

static void create(Observer *self, const Spec *spec) {
    ThetaFilter *method = self->own = pool_take(&self->pool, 1, sizeof(ThetaFilter));
    if (!method) return;
    *method = theta_create(self, spec);
    DECLARE_STATE(self, VECTOR("belief.x", self->size),
                  MATRIX("belief.root", self->size, self->size), NUMBER("theta"));
    self->n_extras = method->decay != 0;
}

static bool initial(Observer *self, double *filter, const double *u, double t) {
    const ThetaFilter *method = self->own;
    filter[method->belief_size] = *method->theta;
    return theta_check(method) && gaussian_initial(self, filter, u, t);
}

static bool predict(Observer *self, double *filter, const double *u, double t, double dt) {
    theta_follow(self->own, filter);
    return theta_check(self->own) && theta_predict(self->own, filter, u, t, dt, true);
}

static bool correct(Observer *self, double *filter, const double *u, double t, const double *y,
                    Correction correction) {
    theta_follow(self->own, filter);
    return theta_check(self->own) && theta_correct(self->own, filter, u, t, y, true, correction);
}

static bool summarize(Observer *self, const double *filter, const double *u, double t,
                      double *summary) {
    copy(self->n_extras, filter + self->state.size - 1, summary + 2 * self->n_reported);
    return gaussian_summarize(self, filter, u, t, summary);
}

FO_API const Kind high_gain_ekf_kind = {create, initial, predict, correct, summarize};
