/* How a system's z is perturbed for finite differences, and kept inside its bounds. */
#include "engine.h"

Colouring colouring_create(const Spec *spec, const char *name, const Spec *pattern) {
    const Entry *colours = spec_list(spec, name);
    Colouring self = {.colours = spec_integers(spec, name)};
    if (pattern) {
        int *starts = spec_integers(pattern, "starts"), *rows = spec_integers(pattern, "rows");
        if (spec_count(pattern, "starts")) self.starts = starts, self.rows = rows;
    }
    for (size_t j = 0; j < colours->count; j++)
        if (colours->numbers[j] >= self.count) self.count = (int)colours->numbers[j] + 1;
    return self;
}

static bool has_refused(const void *system) { return is_refusal(system); }

Differences differences_create(System *system, size_t most_rows) {
    Pool *pool = &system->pool;
    const size_t n = system->size;
    return (Differences){n,
                         pool_numbers(pool, n),
                         pool_numbers(pool, n),
                         pool_numbers(pool, n),
                         pool_numbers(pool, n),
                         pool_numbers(pool, most_rows),
                         pool_numbers(pool, most_rows),
                         .low = system->low,
                         .high = system->high,
                         .is_refusal = has_refused,
                         .owner = system};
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
