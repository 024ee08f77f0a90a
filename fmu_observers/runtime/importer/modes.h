/* A Model Exchange instance held in a known mode, at any point that is asked for.
 *
 * Each event makes a mode that points to the one before it. Modes are first made in places for
 * trials, and move to a ring of kept ones when their step is kept. */
#ifndef FO_MODES_H
#define FO_MODES_H

#include "fmu.h"

typedef struct {
    uint64_t stamp; /* of its whole past; 0 for an empty place */
    uint64_t parent_stamp, parent, depth;
    double t, next_time;
    double values[]; /* where it began, x and w; the indicators' signs; the discrete variables */
} Mode;

/* From time t on, a mode holds. */
typedef struct {
    double t;
    uint64_t place, stamp;
} Kept;

typedef struct {
    uint64_t eventful, n_modes, n_kept;
    double earliest;
    Kept kept[]; /* a ring, and then the modes */
} ModeMemory;

typedef struct {
    System *system;
    Fmu *fmu;
    ModeMemory *memory;
    size_t n_written, n_indicators, history, capacity, stride;
    bool always_eventful, restores, needs_completed_step;
    int output_update;
    VariableGroup direct, event, fixed, switches, discrete, starts;

    size_t place;    /* of the mode that is wanted */
    uint64_t loaded; /* the stamp of the one that the instance is in, or 0 */
    bool current;    /* whether the instance has that mode, `u` and `unknowns` */
    double *u, *unknowns, *w, *held, *quiet, *g, *rates, *scratch;
    /* A time and state that agree with the mode. Parameters that need event mode are written there,
     * so that a trial point sets off no switch. */
    double anchor_time, *anchor;
} Modes;

/* Returns the bytes that `memory` must point to. */
size_t modes_create(Modes *self, System *system, const Spec *spec);

Mode *modes_at(const Modes *self, size_t place);
bool modes_eventful(const Modes *self);

/* Initialise at t, and keep the mode that this gives. Its x is the start of the states. */
bool modes_begin(Modes *self, const double *z, const double *u, double t);

/* Take the mode that was kept for t, and say whether this point calls for an event. */
bool modes_enter(Modes *self, const double *z, const double *u, double t, bool *event);
void modes_select(Modes *self, size_t place);
void modes_keep(Modes *self, double t);

bool modes_place(Modes *self, const double *z, double t);

/* Make the outputs follow the point last placed. */
bool modes_refresh(Modes *self);
bool modes_indicators(Modes *self, const double *z, double t, double *g);

/* The first indicator whose sign is not the mode's, or -1. */
int modes_crossed(const Modes *self, const double *g);

/* Handle an event at this point, and move to the mode that follows. `after` may be z. */
bool modes_fire(Modes *self, const double *z, double t, double *after);

#endif
