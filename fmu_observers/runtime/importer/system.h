/* x' = f(x, u, t), y = h(x, u, t) from any FMU: `System` in models/system.py says what each
 * function means. The spec comes from fmi/native/spec.py.
 *
 * Nothing is allocated after `system_create`. A function that returns false has filled `report`,
 * and the system stays usable. Matrices are row-major; results do not overlap arguments. */
#ifndef FO_SYSTEM_H
#define FO_SYSTEM_H

#include <stdint.h>

#include "tangent.h"

typedef void (*Function)(void);

/* Where the model comes from: Python, or embedded_fmu.h. For a plant that is compiled in, `lookup`
 * answers PLANT_SYMBOL of plant.h, and nothing of an instance is used. */
typedef struct {
    void *user;
    Function (*lookup)(void *user, const char *name); /* NULL for a name that the binary lacks */
    bool (*restart)(void *user);                      /* replace the instance by a new one */
    void **instance;
    bool *running; /* whether it is initialised and has had no error since, so can be terminated */
    Blas blas;
    bool (*interrupted)(void); /* NULL, or asked now and then whether to give up */
} Host;

/* Below FAULT_RUN, `text` is a clause that follows "The model failed at its time ...: ". From
 * there on it is the whole message. */
typedef struct {
    int fault;
    double time; /* the model's own, where it was last asked */
    char text[TEXT_SIZE];
} Report;

/* Texts that differ, each with its closing zero. They gather until the reader sets `size` to 0. */
typedef struct {
    size_t size;
    char texts[WARNINGS_SIZE];
} Warnings;

typedef struct Engine Engine;

typedef struct System {
    /* These three come first, for `Status` in runtime/library.py. */
    Report report;
    Warnings warnings;
    uint64_t counts[N_COUNTS];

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
    /* NULL, or a way to `system_tangent` that is quicker than a run for each direction. Its times
     * are the model's own. */
    bool (*tangent)(struct System *, const double *z, const double *u, double t, double dt,
                    bool keep, const Directions *, double *after);
    void *own;
    struct Fmu *fmu;
    size_t n, n_driven, n_computed, n_biases;
    int major;          /* the version of FMI */
    double time_factor; /* the model's time in one of the system's units */
    const char *name, *time_unit, *const *input_names;
    const double *starts; /* NaN where the model's own counts */
    const double *linked; /* whether the next entry of z is this one's derivative */
    int *driven, *selected, *computed, *biases;
    bool single_precision;
    size_t dense_size; /* the rows of square workspaces: `size`, or 0 past MAX_DENSE_STATES */
    Discretiser discretiser;
    Discretisation discretisation;
    double *noise, *rows, *inverse_scale, *clipped, *spare;
    size_t clips;
    unsigned ticks;
} System;

static inline double ulp(double t) { return nextafter(fabs(t), HUGE_VAL) - fabs(t); }

/* How near a time must be to t to be the same instant. */
static inline double time_slack(double t) { return SAME_INSTANT_ULPS * ulp(t); }

/* NULL on a failure, which `why` explains in at most TEXT_SIZE bytes. */
FO_API System *system_create(const Entry *entries, const Host *host, char *why);
FO_API void system_free(System *self);

/* Someone else has used the instance, or `memory` has been replaced. */
FO_API void system_disturbed(System *self);

/* Free the FMU states that are held, before the instance is; or forget them if it is NULL. */
FO_API void system_release(System *self);

/* Forget the step sizes, so that a run does not depend on those before it. */
FO_API void system_rewind(System *self);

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

/* `directions` has a row for each state and `count` columns, and is moved in place. `starts` is
 * NULL, or ascends. `result` has a row for each output. */
FO_API bool system_tangent(System *self, const double *x, const double *u, double t, double dt,
                           bool keep, size_t count, const double *starts, double *directions,
                           double *after);
FO_API bool system_output_tangent(System *self, const double *x, const double *u, double t,
                                  size_t count, const double *directions, double *result);

static inline bool system_tangent_is_cheap(const System *self) { return self->tangent != NULL; }

/* The workspace of those two, once `size` and `n_outputs` are set. */
void system_prepare_directions(System *self, Pool *pool);

FO_API bool system_derivative(System *self, const double *x, const double *u, double t, double *f);
FO_API bool system_jacobian(System *self, const double *x, const double *u, double t, double *A);
FO_API bool system_output(System *self, const double *x, const double *u, double t, double *y);
FO_API bool system_output_jacobian(System *self, const double *x, const double *u, double t,
                                   double *C);

/* If the first `count` outputs are states with their biases, fill just these, and their rows of the
 * Jacobian. That takes no call of the model. */
bool system_linear_outputs(const System *self, size_t count, const double *x, double *y, double *C);

#ifdef __GNUC__
#define AS_PRINTF(place) __attribute__((format(printf, place, place + 1)))
#else
#define AS_PRINTF(place)
#endif

/* Fill `report`, and return false. */
AS_PRINTF(3) bool system_fail(System *self, int fault, const char *format, ...);
AS_PRINTF(2) void system_warn(System *self, const char *format, ...);

/* False if the text is there already, or there is no room for it. */
bool warnings_add(Warnings *self, const char *text);

/* The names of the values that are not finite, up to `most` of them; or else "time". */
void list_not_finite(size_t n, const double *values, const char *const *names, int most,
                     char text[TEXT_SIZE / 2]);

/* A fault that names the values which are not finite, if there are any. */
bool system_check_finite(System *self, size_t n, const double *values, const char *const *names,
                         double t);

/* The whole message of the last fault. */
void system_explain(const System *self, char *text, size_t size);

#endif
