#include "differences.h"

#include <math.h>

/* The columns that are perturbed together. */
typedef struct {
    const Differences *work;
    Map map;
    const double *z;
    const int *colours;
    int colour;
    size_t first, end; /* all lie between these */
} Group;

static bool has(const Group *group, size_t j) {
    return (group->colours ? group->colours[j] : (int)j) == group->colour;
}

static bool move_to(const Group *group, const double *side, double *result) {
    double *point = group->work->point;
    for (size_t j = group->first; j < group->end; j++)
        if (has(group, j)) point[j] = side[j];
    const bool done = group->map.call(group->map.user, point, result);
    for (size_t j = group->first; j < group->end; j++) point[j] = group->z[j];
    return done;
}

/* Let z stand in for `side`, unless it does for the `other` already. */
static bool stay(const Group *group, double *side, const double *other, double *result) {
    for (size_t j = group->first; j < group->end; j++) {
        if (!has(group, j)) continue;
        if (other[j] == group->z[j]) return false;
        side[j] = group->z[j];
    }
    return group->work->centre || group->map.call(group->map.user, group->z, result);
}

static bool one_side(const Group *group, double *side, const double *other, double *result) {
    const Differences *work = group->work;
    return move_to(group, side, result) || ((!work->is_refusal || work->is_refusal(work->owner)) &&
                                            stay(group, side, other, result));
}

bool differences_jacobian(const Differences *self, Map map, size_t rows, const double *z,
                          const Colouring *colouring, double *result, size_t down, size_t along) {
    const Colouring columns = colouring ? *colouring : (Colouring){.count = (int)self->size};
    double *above = self->above, *below = self->below;
    for (size_t j = 0; j < self->size; j++) {
        const double low = self->low ? self->low[j] : -HUGE_VAL;
        const double high = self->high ? self->high[j] : HUGE_VAL;
        const double step = smaller(self->steps[j], (high - low) / 4);
        above[j] = z[j] <= high ? smaller(z[j] + step, high) : z[j] + step;
        below[j] = z[j] >= low ? larger(z[j] - step, low) : z[j] - step;
        self->point[j] = z[j];
    }
    for (int colour = 0; colour < columns.count; colour++) {
        Group group = {self, map, z, columns.colours, colour, 0, self->size};
        while (group.first < group.end && !has(&group, group.first)) group.first++;
        while (group.first < group.end && !has(&group, group.end - 1)) group.end--;
        if (!one_side(&group, above, below, self->upper)) return false;
        const bool is_forward = self->centre && stay(&group, below, above, self->lower);
        if (!is_forward && !one_side(&group, below, above, self->lower)) return false;
        for (size_t j = group.first; j < group.end; j++) {
            if (!has(&group, j)) continue;
            const double *upper = self->centre && above[j] == z[j] ? self->centre : self->upper;
            const double *lower = self->centre && below[j] == z[j] ? self->centre : self->lower;
            const int *starts = columns.starts;
            const size_t count = starts ? (size_t)(starts[j + 1] - starts[j]) : rows;
            const double factor = 1 / (above[j] - below[j]);
            for (size_t k = 0; k < count; k++) {
                const size_t entry = starts ? (size_t)starts[j] + k : 0;
                const size_t i = starts ? (size_t)columns.rows[entry] : k;
                result[columns.compressed ? entry : i * down + j * along] =
                    (upper[i] - lower[i]) * factor;
            }
        }
    }
    return true;
}

bool differences_in_time(const Differences *self, Map map, size_t rows, double t, double step,
                         double *result) {
    double above, below, point;
    const Differences line = {1,      &step,       &above,           &below,
                              &point, self->upper, self->lower,      self->centre,
                              NULL,   NULL,        self->is_refusal, self->owner};
    return differences_jacobian(&line, map, rows, &t, NULL, result, 1, 0);
}
