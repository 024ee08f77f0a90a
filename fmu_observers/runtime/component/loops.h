/* Algebraic loops, solved whenever a plant's equations are evaluated.
 *
 * Nothing is remembered between calls: a root is followed from the one at the model's start, along
 * the straight path from the loop's inputs there to the present ones. It is therefore a function
 * of the knowns alone, however an observer jumps about. */
#ifndef FO_LOOPS_H
#define FO_LOOPS_H

#include "plant.h"

typedef struct {
    size_t n, n_inputs, n_denominators, n_read;
    size_t first_root, first_inverse; /* places in the solution */
    int orientation;    /* the sign of the Jacobian's determinant at the start, or 0 for any */
    const int *read;    /* what `inputs` takes, from the knowns followed by the solution */
    Generated inputs;
    /* Of the unknowns and the inputs: the residuals, their Jacobian by rows and the denominators in
     * them; and how far rounding can move the residuals, in units of the roundoff, followed by the
     * number of denominators that it has spoilt. */
    Generated residuals, rounding;
    const double *start_inputs, *starts, *scales, *lows, *highs;
} Loop;

/* The solution holds the roots of all loops, and then the inverses of their Jacobians. */
typedef struct {
    const Loop *loops;
    size_t n_states, n_settings, n_solution;
} LoopSet;

/* A function that takes the solution as a fourth argument. */
typedef struct {
    const LoopSet *set;
    Generated function;
    size_t n_needed;
    const int *needed; /* the loops to solve first, in order */
    bool needs_inverses;
    size_t n_spoilt; /* results that become NaN if one fails, since a comparison would hide that */
} LoopedFunction;

/* Acts as a `Generated`. */
int loops_evaluate(const LoopedFunction *self, const double **arguments, double **results);

#endif
