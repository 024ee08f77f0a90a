/* Finding a state event inside a step, and taking the linearisation across an event. */
#include "model_exchange.h"

void events_create(ModelExchange *self) {
    const size_t size = self->system->size;
    Pool *pool = &self->system->pool;
    double **vectors[] = {&self->arriving, &self->leaving, &self->delay, &self->fired,
                          &self->anchor};
    for (int i = 0; i < 5; i++) *vectors[i] = pool_numbers(pool, size);
    self->g = pool_numbers(pool, (MAX_CROSSING_SPLITS + 3) * self->modes.n_indicators);
    self->jump = pool_numbers(pool, self->system->dense_size * size);
    self->sides = pool_numbers(pool, 3 * size);
    self->across = differences_create(self->system, size + 1);
}

void step_at(const ModelExchange *self, const Step *step, double elapsed, double *z) {
    integrator_interpolate(self->system->size, step->curve, (elapsed - step->start) / step->size,
                           z);
}

static bool indicators(ModelExchange *self, const Step *step, double t, double elapsed, double *g) {
    step_at(self, step, elapsed, self->point);
    return modes_indicators(&self->modes, self->point, t + elapsed, g);
}

static bool is_bent(size_t count, const double *before, const double *between,
                    const double *after) {
    for (size_t i = 0; i < count; i++) {
        const double bend = fabs(between[i] - before[i] - CROSSING_SPLIT * (after[i] - before[i]));
        if (8 * bend > smaller(fabs(between[i]), larger(fabs(before[i]), fabs(after[i]))))
            return true;
    }
    return false;
}

static bool bisect(ModelExchange *self, const Step *step, double t, double low, double *high) {
    while (*high - low > larger(1e-13 * step->size, 4 * larger(ulp(t + *high), ulp(*high)))) {
        const double middle = (low + *high) / 2;
        if (!indicators(self, step, t, middle, self->g)) return false;
        *(modes_crossed(&self->modes, self->g) >= 0 ? high : &low) = middle;
    }
    return true;
}

/* An indicator may cross and return within a step: look closer while it is far from straight. */
bool events_first_crossing(ModelExchange *self, const Step *step, double t, double *crossing) {
    const size_t count = self->modes.n_indicators;
    double a = step->start, ends[MAX_CROSSING_SPLITS + 1] = {step->start + step->size};
    double *before = self->g;
    int depths[MAX_CROSSING_SPLITS + 1] = {0}, top = 0;
    *crossing = NAN;
    if (!indicators(self, step, t, a, before) ||
        !indicators(self, step, t, ends[0], before + count))
        return false;
    while (top >= 0) {
        double *after = before + (size_t)(top + 1) * count, *between = after + count;
        const double inner = a + CROSSING_SPLIT * (ends[top] - a);
        if (!indicators(self, step, t, inner, between)) return false;
        const bool early = modes_crossed(&self->modes, between) >= 0;
        if (depths[top] < MAX_CROSSING_SPLITS &&
            (!depths[top] || is_bent(count, before, between, after))) {
            depths[top + 1] = ++depths[top];
            ends[++top] = inner;
        } else if (early || modes_crossed(&self->modes, after) >= 0) {
            *crossing = early ? inner : ends[top];
            return bisect(self, step, t, early ? a : inner, crossing);
        } else {
            a = ends[top--];
            copy(count, after, before);
        }
    }
    return true;
}

typedef struct {
    ModelExchange *self;
    const double *z;
    double t, margin, anchor_time;
    size_t before;
    int indicator;
} Event;

static bool guard(void *user, const double *z, double *value) {
    const Event *event = user;
    if (!modes_indicators(&event->self->modes, z, event->t, event->self->g)) return false;
    *value = event->self->g[event->indicator];
    return true;
}

static bool guard_in_time(void *user, const double *t, double *value) {
    Event event = *(const Event *)user;
    event.t = *t;
    return guard(&event, event.z, value);
}

/* `delay` becomes d(time of the crossing)/dz. */
static bool find_delay(Event event) {
    ModelExchange *self = event.self;
    const size_t size = self->system->size;
    const double t = event.t, tick = larger(1e-7, 1e4 * ulp(t));
    double by_time;
    if (!modes_indicators(&self->modes, event.z, t, self->g)) return false;
    if ((event.indicator = modes_crossed(&self->modes, self->g)) < 0) return true;
    if (!differences_jacobian(&self->across, (Map){guard, &event}, 1, event.z, NULL, self->delay, 0,
                              1) ||
        !differences_in_time(&self->across, (Map){guard_in_time, &event}, 1, t, tick, &by_time))
        return false;
    const double speed = vector_dot(size, self->delay, self->arriving) + by_time;
    for (size_t i = 0; i < size; i++) self->delay[i] = speed != 0 ? -self->delay[i] / speed : 0;
    return true;
}

static bool fire_again(const Event *event, const double *z, double t, double *after) {
    Modes *modes = &event->self->modes;
    modes_select(modes, event->before);
    modes->anchor_time = event->anchor_time;
    copy(modes->system->n, event->self->anchor, modes->anchor);
    return modes_fire(modes, z, t, after);
}

/* Fire from nearby, a little late so that the point has crossed. */
static bool across(void *user, const double *point, double *after) {
    const Event *event = user;
    const ModelExchange *self = event->self;
    const size_t size = self->system->size;
    double late = event->margin;
    for (size_t i = 0; i < size; i++) late += self->delay[i] * (point[i] - event->z[i]);
    for (size_t i = 0; i < size; i++) after[i] = point[i] + late * self->arriving[i];
    if (!fire_again(event, after, event->t + late, after)) return false;
    dense_add_scaled(size, -late, self->leaving, after);
    return true;
}

/* Fire into `fired`, and find what linearising takes. `jumps` says whether a state has jumped. */
static bool fire_and_measure(Event *event, bool moves, bool *jumps) {
    ModelExchange *self = event->self;
    System *system = self->system;
    const double *z = event->z, t = event->t;
    copy(system->n, self->modes.anchor, self->anchor);
    step_sizes(system, z, self->across.steps);
    fill(system->size, 0, self->delay);
    if (!evaluation_rhs(self, t, z, self->arriving) || (moves && !find_delay(*event)) ||
        !modes_fire(&self->modes, z, t, self->fired) ||
        !evaluation_rhs(self, t, self->fired, self->leaving))
        return false;
    *jumps = false;
    for (size_t j = 0; j < system->size; j++) {
        *jumps |= self->fired[j] != z[j];
        event->margin = larger(0.01 * fabs(self->delay[j] * self->across.steps[j]), event->margin);
    }
    return true;
}

bool events_fire_linearised(ModelExchange *self, double *z, double t, bool moves) {
    const size_t size = self->system->size;
    Event event = {self, z, t, 0, self->modes.anchor_time, self->modes.place, 0};
    bool jumps;
    if (!fire_and_measure(&event, moves, &jumps)) return false;
    for (size_t j = 0; j < size; j++)
        for (size_t i = 0; i < size; i++)
            self->jump[j * size + i] =
                (i == j) + (self->arriving[i] - self->leaving[i]) * self->delay[j];
    return !jumps || (differences_jacobian(&self->across, (Map){across, &event}, size, z, NULL,
                                           self->jump, 1, size) &&
                      fire_again(&event, z, t, z));
}

/* Map one of `count` columns across a jump, by a central difference. */
static bool jump_column(Event *event, size_t count, double *column) {
    ModelExchange *self = event->self;
    const size_t size = self->system->size;
    double *point = self->sides + 2 * size, steps = 0;
    for (size_t i = 0; i < size; i++)
        steps = larger(fabs(column[i * count]) / self->across.steps[i], steps);
    if (steps == 0) return true;
    for (size_t side = 0; side < 2; side++) {
        for (size_t i = 0; i < size; i++)
            point[i] = event->z[i] + column[i * count] / (side ? -steps : steps);
        if (!across(event, point, self->sides + side * size)) return false;
    }
    for (size_t i = 0; i < size; i++)
        column[i * count] = (self->sides[i] - self->sides[size + i]) * steps / 2;
    return true;
}

bool events_fire_tangent(ModelExchange *self, double *z, double t, bool moves) {
    const size_t size = self->system->size, count = self->tangent.directions.count;
    Event event = {self, z, t, 0, self->modes.anchor_time, self->modes.place, 0};
    bool jumps;
    if (!fire_and_measure(&event, moves, &jumps)) return false;
    for (size_t j = 0; j < self->tangent.moving; j++) {
        double *column = self->tangent.directions.values + j, late = 0;
        if (jumps && !jump_column(&event, count, column)) return false;
        if (jumps) continue;
        for (size_t i = 0; i < size; i++) late += self->delay[i] * column[i * count];
        for (size_t i = 0; i < size; i++)
            column[i * count] += (self->arriving[i] - self->leaving[i]) * late;
    }
    return !jumps || fire_again(&event, z, t, z);
}
