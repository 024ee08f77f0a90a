/* Phi comes from differences through the FMU's steps, at times h, 2h, 4h, ... Over h, A is taken
 * as log(Phi) / h, which gives W; each longer Phi then doubles the time of that W. Every Phi is
 * held transposed, as in a `Discretisation`. */
#include "cosim.h"

/* The scaled Phi at h, 2h, 4h, ... and last at count * h are in `ladder`. */
typedef struct {
    double h, count;
    size_t rungs;
} Ladder;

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
    self->roughness = 30 * self->noise / self->perturbation;
    for (size_t i = 0; i < system->n_driven; i++)
        self->chained |= system->linked[system->driven[i]] != 0;
}

static void create(System *system, const Spec *spec) {
    Pool *pool = &system->pool;
    const size_t n = system->size;
    CoSimulation *self = system->own = pool_take(pool, 1, sizeof(CoSimulation));
    if (!self) return;
    self->system = system;
    read_capabilities(self, spec);
    system->memory_size = cosim_create(self, spec);
    self->memory = system->memory = pool_take(pool, system->memory_size, 1);
    self->read_columns = colouring_create(spec, "outputs.all", NULL);
    self->differences = differences_create(system, MAX_MARKS * n + system->n_computed);
    self->total = discretisation_create(n, pool);
    self->piece = discretisation_create(n, pool);
    self->rung = discretisation_create(n, pool);
    self->ladder = pool_numbers(pool, MAX_MARKS * n * n);
    self->intensity = pool_numbers(pool, n * n);
    self->pivots = pool_take(pool, n, sizeof(size_t));
    double **vectors[] = {&self->moved, &self->scale, &self->ratio, &self->point, &self->path};
    for (int i = 0; i < 5; i++) *vectors[i] = pool_numbers(pool, 2 * n);
    for (int i = 0; i < 4; i++) self->square[i] = pool_numbers(pool, n * n);
    for (int i = 0; i < 2; i++) {
        self->cuts[FOR_FLOW][i] = pool_numbers(pool, 2 * n);
        self->cuts[FOR_MATRIX][i] = pool_numbers(pool, MAX_MARKS * n * n);
    }
}

static void rewind_steps(System *system) {
    CoSimulationMemory *memory = system->memory;
    *memory = (CoSimulationMemory){.crude = memory->crude, .n_kept = memory->n_kept};
}

static bool start(System *system, const double *z, const double *u, double t, double *x) {
    CoSimulation *self = system->own;
    system_written(system, z, u, self->w);
    return cosim_begin(self, t, &self->starts, self->starts.values, self->start_phases) &&
           cosim_remember(self, t, true) &&
           (!(self->starts.count && self->start_phases & 1 << PHASE_AFTER) ||
            cosim_refresh(self)) &&
           group_read_finite(self->fmu, &self->states, x);
}

static bool flow(CoSimulation *self, const double *z, const double *u, double t, size_t n_marks,
                 const double *marks, double *rows) {
    Path path = {self, u, marks, n_marks, t, 0, 0, z};
    return inside_bounds(self->system, (Map){path_flow, &path}, z, rows);
}

static void multiply(const CoSimulation *self, const double *A, const double *B, double *C) {
    const size_t n = self->system->size;
    matrix_multiply(&self->system->host.blas, n, n, n, A, B, C);
}

static void add_identity(size_t n, const double *A, double factor, double *sum) {
    copy(n * n, A, sum);
    for (size_t i = 0; i < n; i++) sum[i * n + i] += factor;
}

/* Whether the powers of Phi - I shrink by about a half each, or faster. */
static bool is_near_identity(CoSimulation *self, const double *Phi) {
    const size_t n = self->system->size;
    add_identity(n, Phi, -1, self->square[0]);
    for (int k = 0; k < 4; k++)
        multiply(self, self->square[k % 2], self->square[k % 2], self->square[1 - k % 2]);
    for (size_t k = 0; k < n * n; k++)
        if (!(fabs(self->square[0][k]) < 1. / 65536)) return false;
    return true;
}

/* log Phi = 2 artanh S, no longer transposed, in `square[3]`; if Phi is near enough to I. */
static bool logarithm(CoSimulation *self, const double *Phi) {
    const size_t n = self->system->size;
    double *factors = self->square[0], *term = self->square[1], *square = self->square[2];
    if (!is_near_identity(self, Phi)) return false;
    add_identity(n, Phi, 1, factors);
    matrix_transpose(n, n, Phi, term);
    add_identity(n, term, -1, term);
    if (!dense_lu_factor(n, factors, self->pivots)) return false;
    for (size_t i = 0; i < n; i++) dense_lu_solve(n, factors, self->pivots, term + i * n);
    for (size_t k = 0; k < n * n; k++) self->square[3][k] = 2 * term[k];
    multiply(self, term, term, square);
    for (int power = 3; power < 23; power += 2) {
        multiply(self, term, square, factors);
        copy(n * n, factors, term);
        dense_add_scaled(n * n, 2. / power, term, self->square[3]);
    }
    return true;
}

/* Row j holds the derivatives by z[j] at each mark in turn. */
static bool differentiate(void *user, const double *z, double *rows) {
    const Path *path = user;
    CoSimulation *self = path->self;
    const size_t width = path->n_marks * self->system->size;
    return differences_jacobian(&self->differences, (Map){path_run, user}, width, z, NULL, rows, 1,
                                width);
}

static bool compute_matrices(Path *path, double *rows) {
    const CoSimulation *self = path->self;
    const size_t n = self->system->size;
    if (!inside_bounds(self->system, (Map){differentiate, path}, path->z, rows)) return false;
    for (size_t j = 0; j < n; j++)
        for (size_t k = 0; k < path->n_marks; k++)
            for (size_t i = 0; i < n; i++) *rows++ *= self->scale[j] / self->scale[i];
    return true;
}

static double matrices_error(const Path *path, const double *rows, const double *change) {
    const CoSimulation *self = path->self;
    const size_t n = self->system->size;
    return matrix_row_error(n, path->n_marks * n, rows, change) /
           larger(10, self->roughness / self->accuracy);
}

static double *rung_at(const CoSimulation *self, const Ladder *ladder, size_t rung, double *Phi) {
    const size_t n = self->system->size;
    for (size_t j = 0; j < n; j++)
        copy(n, self->ladder + (j * ladder->rungs + rung) * n, Phi + j * n);
    return Phi;
}

static double shortest(const CoSimulation *self) {
    return self->memory->shortest > 0 ? self->memory->shortest : 8 * self->time_scale;
}

static bool climb(CoSimulation *self, const double *z, const double *u, double t, double dt,
                  Ladder *ladder) {
    const size_t n = self->system->size;
    double marks[MAX_MARKS];
    self->system->counts[COUNT_JACOBIANS]++;
    for (size_t i = 0; i < n; i++)
        self->differences.steps[i] = self->perturbation * larger(fabs(z[i]), self->scale[i]);
    for (;;) {
        ladder->count = exp2(smaller(larger(ceil(log2(dt / shortest(self))), 1), MAX_RUNGS));
        if (self->fixed_step > 0 && !cosim_fixed_steps(self, dt, &ladder->count)) return false;
        ladder->h = dt / ladder->count;
        ladder->rungs = 0;
        for (double multiple = 1; multiple < ladder->count && ladder->rungs < MAX_RUNGS;
             multiple *= 2)
            marks[ladder->rungs++] = multiple * ladder->h;
        marks[ladder->rungs++] = dt;
        Path path = {self, u, marks, ladder->rungs, t, 0, 0, z};
        const Cut cut = {FOR_MATRIX, ladder->rungs * n * n, compute_matrices, matrices_error};
        if (!path_settled(&path, cut, self->ladder)) return false;
        if (self->fixed_step > 0 || ladder->rungs > MAX_RUNGS || ladder->h < 1e4 * ulp(t + dt) ||
            is_near_identity(self, rung_at(self, ladder, 0, self->square[3])))
            return true;
        self->memory->shortest = ladder->h / 8;
    }
}

/* How far the last Phi is from that of a constant A. */
static double unsteadiness(CoSimulation *self, const Ladder *ladder) {
    const size_t n = self->system->size;
    if (self->fixed_step > 0) return 0;
    const double *half = rung_at(self, ladder, ladder->rungs - 2, self->square[0]);
    const double *whole = rung_at(self, ladder, ladder->rungs - 1, self->square[1]);
    multiply(self, half, half, self->square[2]);
    dense_add_scaled(n * n, -1, whole, self->square[2]);
    return matrix_row_error(n, n, whole, self->square[2]);
}

static void discretise_ladder(CoSimulation *self, const Ladder *ladder, Discretisation *piece) {
    Discretiser *discretiser = &self->system->discretiser;
    const size_t n = self->system->size;
    Discretisation *rung = &self->rung;
    if (logarithm(self, rung_at(self, ladder, 0, rung->transposed))) {
        discretise_van_loan(discretiser, self->square[3], ladder->h, self->intensity, rung);
    } else { /* modes faster than the shortest step that the FMU takes */
        for (size_t k = 0; k < n * n; k++) rung->covariance[k] = ladder->h / 2 * self->intensity[k];
        discretiser_join(discretiser, rung, rung, rung);
    }
    discretisation_none(n, piece);
    size_t k = 0;
    for (double left = ladder->count; left >= 1 && k < ladder->rungs; left = floor(left / 2), k++) {
        rung_at(self, ladder, k, rung->transposed);
        if (fmod(left, 2) != 0) discretiser_join(discretiser, piece, rung, piece);
        if (left > 1) discretiser_join(discretiser, rung, rung, rung);
    }
    rung_at(self, ladder, ladder->rungs - 1, piece->transposed);
}

/* Coordinates in which a perturbation of each entry of z shows within dt. */
static void scale_over(CoSimulation *self, double dt) {
    const System *system = self->system;
    for (size_t i = 0; i < system->size; i++) {
        const bool is_derivative = i > 0 && system->linked[i - 1];
        self->scale[i] =
            is_derivative ? self->scale[i - 1] * system->time_factor / dt : system->scale[i];
        self->ratio[i] = self->scale[i] / system->scale[i];
    }
}

static bool linearise(CoSimulation *self, const double *z, const double *u, double t, double dt,
                      const double *noise) {
    System *system = self->system;
    const size_t n = system->size;
    const double limit = larger(30 * sqrt(system->tolerance), self->roughness),
                 *ratio = self->ratio;
    int depths[MAX_SPLITS + 1] = {0}, top = 0;
    scale_over(self, dt);
    for (size_t k = 0; k < n * n; k++)
        self->intensity[k] = noise[k] / (ratio[k / n] * ratio[k % n]);
    discretisation_none(n, &self->total);
    copy(n, z, self->point);
    while (top >= 0) {
        const double length = ldexp(dt, -depths[top]);
        Ladder ladder;
        if (!climb(self, self->point, u, t, length, &ladder)) return false;
        if (depths[top] < MAX_SPLITS && unsteadiness(self, &ladder) > limit) {
            depths[top + 1] = ++depths[top];
            top++;
            continue;
        }
        discretise_ladder(self, &ladder, &self->piece);
        discretiser_join(&system->discretiser, &self->total, &self->piece, &self->total);
        if (--top < 0) break;
        if (!flow(self, self->point, u, t, 1, &length, self->path) ||
            !cosim_remember(self, t += length, false))
            return false;
        copy(n, self->path, self->point);
    }
    for (size_t k = 0; k < n * n; k++) {
        system->discretisation.transposed[k] =
            self->total.transposed[k] * ratio[k % n] / ratio[k / n];
        system->discretisation.covariance[k] =
            self->total.covariance[k] * ratio[k % n] * ratio[k / n];
    }
    return true;
}

static bool advance(System *system, const double *z, const double *u, double t, double dt,
                    const double *noise, bool keep, double *after) {
    CoSimulation *self = system->own;
    return (!noise || linearise(self, z, u, t, dt, noise)) && flow(self, z, u, t, 1, &dt, after) &&
           (!keep || cosim_remember(self, t + dt, true));
}

static bool derivative(System *system, const double *z, const double *u, double t, double *f) {
    CoSimulation *self = system->own;
    const double h =
        self->fixed_step > 0 ? self->fixed_step : smaller(self->time_scale, shortest(self)) / 8;
    if (!flow(self, z, u, t, 2, (const double[]){h, 2 * h}, self->path)) return false;
    for (size_t i = 0; i < system->size; i++)
        f[i] = (4 * (self->path[i] - z[i]) - (self->path[system->size + i] - z[i])) / (2 * h);
    return true;
}

static bool jacobian(System *system, const double *z, const double *u, double t, double *A) {
    CoSimulation *self = system->own;
    const size_t n = system->size;
    const double dt = self->fixed_step > 0 ? self->fixed_step : shortest(self) / 4;
    Ladder ladder;
    scale_over(self, dt);
    if (!climb(self, z, u, t, dt, &ladder)) return false;
    if (!logarithm(self, rung_at(self, &ladder, 0, A))) {
        matrix_transpose(n, n, A, self->square[3]);
        add_identity(n, self->square[3], -1, self->square[3]);
    }
    for (size_t k = 0; k < n * n; k++)
        A[k] = self->square[3][k] / ladder.h * self->scale[k / n] / self->scale[k % n];
    return true;
}

static bool read_outputs(void *user, const double *z, double *y) {
    const Path *path = user;
    CoSimulation *self = path->self;
    self->system->counts[COUNT_OUTPUTS]++;
    system_written(self->system, z, path->u, self->w);
    return cosim_place(self, z, path->t) && cosim_refresh(self) &&
           group_read_finite(self->fmu, &self->outputs, y);
}

static bool computed(System *system, const double *z, const double *u, double t, double *y) {
    Path path = {.self = system->own, .u = u, .t = t};
    return inside_bounds(system, (Map){read_outputs, &path}, z, y);
}

static bool differentiate_outputs(void *user, const double *z, double *C) {
    CoSimulation *self = ((const Path *)user)->self;
    return differences_jacobian(&self->differences, (Map){read_outputs, user}, self->outputs.count,
                                z, &self->read_columns, C, self->system->size, 1);
}

static bool computed_jacobian(System *system, const double *z, const double *u, double t,
                              double *C) {
    CoSimulation *self = system->own;
    Path path = {.self = self, .u = u, .t = t};
    double *steps = self->differences.steps;
    step_sizes(system, z, steps);
    for (size_t i = 0; self->refresh_step > 0 && i < system->size; i++)
        steps[i] = larger(steps[i], self->perturbation * larger(fabs(z[i]), system->scale[i]));
    fill(system->n_computed * system->size, 0, C);
    return inside_bounds(system, (Map){differentiate_outputs, &path}, z, C);
}

const Engine cosim_engine = {create,     rewind_steps, start,    advance,
                             derivative, jacobian,     computed, computed_jacobian};
