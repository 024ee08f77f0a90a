/* A component that is a set of ordinary differential equations.
 *
 * Its values are, in order: time, states, settings (inputs, parameters and the memory of events),
 * derivatives, computed variables and event indicators. The first three are the knowns. */
#ifndef FO_PLANT_H
#define FO_PLANT_H

#include "component.h"
#include "integrator.h"

/* A generated function of time, the states and the settings. It returns 0, or else the number,
 * from 1, of an algebraic loop that it could not solve. */
typedef int (*Generated)(const double **arguments, double **results, int *, double *, int);

/* The derivatives of all unknowns by some of the knowns, in compressed columns. */
typedef struct {
    Generated nonzeros;
    const int *column_starts, *rows;
} SparseJacobian;

typedef struct PlantEvents PlantEvents;

typedef struct {
    size_t n_knowns, n_variables;
    const double *values; /* at the start */
    Generated derivatives, computed, starts;
    const unsigned char *start_follows; /* per state: whether `starts` applies to it */
    SparseJacobian by_state;            /* its first column is for time */
    SparseJacobian by_setting;
    /* A binary without loops or events may end before these. */
    const char *const *loop_failures; /* for each loop, a clause for a message */
    const PlantEvents *events;
    const Sparsity *sparsity; /* of the derivatives by the states, or NULL */
} PlantEquations;

/* The fast path takes the equations from a binary by this name, which changes with their layout.
 * A plant with events does not offer it. */
#define PLANT_SYMBOL "fmu_observers_equations_1"

typedef struct {
    StepControl control;
    unsigned char written[]; /* per state: whether the importer has given it a value */
} PlantMemory;

bool plant_create(Context *context);
void plant_destroy(Context *context);
bool plant_initialize(Context *context);
void plant_written(Context *context, Reference reference);
bool plant_refresh(Context *context, Reference reference);
bool plant_replaced(Context *context);
bool plant_step(Context *context, double t, double span);
bool plant_differentiate(Context *context, const Sensitivity *request);

#endif
