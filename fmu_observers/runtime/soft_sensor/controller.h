/* A sampled linear controller with limits. control/controllers/state_space.py has the formulas. */
#ifndef FO_CONTROLLER_H
#define FO_CONTROLLER_H

#include "spec.h"

typedef struct {
    size_t n_signals, n_inputs, n_memory;
    double period;
    const double *origin, *u_ss, *A, *B, *C, *D, *windup, *initial, *low, *high, *max_move;
    double *signals; /* the caller fills these before each step */
    double *cut, *next;
} Controller;

Controller controller_create(const Spec *spec);

/* `u` goes from the inputs held to the new ones. False if a result is not finite. */
bool controller_step(const Controller *self, bool first, double *memory, double *u);

#endif
