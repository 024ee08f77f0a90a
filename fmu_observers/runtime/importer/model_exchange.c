#include "model_exchange.h"

typedef enum { NO_EVENT, STATE_EVENT, STEP_EVENT } Cause;

static bool ode_jacobian(void *user, double t, const double *z, double *by_state, double *by_time) {
    ModelExchange *self = user;
    (void)by_time;
    return evaluation_step_jacobian(self, z, t, self->integrator.dx, by_state);
}

/* After a fault that no shorter step can mend, the model is left alone. */
static bool ode_rhs(void *user, double t, const double *z, double *f) {
    const ModelExchange *self = user;
    return self->system->report.fault <= FAULT_REFUSED && evaluation_rhs(user, t, z, f);
}

static bool tangent(System *system, const double *z, const double *u, double t, double dt,
                    bool keep, const Directions *directions, double *after);

static void create(System *system, const Spec *spec) {
    Pool *pool = &system->pool;
    const size_t size = system->size;
    ModelExchange *self = system->own = pool_take(pool, 1, sizeof(ModelExchange));
    if (!self) return;
    const Function plant = spec_number(spec, "equations")
                               ? system->host.lookup(system->host.user, PLANT_SYMBOL)
                               : NULL;
    self->system = system;
    system->memory_size = sizeof(StepMemory);
    evaluation_create(self, spec);
    if (plant) {
        self->plant = ((const PlantEquations *(*)(void))plant)();
        equations_create(self, spec);
    } else {
        system->memory_size += modes_create(&self->modes, system, spec);
        events_create(self);
    }
    for (size_t i = 0; i < STRETCH; i++)
        self->steps[i].curve = pool_numbers(pool, INTEGRATOR_CURVE * size);
    self->piece = discretisation_create(system->dense_size, pool);
    self->point = pool_numbers(pool, size);
    self->z = pool_numbers(pool, size);
    self->memory = system->memory = pool_take(pool, system->memory_size, 1);
    const Ode ode = {size, system->scale, self, ode_rhs, ode_jacobian, true, self->sparsity};
    void *workspace = pool_take(pool, integrator_workspace_size(&ode), 1);
    tangent_create(&self->tangent, size, self->sparsity, system->scale, system->tolerance, pool);
    system->tangent = tangent;
    if (pool->failed) return;
    integrator_setup(&self->integrator, &ode, workspace);
    if (self->sparsity && !plant) /* a Jacobian takes an evaluation for each colour */
        self->integrator.rosenbrock_cost += self->sparse_rhs.all.count / 6.0;
    self->integrator.tolerance = system->tolerance;
    self->modes.memory = (void *)(self->memory + 1);
}

static void rewind_steps(System *system) { memset(system->memory, 0, sizeof(StepMemory)); }

static bool start(System *system, const double *z, const double *u, double t, double *x) {
    ModelExchange *self = system->own;
    rewind_steps(system);
    if (self->plant ? !equations_hold(self, u) : !modes_begin(&self->modes, z, u, t)) return false;
    if (self->plant) equations_start(self, z, t, x);
    else copy(system->n, self->modes.anchor, x);
    return true;
}

static bool enter(ModelExchange *self, const double *z, const double *u, double t, bool *event) {
    *event = false;
    return self->plant ? equations_hold(self, u) : modes_enter(&self->modes, z, u, t, event);
}

static Discretisation *next_piece(ModelExchange *self) {
    return self->linearised ? &self->piece : &self->system->discretisation;
}

static void add_piece(ModelExchange *self) {
    System *system = self->system;
    if (self->linearised)
        discretiser_join(&system->discretiser, &system->discretisation, &self->piece,
                         &system->discretisation);
    self->linearised = true;
}

/* Set `point` from the steps that have gathered. */
static bool interpolate(ModelExchange *self, double elapsed) {
    const Step *step = self->steps + self->n_steps - 1;
    while (step > self->steps && step->start > elapsed) step--;
    step_at(self, step, elapsed, self->point);
    return system_goes_on(self->system);
}

static bool step_jacobian(void *user, double elapsed, double *J) {
    ModelExchange *self = user;
    return interpolate(self, elapsed) &&
           evaluation_step_jacobian(self, self->point, self->integrator.origin + elapsed, NULL, J);
}

static bool scaled_jacobian(void *user, double elapsed, double *A) {
    ModelExchange *self = user;
    const System *system = self->system;
    const size_t size = system->size;
    if (!interpolate(self, elapsed) ||
        !(self->is_quick ? evaluation_quick_jacobian : evaluation_jacobian)(
            self, self->point, self->integrator.origin + elapsed, A))
        return false;
    for (size_t i = 0; i < size; i++)
        for (size_t j = 0; j < size; j++)
            A[i * size + j] *= system->inverse_scale[i] * system->scale[j];
    return true;
}

/* Linearise the steps that have gathered. */
static bool follow(ModelExchange *self, double end) {
    const bool has_moved = self->n_steps && end > self->steps[0].start;
    if (has_moved && self->moves_directions) {
        const TangentStatus status =
            tangent_follow(&self->tangent, step_jacobian, self,
                           self->integrator.origin - self->began, self->steps[0].start, end);
        if (status != TANGENT_OK)
            return status == TANGENT_RUNAWAY &&
                   system_fail(self->system, FAULT_REFUSED, MESSAGE_RUNAWAY);
    } else if (has_moved && self->noise) {
        Discretiser *discretiser = &self->system->discretiser;
        discretiser->quick = self->is_quick;
        const bool done = discretise_magnus(discretiser, scaled_jacobian, self, self->steps[0].start,
                                            end, self->noise, next_piece(self));
        discretiser->quick = false;
        if (!done)
            return self->system->discretiser.work > MAGNUS_MAX_WORK &&
                   system_fail(self->system, FAULT_REFUSED, MESSAGE_RUNAWAY);
        add_piece(self);
    }
    self->n_steps = 0;
    return true;
}

static bool fire(ModelExchange *self, double *z, double t, bool moves) {
    const System *system = self->system;
    const size_t size = system->size;
    if (self->moves_directions) {
        tangent_admit(&self->tangent, t - self->began);
        return events_fire_tangent(self, z, t, moves);
    }
    if (!self->noise) return modes_fire(&self->modes, z, t, z);
    if (!events_fire_linearised(self, z, t, moves)) return false;
    Discretisation *discretisation = next_piece(self);
    fill(size * size, 0, discretisation->covariance);
    for (size_t j = 0; j < size; j++)
        for (size_t i = 0; i < size; i++)
            discretisation->transposed[j * size + i] =
                self->jump[j * size + i] * system->scale[j] / system->scale[i];
    add_piece(self);
    return true;
}

static bool stuck(ModelExchange *self, IntegratorStatus status) {
    System *system = self->system;
    const Integrator *integrator = &self->integrator;
    size_t worst = 0;
    double largest = 0;
    if (system->report.fault > FAULT_REFUSED ||
        (status == INTEGRATOR_UNDEFINED && is_refusal(system)))
        return false;
    for (size_t i = 0; i < system->size; i++) {
        const double error =
            fabs(integrator->error[i]) / (fabs(integrator->x[i]) + 0.01 * system->scale[i]);
        if (error > largest) largest = error, worst = i;
    }
    return system_fail(system, FAULT_REFUSED,
                       "%s, because of %s. Its solution may grow without bound or switch back and "
                       "forth there",
                       status == INTEGRATOR_TOO_MANY_STEPS ? MESSAGE_TOO_MANY_STEPS
                                                           : "no step is short enough",
                       system->size ? system->state_names[worst] : "time");
}

static bool complete_at(void *user, const double *z, double *event) {
    ModelExchange *self = user;
    bool asked = false;
    const bool done =
        modes_place(&self->modes, z, self->t) && fmu_complete_step(self->modes.fmu, &asked);
    *event = asked;
    return done;
}

/* Integrate z to the first state or step event. */
static bool smooth(ModelExchange *self, double *z, double t, double span, double *elapsed,
                   Cause *cause) {
    System *system = self->system;
    Integrator *integrator = &self->integrator;
    const bool watching = self->modes.n_indicators > 0;
    double opening = 0;
    *elapsed = 0, *cause = NO_EVENT, self->n_steps = 0;
    if (!(span > 0)) return true;
    system->report.fault = FAULT_NONE;
    IntegratorStatus status = integrator_begin(integrator, t, z);
    for (long count = 0; status == INTEGRATOR_OK && *elapsed < span && !*cause; count++) {
        if (count == MAX_INTEGRATOR_STEPS) return stuck(self, INTEGRATOR_TOO_MANY_STEPS);
        if (!system_goes_on(system)) return false;
        if (self->n_steps == STRETCH && !follow(self, *elapsed)) return false;
        Step *step = self->steps + self->n_steps++;
        integrator->curve = self->noise || self->moves_directions || watching ? step->curve : NULL;
        if ((status = integrator_step(integrator, span)) != INTEGRATOR_OK) break;
        system->counts[COUNT_STEPS]++;
        if (!count) opening = integrator->control.step;
        step->start = *elapsed;
        step->size = integrator->elapsed - *elapsed;
        *elapsed = integrator->elapsed;
        copy(system->size, integrator->x, z);
        double crossing = NAN, asked = 0;
        if (watching && !events_first_crossing(self, step, t, &crossing)) return false;
        if (!isnan(crossing)) {
            step_at(self, step, *elapsed = crossing, z);
            *cause = STATE_EVENT;
        }
        self->t = t + *elapsed;
        if (self->modes.needs_completed_step &&
            !inside_bounds(system, (Map){complete_at, self}, z, &asked))
            return false;
        if (asked != 0 && !*cause) *cause = STEP_EVENT;
    }
    if (status != INTEGRATOR_OK) return stuck(self, status);
    /* Each sample stirs the fast modes anew, so the next begins as this one did. */
    integrator->control.step = smaller(opening, integrator->control.step);
    return follow(self, *elapsed);
}

static bool through_events(ModelExchange *self, double *z, double t, double dt) {
    const double end = t + dt, near = self->plant ? 0 : time_slack(end);
    StepControl *control = &self->integrator.control;
    double left = dt, elapsed;
    size_t crowded = 0;
    for (long count = 0; count < MAX_EVENTS; count++) {
        const double due =
            self->plant ? HUGE_VAL : modes_at(&self->modes, self->modes.place)->next_time;
        const bool timed = due <= end + near;
        Cause cause;
        if (!smooth(self, z, t, timed ? due - t : left, &elapsed, &cause)) return false;
        if (!cause && !timed) return true;
        t = cause ? t + elapsed : due;
        if (!fire(self, z, t, cause == STATE_EVENT)) return false;
        if ((left = end - t) <= near) return true;
        if (cause == STATE_EVENT) /* the next crossing may come sooner still, as a ball's does */
            control->step =
                smaller(control->step, larger(elapsed / 4, larger(time_slack(t), 1e-15 * dt)));
        crowded = elapsed < 1e-8 * dt + time_slack(t) ? crowded + 1 : 0;
        if (crowded > MAX_EVENTS_AT_ONCE + 2 * self->modes.n_indicators)
            return system_fail(self->system, FAULT_REFUSED, MESSAGE_ENDLESS_SWITCHING);
    }
    return system_fail(self->system, FAULT_REFUSED, MESSAGE_TOO_MANY_EVENTS);
}

static bool advance(System *system, const double *z, const double *u, double t, double dt,
                    const double *noise, bool keep, double *after) {
    ModelExchange *self = system->own;
    bool event;
    self->noise = noise;
    self->linearised = false;
    self->integrator.control = self->memory->control;
    system->discretiser.halved = self->memory->halved;
    self->is_quick = keep && !(system->tolerance < THOROUGH_BELOW);
    copy(system->size, z, after);
    if (!enter(self, z, u, t, &event) || (event && !fire(self, after, t, false)) ||
        !through_events(self, after, t, dt))
        return false;
    if (noise && !self->linearised) discretisation_none(system->size, &system->discretisation);
    if (keep && !self->plant && modes_eventful(&self->modes)) modes_keep(&self->modes, t + dt);
    if (keep || !self->memory->kept)
        *self->memory = (StepMemory){self->integrator.control, keep, system->discretiser.halved};
    return true;
}

static bool tangent(System *system, const double *z, const double *u, double t, double dt,
                    bool keep, const Directions *directions, double *after) {
    ModelExchange *self = system->own;
    tangent_begin(&self->tangent, directions);
    self->began = t;
    self->moves_directions = true;
    const bool done = advance(system, z, u, t, dt, NULL, keep, after);
    self->moves_directions = false;
    return done;
}

static bool settle(ModelExchange *self, const double *z, const double *u, double t) {
    bool event;
    return enter(self, z, u, t, &event) && (!event || modes_fire(&self->modes, z, t, self->z));
}

static bool derivative(System *system, const double *z, const double *u, double t, double *f) {
    return settle(system->own, z, u, t) && evaluation_rhs(system->own, t, z, f);
}

static bool jacobian(System *system, const double *z, const double *u, double t, double *A) {
    return settle(system->own, z, u, t) && evaluation_jacobian(system->own, z, t, A);
}

static bool computed(System *system, const double *z, const double *u, double t, double *y) {
    return settle(system->own, z, u, t) && evaluation_outputs(system->own, z, t, y);
}

static bool computed_jacobian(System *system, const double *z, const double *u, double t,
                              double *C) {
    return settle(system->own, z, u, t) && evaluation_output_jacobian(system->own, z, t, C);
}

const Engine model_exchange_engine = {
    create, rewind_steps, start, advance, derivative, jacobian, computed, computed_jacobian, NULL};
