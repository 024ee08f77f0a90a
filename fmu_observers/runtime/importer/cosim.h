/* Running an FMU by Co-Simulation: its own steps, and differences through them. */
#ifndef FO_COSIM_H
#define FO_COSIM_H

#include "fmu.h"

#define MAX_RUNGS 40
#define MAX_MARKS (MAX_RUNGS + 1)

/* In the order of WAYS in fmi/probes/capabilities.py. */
typedef enum { RESTORE, REWIND, BEFORE, DURING, AFTER, RUNNING_ON } Way;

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
} SteppingMemory;

typedef struct {
    System *system;
    Fmu *fmu;
    SteppingMemory *memory;

    /* The findings. */
    Way way;
    bool any_start, lags, trusted, chained;
    int start_phases;
    double fixed_step, refresh_step, time_scale, noise, perturbation, roughness, accuracy;
    const Spec *internal_steps;

    /* cosim_instance.c */
    size_t n_written, history;
    Port states, starts, free, fixed, outputs;
    double clock, *held, *w;
    uint64_t stamp; /* of all that has happened to the instance since it was initialised */

    /* cosim_trajectories.c */
    double *moved, *cuts[2][2];

    /* cosim.c */
    Colouring dense, read_columns;
    Differences differences;
    Spread total, piece, rung;
    double *scale, *ratio, *intensity, *point, *path, *ladder, *square[4];
    size_t *pivots;
} Stepping;

/* A trajectory that is wanted at some elapsed times, and how finely it is cut. */
typedef struct {
    Stepping *self;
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

/* cosim_instance.c, the twin of fmi/cosim.py. `stepper_create` returns the bytes of `memory`. */
size_t stepper_create(Stepping *self, const Spec *spec);
bool stepper_begin(Stepping *self, double t, const Port *states, const double *x, int phases);

/* These three use the `w` that the caller has filled. */
bool stepper_place(Stepping *self, const double *x, double t);
bool stepper_write(Stepping *self);
bool stepper_needs_restart(const Stepping *self);

bool stepper_remember(Stepping *self, double t, bool keep);
bool stepper_advance(Stepping *self, double dt, double count);
bool stepper_fixed_steps(Stepping *self, double dt, double *count);

/* cosim_trajectories.c, the twin of fmi/python/cosim_trajectories.py. The first two are a `Map` of a `Path`. */
bool path_run(void *path, const double *z, double *rows);
bool path_flow(void *path, const double *z, double *rows);
bool path_settled(Path *path, Cut cut, double *result);

#endif
