/* Derivatives by finite differences that stay inside bounds. Nothing here allocates. */
#ifndef FO_DIFFERENCES_H
#define FO_DIFFERENCES_H

#include "dense.h"

/* A function of z, with what else it needs. */
typedef struct {
    bool (*call)(void *user, const double *z, double *result);
    void *user;
} Map;

/* Groups of columns that share no row. Without `starts`, every column has every row. */
typedef struct {
    int count, *colours; /* -1 for a column that is left out */
    int *starts, *rows;
    bool compressed; /* whether a result holds just these entries, in their order */
} Colouring;

typedef struct {
    size_t size;                           /* of z */
    double *steps, *above, *below, *point; /* as long as z; the caller fills `steps` */
    double *upper, *lower;                 /* as long as the map's result */
    const double *centre;                  /* the map at z for one-sided differences, or NULL */
    const double *low, *high;              /* or NULL */
    /* Whether the other side may be tried after the map has failed. NULL always allows it. */
    bool (*is_refusal)(const void *owner);
    const void *owner;
} Differences;

/* Entry (i, j) of the Jacobian goes to i * down + j * along; those outside the colouring stay.
 * Without a colouring, each column is taken by itself. */
bool differences_jacobian(const Differences *self, Map map, size_t rows, const double *z,
                          const Colouring *colouring, double *result, size_t down, size_t along);

/* The derivative of a map of time alone. */
bool differences_in_time(const Differences *self, Map map, size_t rows, double t, double step,
                         double *result);

#endif
