/* The part of the FMI layer that FMI 2 and FMI 3 share.
 *
 * A function that returns false has logged why and has changed nothing, so the instance stays
 * usable. All but `instance_create`, `instance_free`, `instance_step` and `instance_allows` rely on
 * the last having passed. */
#ifndef FO_INSTANCE_H
#define FO_INSTANCE_H

#include <stdint.h>

#include "component.h"

/* The states of the standard's state machines, as bits. */
enum {
    INSTANTIATED = 1,
    INITIALIZING = 2,
    EVENT_MODE = 4,
    CONTINUOUS_MODE = 8,
    STEP_MODE = 16,
    TERMINATED = 32,
    RUNNING = EVENT_MODE | CONTINUOUS_MODE | STEP_MODE,
    READABLE = INITIALIZING | RUNNING | TERMINATED,
    ANY_MODE = INSTANTIATED | READABLE,
    /* Added to the modes of a function that only one interface has. */
    ONLY_MODEL_EXCHANGE = 64,
    ONLY_CO_SIMULATION = 128
};

/* The values of both fmi2Status and fmi3Status. */
typedef enum { STATUS_OK = 0, STATUS_WARNING = 1, STATUS_DISCARD = 2, STATUS_ERROR = 3 } Status;

/* How the importer's arrays hold values. */
typedef enum { AS_DOUBLE, AS_INT, AS_INT_FLAG, AS_BOOL } Encoding;

enum { MESSAGE_SIZE = 512 };

typedef struct Logger {
    void (*send)(const struct Logger *, Status, const char *category, const char *message);
    void (*callback)(void); /* the importer's, which `send` casts back */
    void *environment;
    const char *name;
} Logger;

typedef struct {
    Context context; /* first, so that a Context leads back to its Instance */
    Logger logger;
    const char *function; /* the FMI function being served, for messages */
    bool co_simulation, uses_event_mode, logging;
    unsigned mode;
    double stop_time;
} Instance;

Instance *instance_create(const char *function, Logger logger, const char *token,
                          const char *resources, bool co_simulation, bool logging);
void instance_free(Instance *self);

/* Whether `function` may be called now. `self` may be NULL. */
bool instance_allows(Instance *self, const char *function, unsigned modes);
bool instance_has_pointer(Instance *self, const void *pointer);
bool instance_has_count(Instance *self, size_t given, size_t expected);
bool instance_lacks(Instance *self, const char *feature);
void instance_note_discard(Instance *self, const char *message);

bool instance_set_logging(Instance *self, bool on, size_t n, const char *const *categories);
bool instance_set_experiment(Instance *self, double tolerance, double start, double stop);
bool instance_enter(Instance *self, unsigned mode);
bool instance_exit_initialization(Instance *self);
bool instance_reset(Instance *self);
bool instance_settle(Instance *self, EventOutcome *outcome);
Status instance_step(Instance *self, const char *function, double t, double span);

/* values.c */
bool values_get(Instance *self, Encoding encoding, const Reference *references, size_t n,
                void *values);
bool values_set(Instance *self, Encoding encoding, const Reference *references, size_t n,
                const void *values);
bool values_of_absent_type(Instance *self, size_t n);
bool values_set_time(Instance *self, double t);
bool values_set_states(Instance *self, const double *x, size_t n);
bool values_get_states(Instance *self, double *x, size_t n);
bool values_get_nominals(Instance *self, double *nominals, size_t n);
bool values_get_indicators(Instance *self, double *indicators, size_t n);
Status values_get_derivatives(Instance *self, double *dx, size_t n);
bool values_differentiate(Instance *self, const Sensitivity *request);

/* snapshot.c */
bool snapshot_take(Instance *self, void **snapshot);
bool snapshot_restore(Instance *self, const void *snapshot);
bool snapshot_free(Instance *self, void **snapshot);
bool snapshot_measure(Instance *self, const void *snapshot, size_t *size);
bool snapshot_serialize(Instance *self, const void *snapshot, void *bytes, size_t size);
bool snapshot_deserialize(Instance *self, const void *bytes, size_t size, void **snapshot);

/* The body of an FMI function: `action` is evaluated only in the given modes. */
#define SERVE(instance, modes, action) \
    (instance_allows(instance, __func__, modes) && (action) ? 0 : (int)STATUS_ERROR)

#endif
