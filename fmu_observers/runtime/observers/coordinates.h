/* Observability coordinates z, as in observers/high_gain/coordinates.py. */
#ifndef FO_COORDINATES_H
#define FO_COORDINATES_H

#include "kinds.h"
#include "program.h"

typedef struct {
    Observer *observer;
    size_t rank, n_blocks; /* both 0 if the spec's coordinates are empty */
    bool triangular;

    /* J = dz/dx and its inverse, from `coordinates_map`. */
    double *J, *inverse;
    /* The model in z, and the coupling through which each entry shows. */
    double *A, *C, *couplings;

    /* For coordinates.c. */
    int *sensors, *lengths, *states;
    Program lie;
    const double *row_size;
    double damping, *next_gradients, *jacobian, *sensing, *square, *work;
} Coordinates;

Coordinates coordinates_create(Observer *observer, const Spec *spec);

/* Fills `J` and `inverse`. */
bool coordinates_map(Coordinates *self, const double *x, const double *u, double t);

/* Fills those, and `A`, `C` and `couplings`. */
bool coordinates_linearise(Coordinates *self, const double *x, const double *u, double t);

#endif
