/* A way of running a model: the functions of system.h in the model's own time, without biases or
 * checks, as in fmi/engine.py. */
#ifndef FO_ENGINE_H
#define FO_ENGINE_H

#include "differences.h"
#include "system.h"

/* How deep calls of `inside_bounds` may nest. */
#define MAX_CLIPS 4
#define TICKS_PER_LOOK 32
/* The most runs that are handed over at once. */
#define BATCH 64

typedef bool (*AtPoint)(System *, const double *z, const double *u, double t, double *result);

struct Engine {
    void (*create)(System *, const Spec *); /* sets `own` and `memory` */
    void (*rewind)(System *);
    bool (*start)(System *, const double *z, const double *u, double t, double *x);
    /* With `noise`, also fills `discretisation`. Both are in coordinates divided by `scale`. */
    bool (*advance)(System *, const double *z, const double *u, double t, double dt,
                    const double *noise, bool keep, double *after);
    AtPoint derivative, jacobian;
    AtPoint computed, computed_jacobian; /* of the outputs that are not entries of z */
    /* NULL, or trials from many points at once. Rows that it leaves as NaN go to `advance`. */
    bool (*flows)(System *, size_t count, const double *points, const double *u, double t,
                  double dt, double *after);
};

extern const Engine model_exchange_engine, cosim_engine;

static inline bool is_refusal(const System *self) { return self->report.fault == FAULT_REFUSED; }

/* Every loop that may be long asks this at each turn. */
static inline bool system_goes_on(System *self) {
    return ++self->ticks % TICKS_PER_LOOK || !self->host.interrupted || !self->host.interrupted() ||
           system_fail(self, FAULT_INPUT, "Interrupted.");
}

static inline bool same_bits(size_t n, const double *a, const double *b) {
    return !n || memcmp(a, b, n * sizeof(double)) == 0;
}

/* A fault unless all of a point is finite. */
bool system_check_point(System *self, const double *x, const double *u, double t);

/* w: the inputs, then the unknowns that are written to the FMU. */
void system_written(const System *self, const double *z, const double *u, double *w);

/* A refusal that names the values which are not finite, if there are any. */
bool require_finite(System *self, size_t n, const double *values, const char *const *names);

/* perturbations.c. `pattern` may be NULL, or have empty entries. */
Colouring colouring_create(const Spec *spec, const char *name, const Spec *pattern);

/* For central differences over z, inside its bounds. */
Differences differences_create(System *system, size_t most_rows);

/* Perturbations for a function that is exact to rounding. */
void step_sizes(const System *self, const double *z, double *steps);

/* The map at z, or at the nearest point inside the bounds if the model refuses z. */
bool inside_bounds(System *self, Map map, const double *z, double *result);

/* The same, after the map has failed at z. */
bool retry_inside_bounds(System *self, Map map, const double *z, double *result);

#endif
