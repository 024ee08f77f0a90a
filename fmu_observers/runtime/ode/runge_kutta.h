/* The two methods of the integrator. A trial of size h from `x` fills `next_x`, `next_dx` and
 * `error`, and returns false if the model is undefined at any of its points. */
#ifndef FO_RUNGE_KUTTA_H
#define FO_RUNGE_KUTTA_H

#include <math.h>

#include "integrator.h"

/* The magnitude that errors in state i are relative to. */
static inline double error_scale(const Integrator *self, size_t i) {
    return fabs(self->x[i]) + self->floor * self->ode.nominal[i];
}

/* f at `offset` after the current time. False unless it is defined and finite. */
bool integrator_evaluate(Integrator *self, double offset, const double *x, double *dx);

bool explicit_try(Integrator *self, double h);

/* Fill `curve` from the last trial: its two ends, and three vectors for the bulge between. */
void explicit_describe(const Integrator *self, double h);
void rosenbrock_describe(const Integrator *self, double h);

/* The rate of the fastest mode that the last explicit trial stirred. */
double explicit_fastest_rate(const Integrator *self);

/* The Jacobian at `x`, for every trial of about the size h that starts there. */
bool rosenbrock_prepare(Integrator *self, double h);

bool rosenbrock_try(Integrator *self, double h);

/* The spectral radius of the prepared Jacobian, roughly. Overwrites the stages. */
double rosenbrock_fastest_rate(Integrator *self);

#endif
