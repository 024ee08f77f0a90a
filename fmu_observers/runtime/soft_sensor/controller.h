/* A sampled linear controller with limits: the twin of control/controllers/state_space.py, which gives the formulas. */
#ifndef FO_CONTROLLER_H
#define FO_CONTROLLER_H

#include "spec.h"

typedef struct {
    size_t n_signals, n_inputs, n_memory;
    double period;
    const double *origin, *u_ss, *A, *B, *C, *D, *windup, *initial, *low, *high, *max_move;
    double *signals; /* the caller fills these before each step */
    double *cut, *next;
} Law;

/* An empty spec gives a law without inputs. */
Law law_create(const Spec *spec, Pool *pool);

/* `u` goes from the inputs held to the new ones. False if a result is not finite. */
bool law_step(const Law *self, bool first, double *memory, double *u);

#endif
