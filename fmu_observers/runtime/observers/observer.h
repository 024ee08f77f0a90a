/* An observer over a System: the twin of observers/base.py and timeline.py, without delays.
 *
 * A kind is four hooks on a flat block of doubles, laid out as the fields of its state in Python.
 * To add one, define a `Kind`, and list it in kinds.c and in TWINS of observers/native/kinds.py. Nothing
 * is allocated after `observer_create`; a function that returns false has filled the system's
 * report. */
#ifndef FO_OBSERVER_H
#define FO_OBSERVER_H

#include "system.h"

typedef struct Observer Observer;

/* What a correction saw, with an entry per sensor; the covariance is a matrix. */
typedef struct {
    double *predicted, *innovation, *covariance, *log_likelihood;
} Correction;

typedef struct {
    const char *name;
    /* Sets `state_size`, and any of `n_spreads`, `n_extras` and `own`, with memory from `pool`. */
    void (*create)(Observer *, const Spec *);
    /* These work in place, on a copy that is dropped if they fail. A NaN in y is a missing sample.
     */
    bool (*initial)(Observer *, double *state, const double *u, double t);
    bool (*predict)(Observer *, double *state, const double *u, double t, double dt);
    bool (*correct)(Observer *, double *state, const double *u, double t, const double *y,
                    Correction correction);
    /* The reported values, then each of their spreads, then the extras. */
    bool (*summarize)(Observer *, const double *state, const double *u, double t, double *summary);
} Kind;

struct Observer {
    const Kind *kind;
    System *system;
    Pool pool;
    void *own;
    size_t size, n_sensors, n_reported, state_size, n_spreads, n_extras;
    /* These point into the spec and are read at each use, so its owner may tune them. */
    const double *start; /* NaN where the model's own counts */
    const double *std, *drift, *lower, *upper;
    const double *noise_std, *gates, *sensor_low, *sensor_high;
    const char *const *columns;
    struct Algebra *algebra; /* the workspace of gaussian.h */
    double *samples, *spare, *summary;
};

/* An instant, in one block of `observer_node_size` doubles in this order. */
typedef struct {
    double *t, *u, *y, *before, *after;
    Correction correction;
    double *outliers;
} Node;

/* NULL if there is none of that name. */
FO_API const Kind *observer_kind(const char *name);

/* NULL if memory runs out. The system is not freed with the observer. */
FO_API Observer *observer_create(const Kind *kind, const Spec *spec, System *system);
FO_API void observer_free(Observer *self);

FO_API size_t observer_node_size(const Observer *self);
Node observer_node(const Observer *self, double *block);

/* The first estimate: the priors' starts, and the model's own elsewhere, inside the bounds. */
bool observer_start(Observer *self, const double *u, double t, double *x);

/* From a node's t, u, y and `before`, fill the rest: saturated samples and outliers are left out.
 */
bool observer_correct(Observer *self, Node node);

/* The kind's summary, refused unless it is finite. */
bool observer_summarize(Observer *self, const double *state, const double *u, double t,
                        double *summary);

/* Take the row at t, no earlier than the node `last`, which is NULL at first and stays as it is.
 * Fills the node `next` and a result row, whose time is written last. */
FO_API bool observer_advance(Observer *self, double *last, double *next, double t, const double *u,
                             const double *y, double *row);

/* Rows `first` up to `end` of a log and of its table. Row i leaves its node in block i % 2 of
 * `nodes`. Returns the row that failed, or `end`. */
FO_API size_t observer_run(Observer *self, double *nodes, size_t first, size_t end,
                           const double *times, const double *inputs, const double *samples,
                           double *table);

#endif
