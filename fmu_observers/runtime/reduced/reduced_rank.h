/* The reduced-rank filter, as in observers/kalman/reduced/filter.py. */
#ifndef FO_REDUCED_RANK_H
#define FO_REDUCED_RANK_H

#include "gaussian.h"
#include "low_rank.h"

typedef struct {
    double *x;
    LowRank covariance, noise;
    double *functionals, *period, *uses, *draws, *dropped_share;
} ReducedBelief;

typedef struct {
    Reduction reduction;
    const double *functionals, *noise_ages, *noise_weights;
    size_t n_ages;
    double noise_steps, noise_range, fixed_step, fastest_noise, margin;
    LowRank aged, part;
    double *moved, *inner, *std, *drift, *seen;
    double *own, *others, *p, *q, *gain, *shift; /* over the root's columns */
} ReducedRank;

static inline ReducedBelief reduced_belief(const Observer *self, const double *state) {
    ReducedBelief belief;
    layout_bind(&self->state, (double *)(uintptr_t)state, &belief);
    return belief;
}

/* The hook `correct`, in reduced_update.c. */
bool reduced_correct(Observer *self, double *state, const double *u, double t, const double *y,
                     Correction correction);

#endif
