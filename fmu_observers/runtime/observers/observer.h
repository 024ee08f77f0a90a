/* An observer over a System, as in observers/base.py.
 *
 * A kind is four hooks on a block of doubles, which holds the fields of its state in Python. To add
 * one, define a `Kind` called NAME_kind, and name its Python side in observers/registry.py. Nothing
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
    /* Calls DECLARE_STATE, and sets any of `uncertainty`, `n_extras` and `own`, with memory from
     * `pool`. */
    void (*create)(Observer *, const Spec *);
    /* These work in place, on a copy that is dropped if they fail. NaN in y is a missing sample. */
    bool (*initial)(Observer *, double *state, const double *u, double t);
    bool (*predict)(Observer *, double *state, const double *u, double t, double dt);
    bool (*correct)(Observer *, double *state, const double *u, double t, const double *y,
                    Correction correction);
    /* The fields of a `Row` from `value` to `extra`. */
    bool (*summarize)(Observer *, const double *state, const double *u, double t, double *summary);
} Kind;

#define DECLARE_STATE(observer, ...) LAYOUT_ADD(&(observer)->state, &(observer)->pool, __VA_ARGS__)

struct Observer {
    const Kind *kind;
    System *system;                    /* as the kind sees it */
    struct Augmentation *augmentation; /* NULL for the model's own system and plain rows */
    Pool pool;
    void *own;
    Layout state, node, row;
    enum { WITHOUT_UNCERTAINTY, WITH_STD, WITH_BOUNDS } uncertainty;
    size_t size, n_sensors, n_reported, n_extras;
    size_t n_given, n_values; /* the numbers in a row's y and in a node's: the samples come first */
    size_t n_inserted;        /* the most nodes that the late samples of a row may add */
    double reach;             /* the longest delay of a sensor, with its period */
    double input_delay;       /* the longest */
    bool censors;             /* whether saturated samples are used */
    bool steered;             /* whether a step needs more than the inputs of the node before */
    /* These point into the spec and are read at each use, so its owner may tune them. */
    const double *start; /* NaN where the model's own counts */
    const double *std, *drift, *lower, *upper;
    const double *correlation_root; /* of the starts at the places `correlated` */
    const double *positive;         /* as in `Problem`; NULL where there is no such unknown */
    const int *considered, *correlated;
    size_t n_considered, n_correlated;
    bool is_reduced; /* whether the kind does without matrices that are square in the states */
    const double *noise_std; /* for the kinds that set it */
    const double *periods;   /* over which the sensors average */
    const double *gates, *delays, *sensor_low, *sensor_high;
    const char *const *columns, *const *sensors;
    size_t *gates_before;    /* for each sensor, the number of gated ones before it */
    struct Algebra *algebra; /* the workspace of gaussian.h */
    double *samples, *spare, *summary;
    Correction unused; /* for the kinds: room for a record that is not reported */
};

/* An instant. */
typedef struct {
    double *t, *u, *y, *before, *after;
    Correction correction;
    double *outliers;
} Node;

/* A result row. Some fields may be empty. */
typedef struct {
    double *time, *value, *std, *lower, *upper, *extra;
    double *predicted, *innovation, *innovation_std, *outlier, *log_likelihood;
} Row;

/* NULL on a failure, which `why` explains. The system is not freed with the observer. */
Observer *observer_create(const Kind *kind, const Entry *entries, System *system, char *why);
void observer_free(Observer *self);

Row observer_row(const Observer *self, double *block);

/* Room for a matrix that only a kind with the whole covariance uses. */
static inline double *observer_matrix(Observer *self, size_t rows, size_t columns) {
    return pool_numbers(&self->pool, self->is_reduced ? 0 : rows * columns);
}

/* Whether a sample is present, and not saturated unless that can be used. */
static inline bool observer_can_use(const Observer *self, size_t sensor, double y) {
    return self->censors ? isfinite(y) != 0
                         : y > self->sensor_low[sensor] && y < self->sensor_high[sensor];
}

/* The first estimate: the priors' starts, and the model's own elsewhere, inside the bounds. */
bool observer_start(Observer *self, const double *u, double t, double *x);

/* From a node's t, y and `before`, fill the rest under the inputs u. Outliers are left out. */
bool observer_correct(Observer *self, Node node, const double *u);

/* The kind's summary, refused unless it is finite. */
bool observer_summarize(Observer *self, const double *state, const double *u, double t,
                        double *summary);

#endif
