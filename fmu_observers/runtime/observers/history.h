/* Samples put in the plant's order, as in observers/timeline.py. The nodes that a late sample can
 * still reach are kept, oldest first, and the observer is run again from where it belongs.
 *
 * The owner provides the memory. Each row needs room past `end` for one node, and for the
 * observer's `n_inserted`. */
#ifndef FO_HISTORY_H
#define FO_HISTORY_H

#include "observer.h"

typedef struct {
    Observer *observer;
    double *blocks;
    size_t first, end;
    double clock_error; /* how far the rows' times may be off, beyond rounding */
    double revised;     /* no node before this time has changed since the owner set it */
} History;

/* The node's numbers begin at its `t`. */
Node history_node(const History *self, size_t index);

/* The index past the last node that is no later than `delay` before `now`; `first` if none is. */
size_t history_until(const History *self, double now, double delay);

/* Add the node of a row, as yet without its samples. The caller fills its `before`. */
Node history_append(History *self, double t, const double *u, const double *y);

/* The inputs that the plant has at a node. They hold until the next call on the history. */
const double *history_inputs(const History *self, size_t index);

/* Fill a node's `before` from the node before it. */
bool history_predict(const History *self, size_t index);

/* Take the samples of the y that the newest node came with, each at its own time, and fill the
 * row's fields from `predicted` on. `y` may be NULL. A failure leaves the nodes that it reached
 * undefined. */
bool history_correct(History *self, const double *y, Row row);

/* Show in the row what a late sensor is expected to give with the newest node, but use no sample.
 * The prediction is NaN if that is out of reach. */
bool history_expect(History *self, size_t sensor, Row row);

/* Drop the nodes that no sample from `now` on can reach. */
void history_forget(History *self, double now);

/* Move the nodes to the front of the memory. */
void history_compact(History *self);

#endif
