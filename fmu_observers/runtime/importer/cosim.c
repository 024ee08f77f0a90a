/* The engine for Co-Simulation. */
#include "cosim.h"

static void read_capabilities(CoSimulation *self, const Spec *spec) {
    const System *system = self->system;
    self->state_reset = (int)spec_number(spec, "state_reset");
    self->any_start = spec_number(spec, "any_start") != 0;
    self->lags = spec_number(spec, "lags") != 0;
    self->stale_rates = spec_number(spec, "stale_rates") != 0;
    self->trusted = spec_number(spec, "built_here") != 0;
    self->start_phases = (int)spec_number(spec, "start_phases");
    self->fixed_step = spec_number(spec, "fixed_step");
    self->refresh_step = spec_number(spec, "refresh_step");
    self->time_scale = spec_number(spec, "time_scale");
    self->internal_steps = spec_list(spec, "internal_steps");
    self->noise = larger(spec_number(spec, "noise"), 0.01 * system->tolerance);
    self->accuracy = larger(100 * system->tolerance, 30 * self->noise);
    self->perturbation = larger(spec_number(spec, "perturbation"), 0.5 * cbrt(self->noise));
    for (size_t i = 0; i < system->n_driven; i++)
        self->chained |= system->linked[system->driven[i]] != 0;
}

static void create_workspace(CoSimulation *self) {
    const System *system = self->system;
    Pool *pool = &self->system->pool;
    const size_t n = system->size, dense = system->dense_size, rungs = MAX_MARKS * dense * dense;
    const size_t readings = n * system->n_computed;
    double **vectors[] = {&self->moved, &self->scale, &self->ratio, &self->steps,
                          &self->move,  &self->point, &self->path,  &self->cuts[FOR_FLOW][0],
                          &self->cuts[FOR_FLOW][1]};
    double **ladders[] = {&self->changes, &self->matrices, &self->cuts[FOR_MATRIX][0],
                          &self->cuts[FOR_MATRIX][1]};
    Discretisation *pieces[] = {&self->total, &self->piece, &self->rung, &self->first};
    for (int i = 0; i < 9; i++) *vectors[i] = pool_numbers(pool, 2 * n);
    for (int i = 0; i < 4; i++) *ladders[i] = pool_numbers(pool, rungs);
    for (int i = 0; i < 4; i++) self->square[i] = pool_numbers(pool, dense * dense);
    for (int i = 0; i < 4; i++) *pieces[i] = discretisation_create(dense, pool);
    self->other_side = pool_numbers(pool, rungs > readings ? rungs : readings);
    self->centre = pool_numbers(pool, MAX_MARKS * n + system->n_computed);
    self->points = pool_numbers(pool, BATCH * n);
    self->reading = pool_numbers(pool, system->n_computed);
    self->intensity = pool_numbers(pool, dense * dense);
    self->pivots = pool_take(pool, n, sizeof(size_t));
}

/* All that is reused lies in `memory`, so that going back to a saved state repeats the results. */
static void create_memory(CoSimulation *self, size_t snapshots) {
    System *system = self->system;
    const size_t n = system->size, kept = n <= MAX_REUSED_STATES ? n : 0;
    /* An unknown often acts weakly, and through an input, so its column is never reused. */
    self->columns = (Reuse){kept, n, system->n, sqrt(system->tolerance), true,
                            .low = system->low, .high = system->high};
    self->read_columns = (Reuse){system->n_computed, n, n, 10 * system->tolerance, false,
                                 .low = system->low, .high = system->high};
    reuse_create(&self->columns, &system->pool);
    reuse_create(&self->read_columns, &system->pool);
    const size_t numbers = reuse_memory(&self->columns) + reuse_memory(&self->read_columns) +
                           (MAX_KEPT_MARKS + 2) * kept * kept;
    system->memory_size = snapshots + numbers * sizeof(double);
    self->memory = system->memory = pool_take(&system->pool, system->memory_size, 1);
    if (!self->memory) return;
    self->columns.memory = (void *)((char *)self->memory + snapshots);
    self->read_columns.memory = self->columns.memory + reuse_memory(&self->columns);
    self->kept.transposed = self->read_columns.memory + reuse_memory(&self->read_columns);
    self->kept.covariance = self->kept.transposed + kept * kept;
    self->kept_matrices = kept ? self->kept.covariance + kept * kept : NULL;
}

static void create(System *system, const Spec *spec) {
    CoSimulation *self = system->own = pool_take(&system->pool, 1, sizeof(CoSimulation));
    if (!self) return;
    self->system = system;
    read_capabilities(self, spec);
    self->is_read = spec_integers(spec, "is_read");
    create_workspace(self);
    create_memory(self, cosim_create(self, spec));
}

static void rewind_steps(System *system) {
    CoSimulation *self = system->own;
    CoSimulationMemory *memory = self->memory;
    *memory = (CoSimulationMemory){.crude = memory->crude, .n_kept = memory->n_kept};
    reuse_forget(&self->columns);
    reuse_forget(&self->read_columns);
}

static bool start(System *system, const double *z, const double *u, double t, double *x) {
    CoSimulation *self = system->own;
    rewind_steps(system);
    system_written(system, z, u, self->w);
    return cosim_begin(self, t, &self->starts, self->starts.values, self->start_phases) &&
           cosim_remember(self, t, true) &&
           (!(self->starts.count && self->start_phases & 1 << PHASE_AFTER) ||
            cosim_refresh(self)) &&
           group_read_finite(self->fmu, &self->states, x);
}

static bool advance(System *system, const double *z, const double *u, double t, double dt,
                    const double *noise, bool keep, double *after) {
    CoSimulation *self = system->own;
    Path path = {self, u, &dt, 1, t, .thorough = !keep || system->tolerance < THOROUGH_BELOW};
    return path_flow(&path, z, after) && (!keep || cosim_remember(self, t + dt, true)) &&
           (!noise || path_linearise(&path, after, noise));
}

static bool flows(System *system, size_t count, const double *points, const double *u, double t,
                  double dt, double *after) {
    const Path path = {system->own, u, &dt, 1, t, .substep = HUGE_VAL, .parts = 1};
    return !cosim_needs_no_cuts(path.self) || path_runs(&path, count, points, after);
}

static bool derivative(System *system, const double *z, const double *u, double t, double *f) {
    CoSimulation *self = system->own;
    const double shortest = smaller(self->time_scale, cosim_shortest(self, true));
    const double h = self->fixed_step > 0 ? self->fixed_step : shortest / 8;
    Path path = {self, u, (const double[]){h, 2 * h}, 2, .t = t};
    if (!path_flow(&path, z, self->path)) return false;
    for (size_t i = 0; i < system->size; i++)
        f[i] = (4 * (self->path[i] - z[i]) - (self->path[system->size + i] - z[i])) / (2 * h);
    return true;
}

static uint64_t stamp_of(const CoSimulation *self, const double *z, const double *u, double t) {
    const System *system = self->system;
    return stamped(stamped(stamped(self->memory->n_kept, 1, &t), system->size, z), system->n_inputs,
                   u);
}

/* The reading is kept, since differences about the same point usually follow. */
static bool computed(System *system, const double *z, const double *u, double t, double *y) {
    CoSimulation *self = system->own;
    Path path = {self, u, .t = t};
    self->read_at = 0;
    if (!inside_bounds(system, (Map){path_run, &path}, z, y)) return false;
    copy(system->n_computed, y, self->reading);
    copy(system->size, z, self->point);
    if (!vector_clip(system->size, system->low, system->high, self->point))
        self->read_at = stamp_of(self, z, u, t);
    return true;
}

static bool differentiate_outputs(void *user, const double *z, double *C) {
    Path *path = user;
    CoSimulation *self = path->self;
    const System *system = self->system;
    const double share = self->refresh_step > 0 ? cosim_perturbation(self, path->thorough) : 0;
    if (self->read_at != stamp_of(self, z, path->u, path->t)) {
        self->read_at = 0;
        if (!path_run(path, z, self->reading)) return false;
    }
    path->z = z, path->centre = self->reading;
    step_sizes(system, z, self->steps);
    for (size_t i = 0; i < system->size; i++) {
        const double step = larger(self->steps[i], share * larger(fabs(z[i]), system->scale[i]));
        self->steps[i] = self->is_read[i] * smaller(step, (system->high[i] - system->low[i]) / 4);
    }
    if (!reuse_jacobian(&self->read_columns, (Response){path_respond, path}, z, self->reading,
                        self->steps))
        return false;
    matrix_transpose(system->size, system->n_computed, reuse_columns(&self->read_columns), C);
    return true;
}

static bool computed_jacobian(System *system, const double *z, const double *u, double t,
                              double *C) {
    Path path = {system->own, u, .t = t, .thorough = system->tolerance < THOROUGH_BELOW};
    return inside_bounds(system, (Map){differentiate_outputs, &path}, z, C);
}

const Engine cosim_engine = {create,         rewind_steps, start,             advance, derivative,
                             cosim_jacobian, computed,     computed_jacobian, flows};
