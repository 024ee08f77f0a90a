#include "reuse.h"

#include <math.h>

/* A column's age. A steady one grows older with each use. */
enum { UNKNOWN, CHANGING, STEADY };

static double *ages_of(const Reuse *self) { return self->memory + 1; }

void reuse_create(Reuse *self, Pool *pool) {
    self->move = pool_numbers(pool, self->size);
    self->changes = pool_numbers(pool, self->size * self->rows);
    self->allowances = pool_numbers(pool, self->rows);
    self->wanted = pool_take(pool, self->size, sizeof(int));
}

void reuse_forget(Reuse *self) { fill(1 + self->size, 0, self->memory); }

void mixed_move(size_t size, const double *z, const double *steps, const double *low,
                const double *high, double turn, double *move) {
    for (size_t j = 0; j < size; j++) {
        const double phase = (turn + 1) * (double)(j + 1) * GOLDEN_SHARE;
        const double share = phase - floor(phase);
        move[j] = steps[j] * (share < 0.5 ? share - 1 : share);
        if (z[j] + move[j] > high[j] || z[j] + move[j] < low[j]) move[j] = -move[j];
    }
}

/* The size of an entry, as far as it tells anything. */
static inline double effect(const Reuse *self, const double *column, size_t i, size_t j) {
    return fabs(column[i] - (self->from_identity && i == j));
}

/* What any change in each row may be missed by: rounding, and a little of the row's strongest. */
static void set_allowances(Reuse *self, const double *centre, const double *steps) {
    const double *column = reuse_columns(self);
    for (size_t i = 0; i < self->rows; i++) self->allowances[i] = REUSE_ROUNDING * fabs(centre[i]);
    for (size_t j = 0; j < self->size; j++, column += self->rows) {
        const double weight = ages_of(self)[j] == UNKNOWN ? 0 : 0.01 * self->limit * steps[j];
        for (size_t i = 0; i < self->rows; i++)
            self->allowances[i] += weight * effect(self, column, i, j);
    }
}

static bool is_foretold(const Reuse *self) {
    for (size_t i = 0; i < self->rows; i++) {
        const double *column = reuse_columns(self);
        double missed = self->changes[i], total = 0;
        for (size_t j = 0; j < self->size; j++, column += self->rows) {
            missed -= column[i] * self->move[j];
            total += effect(self, column, i, j) * fabs(self->move[j]);
        }
        if (!(fabs(missed) <= self->limit * total + self->allowances[i])) return false;
    }
    return true;
}

static void keep(Reuse *self, size_t j, const double *change, double step) {
    double *column = reuse_columns(self) + j * self->rows, *age = ages_of(self) + j;
    bool same = *age != UNKNOWN && j < self->n_reusable;
    for (size_t i = 0; same && i < self->rows; i++)
        same = fabs(change[i] - column[i] * step) <=
               self->limit * effect(self, column, i, j) * step + self->allowances[i];
    for (size_t i = 0; i < self->rows; i++) column[i] = change[i] / step;
    *age = same ? STEADY : CHANGING;
}

bool reuse_jacobian(Reuse *self, Response response, const double *z, const double *centre,
                    const double *steps) {
    double *ages = ages_of(self), *move = self->move;
    size_t n_steady = 0, count = 0;
    bool holds = false;
    for (size_t j = 0; j < self->size; j++) {
        const bool is_steady = ages[j] >= STEADY && ages[j] < STEADY + MAX_REUSES;
        move[j] = is_steady ? steps[j] : 0;
        n_steady += is_steady;
    }
    set_allowances(self, centre, steps);
    if (n_steady > 1) {
        mixed_move(self->size, z, move, self->low, self->high, self->memory[0]++, move);
        if (!response.call(response.user, (Moves){1, NULL, move}, self->changes)) return false;
        holds = is_foretold(self);
    }
    for (size_t j = 0; j < self->size; j++) {
        if (holds && move[j] != 0) ages[j]++;
        else if (steps[j] > 0) self->wanted[count++] = (int)j;
    }
    if (count && !response.call(response.user, (Moves){count, self->wanted, steps}, self->changes))
        return false;
    for (size_t k = 0; k < count; k++) {
        const size_t j = (size_t)self->wanted[k];
        keep(self, j, self->changes + k * self->rows, steps[j]);
    }
    return true;
}
