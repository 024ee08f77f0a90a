/* Derivatives of a system along a few directions. Where its engine knows no better way, they are
 * differences, as in `System` of models/system.py. */
#include "engine.h"

void system_prepare_directions(System *self, Pool *pool) {
    self->spare = pool_numbers(pool, (2 * BATCH + 1) * self->size + 2 * self->n_outputs);
}

/* The multiple of a column that changes no state by more than the share `most` of its size, and
 * some by the share `least`: 1 if that will do, and 0 for a column of zeros. */
static double multiple_of(const System *self, const double *x, const double *column, size_t count,
                          double least, double most) {
    double share = 0;
    for (size_t i = 0; i < self->size; i++)
        share = larger(fabs(column[i * count]) / larger(fabs(x[i]), self->scale[i]), share);
    return share > 0 ? smaller(larger(share, least), most) / share : 0;
}

static bool may_try_the_other_side(const System *self) {
    return self->report.fault == FAULT_REFUSED || self->report.fault == FAULT_RUN;
}

static void shift(const System *self, const double *x, const double *column, size_t count,
                  double multiple, double *point) {
    for (size_t i = 0; i < self->size; i++) point[i] = x[i] + multiple * column[i * count];
}

/* Move the columns from `*next` on that enter at `start`, as many as make a batch. The plain run is
 * a trial too, so that all begin with the same step size. */
static bool perturbed_batch(System *self, const double *from, const double *u, double t, double dt,
                            const Directions *directions, double start, size_t *next) {
    const size_t n = self->size, count = directions->count;
    double *points = self->spare + n, *moved = points + BATCH * n;
    double *columns[BATCH], multiples[BATCH];
    size_t runs = 1;
    copy(n, from, points);
    for (; *next < count && runs < BATCH; ++*next) {
        if (directions->starts && directions->starts[*next] != start) break;
        columns[runs] = directions->values + *next;
        multiples[runs] =
            multiple_of(self, from, columns[runs], count, DIRECTION_STEP, MAX_DIRECTION_STEP);
        shift(self, from, columns[runs], count, multiples[runs], points + runs * n);
        runs += multiples[runs] != 0;
    }
    if (!system_flows(self, runs, points, u, t + start, dt - start, moved) &&
        (!may_try_the_other_side(self) || isnan(moved[0])))
        return false;
    for (size_t k = 1; k < runs; k++) {
        double *end = moved + k * n;
        if (isnan(end[0])) {
            shift(self, from, columns[k], count, multiples[k] = -multiples[k], points);
            if (!system_flow(self, points, u, t + start, dt - start, false, end)) return false;
        }
        for (size_t i = 0; i < n; i++) columns[k][i * count] = (end[i] - moved[i]) / multiples[k];
    }
    return true;
}

static bool perturbed_runs(System *self, const double *x, const double *u, double t, double dt,
                           const Directions *directions) {
    double *from = self->spare, begun = -1;
    for (size_t j = 0; j < directions->count;) {
        const double start = directions->starts ? directions->starts[j] : 0;
        if (!(start < dt)) break;
        if ((start != begun && !system_flow(self, x, u, t, begun = start, false, from)) ||
            !perturbed_batch(self, from, u, t, dt, directions, start, &j))
            return false;
    }
    return true;
}

bool system_tangent(System *self, const double *x, const double *u, double t, double dt, bool keep,
                    size_t count, const double *starts, double *directions, double *after) {
    const Directions moving = {count, starts, self->time_factor, directions};
    if (!count || !(dt > 0 && isfinite(dt))) return system_flow(self, x, u, t, dt, keep, after);
    if (!self->tangent)
        return perturbed_runs(self, x, u, t, dt, &moving) &&
               system_flow(self, x, u, t, dt, keep, after);
    return system_check_point(self, x, u, t) &&
           self->tangent(self, x, u, t * self->time_factor, dt * self->time_factor, keep, &moving,
                         after);
}

/* The outputs on one side of x, or at x if the model refuses that. `multiple` then becomes 0. */
static bool one_side(System *self, const double *x, const double *u, double t, const double *column,
                     size_t count, double *multiple, double *y) {
    shift(self, x, column, count, *multiple, self->spare);
    if (system_output(self, self->spare, u, t, y)) return true;
    *multiple = 0;
    return may_try_the_other_side(self) && system_output(self, x, u, t, y);
}

/* The exact rows of the outputs that are states, with their biases. */
static void add_linear_outputs(const System *self, size_t count, const double *directions,
                               double *result) {
    for (size_t i = 0; i < self->n_outputs; i++)
        if (self->selected[i] >= 0)
            copy(count, directions + (size_t)self->selected[i] * count, result + i * count);
    for (size_t i = 0; i < self->n_biases; i++) {
        const size_t row = (size_t)self->biases[2 * i], state = (size_t)self->biases[2 * i + 1];
        if (self->selected[row] >= 0)
            dense_add_scaled(count, 1, directions + state * count, result + row * count);
    }
}

bool system_output_tangent(System *self, const double *x, const double *u, double t, size_t count,
                           const double *directions, double *result) {
    const size_t m = self->n_outputs;
    double *upper = self->spare + self->size, *lower = upper + m;
    for (size_t j = 0; j < count && (!self->engine || self->n_computed); j++) {
        const double *column = directions + j;
        double above = multiple_of(self, x, column, count, DIRECTION_STEP, DIRECTION_STEP);
        double below = -above;
        const bool moves = above != 0;
        if (moves && (!one_side(self, x, u, t, column, count, &above, upper) ||
                      !one_side(self, x, u, t, column, count, &below, lower) || above == below))
            return false;
        for (size_t i = 0; i < m; i++)
            result[i * count + j] = moves ? (upper[i] - lower[i]) / (above - below) : 0;
    }
    if (self->engine) add_linear_outputs(self, count, directions, result);
    return true;
}
