/* Guaranteed bounds, as in observers/interval: its observer, and the loops around its programs.
 *
 * All arithmetic that the guarantee rests on is in programs, but for the reach of a sample. Its one
 * product is by a power of two, so fusing it changes nothing. */
#include <float.h>
#include <stdio.h>

#include "kinds.h"
#include "program.h"

/* A march is the edges of the moving states and the combinations, their speeds, and then these. */
enum { ELAPSED, NEXT_STEP, ROOM, STATUS, N_COUNTERS };

/* A narrowing by one sensor: of the whole box, or by bisection along one state. */
typedef struct {
    size_t channel;
    int state; /* -1 for the whole box */
    Program program;
} Cut;

typedef struct {
    const double *start, *bounds; /* these point into the spec */
    double steepest;
    size_t n_moving, n_combined, n_sides, n_cuts;
    int *moving;
    Program begin, step, relate, outputs;
    Cut *cuts;
    double *marches[2], *box, *expected, *seen, *marks;
} Interval;

static Cut *create_cuts(const Spec *spec, size_t count) {
    Cut *cuts = pool_take(spec->pool, count, sizeof(Cut));
    const double *channels = spec_numbers(spec, "cuts.channels", count);
    const double *states = spec_numbers(spec, "cuts.states", count);
    for (size_t k = 0; !spec->pool->failed && k < count; k++) {
        char name[32];
        snprintf(name, sizeof name, "cut%u", (unsigned)k);
        cuts[k] = (Cut){(size_t)channels[k], (int)states[k], program_create(spec, name)};
    }
    return cuts;
}

static void create(Observer *self, const Spec *spec) {
    Pool *pool = &self->pool;
    Interval *own = self->own = pool_take(pool, 1, sizeof(Interval));
    const size_t n = self->size, m = self->n_sensors, outputs = self->system->n_outputs;
    const size_t moving = spec_count(spec, "moving"), q = (size_t)spec_number(spec, "combinations");
    const size_t march = 4 * (moving + q) + N_COUNTERS;
    if (!own) return;
    *own = (Interval){.start = spec_numbers(spec, "box", 2 * n),
                      .bounds = spec_numbers(spec, "bound", m),
                      .steepest = spec_number(spec, "steepest"),
                      .n_moving = moving,
                      .n_combined = q,
                      .n_sides = moving + q,
                      .n_cuts = spec_count(spec, "cuts.channels"),
                      .moving = spec_integers(spec, "moving"),
                      .begin = program_create(spec, "begin"),
                      .step = program_create(spec, "step"),
                      .relate = program_create(spec, "relate"),
                      .outputs = program_create(spec, "outputs"),
                      .marches = {pool_numbers(pool, march), pool_numbers(pool, march)},
                      .box = pool_numbers(pool, 2 * (n + q)),
                      .expected = pool_numbers(pool, 2 * outputs),
                      .seen = pool_numbers(pool, 2 * outputs),
                      .marks = pool_numbers(pool, self->n_reported)};
    own->cuts = create_cuts(spec, own->n_cuts);
    DECLARE_STATE(self, VECTOR("lower", n), VECTOR("upper", n), NUMBER("step_size"),
                  VECTOR("waited", m), VECTOR("combined", 2 * q));
    self->uncertainty = WITH_BOUNDS;
}

static double *combined(const Observer *self, double *box) {
    return box + 2 * self->size + 1 + self->n_sensors;
}

static bool initial(Observer *self, double *box, const double *u, double t) {
    const Interval *own = self->own;
    (void)u, (void)t;
    fill(self->state.size, 0, box);
    copy(2 * self->size, own->start, box);
    box[2 * self->size] = DBL_MAX;
    fill(own->n_combined, -DBL_MAX, combined(self, box));
    fill(own->n_combined, DBL_MAX, combined(self, box) + own->n_combined);
    return true;
}

/* The state whose face has the largest of `sizes`, for its scale. */
static const char *worst(const Observer *self, const double *sizes) {
    const Interval *own = self->own;
    int found = own->moving[0];
    double most = -HUGE_VAL;
    for (size_t k = 0; k < 2 * own->n_moving; k++) {
        const size_t face = k / own->n_moving * own->n_sides + k % own->n_moving;
        const int state = own->moving[k % own->n_moving];
        const double size = log(fabs(sizes[face]) + 1e-300) - log(self->system->scale[state]);
        if (size > most) most = size, found = state;
    }
    return self->system->state_names[found];
}

static bool fail_march(const Observer *self, const double *march, double t) {
    const Interval *own = self->own;
    System *system = self->system;
    const size_t m = own->n_sides;
    const double status = march[4 * m + STATUS], when = t + march[4 * m + ELAPSED];
    size_t k = 0;
    while (k + 1 < own->n_moving && !(march[k] + march[m + k] > 0)) k++;
    if (status == MARCH_CROSSED)
        return system_fail(system, FAULT_RUN, MESSAGE_BOX_CROSSED, when,
                           system->state_names[own->moving[k]]);
    if (status == MARCH_UNBOUNDED)
        return system_fail(system, FAULT_RUN, MESSAGE_BOX_GROWS, worst(self, march), when);
    if (status == MARCH_STUCK)
        return system_fail(system, FAULT_RUN, MESSAGE_BOX_STUCK, when, worst(self, march + 2 * m));
    return system_fail(system, FAULT_RUN, MESSAGE_BOX_TOO_STIFF, t);
}

static bool predict(Observer *self, double *box, const double *u, double t, double dt) {
    const Interval *own = self->own;
    const size_t n = self->size, m = own->n_sides, q = own->n_combined;
    const double span[] = {t, dt};
    double *march = own->marches[0], *sums = combined(self, box);
    const double *first[] = {box, box + n, box + 2 * n, sums, u, span};
    for (size_t k = 0; k < self->n_sensors; k++) box[2 * n + 1 + k] += dt;
    if (!m) return true;
    program_run(&own->begin, first, march);
    for (unsigned steps = 0;
         march[4 * m + STATUS] == MARCH_GOING &&
         steps < GRACE_STEPS + MAX_ENCLOSURE_STEPS * march[4 * m + ELAPSED] / dt;
         steps++) {
        const double *arguments[] = {march, u, span};
        march = own->marches[(steps + 1) % 2];
        program_run(&own->step, arguments, march);
    }
    if (march[4 * m + STATUS] != MARCH_ARRIVED) return fail_march(self, march, t);
    for (size_t k = 0; k < q; k++) sums[k] = march[m - q + k], sums[q + k] = -march[2 * m - q + k];
    for (size_t k = 0; k < own->n_moving; k++) {
        const size_t state = (size_t)own->moving[k];
        box[state] = march[k], box[n + state] = -march[m + k];
    }
    box[2 * n] = march[4 * m + NEXT_STEP];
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

static void relate(const Observer *self, double *box) {
    const Interval *own = self->own;
    const double *arguments[] = {box, combined(self, box)};
    program_run(&own->relate, arguments, own->box);
    copy(2 * self->size, own->box, box);
    copy(2 * own->n_combined, own->box + 2 * self->size, combined(self, box));
}

static bool take_sample(const Observer *self, double *box, const double *u, double t,
                        size_t channel, double y) {
    const Interval *own = self->own;
    const size_t n = self->size, upper = self->system->n_outputs + channel;
    const double bound = own->bounds[channel],
                 reach = bound + 4 * OUTWARD_ROUNDING * (fabs(y) + bound);
    double *waited = box + 2 * n + 1 + channel;
    const double low = y - reach, high = y + reach, sample[] = {t, low, high, *waited};
    if (!setting_from(self, "bound", bound, 0)) return false;
    for (size_t k = 0; k < own->n_cuts; k++)
        if (own->cuts[k].channel == channel) narrow(self, own->cuts + k, box, u, sample);
    relate(self, box);
    bound_outputs(self, box, u, t, own->seen);
    bool empty = own->seen[channel] > high || own->seen[upper] < low;
    for (size_t i = 0; i < n; i++) empty |= box[i] > box[n + i];
    *waited = 0;
    return !empty ||
           system_fail(self->system, FAULT_RUN, MESSAGE_BOX_EMPTY, t, self->sensors[channel], y,
                       bound, own->expected[channel], own->expected[upper]);
}

static bool correct(Observer *self, double *box, const double *u, double t, const double *y,
                    Correction correction) {
    const Interval *own = self->own;
    double *middle = self->algebra->outputs;
    System *system = self->system;
    /* No System stands between the caller and the programs, whose fmin would hide a NaN. */
    if (!system_check_finite(system, system->n_inputs, u, system->input_names, t)) return false;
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
        own->marks[i] = larger(fabs(lower[i]), fabs(upper[i])) > own->steepest ? NAN : 0;
    }
    if (dense_is_finite(self->n_reported, own->marks)) return true;
    char names[TEXT_SIZE / 2];
    list_not_finite(self->n_reported, own->marks, self->columns + 1, MAX_NAMES, names);
    system_warn(self->system, MESSAGE_BOX_UNBOUNDED, names);
    return true;
}

FO_API const Kind interval_kind = {create, initial, predict, correct, summarize};
