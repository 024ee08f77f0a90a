/* A component that is an observer, with or without a controller: a soft sensor.
 *
 * The observer runs in the study's time unit and the FMU in seconds. The specs come from
 * export/package.py; in `layout`, a number is a value reference, and 0 stands for none. */
#ifndef FO_SENSOR_H
#define FO_SENSOR_H

#include "component.h"
#include "controller.h"
#include "observer.h"
#include "embedded_fmu.h"

typedef struct {
    const Spec *layout, *system, *observer, *law;
    Function (*lookup)(void *, const char *name); /* of the code that is compiled in */
} SensorDefinition;

/* The values of the output `status`. */
enum { SENSOR_SOUND, SENSOR_DOUBTFUL, SENSOR_FAILED };

/* Among the warnings of system.h: a late sample is from before the first step. */
enum { WARN_TOO_EARLY = 8 };

/* What a step hands on, besides the outputs and the system's own memory. */
typedef struct {
    double begun, t;
    double moved, due; /* whether the controller has run, and when it runs next */
    double n_rows, overflowed;
    double numbers[]; /* the inputs held, the controller's memory, the observer's state, the rows */
} Progress;

typedef struct {
    Component component; /* with this instance's `memory_size` */
    Context *context;
    Pool pool;
    Wrapped wrapped;
    System *system;
    Observer *observer;
    Law law;
    double seconds; /* in the study's time unit */
    double reach;   /* the longest delay */
    bool previewed, saves, starts_afresh;
    unsigned told; /* the warnings that have been logged */

    const char *const *names;
    const double *least, *given_start, *delays;
    const Spec *checked, *notices;
    int *inputs, *measured, *valid, *starts, *estimates, *corrected;
    int *predicted, *innovations, *outliers, *signals, *moved, *moved_places;
    size_t status, lagged, n_summary, capacity;

    /* A step works on these, which take the place of the instance's own if it succeeds. */
    Progress *draft;
    size_t progress_size;
    double *shown, *held, *law_memory, *state, *rows;
    Node node;
    double *start, *samples, *summary, *commands;
} Sensor;

/* sensor.c */
bool sensor_create(Context *context);
void sensor_destroy(Context *context);
bool sensor_saving(Context *context);
bool sensor_replaced(Context *context);

/* sensor_history.c */
size_t history_row_size(const Sensor *self);

/* Correct the draft's state by a row at its time, with the node's inputs. Without `samples`, which
 * may be NULL, the row only changes the inputs. */
bool history_take(Sensor *self, double *samples);

/* sensor_step.c */
bool sensor_initialize(Context *context);
void sensor_written(Context *context, Reference reference);
bool sensor_refresh(Context *context, Reference reference);
bool sensor_step(Context *context, double t, double span);

#endif
