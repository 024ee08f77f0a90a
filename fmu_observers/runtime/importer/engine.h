/* A way of running a model: the functions of system.h in the model's own time, without biases or
 * checks. The twin of fmi/engine.py. */
#ifndef FO_ENGINE_H
#define FO_ENGINE_H

#include <float.h>
#include <math.h>
#include <stdint.h>

#include "system.h"

/* How deep calls of `inside_bounds` may nest. */
#define MAX_CLIPS 4
#define TICKS_PER_LOOK 256

typedef bool (*AtPoint)(System *, const double *z, const double *u, double t, double *result);

struct Engine {
    void (*create)(System *, const Spec *); /* sets `own` and `memory` */
    void (*rewind)(System *);
    bool (*start)(System *, const double *z, const double *u, double t, double *x);
    /* With `noise`, also fills `spread`. Both are in coordinates divided by `scale`. */
    bool (*advance)(System *, const double *z, const double *u, double t, double dt,
                    const double *noise, bool keep, double *after);
    AtPoint derivative, jacobian;
    AtPoint computed, computed_jacobian; /* of the outputs that are not entries of z */
};

extern const Engine exchange_engine, stepping_engine;

/* A function of z, with what else it needs. */
typedef struct {
    bool (*call)(void *user, const double *z, double *result);
    void *user;
} Map;

/* Groups of columns that share no row. Without `starts`, every column has every row. */
typedef struct {
    int count, *colours; /* -1 for a column that is left out */
    int *starts, *rows;
} Colouring;

/* The workspace of one Jacobian by differences. The caller fills `steps`. */
typedef struct {
    double *steps, *above, *below, *point, *upper, *lower;
} Differences;

static inline bool is_refusal(const System *self) { return self->report.fault == FAULT_REFUSED; }

/* Every loop that may be long asks this at each turn. */
static inline bool system_goes_on(System *self) {
    return ++self->ticks % TICKS_PER_LOOK || !self->host.interrupted || !self->host.interrupted() ||
           system_fail(self, FAULT_INPUT, "Interrupted.");
}

static inline bool same_bits(size_t n, const double *a, const double *b) {
    return !n || memcmp(a, b, n * sizeof(double)) == 0;
}

static inline double ulp(double t) { return nextafter(fabs(t), HUGE_VAL) - fabs(t); }

/* How far apart two roundings of the same time can be. */
static inline double slack(double t) { return 16 * ulp(t); }

/* w: the inputs, then the unknowns that are written to the FMU. */
void system_written(const System *self, const double *z, const double *u, double *w);

/* The names of the values that are not finite, or else "time". */
void list_not_finite(size_t n, const double *values, const char *const *names, char *text,
                     size_t size);

/* A refusal that names the values which are not finite, if there are any. */
bool require_finite(System *self, size_t n, const double *values, const char *const *names);

/* differences.c */
Colouring colouring_create(const Spec *spec, const char *name, const char *pattern, Pool *pool);
Differences differences_create(size_t size, size_t most_rows, Pool *pool);

/* Perturbations for a function that is exact to rounding. */
void step_sizes(const System *self, const double *z, double *steps);

/* The map at z, or at the nearest point inside the bounds if the model refuses z. */
bool inside_bounds(System *self, Map map, const double *z, double *result);

/* The same, after the map has failed at z. */
bool retry_inside_bounds(System *self, Map map, const double *z, double *result);

/* Entry (i, j) of the Jacobian goes to i * down + j * along; those outside the colouring stay. */
bool central(System *self, const Differences *work, Map map, size_t rows, const double *z,
             const Colouring *colouring, double *result, size_t down, size_t along);

#endif
