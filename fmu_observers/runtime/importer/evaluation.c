/* f, h and their Jacobians over z, in the present mode; the twin of fmi/python/evaluation.py. */
#include <stdio.h>

#include "model_exchange.h"

static Quantities quantities_create(Exchange *exchange, const Spec *spec, const char *name,
                                    bool sparse) {
    static const char *const parts[] = {"all", "exact", "rest", "along"};
    System *system = exchange->system;
    char names[4][32];
    for (int i = 0; i < 4; i++) snprintf(names[i], sizeof names[i], "%s.%s", name, parts[i]);
    const char *pattern = sparse ? "pattern" : NULL;
    Quantities self = {.exchange = exchange,
                       .port = port_create(system, spec, name),
                       .along = port_create(system, spec, names[3]),
                       .all = colouring_create(spec, names[0], pattern, &system->pool),
                       .exact = colouring_create(spec, names[1], pattern, &system->pool),
                       .rest = colouring_create(spec, names[2], pattern, &system->pool)};
    self.count = self.port.count;
    self.directional = self.along.count > 0;
    return self;
}

void evaluation_create(Exchange *self, const Spec *spec) {
    System *system = self->system;
    self->rates = quantities_create(self, spec, "rates", true);
    self->outputs = quantities_create(self, spec, "outputs", false);
    self->differences =
        differences_create(system->size, system->n + system->n_computed, &system->pool);
}

static bool values_at(void *quantities, const double *z, double *values) {
    const Quantities *of = quantities;
    Exchange *self = of->exchange;
    const bool rates = of == &self->rates;
    if (self->plant) {
        (rates ? equations_rates : equations_outputs)(self, z, values);
        self->system->report.time = self->t;
    } else if (!modes_place(&self->modes, z, self->t) ||
               !(rates ? fmu_move(self->modes.fmu, FMI_DERIVATIVES, values, of->count)
                       : port_read(self->modes.fmu, &of->port, values))) {
        return false;
    }
    return require_finite(self->system, of->count, values, of->port.names);
}

/* The columns that the FMU gives. */
static bool declared(const Quantities *of, double *result) {
    const Block *rows = of->port.blocks, *columns = of->along.blocks;
    const Colouring *exact = &of->exact;
    const size_t size = of->exchange->system->size;
    const double *product = rows->buffer;
    double *seed = columns->buffer;
    for (int colour = 0; colour < exact->count; colour++) {
        for (size_t c = 0; c < of->along.count; c++)
            seed[of->along.places[c]] = exact->colours[of->along.rows[c]] == colour;
        if (!fmu_directional(of->exchange->modes.fmu, rows, columns)) return false;
        for (size_t j = 0; j < size; j++) {
            if (exact->colours[j] != colour) continue;
            const int begin = exact->starts ? exact->starts[j] : 0;
            const int end = exact->starts ? exact->starts[j + 1] : (int)of->count;
            for (int k = begin; k < end; k++) {
                const size_t i = (size_t)(exact->starts ? exact->rows[k] : k);
                result[i * size + j] = product[of->port.places[i]];
            }
        }
    }
    return true;
}

static bool jacobian_at(void *quantities, const double *z, double *result) {
    Quantities *of = quantities;
    Exchange *self = of->exchange;
    System *system = self->system;
    const size_t entries = of->count * system->size;
    const Colouring *left = &of->all;
    fill(entries, 0, result);
    if (of->directional) {
        if (self->plant) {
            equations_jacobian(of, z, result);
        } else if (!modes_place(&self->modes, z, self->t)) {
            return false;
        } else if (!declared(of, result)) {
            if (!is_refusal(system) || !values_at(of, z, self->differences.upper)) return false;
            of->directional = false; /* the point is sound, so it is the request that is refused */
        }
        if (of->directional && dense_is_finite(entries, result)) left = &of->rest;
        else fill(entries, 0, result);
    }
    if (!left->count) return true;
    step_sizes(system, z, self->differences.steps);
    return central(system, &self->differences, (Map){values_at, of}, of->count, z, left, result,
                   system->size, 1);
}

bool evaluation_slope(void *exchange, double t, const double *z, double *f) {
    Exchange *self = exchange;
    System *system = self->system;
    self->t = t;
    for (size_t i = system->n; i < system->size; i++)
        f[i] = system->linked[i] ? z[i + 1] / system->rate : 0;
    return values_at(&self->rates, z, f) ||
           retry_inside_bounds(system, (Map){values_at, &self->rates}, z, f);
}

bool evaluation_jacobian(Exchange *self, const double *z, double t, double *A) {
    System *system = self->system;
    const size_t size = system->size;
    self->t = t;
    fill((size - system->n) * size, 0, A + system->n * size);
    for (size_t i = system->n; i < size; i++)
        if (system->linked[i]) A[i * size + i + 1] = 1 / system->rate;
    return inside_bounds(system, (Map){jacobian_at, &self->rates}, z, A);
}

bool evaluation_outputs(Exchange *self, const double *z, double t, double *y) {
    self->t = t;
    return inside_bounds(self->system, (Map){values_at, &self->outputs}, z, y);
}

bool evaluation_output_jacobian(Exchange *self, const double *z, double t, double *C) {
    self->t = t;
    return inside_bounds(self->system, (Map){jacobian_at, &self->outputs}, z, C);
}
