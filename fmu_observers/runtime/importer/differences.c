/* Jacobians by central differences that stay inside the bounds; the twin of fmi/python/differences.py. */
#include "engine.h"

#define RELATIVE_STEP 1e-5
#define SINGLE_PRECISION_STEP 5e-3

Colouring colouring_create(const Spec *spec, const char *name, const char *pattern, Pool *pool) {
    const Spec *colours = spec_find(spec, name);
    Colouring self = {0, spec_integers(colours, pool), NULL, NULL};
    for (size_t j = 0; j < colours->count; j++)
        if (colours->numbers[j] >= self.count) self.count = (int)colours->numbers[j] + 1;
    if (pattern) {
        self.starts = spec_integers(spec_part(spec, pattern, "starts"), pool);
        self.rows = spec_integers(spec_part(spec, pattern, "rows"), pool);
    }
    return self;
}

Differences differences_create(size_t size, size_t most_rows, Pool *pool) {
    return (Differences){pool_numbers(pool, size),      pool_numbers(pool, size),
                         pool_numbers(pool, size),      pool_numbers(pool, size),
                         pool_numbers(pool, most_rows), pool_numbers(pool, most_rows)};
}

void step_sizes(const System *self, const double *z, double *steps) {
    for (size_t i = 0; i < self->size; i++)
        steps[i] = self->single_precision
                       ? SINGLE_PRECISION_STEP * larger(fabs(z[i]), self->scale[i])
                       : RELATIVE_STEP * larger(fabs(z[i]), 0.01 * self->scale[i]);
}

bool retry_inside_bounds(System *self, Map map, const double *z, double *result) {
    if (!is_refusal(self) || self->clips == MAX_CLIPS) return false;
    double *inside = self->clipped + self->clips++ * self->size;
    copy(self->size, z, inside);
    const bool done = vector_clip(self->size, self->low, self->high, inside) &&
                      map.call(map.user, inside, result);
    self->clips--;
    return done;
}

bool inside_bounds(System *self, Map map, const double *z, double *result) {
    return map.call(map.user, z, result) || retry_inside_bounds(self, map, z, result);
}

/* The map with one colour moved to `side`. If the model refuses that, z stands in for the side. */
static bool one_side(System *self, const Differences *work, Map map, const double *z,
                     const int *colours, int colour, double *side, const double *other,
                     double *result) {
    for (size_t j = 0; j < self->size; j++) work->point[j] = colours[j] == colour ? side[j] : z[j];
    if (map.call(map.user, work->point, result)) return true;
    if (!is_refusal(self)) return false;
    for (size_t j = 0; j < self->size; j++) {
        if (colours[j] != colour) continue;
        if (other[j] == z[j]) return false;
        side[j] = z[j];
    }
    return map.call(map.user, z, result);
}

bool central(System *self, const Differences *work, Map map, size_t rows, const double *z,
             const Colouring *colouring, double *result, size_t down, size_t along) {
    const int *colours = colouring->colours, *starts = colouring->starts;
    double *above = work->above, *below = work->below;
    for (size_t j = 0; j < self->size; j++) {
        const double low = self->low[j], high = self->high[j];
        const double step = smaller(work->steps[j], (high - low) / 4);
        above[j] = z[j] <= high ? smaller(z[j] + step, high) : z[j] + step;
        below[j] = z[j] >= low ? larger(z[j] - step, low) : z[j] - step;
    }
    for (int colour = 0; colour < colouring->count; colour++) {
        if (!one_side(self, work, map, z, colours, colour, above, below, work->upper) ||
            !one_side(self, work, map, z, colours, colour, below, above, work->lower))
            return false;
        for (size_t j = 0; j < self->size; j++) {
            if (colours[j] != colour) continue;
            const size_t count = starts ? (size_t)(starts[j + 1] - starts[j]) : rows;
            const double factor = 1 / (above[j] - below[j]);
            for (size_t k = 0; k < count; k++) {
                const size_t i = starts ? (size_t)colouring->rows[(size_t)starts[j] + k] : k;
                result[i * down + j * along] = (work->upper[i] - work->lower[i]) * factor;
            }
        }
    }
    return true;
}
