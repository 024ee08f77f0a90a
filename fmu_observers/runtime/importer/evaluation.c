/* f, h and their Jacobians over z, in the present mode. */
#include "model_exchange.h"
#include "reuse.h"

static void read_colourings(Quantities *self, const Spec *spec, bool compressed) {
    Colouring *colourings[] = {&self->all, &self->exact, &self->rest};
    const char *names[] = {"all", "exact", "rest"};
    for (int i = 0; i < 3; i++) {
        *colourings[i] = colouring_create(spec, names[i], spec);
        colourings[i]->compressed = compressed;
    }
}

static Quantities quantities_create(ModelExchange *engine, const Spec *spec, const char *name) {
    const Spec part = spec_group(spec, name);
    Quantities self = {.engine = engine,
                       .group = group_create(engine->system, spec, name),
                       .along = group_create(engine->system, &part, "along")};
    read_colourings(&self, &part, false);
    self.count = self.group.count;
    self.directional = self.along.count > 0;
    return self;
}

void evaluation_create(ModelExchange *self, const Spec *spec) {
    System *system = self->system;
    const Spec sparse = spec_group(spec, "sparse");
    self->rhs = quantities_create(self, spec, "rhs");
    self->rhs.is_rhs = true;
    self->outputs = quantities_create(self, spec, "outputs");
    self->differences = differences_create(system, system->n + system->n_computed);
    self->centre = pool_numbers(&system->pool, system->n);
    self->is_unused = pool_take(&system->pool, system->size, sizeof(bool));
    self->colours = pool_take(&system->pool, system->size, sizeof(int));
    if (!spec_number(spec, "is_sparse")) return;
    self->sparse_rhs = self->rhs;
    read_colourings(&self->sparse_rhs, &sparse, true);
    self->plan = (Sparsity){self->sparse_rhs.all.starts,           self->sparse_rhs.all.rows,
                            spec_integers(&sparse, "places"),       spec_integers(&sparse, "order"),
                            spec_integers(&sparse, "later_starts"), spec_integers(&sparse, "later")};
    self->is_probed = spec_number(&sparse, "is_probed") != 0;
    if (!system->pool.failed) self->sparsity = &self->plan;
}

static bool values_at(void *quantities, const double *z, double *values) {
    const Quantities *of = quantities;
    ModelExchange *self = of->engine;
    const bool is_rhs = of->is_rhs;
    self->system->counts[is_rhs ? COUNT_RHS : COUNT_OUTPUTS]++;
    if (self->plant) {
        self->system->report.time = self->t;
        if (!(is_rhs ? equations_rhs : equations_outputs)(self, z, values)) return false;
    } else if (!modes_place(&self->modes, z, self->t) ||
               !(is_rhs ? fmu_get_derivatives(self->modes.fmu, values)
                        : modes_refresh(&self->modes) &&
                              group_read(self->modes.fmu, &of->group, values))) {
        return false;
    }
    return require_finite(self->system, of->count, values, of->group.names);
}

/* The columns that the FMU gives. */
static bool declared(const Quantities *of, double *result) {
    const Block *rows = of->group.blocks, *columns = of->along.blocks;
    const Colouring *exact = &of->exact;
    const size_t size = of->engine->system->size;
    const double *product = rows->buffer;
    double *seed = columns->buffer;
    for (int colour = 0; colour < exact->count; colour++) {
        for (size_t c = 0; c < of->along.count; c++)
            seed[of->along.places[c]] = exact->colours[of->along.rows[c]] == colour;
        if (!fmu_directional(of->engine->modes.fmu, rows, columns)) return false;
        for (size_t j = 0; j < size; j++) {
            if (exact->colours[j] != colour) continue;
            const int begin = exact->starts ? exact->starts[j] : 0;
            const int end = exact->starts ? exact->starts[j + 1] : (int)of->count;
            for (int k = begin; k < end; k++) {
                const size_t i = (size_t)(exact->starts ? exact->rows[k] : k);
                result[exact->compressed ? (size_t)k : i * size + j] = product[of->group.places[i]];
            }
        }
    }
    return true;
}

/* Whether the outputs stay the same, to the bit, as all entries move that they last did not use. */
static bool are_still_unused(Quantities *of, const double *z) {
    ModelExchange *self = of->engine;
    const System *system = self->system;
    const Differences *work = &self->differences;
    double *move = work->above;
    for (size_t j = 0; j < system->size; j++) move[j] = self->is_unused[j] ? work->steps[j] : 0;
    mixed_move(system->size, z, move, system->low, system->high, 0, move);
    for (int side = 0; side < 2; side++) {
        for (size_t j = 0; j < system->size; j++) {
            const double moved = z[j] + (side ? -move[j] : move[j]);
            work->point[j] = moved < system->low[j] || moved > system->high[j] ? z[j] : moved;
        }
        if (!values_at(of, work->point, side ? work->lower : work->upper)) return false;
    }
    return same_bits(of->count, work->upper, work->lower);
}

/* Outputs mostly use few entries of z. Without a pattern, the others are taken all at once. */
static bool output_differences(Quantities *of, const double *z, const Colouring *wanted,
                               double *C) {
    ModelExchange *self = of->engine;
    System *system = self->system;
    const size_t size = system->size;
    Colouring columns = {.colours = self->colours};
    size_t n_unused = 0;
    for (size_t j = 0; j < size; j++) n_unused += self->is_unused[j];
    system->report.fault = FAULT_NONE;
    const bool skips = n_unused > 2 && are_still_unused(of, z);
    if (system->report.fault > FAULT_REFUSED) return false;
    for (size_t j = 0; j < size; j++)
        self->colours[j] =
            wanted->colours[j] < 0 || (skips && self->is_unused[j]) ? -1 : columns.count++;
    if (!differences_jacobian(&self->differences, (Map){values_at, of}, of->count, z, &columns, C,
                              size, 1))
        return false;
    for (size_t j = 0; j < size; j++) {
        self->is_unused[j] = wanted->colours[j] >= 0;
        for (size_t i = 0; i < of->count; i++) self->is_unused[j] &= C[i * size + j] == 0;
    }
    return true;
}

static bool jacobian_at(void *quantities, const double *z, double *result) {
    Quantities *of = quantities;
    ModelExchange *self = of->engine;
    System *system = self->system;
    const size_t entries =
        of->all.compressed ? (size_t)of->all.starts[system->size] : of->count * system->size;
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
    if (!of->is_rhs && !left->starts) return output_differences(of, z, left, result);
    if (self->differences.centre == self->centre) {
        if (!values_at(of, z, self->centre)) return false;
    } else if (self->differences.centre) {
        /* The error of a one-sided difference goes with its step, and not with the square. */
        for (size_t j = 0; j < system->size; j++) self->differences.steps[j] /= 100;
    }
    return differences_jacobian(&self->differences, (Map){values_at, of}, of->count, z, left,
                                result, system->size, 1);
}

bool evaluation_rhs(void *engine, double t, const double *z, double *f) {
    ModelExchange *self = engine;
    System *system = self->system;
    self->t = t;
    for (size_t i = system->n; i < system->size; i++)
        f[i] = system->linked[i] ? z[i + 1] / system->time_factor : 0;
    return values_at(&self->rhs, z, f) ||
           retry_inside_bounds(system, (Map){values_at, &self->rhs}, z, f);
}

bool evaluation_jacobian(ModelExchange *self, const double *z, double t, double *A) {
    System *system = self->system;
    const size_t size = system->size;
    self->t = t;
    system->counts[COUNT_JACOBIANS]++;
    fill((size - system->n) * size, 0, A + system->n * size);
    for (size_t i = system->n; i < size; i++)
        if (system->linked[i]) A[i * size + i + 1] = 1 / system->time_factor;
    return inside_bounds(system, (Map){jacobian_at, &self->rhs}, z, A);
}

bool evaluation_quick_jacobian(ModelExchange *self, const double *z, double t, double *A) {
    self->differences.centre = self->system->single_precision ? NULL : self->centre;
    const bool found = evaluation_jacobian(self, z, t, A);
    self->differences.centre = NULL;
    return found;
}

/* Warn if J misses what f does along a direction that moves every state. */
static void check_pattern(ModelExchange *self, const double *z, const double *J) {
    System *system = self->system;
    const Differences *work = &self->differences;
    double *missed = work->above, *size = work->below;
    step_sizes(system, z, work->steps);
    for (size_t j = 0; j < system->size; j++) work->steps[j] *= j < system->n ? cos(2.4 * (double)j) : 0;
    for (int side = 0; side < 2; side++) {
        for (size_t j = 0; j < system->size; j++)
            work->point[j] = z[j] + (side ? -work->steps[j] : work->steps[j]);
        if (!values_at(&self->rhs, work->point, side ? work->lower : work->upper)) return;
    }
    for (size_t i = 0; i < system->n; i++) {
        missed[i] = (work->upper[i] - work->lower[i]) / 2;
        size[i] = fabs(missed[i]) + 1e-9 * fabs(work->upper[i]);
    }
    for (size_t j = 0; j < system->n; j++)
        for (int k = self->plan.starts[j]; k < self->plan.starts[j + 1]; k++) {
            missed[self->plan.rows[k]] -= J[k] * work->steps[j];
            size[self->plan.rows[k]] += fabs(J[k] * work->steps[j]);
        }
    for (size_t i = 0; i < system->n; i++)
        if (fabs(missed[i]) > 0.01 * size[i]) {
            system_warn(system, MESSAGE_UNSEEN_DEPENDENCY, system->name, self->rhs.group.names[i]);
            self->is_probed = false; /* once is enough */
            return;
        }
}

bool evaluation_step_jacobian(ModelExchange *self, const double *z, double t, const double *f,
                              double *J) {
    System *system = self->system;
    if (!self->sparsity) return evaluation_jacobian(self, z, t, J);
    self->t = t;
    system->counts[COUNT_JACOBIANS]++;
    self->differences.centre = system->single_precision ? NULL : f;
    const bool found = inside_bounds(system, (Map){jacobian_at, &self->sparse_rhs}, z, J);
    self->differences.centre = NULL;
    for (size_t i = system->n; i < system->size; i++)
        if (system->linked[i]) J[self->plan.starts[i + 1]] = 1 / system->time_factor;
    if (found && self->is_probed) check_pattern(self, z, J);
    return found;
}

bool evaluation_outputs(ModelExchange *self, const double *z, double t, double *y) {
    self->t = t;
    return inside_bounds(self->system, (Map){values_at, &self->outputs}, z, y);
}

bool evaluation_output_jacobian(ModelExchange *self, const double *z, double t, double *C) {
    self->t = t;
    return inside_bounds(self->system, (Map){jacobian_at, &self->outputs}, z, C);
}
