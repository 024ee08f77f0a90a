/* What an FMU holds, as the FMI layer sees it. An FMU defines one `fmu_component`.
 *
 * The layer owns the values, checks every call, and saves and restores state; a component only
 * computes. Every variable is a double whose value reference is its index. Index 0 is time. */
#ifndef FO_COMPONENT_H
#define FO_COMPONENT_H

#include <stdbool.h>
#include <stddef.h>

typedef unsigned int Reference;

enum { TIME_REFERENCE = 0, FIRST_STATE = 1 };

typedef enum { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN, TYPE_HIDDEN } Type;

/* When the importer may write a variable. */
typedef enum {
    WRITE_NEVER,
    WRITE_AT_START,  /* fixed parameters */
    WRITE_AT_EVENTS, /* also between steps and in event mode: tunable and discrete variables */
    WRITE_ALWAYS     /* continuous inputs and states */
} Access;

typedef struct Component Component;

/* One instance, as its component sees it. */
typedef struct {
    const Component *component;
    double *values;
    void *memory;          /* saved with the FMU state, so free of pointers; zeros after a reset */
    void *work;            /* the component's own, and not saved: caches and workspace */
    const char *resources; /* as the importer gave it: a URI in FMI 2, a path in FMI 3, or "" */
    double tolerance;      /* the importer's, or 0 */
    bool initialized;
    bool warned; /* set by a step that is to return a warning, once it has logged why */
} Context;

/* A product of a block of the Jacobian, or of its transpose, with `seed`. */
typedef struct {
    const Reference *unknowns, *knowns;
    size_t n_unknowns, n_knowns;
    bool adjoint;
    const double *seed;
    double *result;
} Sensitivity;

/* What has come of an event. */
typedef struct {
    bool states_changed;
    double next_time; /* of the next time event, or infinity */
} EventOutcome;

struct Component {
    const char *token;
    size_t n_variables;
    size_t n_saved; /* the leading values that belong to the FMU state; the rest follow from them */
    size_t memory_size;
    const double *starts;
    const unsigned char *types, *access;
    const void *definition; /* constants for the hooks */

    /* Model Exchange, if offered. The states start at FIRST_STATE. */
    bool model_exchange;
    size_t n_states, n_indicators;
    Reference first_derivative, first_indicator;
    const double *nominals;

    /* Any hook but `step` may be NULL. One that returns false has called `context_fail`. */
    bool (*create)(Context *); /* may bring its own `memory`, and a `component` with that size */
    void (*destroy)(Context *); /* also after a `create` that failed */
    bool (*initialize)(Context *); /* on leaving initialisation mode */
    void (*written)(Context *, Reference); /* the importer has written this value */
    bool (*refresh)(Context *, Reference); /* the importer is about to read this value */
    bool (*saving)(Context *); /* values and memory are about to be copied */
    bool (*replaced)(Context *); /* they have been reset or restored */
    bool (*step)(Context *, double t, double span); /* leaves them as they were if it fails */
    bool (*settle)(Context *, EventOutcome *); /* handles a whole event; likewise if it fails */
    bool (*differentiate)(Context *, const Sensitivity *);
};

extern const Component fmu_component;

/* Log an error, formatted as by printf, and return false. */
#ifdef __GNUC__
__attribute__((format(printf, 2, 3)))
#endif
bool context_fail(Context *context, const char *format, ...);

/* Log a warning. */
void context_warn(Context *context, const char *message);

#endif
