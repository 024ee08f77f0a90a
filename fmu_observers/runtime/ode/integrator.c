/* Step-size control, and the choice between the two methods. */
#include "integrator.h"

#include <float.h>

#include "dense.h"
#include "runge_kutta.h"

#define VECTORS (6 + INTEGRATOR_STAGES)
#define MAX_STEPS 2000000
#define MAX_TRIALS 100
#define STEPS_PER_REVIEW 2000
#define USUAL_FLOOR 1e-2
#define LOWEST_FLOOR 1e-24
/* Steps that must agree before the method changes. */
#define PATIENCE 10
/* An explicit step with h * rate above this is held back by a mode that has already died out. */
#define STIFF_STEP 1.0
/* The explicit method is stable up to about this h * rate. */
#define STABLE_STEP 3.3
/* The error, in tolerances, allowed for a step across a jump in f that cannot be any shorter. */
#define JUMP_ERROR 1e4

size_t integrator_workspace_size(const Ode *ode) {
    const size_t n = ode->n;
    return (VECTORS * n + jacobian_size(n, ode->sparsity) + factors_size(n, ode->sparsity)) *
           sizeof(double);
}

static double *carve(double **free_space, size_t count) {
    *free_space += count;
    return *free_space - count;
}

void integrator_setup(Integrator *self, const Ode *ode, void *workspace) {
    const size_t n = ode->n;
    double *space = workspace;
    *self = (Integrator){.ode = *ode, .tolerance = 1e-6};
    self->x = carve(&space, n);
    self->dx = carve(&space, n);
    self->next_x = carve(&space, n);
    self->next_dx = carve(&space, n);
    self->error = carve(&space, n);
    self->by_time = carve(&space, n);
    for (int s = 0; s < INTEGRATOR_STAGES; s++) self->stage[s] = carve(&space, n);
    self->by_state = carve(&space, jacobian_size(n, ode->sparsity));
    self->factors = factors_in(space, n, ode->sparsity);
    const double row_length = (double)(n ? factors_size(n, ode->sparsity) / n - 1 : 0);
    self->rosenbrock_cost = 2 + row_length / 16;
}

IntegratorStatus integrator_begin(Integrator *self, double t, const double *x) {
    self->origin = t;
    self->elapsed = 0;
    self->floor = USUAL_FLOOR;
    memmove(self->x, x, self->ode.n * sizeof(double));
    return integrator_evaluate(self, 0, self->x, self->dx) ? INTEGRATOR_OK : INTEGRATOR_UNDEFINED;
}

/* A part of the time in which the quickest state changes by its own size. */
static double first_step(const Integrator *self, double span) {
    double rate = 0;
    for (size_t i = 0; i < self->ode.n; i++)
        rate = fmax(rate, fabs(self->dx[i]) / (fabs(self->x[i]) + self->ode.nominal[i]));
    return rate > 0 ? fmin(span, pow(self->tolerance, 0.2) / rate) : span;
}

/* The worst state decides: a mean would let many quiet states hide one that moves. */
static double error_in_tolerances(const Integrator *self) {
    double worst = 0;
    for (size_t i = 0; i < self->ode.n; i++) {
        const double now = error_scale(self, i), next = fabs(self->next_x[i]);
        const double error = fabs(self->error[i]) / (now > next ? now : next);
        if (error > worst) worst = error;
    }
    return worst / self->tolerance;
}

static double resize_factor(const Integrator *self, double error) {
    const double exponent = self->control.stiff && !self->ode.sparsity ? -1. / 4 : -1. / 5;
    return error > 0 ? fmin(8, fmax(0.1, 0.85 * pow(error, exponent))) : 8;
}

static void use_method(StepControl *control, bool stiff) {
    *control = (StepControl){.step = control->step, .stiff = stiff};
}

/* Change method when the other would be cheaper, judging by the step of size h just tried. */
static void choose_method(Integrator *self, double h, double remaining) {
    const double rosenbrock_cost = self->rosenbrock_cost;
    StepControl *control = &self->control;
    if (control->stiff) {
        control->longest = fmax(control->longest, h);
        if (++control->streak < PATIENCE) return;
        const double explicit_steps =
            control->longest * rosenbrock_fastest_rate(self) / STABLE_STEP;
        use_method(control, explicit_steps > rosenbrock_cost / 2);
    } else if (remaining <= 2 * rosenbrock_cost * h) {
        return; /* too few steps are left to gain from a change */
    } else if (h * explicit_fastest_rate(self) < STIFF_STEP) {
        if (control->streak > 0) control->streak--;
    } else {
        if (control->streak < PATIENCE) control->streak += 2;
        if (control->streak >= PATIENCE) use_method(control, true);
    }
}

static void accept(Integrator *self, double h, double span) {
    const double remaining = span - self->elapsed;
    double *old_x = self->x, *old_dx = self->dx;
    if (self->curve) (self->control.stiff ? rosenbrock_describe : explicit_describe)(self, h);
    choose_method(self, h, remaining - h);
    self->x = self->next_x;
    self->dx = self->next_dx;
    self->next_x = old_x;
    self->next_dx = old_dx;
    self->elapsed = h == remaining ? span : self->elapsed + h;
    self->n_steps++;
}

/* A start on the edge of f's domain, as of tanks in series that are all empty, can put a stage
 * outside it at every step size. A step of Euler's, too short for its error to count, leaves it. */
static bool leave_edge(Integrator *self, double span) {
    const double h = self->tolerance * first_step(self, span);
    if (self->elapsed > 50 * h) return false; /* each tank in a row may need a step of its own */
    for (size_t i = 0; i < self->ode.n; i++) {
        self->next_x[i] = self->x[i] + h * self->dx[i];
        for (int s = 0; s < INTEGRATOR_STAGES; s++) self->stage[s][i] = self->dx[i];
    }
    if (!integrator_evaluate(self, h, self->next_x, self->next_dx)) return false;
    self->control = (StepControl){.step = h};
    accept(self, h, span);
    return true;
}

IntegratorStatus integrator_step(Integrator *self, double span) {
    StepControl *control = &self->control;
    const double remaining = span - self->elapsed;
    const double shortest = fmax(4 * DBL_EPSILON * self->elapsed, 1e-200);
    bool defined = true;
    if (!(remaining > 0)) return INTEGRATOR_OK;
    if (!(control->step > 0)) control->step = first_step(self, remaining);
    if (control->stiff && !rosenbrock_prepare(self, control->step)) use_method(control, false);

    for (int trial = 0; trial < MAX_TRIALS; trial++) {
        const double wanted = fmax(control->step, shortest);
        const double h = 1.05 * wanted >= remaining ? remaining : wanted;
        defined = (control->stiff ? rosenbrock_try(self, h) : explicit_try(self, h)) &&
                  dense_is_finite(self->ode.n, self->next_x);
        const double error = defined ? error_in_tolerances(self) : HUGE_VAL;
        const double factor = resize_factor(self, error);
        if (error <= (wanted > shortest ? 1 : JUMP_ERROR)) {
            control->step = h * (trial > 0 ? fmin(factor, 1) : factor);
            /* A step cut short by the end of the interval says little about the next. */
            if (h < wanted && factor >= 1) control->step = fmax(control->step, wanted);
            accept(self, h, span);
            return INTEGRATOR_OK;
        }
        self->n_rejections++;
        if (h <= shortest) break;
        control->step = h * factor;
    }
    if (!defined && leave_edge(self, span)) return INTEGRATOR_OK;
    return defined ? INTEGRATOR_STEP_VANISHED : INTEGRATOR_UNDEFINED;
}

IntegratorStatus integrator_advance(Integrator *self, double span) {
    for (long left = MAX_STEPS / STEPS_PER_REVIEW; left > 0; left--) {
        const double start = self->elapsed;
        const size_t rejections = self->n_rejections;
        for (int count = 0; count < STEPS_PER_REVIEW; count++) {
            const IntegratorStatus status = integrator_step(self, span);
            if (status != INTEGRATOR_OK || !(self->elapsed < span)) return status;
        }
        /* A state can bounce around a rest point too small for the tolerance to see, like the
         * level of a tank that is all but dry. Seeing it lets the steps grow again. */
        const bool bounces = self->n_rejections - rejections > STEPS_PER_REVIEW / 10;
        const bool too_slow = (self->elapsed - start) * (double)left < span - self->elapsed;
        if (bounces && too_slow) self->floor = fmax(1e-2 * self->floor, LOWEST_FLOOR);
    }
    return INTEGRATOR_TOO_MANY_STEPS;
}

void integrator_interpolate(size_t n, const double *curve, double theta, double *x) {
    const double rest = 1 - theta;
    for (size_t i = 0; i < n; i++) {
        const double *c = curve + i, bulge = c[2 * n] + theta * (c[3 * n] + rest * c[4 * n]);
        x[i] = rest > 0 ? c[0] + theta * (c[n] - c[0] + rest * bulge) : c[n];
    }
}

const char *integrator_explain(IntegratorStatus status) {
    switch (status) {
    case INTEGRATOR_UNDEFINED:
        return "the derivatives are not finite there. Check the states, inputs and parameters "
               "for a division by zero, or a root or logarithm of a negative number";
    case INTEGRATOR_STEP_VANISHED:
        return "no step is short enough for the tolerance. Look for a state that grows without "
               "bound, or a condition that switches back and forth";
    case INTEGRATOR_TOO_MANY_STEPS:
        return "it needs too many steps. Smooth any condition that switches back and forth, or "
               "take shorter communication steps";
    default:
        return "there was no failure";
    }
}
