/* Running an FMU by Co-Simulation: its own steps, and differences through them. */
#ifndef FO_COSIM_H
#define FO_COSIM_H

#include "fmu.h"

#define MAX_MARKS (MAX_RUNGS + 1)

typedef enum { FOR_FLOW, FOR_MATRIX } Purpose;

/* What goes with a saved FMU state. */
typedef struct {
    uint64_t stamp;
    double t, clock, w[];
} Snapshot;

typedef struct {
    uint64_t calls, crude, n_kept;
    double longest, substeps[2];
    double shortest; /* the first rung of the ladder, or 0 */
    /* A ring of snapshots follows, and then one for scratch. */
} CoSimulationMemory;

typedef struct {
    System *system;
    Fmu *fmu;
    CoSimulationMemory *memory;

    /* What probing found. */
    int state_reset;
    bool any_start, lags, stale_rates, trusted, chained;
    int start_phases;
    double fixed_step, refresh_step, time_scale, noise, perturbation, roughness, accuracy;
    const Entry *internal_steps;

    /* cosim_instance.c */
    size_t n_written, history;
    VariableGroup states, starts, free, fixed, outputs;
    double clock, *held, *w;
    uint64_t stamp; /* of all that has happened to the instance since it was initialised */

    /* cosim_trajectories.c */
    double *moved, *cuts[2][2];

    /* cosim.c */
    Colouring read_columns;
    Differences differences;
    Discretisation total, piece, rung;
    double *scale, *ratio, *intensity, *point, *path, *ladder, *square[4];
    size_t *pivots;
} CoSimulation;

/* A trajectory that is wanted at some elapsed times, and how finely it is cut. */
typedef struct {
    CoSimulation *self;
    const double *u, *marks;
    size_t n_marks;
    double t, substep, parts;
    const double *z; /* for the `Cut` */
} Path;

/* A result for the path's cutting, and the sizes that its errors are relative to. */
typedef struct {
    Purpose purpose;
    size_t count;
    bool (*compute)(Path *, double *result);
    double (*error)(const Path *, const double *result, const double *change);
} Cut;

/* cosim_instance.c. `cosim_create` returns the bytes of `memory`. */
size_t cosim_create(CoSimulation *self, const Spec *spec);
bool cosim_begin(CoSimulation *self, double t, const VariableGroup *states, const double *x,
                 int phases);

/* These three use the `w` that the caller has filled. */
bool cosim_place(CoSimulation *self, const double *x, double t);
bool cosim_write(CoSimulation *self);
bool cosim_needs_restart(const CoSimulation *self);

bool cosim_remember(CoSimulation *self, double t, bool keep);
bool cosim_advance(CoSimulation *self, double dt, double count);

/* Some FMUs show what was written only after a step. */
bool cosim_refresh(CoSimulation *self);
bool cosim_fixed_steps(CoSimulation *self, double dt, double *count);

/* cosim_trajectories.c. The first two are a `Map` of a `Path`. */
bool path_run(void *path, const double *z, double *rows);
bool path_flow(void *path, const double *z, double *rows);
bool path_settled(Path *path, Cut cut, double *result);

#endif
