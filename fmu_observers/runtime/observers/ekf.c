/* The extended Kalman filter, as in observers/kalman/ekf.py. */
#include "gaussian.h"

static bool predict(Observer *self, double *belief, const double *u, double t, double dt) {
    const Algebra *a = self->algebra;
    if (!gaussian_transition(self, belief, u, t, dt)) return false;
    copy(self->size, a->after, belief);
    vector_clip(self->size, self->lower, self->upper, belief);
    gaussian_propagate(self, belief + self->size, a->matrix, a->covariance);
    return true;
}

static bool correct(Observer *self, double *belief, const double *u, double t, const double *y,
                    Correction correction) {
    const Algebra *a = self->algebra;
    if (!system_linear_outputs(self->system, self->n_sensors, belief, a->outputs, a->jacobian) &&
        !gaussian_observe(self, belief, u, t))
        return false;
    gaussian_update(self, belief, y, a->outputs, a->jacobian, self->noise_std, correction);
    gaussian_constrain(self, belief);
    return true;
}

FO_API const Kind ekf_kind = {gaussian_declare, gaussian_initial, predict, correct,
                              gaussian_summarize};
