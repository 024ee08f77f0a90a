/* A component that is an observer, with or without a controller: a soft sensor.
 *
 * The observer runs in the study's time unit and the FMU in seconds. The specs come from
 * export/package.py; in `layout`, a number is a value reference, and 0 stands for none. */
#ifndef FO_SENSOR_H
#define FO_SENSOR_H

#include "component.h"
#include "controller.h"
#include "embedded_fmu.h"
#include "history.h"

typedef struct {
    const Kind *kind;
    const Entry *layout, *system, *observer;
    const Entry *embedded, *controller;           /* these two may have no entries */
    Function (*lookup)(void *, const char *name); /* of the code that is compiled in */
} SensorDefinition;

/* The values of the output `status`. */
enum { SENSOR_SOUND, SENSOR_DOUBTFUL, SENSOR_FAILED };

/* What a step hands on, besides the outputs and the system's own memory. */
typedef struct {
    double begun, t;
    double moved, due; /* whether the controller has run, and when it runs next */
    double n_nodes, overflowed;
    /* The inputs held, the last good values of `holdable`, the controller's memory, the observer's
     * state and the nodes. */
    double numbers[];
} Progress;

typedef struct {
    Component component; /* with this instance's `memory_size` */
    Context *context;
    Pool pool;
    EmbeddedFmu embedded;
    System *system; /* the model's own, which holds the faults and the memory */
    Observer *observer;
    Controller controller;
    double seconds; /* in the study's time unit */
    bool previewed, saves, starts_afresh;
    Warnings logged;

    const char *const *names;
    const double *least, *given_start;
    const Entry *checked;
    int *inputs, *measured, *valid, *further, *starts, *estimates, *corrected;
    int *predicted, *innovations, *outliers, *signals, *moved, *moved_places;
    int *holdable, *doses; /* the inputs but for samples, and those of them that last one step */
    size_t status, lagged, connected, n_further, n_summary, n_holdable, n_doses, capacity;

    /* A step works on these, which take the place of the instance's own if it succeeds. */
    Progress *draft;
    size_t progress_size;
    double *shown, *held, *last_good, *controller_memory, *state, *nodes;
    double *start, *u, *samples, *commands;
    const double *applied; /* the inputs that the plant has at the draft's time */
    Row row;
} Sensor;

/* sensor.c */
bool sensor_create(Context *context);
void sensor_destroy(Context *context);
bool sensor_saving(Context *context);
bool sensor_replaced(Context *context);

/* sensor_inputs.c */
size_t sensor_hold_inputs(Sensor *self, bool all);
void sensor_keep_inputs(Sensor *self);
bool sensor_starts_at_zero(const Sensor *self);

/* sensor_step.c */
bool sensor_initialize(Context *context);
void sensor_written(Context *context, Reference reference);
bool sensor_refresh(Context *context, Reference reference);
bool sensor_step(Context *context, double t, double span);

#endif
