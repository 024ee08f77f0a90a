/* Single steps, without a Jacobian, on a model that is stiff only at first and that refuses
 * some evaluations. Its solution is (cos t, sin t). */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "integrator.h"

static bool rhs(void *user, double t, const double *x, double *dx) {
    const double rate = 1 + 1e7 * exp(-3 * t);
    long *calls = user;
    dx[0] = -x[1] - rate * (x[0] - cos(t));
    dx[1] = x[0];
    return ++*calls % 101 != 0;
}

int main(void) {
    long calls = 0;
    int changes[2] = {0, 0};
    double error = 0;
    const Ode ode = {2, (const double[]){1, 1}, &calls, rhs, NULL, false, NULL};
    void *workspace = malloc(integrator_workspace_size(&ode));
    Integrator integrator;
    integrator_setup(&integrator, &ode, workspace);
    integrator.tolerance = 1e-7;
    if (integrator_begin(&integrator, 0, (const double[]){1, 0}) != INTEGRATOR_OK) return 1;
    while (integrator.elapsed < 20) {
        const uint32_t was_stiff = integrator.control.stiff;
        if (integrator_step(&integrator, 20) != INTEGRATOR_OK) return 1;
        if (integrator.control.stiff != was_stiff) changes[was_stiff]++;
        error = fmax(error, fabs(integrator.x[0] - cos(integrator.elapsed)));
    }
    printf("%g %lu %d %d %ld\n", error, (unsigned long)integrator.n_steps, changes[0], changes[1],
           calls / 101);
    free(workspace);
    return 0;
}
