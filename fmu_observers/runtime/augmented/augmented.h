/* Sensors, inputs and events as plants have them: observers/augmented and augmented_timeline
 * explain each part, and plan.py there names the spec's entries.
 *
 * The observer's kind sees `outer`, a system around the model's. What Python hands through the
 * hooks as a longer u is set here in `now`, by course.c and weighing.c, before a hook is called. */
#ifndef FO_AUGMENTED_H
#define FO_AUGMENTED_H

#include "history.h"
#include "program.h"
#include "wrapper.h"

typedef struct {
    double *samples, *stds, *doses, *batch, *counts, *last, *noise, *marks;
} RowValues;

typedef struct {
    double *inputs, *origin, *slopes, *shares, *share_rates, *marks, *stage, *renewals, *doses;
} Conditions;

typedef struct {
    size_t count;
    const int *at;
} Indices;

/* A step's end, and its Phi and W if they are asked for. */
typedef struct {
    double *x, *matrix, *covariance;
} Transition;

typedef struct Augmentation {
    Wrapper wrapper;
    System outer, *inner;
    Observer *observer;

    size_t n, n_noise, first_unknown;
    Indices varied, held, places, noisy, first_noise, averaged, gatherers, by_column, dosed;
    Indices picks, computed, operands;
    const double *input_delays, *input_stds, *ramped, *periods, *wraps, *shares, *floors;
    const double *ignores_repeats, *linked, *restarted, *fading, *own_starts, *output_scale;
    const double *correlation; /* NULL if the sensors are independent */
    const char *const *output_names;
    double average_tolerance;
    Program formulas;
    bool steers, batches, repeats, varies;
    Layout values, conditions;

    Conditions now;
    const double *weights; /* NULL for none */

    /* The inner system's arguments and results. */
    double *z, *u, *by_noise, *noise, *starts, *y, *C;
    Transition step;
    double *arguments, *results, *outputs, *jacobian, *root;
    struct Quadrature *quadrature;
    struct Weighing *weighing;
    double *taken; /* the values of the newest row, with its late samples */
    size_t *reached;
} Augmentation;

/* augmented.c. It gives the observer its system, and the sizes of a row's and a node's y. */
Augmentation *augmentation_create(Observer *observer, const Spec *spec);
RowValues augmentation_values(const Augmentation *self, double *y);

/* Fill `outputs` at the inner state z, and `jacobian` by that state if `linearised`. */
bool augmentation_observe(Augmentation *self, const double *z, double t, bool linearised);

/* The outer system reports what the inner one has. Returns `succeeded`. */
bool augmentation_passes(Augmentation *self, bool succeeded);

/* steps.c: the outer system's step. `noise` is NULL if only x counts. */
bool augmented_step(Augmentation *self, const double *x, const double *u, double t, double dt,
                    const double *noise, bool keep, Transition step);

/* outer_directions.c: `system_tangent`, with room in `inner` for the inner system's
 * directions; and the std of what an event draws anew, which is false if there is nothing. */
bool augmented_tangent(Augmentation *self, const double *x, const double *u, double t, double dt,
                       bool keep, size_t count, double *directions, double *inner, double *after);
bool augmented_draws(const Augmentation *self, double *std);

/* For steps.c: fill `z`, `u` and `by_noise`; turn a row of derivatives by z into one by x; and
 * start the inner system, into `z`. */
void augmentation_enter(Augmentation *self, const double *x, const double *u, double t);
void augmentation_by_state(const Augmentation *self, const double *by_z, double *by_x);
bool augmentation_start(Augmentation *self, const double *u, double t);

/* averages.c: from `z`, fill `step` with the inner state and then the integrals. */
struct Quadrature *quadrature_create(Augmentation *self);
bool quadrature_step(Augmentation *self, double t, double dt, const double *noise, bool keep);

/* weighing.c: the kind's `correct` of a node's `after`, by the samples y. */
struct Weighing *weighing_create(Augmentation *self);
bool weighing_correct(Augmentation *self, Node node, const double *u, const double *y,
                      Correction correction);

/* course.c: the inputs at a node, with `now` set to match; and the way to a node's `before`. */
const double *course_inputs(const History *history, size_t index);
bool course_predict(const History *history, size_t index);

/* rows.c. Fill `taken`, and the newest node's y but for its samples, from a row's y or NULL. */
void rows_take(const History *history, const double *y);

/* Fill the u and y of a node that has been put between two others. */
void rows_between(const History *history, size_t index);

/* Whether the nodes lie in different batches. */
bool rows_differ_in_batch(const Augmentation *self, Node first, Node last);

/* Give the period between two nodes one of the sensor's averages. */
bool rows_mark(const History *history, size_t sensor, size_t first, size_t last);

#endif
