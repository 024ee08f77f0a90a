/* x' = f(x, u, t), y = h(x, u, t) from any FMU: the twin of `System` in models/system.py, which
 * says what each function means. Its spec comes from fmi/native/spec.py.
 *
 * Nothing is allocated after `system_create`. A function that returns false has filled `report`,
 * and the system stays usable. Matrices are row-major; results do not overlap arguments. */
#ifndef FO_SYSTEM_H
#define FO_SYSTEM_H

#include "discretise.h"

typedef void (*Function)(void);

/* Where the model comes from. loader.h makes one of a binary on disk. For a plant that is compiled
 * in, `lookup` answers PLANT_SYMBOL of plant.h, and `restart` and `instance` are not used. */
typedef struct {
    void *user;
    Function (*lookup)(void *user, const char *name); /* NULL for a name that the binary lacks */
    bool (*restart)(void *user);                      /* replace the instance by a new one */
    void **instance;
    Blas blas;
    bool (*interrupted)(void); /* NULL, or asked now and then whether to give up */
} Host;

typedef enum {
    FAULT_NONE,
    /* For these three, `text` is a clause that follows "The model failed at its time ...: ". */
    FAULT_REFUSED, /* another point or a shorter step may do */
    FAULT_ENDED,
    FAULT_FATAL, /* the instance must not be called again, not even to free it */
    /* For these two it is the whole message. */
    FAULT_RUN,
    FAULT_INPUT
} Fault;

enum { WARN_FORGOTTEN = 1, WARN_UNSETTLED = 2, WARN_POINTS_FAILED = 4 };

typedef struct {
    int fault;
    unsigned warnings; /* they gather until the reader clears them */
    double time;       /* the model's own, where it was last asked */
    char text[1024];
} Report;

typedef struct Engine Engine;

typedef struct {
    Report report; /* first, for Python */
    size_t size, n_inputs, n_outputs;
    const double *scale, *low, *high;
    const char *const *state_names;
    double tolerance;
    Host host;

    /* All that one call hands on to the next, without pointers. To go back, copy it in again and
     * call `system_disturbed`. Zeros start afresh. */
    void *memory;
    size_t memory_size;

    /* For the engines. */
    Pool pool;
    const Engine *engine;
    void *own;
    struct Fmu *fmu;
    size_t n, n_driven, n_computed, n_biases;
    double rate;
    const char *name, *time_unit, *const *input_names;
    const double *starts; /* NaN where the model's own counts */
    int *driven, *linked, *selected, *computed, *biases;
    bool single_precision;
    Spreader spreader;
    Spread spread;
    double *noise, *rows, *inverse_scale, *clipped;
    size_t clips;
    unsigned ticks;
} System;

/* NULL if memory runs out. */
FO_API System *system_create(const Spec *spec, const Host *host);
FO_API void system_free(System *self);

/* Someone else has used the instance, or `memory` has been replaced. */
FO_API void system_disturbed(System *self);

/* Free the FMU states that are held, before the instance is; or forget them if it is NULL. */
FO_API void system_release(System *self);

/* Forget the step sizes, so that a run does not depend on those before it. */
FO_API void system_rewind(System *self);

/* The same on every platform. */
FO_API size_t system_memory_size(const System *self);

FO_API bool system_start(System *self, const double *u, double t, double *x);
FO_API bool system_flow(System *self, const double *x, const double *u, double t, double dt,
                        bool keep, double *after);

/* A trial from each of `count` rows. A row that fails gives NaN, and the others go on, unless the
 * fault is in the input. */
FO_API bool system_flows(System *self, size_t count, const double *points, const double *u,
                         double t, double dt, double *after);
FO_API bool system_transition(System *self, const double *x, const double *u, double t, double dt,
                              const double *noise, bool keep, double *after, double *matrix,
                              double *covariance);
FO_API bool system_derivative(System *self, const double *x, const double *u, double t, double *f);
FO_API bool system_jacobian(System *self, const double *x, const double *u, double t, double *A);
FO_API bool system_output(System *self, const double *x, const double *u, double t, double *y);
FO_API bool system_output_jacobian(System *self, const double *x, const double *u, double t,
                                   double *C);

/* Fill `report` as by printf, and return false. */
#ifdef __GNUC__
__attribute__((format(printf, 3, 4)))
#endif
bool system_fail(System *self, Fault fault, const char *format, ...);

/* The whole message of the last fault. */
void system_explain(const System *self, char *text, size_t size);

#endif
