/* Running an FMU by Co-Simulation: its own steps, and differences through them. The methods are
 * explained in fmi/python/cosim*.py. */
#ifndef FO_COSIM_H
#define FO_COSIM_H

#include "fmu.h"
#include "reuse.h"

#define MAX_MARKS (MAX_RUNGS + MAX_PIECES)

typedef enum { FOR_FLOW, FOR_MATRIX } Purpose;

/* What goes with a saved FMU state. */
typedef struct {
    uint64_t stamp;
    double t, clock, w[];
} Snapshot;

/* Says that some matrices, one after another, are the scaled and transposed Phi at h, 2h, 4h, ...
 * up to the first of some equal pieces of count * h, and then at the end of each further piece. */
typedef struct {
    double h, count;
    size_t marks, pieces;
} Ladder;

typedef struct {
    uint64_t calls, crude, n_kept;
    double longest, substeps[2];
    double noise;       /* by how much two ways to cut a step differed */
    double shortest[2]; /* the first rung of a quick ladder and of a thorough one, or 0 */
    Ladder ladder;      /* the last quick one */
    uint64_t foreseen;  /* the stamp of the period and noise that the kept Phi and W are for */
    uint64_t checks, climbs; /* how often it was tried; and the steps that will not try it */
    size_t pieces;           /* for the next quick ladder, or 0 */
    /* A ring of snapshots follows, one for scratch, and then numbers that `cosim.c` shares out. */
} CoSimulationMemory;

typedef struct CoSimulation CoSimulation;

/* A trajectory that is wanted at some elapsed times, and how finely it is cut. Without marks, it
 * stands for a reading of the outputs. */
typedef struct {
    CoSimulation *self;
    const double *u, *marks;
    size_t n_marks;
    double t, substep, parts;
    const double *z;      /* for the `Cut` */
    const double *centre; /* NULL, or the result from z in one part */
    bool thorough;
    Moves moves;
} Path;

/* A result for the path's cutting, and the sizes that its errors are relative to. */
typedef struct {
    Purpose purpose;
    size_t count;
    bool (*compute)(Path *, double *result);
    double (*error)(const Path *, const double *result, const double *change);
} Cut;

/* `cosim_runs` by several instances. False after a fault that the host keeps. */
typedef bool (*Share)(const Path *, size_t count, size_t width, const double *points, double *rows);

struct CoSimulation {
    System *system;
    Fmu *fmu;
    CoSimulationMemory *memory;

    /* What probing found. */
    int state_reset;
    bool any_start, lags, stale_rates, trusted, chained;
    int start_phases;
    double fixed_step, refresh_step, time_scale, noise, perturbation, accuracy;
    const Entry *internal_steps;

    /* cosim_instance.c */
    size_t n_written, history;
    VariableGroup states, starts, free, fixed, outputs;
    double clock, *held, *w;
    uint64_t stamp; /* of all that has happened to the instance since it was initialised */

    /* cosim_trajectories.c */
    double *moved, *cuts[2][2];

    /* cosim_differences.c */
    double *points, *centre, *other_side;
    Share share;

    /* cosim_transition.c */
    Reuse columns;
    Discretisation total, piece, rung, first, kept;
    double *scale, *ratio, *steps, *move, *intensity, *point, *path, *square[4];
    double *changes, *matrices, *kept_matrices;
    size_t *pivots;
    double piece_change; /* of the last ladder: the most that a piece differed from the first */
    size_t rough_pieces; /* and in how many of them W was only guessed */

    /* cosim.c */
    Reuse read_columns;
    const int *is_read;
    double *reading;
    uint64_t read_at;
};

/* cosim_instance.c. `cosim_create` returns the bytes of `memory` up to the last snapshot. */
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

/* cosim_trajectories.c. This is a `Map` of a `Path`. */
bool path_run(void *path, const double *z, double *rows);

/* `path_run` to full accuracy. It sets the path's `z` and `centre`. */
bool path_flow(Path *path, const double *z, double *rows);
bool path_settled(Path *path, Cut cut, double *result);

/* Whether a single step is as accurate as any way to cut it. */
bool cosim_needs_no_cuts(const CoSimulation *self);

/* cosim_differences.c. This is a `Response` of a `Path`. */
bool path_respond(void *path, Moves moves, double *changes);

/* `path_run` from each point, on the instance of `system`. A run that is refused gives NaN. */
FO_API bool cosim_runs(System *system, const Path *path, size_t count, const double *points,
                       double *rows);

/* The same on the path's own instance, or through `share`, which may be set or taken away. */
bool path_runs(const Path *path, size_t count, const double *points, double *rows);
FO_API void cosim_share(System *system, Share share);

/* The size of a difference, relative to the entries of z. */
double cosim_perturbation(const CoSimulation *self, bool thorough);

/* The size below which an entry of Phi may be the solver's noise. */
double cosim_roughness(const CoSimulation *self);

/* cosim_ladder.c */
bool is_near_identity(CoSimulation *self, const double *Phi, double radius);

/* The place of the Phi at 2^k h among the matrices. */
size_t ladder_place(Ladder ladder, size_t k);

/* log Phi, no longer transposed, in `square[3]`; if Phi is near enough to I. */
bool ladder_logarithm(CoSimulation *self, const double *Phi);

/* Phi and W under `intensity` after `count` first rungs, which need not be a whole number. False if
 * the ladder does not reach so far. */
bool ladder_discretise(CoSimulation *self, Ladder ladder, const double *matrices, double count,
                       Discretisation *piece);

/* How far the last Phi is from that of a constant A, for a ladder of one piece. */
double ladder_unsteadiness(CoSimulation *self, Ladder ladder, const double *matrices);

/* cosim_transition.c */
double cosim_shortest(const CoSimulation *self, bool thorough);

/* Fill the system's `discretisation` for a path of one mark that has been through `path_flow`. */
bool path_linearise(Path *path, const double *after, const double *noise);
bool cosim_jacobian(System *system, const double *z, const double *u, double t, double *A);

#endif
