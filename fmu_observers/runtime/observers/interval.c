/* Guaranteed bounds: the twin of observers/interval/observer.py and of the loops in observers/bracketing.
 *
 * All arithmetic that the guarantee rests on is in programs, but for the reach of a sample. Its one
 * product is by a power of two, so fusing it changes nothing. */
#include <float.h>
#include <stdio.h>

#include "kinds.h"
#include "program.h"

#define ROUNDING 0x1p-51
#define MAX_STEPS 1e6
#define GRACE 2e4
#define BISECTIONS 32

enum { GOING, ARRIVED, STUCK, CROSSED, UNBOUNDED };
/* A march is the edges of the moving states, their speeds, and then these. */
enum { ELAPSED, PACE, ROOM, STATUS, N_COUNTERS };

/* A narrowing by one sensor: of the whole box, or by bisection along one state. */
typedef struct {
    size_t channel;
    int state; /* -1 for the whole box */
    Program program;
} Cut;

/* A state is the lower ends, the upper ends, the pace, and the time that each sensor has waited. */
typedef struct {
    const double *start, *bounds; /* these point into the spec */
    const char *const *sensors;
    double steepest;
    size_t n_moving, n_cuts;
    int *moving;
    Program begin, step, outputs;
    Cut *cuts;
    double *marches[2], *box, *expected, *seen;
    Notice unbounded;
} Interval;

static Cut *create_cuts(const Spec *spec, Pool *pool) {
    const Spec *channels = spec_find(spec, "cuts.channels");
    const Spec *states = spec_find(spec, "cuts.states");
    Cut *cuts = pool_take(pool, channels->count, sizeof(Cut));
    for (size_t k = 0; cuts && k < channels->count; k++) {
        char name[32];
        snprintf(name, sizeof name, "cut%u", (unsigned)k);
        cuts[k] = (Cut){(size_t)channels->numbers[k], (int)states->numbers[k],
                        program_create(spec, name, pool)};
    }
    return cuts;
}

static void create(Observer *self, const Spec *spec) {
    Pool *pool = &self->pool;
    Interval *own = self->own = pool_take(pool, 1, sizeof(Interval));
    const Spec *moving = spec_find(spec, "moving");
    const size_t march = 4 * moving->count + N_COUNTERS, outputs = self->system->n_outputs;
    if (!own) return;
    *own = (Interval){.start = spec_find(spec, "box")->numbers,
                      .bounds = spec_find(spec, "bound")->numbers,
                      .sensors = spec_find(spec, "sensors")->texts,
                      .steepest = spec_number(spec, "steepest"),
                      .n_moving = moving->count,
                      .n_cuts = spec_find(spec, "cuts.channels")->count,
                      .moving = spec_integers(moving, pool),
                      .begin = program_create(spec, "begin", pool),
                      .step = program_create(spec, "step", pool),
                      .outputs = program_create(spec, "outputs", pool),
                      .cuts = create_cuts(spec, pool),
                      .marches = {pool_numbers(pool, march), pool_numbers(pool, march)},
                      .box = pool_numbers(pool, 2 * self->size),
                      .expected = pool_numbers(pool, 2 * outputs),
                      .seen = pool_numbers(pool, 2 * outputs),
                      .unbounded = notice_find(spec, "unbounded")};
    self->state_size = 2 * self->size + 1 + self->n_sensors;
    self->n_spreads = 2;
}

static bool initial(Observer *self, double *box, const double *u, double t) {
    const Interval *own = self->own;
    (void)u, (void)t;
    fill(self->state_size, 0, box);
    copy(2 * self->size, own->start, box);
    box[2 * self->size] = DBL_MAX;
    return true;
}

/* The state whose face has the largest of `sizes`, for its scale. */
static const char *worst(const Observer *self, const double *sizes) {
    const Interval *own = self->own;
    int found = own->moving[0];
    double most = -HUGE_VAL;
    for (size_t k = 0; k < 2 * own->n_moving; k++) {
        const int state = own->moving[k % own->n_moving];
        const double size = log(fabs(sizes[k]) + 1e-300) - log(self->system->scale[state]);
        if (size > most) most = size, found = state;
    }
    return self->system->state_names[found];
}

static bool fail_march(const Observer *self, const double *march, double t) {
    const Interval *own = self->own;
    System *system = self->system;
    const size_t m = own->n_moving;
    const double status = march[4 * m + STATUS], when = t + march[4 * m + ELAPSED];
    size_t k = 0;
    while (k + 1 < m && !(march[k] + march[m + k] > 0)) k++;
    if (status == CROSSED)
        return system_fail(system, FAULT_RUN,
                           "By time %g every solution takes %s past its `min` or `max`, so an "
                           "assumption is wrong. Check those limits, the inputs and the unknowns' "
                           "ranges.",
                           when, system->state_names[own->moving[k]]);
    if (status == UNBOUNDED)
        return system_fail(system, FAULT_RUN,
                           "The bounds on %s grow without limit at time %g. Give it a `min` and "
                           "`max`, narrow the starts and unknowns, measure more, or use the kind "
                           "ekf: boxes cannot follow a lightly damped oscillation that is not "
                           "measured.",
                           worst(self, march), when);
    if (status == STUCK)
        return system_fail(system, FAULT_RUN,
                           "At time %g the rate of %s has no bound over the box, as when a divisor "
                           "can be zero in it. Narrow the starts, or give a `min` that excludes "
                           "it.",
                           when, worst(self, march + 2 * m));
    return system_fail(system, FAULT_RUN,
                       "1,000,000 steps from time %g would not reach the next row: the model is "
                       "too stiff for the kind interval. Make its fastest states algebraic, or use "
                       "the kind ekf.",
                       t);
}

/* No System stands between the caller and the programs, whose fmin and fmax would hide a NaN. */
static bool check_inputs(const Observer *self, const double *u, double t) {
    for (size_t i = 0; i < self->system->n_inputs; i++)
        if (!isfinite(u[i]))
            return system_fail(self->system, FAULT_RUN,
                               "At time %.9g there is no finite value for %s.", t,
                               self->system->input_names[i]);
    return true;
}

static bool predict(Observer *self, double *box, const double *u, double t, double dt) {
    const Interval *own = self->own;
    const size_t n = self->size, m = own->n_moving;
    const double span[] = {t, dt}, *first[] = {box, box + n, box + 2 * n, u, span};
    double *march = own->marches[0];
    for (size_t k = 0; k < self->n_sensors; k++) box[2 * n + 1 + k] += dt;
    if (!m) return true;
    program_run(&own->begin, first, march);
    for (unsigned steps = 0;
         march[4 * m + STATUS] == GOING && steps < GRACE + MAX_STEPS * march[4 * m + ELAPSED] / dt;
         steps++) {
        const double *arguments[] = {march, u, span};
        march = own->marches[(steps + 1) % 2];
        program_run(&own->step, arguments, march);
    }
    if (march[4 * m + STATUS] != ARRIVED) return fail_march(self, march, t);
    for (size_t k = 0; k < m; k++) {
        const size_t state = (size_t)own->moving[k];
        box[state] = march[k], box[n + state] = -march[m + k];
    }
    box[2 * n] = march[4 * m + PACE];
    return true;
}

/* The lower ends of all outputs over the box, then their upper ends. */
static void bound_outputs(const Observer *self, const double *box, const double *u, double t,
                          double *ends) {
    const Interval *own = self->own;
    const double *arguments[] = {box, box + self->size, u, &t};
    program_run(&own->outputs, arguments, ends);
}

static void bisect(const Program *halve, double *box, size_t face, size_t across, const double *u,
                   const double *sample) {
    double search[] = {box[face], box[across]}, halved[2];
    const double *arguments[] = {search, box, u, sample};
    for (int i = 0; i < BISECTIONS; i++) {
        program_run(halve, arguments, halved);
        copy(2, halved, search);
    }
    box[face] = search[0];
}

static void narrow(const Observer *self, const Cut *cut, double *box, const double *u,
                   const double *sample) {
    const Interval *own = self->own;
    const size_t n = self->size;
    if (cut->state < 0) {
        const double *arguments[] = {box, box + n, u, sample};
        program_run(&cut->program, arguments, own->box);
        copy(2 * n, own->box, box);
    } else {
        const size_t state = (size_t)cut->state;
        bisect(&cut->program, box, state, n + state, u, sample);
        bisect(&cut->program, box, n + state, state, u, sample);
    }
}

static bool take_sample(const Observer *self, double *box, const double *u, double t,
                        size_t channel, double y) {
    const Interval *own = self->own;
    const size_t n = self->size, upper = self->system->n_outputs + channel;
    const double bound = own->bounds[channel], reach = bound + 4 * ROUNDING * (fabs(y) + bound);
    double *waited = box + 2 * n + 1 + channel;
    const double low = y - reach, high = y + reach, sample[] = {t, low, high, *waited};
    if (!setting_from(self, "bound", bound, 0)) return false;
    for (size_t k = 0; k < own->n_cuts; k++)
        if (own->cuts[k].channel == channel) narrow(self, own->cuts + k, box, u, sample);
    bound_outputs(self, box, u, t, own->seen);
    bool empty = own->seen[channel] > high || own->seen[upper] < low;
    for (size_t i = 0; i < n; i++) empty |= box[i] > box[n + i];
    *waited = 0;
    return !empty ||
           system_fail(self->system, FAULT_RUN,
                       "At time %.9g no state within the bounds explains %s = %.6g ± %g; before "
                       "this row it could be %.6g to %.6g. So a sensor or the plant has a fault, "
                       "or a `bound`, a `start` or an unknown's range is too narrow, and earlier "
                       "bounds may be wrong too.",
                       t, own->sensors[channel], y, bound, own->expected[channel],
                       own->expected[upper]);
}

static bool correct(Observer *self, double *box, const double *u, double t, const double *y,
                    Correction correction) {
    const Interval *own = self->own;
    double *middle = self->algebra->outputs;
    if (!check_inputs(self, u, t)) return false;
    bound_outputs(self, box, u, t, own->expected);
    for (size_t k = 0; k < self->n_sensors; k++) {
        middle[k] = own->expected[k] / 2 + own->expected[self->system->n_outputs + k] / 2;
        if (!isnan(y[k]) && !take_sample(self, box, u, t, k, y[k])) return false;
    }
    gaussian_without_noise(self, middle, y, correction);
    return true;
}

static bool summarize(Observer *self, const double *box, const double *u, double t,
                      double *summary) {
    const Interval *own = self->own;
    const size_t n = self->size, further = self->n_reported - n;
    double *lower = summary + self->n_reported, *upper = lower + self->n_reported;
    if (further) bound_outputs(self, box, u, t, own->seen);
    copy(n, box, lower);
    copy(n, box + n, upper);
    copy(further, own->seen + self->n_sensors, lower + n);
    copy(further, own->seen + self->system->n_outputs + self->n_sensors, upper + n);
    for (size_t i = 0; i < self->n_reported; i++) {
        summary[i] = lower[i] / 2 + upper[i] / 2;
        if (larger(fabs(lower[i]), fabs(upper[i])) > own->steepest)
            notice_give(self, own->unbounded, i);
    }
    return true;
}

const Kind interval_kind = {"interval", create, initial, predict, correct, summarize};
