/* An error-controlled integrator for x' = f(t, x). It takes explicit steps while they are cheap,
 * and Rosenbrock steps while the problem is stiff. It never allocates.
 *
 *     integrator_setup(&integrator, &ode, workspace);            once
 *     integrator_begin(&integrator, t, x);                       whenever x or f has changed
 *     integrator_advance(&integrator, span);                     or integrator_step, repeatedly
 *     ... integrator.x holds the state at t + integrator.elapsed
 */
#ifndef FO_INTEGRATOR_H
#define FO_INTEGRATOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "factors.h"

#define INTEGRATOR_STAGES 8
#define INTEGRATOR_CURVE 5

typedef struct {
    size_t n;
    const double *nominal; /* the absolute tolerance is at most 0.01 * tolerance * nominal */
    void *user;
    /* May return false or values that are not finite: the step is then tried shorter. */
    bool (*rhs)(void *user, double t, const double *x, double *dx);
    /* df/dx as in factors.h, and df/dt. Differences stand in for what is not given, or not
     * finite. */
    bool (*jacobian)(void *user, double t, const double *x, double *by_state, double *by_time);
    bool vouches; /* whether `rhs` itself refuses values that are not finite */
    const Sparsity *sparsity; /* or NULL */
} Ode;

/* All that one interval hands on to the next. Zeros start afresh; a copy replays bit for bit. */
typedef struct {
    double step;     /* the size to try next */
    double longest;  /* the longest step since stiffness was last judged */
    uint32_t stiff;  /* whether Rosenbrock steps are in use */
    uint32_t streak; /* steps counted towards a change of method */
} StepControl;

typedef enum {
    INTEGRATOR_OK,
    INTEGRATOR_UNDEFINED,     /* f fails at the start, or however short the step */
    INTEGRATOR_STEP_VANISHED, /* no step meets the tolerance */
    INTEGRATOR_TOO_MANY_STEPS
} IntegratorStatus;

typedef struct {
    /* Set by the caller. */
    double tolerance;
    StepControl control;
    double rosenbrock_cost; /* of a step, in explicit ones */
    double *curve; /* NULL, or INTEGRATOR_CURVE * n numbers for the next step to describe itself in */

    /* Read by the caller. Time counts from `origin`, so that a late clock costs no precision. */
    double origin, elapsed;
    double *x, *dx;
    size_t n_steps, n_rejections;

    /* Shared with the methods in runge_kutta.c. */
    Ode ode;
    double floor; /* errors are absolute below this part of a nominal */
    double *next_x, *next_dx, *error, *stage[INTEGRATOR_STAGES];
    double *by_state, *by_time;
    Factors factors;
} Integrator;

/* The bytes of workspace, aligned for doubles, that an `Ode` needs. */
size_t integrator_workspace_size(const Ode *ode);

void integrator_setup(Integrator *self, const Ode *ode, void *workspace);

IntegratorStatus integrator_begin(Integrator *self, double t, const double *x);

/* One accepted step towards `elapsed == span`, which the last step meets exactly.
 * After a failure, `x` and `elapsed` are those of the last accepted step. */
IntegratorStatus integrator_step(Integrator *self, double span);

/* Steps until `elapsed == span`. */
IntegratorStatus integrator_advance(Integrator *self, double span);

/* The state after the part `theta` of the step that filled `curve`. */
void integrator_interpolate(size_t n, const double *curve, double theta, double *x);

/* The cause of a failure, as a clause for a message. */
const char *integrator_explain(IntegratorStatus status);

#endif
