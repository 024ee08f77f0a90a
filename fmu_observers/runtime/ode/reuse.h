/* A Jacobian by differences that is wanted again and again, as in fmi/python/reuse.py.
 *
 * A column is steady once it has come out the same twice. Steady columns are not taken again while
 * one move along all of them, different each time, changes the function as they foretell. */
#ifndef FO_REUSE_H
#define FO_REUSE_H

#include "dense.h"
#include "spec.h"

/* Small moves of z. Move k is `sizes[j]` in the one entry j = `columns[k]`. Without `columns` there
 * is one move, `sizes`. */
typedef struct {
    size_t count;
    const int *columns;
    const double *sizes;
} Moves;

/* Writes a row for each move: how it changes the function. NaN stands for a refusal. */
typedef struct {
    bool (*call)(void *user, Moves moves, double *changes);
    void *user;
} Response;

typedef struct {
    size_t rows, size;
    size_t n_reusable;  /* later columns are always taken */
    double limit;       /* the share of a change by which it may be missed */
    bool from_identity; /* for the map of a step, whose identity tells nothing */
    const double *low, *high;
    double *memory; /* `reuse_memory` numbers, set by the owner; zeros start afresh */
    double *move, *changes, *allowances;
    int *wanted;
} Reuse;

static inline size_t reuse_memory(const Reuse *self) { return 1 + self->size * (1 + self->rows); }

/* The Jacobian of the last call, transposed. */
static inline double *reuse_columns(const Reuse *self) { return self->memory + 1 + self->size; }

/* Take the workspace, once the fields before `memory` are set. */
void reuse_create(Reuse *self, Pool *pool);
void reuse_forget(Reuse *self);

/* Update the columns for z, where the function is `centre`. One with a step of 0 stays zero. */
bool reuse_jacobian(Reuse *self, Response response, const double *z, const double *centre,
                    const double *steps);

/* A move by half to all of each step, inside the bounds, with signs that change with `turn`. */
void mixed_move(size_t size, const double *z, const double *steps, const double *low,
                const double *high, double turn, double *move);

#endif
