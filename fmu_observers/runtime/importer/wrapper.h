/* A system without an `engine` wraps another, and its `own` begins with one of these. The functions
 * of system.h hand their calls on as they come. */
#ifndef FO_WRAPPER_H
#define FO_WRAPPER_H

#include "engine.h"

typedef struct {
    System *inner; /* it gets the faults and the warnings of both */
    void (*rewind)(System *);
    bool (*start)(System *, const double *u, double t, double *x);
    /* A flow if `noise`, `matrix` and `covariance` are NULL, and else a transition. */
    bool (*step)(System *, const double *x, const double *u, double t, double dt,
                 const double *noise, bool keep, double *after, double *matrix, double *covariance);
    AtPoint derivative, jacobian, output, output_jacobian;
} Wrapper;

static inline const Wrapper *wrapper_of(const System *system) { return system->own; }

#endif
