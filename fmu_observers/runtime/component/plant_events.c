#include "plant_events.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "dense.h"
#include "plant_work.h"

#define MAX_ROUNDS 1000
#define MAX_STEPS 2000000
/* State events that may follow one another with next to no time between them. */
#define MAX_CROWDED 200
#define MAX_SPLITS 10
/* Not a half, so that a periodic indicator does not look the same at every point tried. */
#define SPLIT 0.382

typedef struct EventWork {
    double *backup;         /* of the knowns */
    double *fresh;          /* new values for the memory */
    double *point, *curve;  /* states, and the coefficients of the last step */
    double *signs, *levels; /* indicators: at the last event, and at each depth of the search */
    double storage[];
} EventWork;

static const PlantEvents *events_of(const Context *context) {
    return equations_of(context)->events;
}

static EventWork *work_of(const Context *context) { return ((Work *)context->work)->events; }

static double *memory_of(const Context *context) {
    return context->values + context->component->first_derivative - events_of(context)->n_memory;
}

bool plant_events_create(Context *context) {
    const Component *component = context->component;
    const size_t n = component->n_states, n_memory = events_of(context)->n_memory;
    const size_t count = component->n_saved + n_memory + (1 + INTEGRATOR_CURVE) * n +
                         (MAX_SPLITS + 4) * component->n_indicators;
    if (!plant_create(context)) return false;
    EventWork *work = calloc(1, sizeof(EventWork) + count * sizeof(double));
    if (!work) return context_fail(context, "out of memory.");
    work->backup = work->storage;
    work->fresh = work->backup + component->n_saved;
    work->point = work->fresh + n_memory;
    work->curve = work->point + n;
    work->signs = work->curve + INTEGRATOR_CURVE * n;
    work->levels = work->signs + component->n_indicators;
    ((Work *)context->work)->events = work;
    return true;
}

void plant_events_destroy(Context *context) {
    if (context->work) free(work_of(context));
    plant_destroy(context);
}

/* The rounds of an event */

static bool here(Context *context, Generated function, double *result) {
    return plant_evaluate(context, function, context->values[TIME_REFERENCE],
                          context->values + FIRST_STATE, result);
}

static bool differ(double a, double b) { return a != b && !(isnan(a) && isnan(b)); }

/* Take the fresh values of the kinds in the bits of `kinds`: all of them, or with a `lot` above 0
 * just the one change that it draws. True if that changes any. */
static bool take(Context *context, unsigned kinds, uint32_t lot) {
    const PlantEvents *events = events_of(context);
    const double *fresh = work_of(context)->fresh;
    double *memory = memory_of(context);
    bool changed = false;
    const size_t first = (uint32_t)(lot * lot * UINT32_C(2654435761)) >> 12;
    for (size_t k = 0; k < events->n_memory && !(changed && lot); k++) {
        const size_t i = (first + k) % events->n_memory;
        if (kinds >> events->kinds[i] & 1 && differ(memory[i], fresh[i])) {
            memory[i] = fresh[i];
            changed = true;
        }
    }
    return changed;
}

static bool fail_to_settle(Context *context) {
    return context_fail(context,
                        "the event at time %.10g does not settle. Look for conditions or discrete "
                        "variables that undo one another, and use pre() between them.",
                        context->values[TIME_REFERENCE]);
}

/* Iterate to a fixed point. A loop may fail on the way, while switches are out of date. */
static bool agree(Context *context, Generated function, unsigned kinds) {
    const size_t patience = 20 + events_of(context)->n_memory;
    for (size_t round = 0; round < 20 * patience + MAX_ROUNDS; round++) {
        const bool is_solved = here(context, function, work_of(context)->fresh);
        /* Switches that all change at once can go round in a circle, as a clutch's do between
         * forward and backward when it ought to stick. */
        if (!take(context, kinds, round < patience ? 0 : (uint32_t)round))
            return is_solved || plant_fail_in_loop(context);
    }
    return fail_to_settle(context);
}

/* End a round, whose updates are fresh. `again` tells whether anything has changed. */
static bool end_round(Context *context, EventOutcome *outcome, bool *again) {
    double *x = context->values + FIRST_STATE, *after = work_of(context)->point;
    if (!here(context, events_of(context)->jumps, after)) return plant_fail_in_loop(context);
    *again = take(context, 1 << MEMORY_PREVIOUS, 0);
    for (size_t i = 0; i < context->component->n_states; i++) {
        if (!differ(x[i], after[i])) continue;
        if (!isfinite(after[i]))
            return context_fail(context, "at time %.10g reinit() gives no finite number.",
                                context->values[TIME_REFERENCE]);
        x[i] = after[i];
        *again = outcome->states_changed = true;
    }
    return true;
}

static bool settle(Context *context, EventOutcome *outcome) {
    const PlantEvents *events = events_of(context);
    double *memory = memory_of(context);
    plant_replaced(context);
    for (int round = 0; round < MAX_ROUNDS; round++) {
        bool again;
        here(context, events->updates, work_of(context)->fresh);
        take(context, 1 << MEMORY_LEFT, 0);
        memory[LAST_EVENT] = context->values[TIME_REFERENCE];
        memory[NEXT_EVENT] = NAN;
        if (!agree(context, events->updates, 1 << MEMORY_SWITCH) ||
            !end_round(context, outcome, &again))
            return false;
        if (again) continue;
        if (!here(context, events->next_time, &outcome->next_time))
            return plant_fail_in_loop(context);
        memory[NEXT_EVENT] = outcome->next_time;
        return true;
    }
    return fail_to_settle(context);
}

static void back_up(Context *context) {
    copy(context->component->n_saved, context->values, work_of(context)->backup);
}

static bool undo(Context *context) {
    copy(context->component->n_saved, work_of(context)->backup, context->values);
    plant_replaced(context);
    return false;
}

bool plant_events_settle(Context *context, EventOutcome *outcome) {
    back_up(context);
    return settle(context, outcome) || undo(context);
}

/* Initialisation */

/* Always from the same values, so that the order of the importer's calls does not count. */
static bool update_memory_starts(Context *context) {
    Work *work = context->work;
    double *memory = memory_of(context);
    if (context->initialized || work->current & MEMORY_STARTS) return true;
    plant_update_starts(context);
    copy(events_of(context)->n_memory, context->component->starts + (memory - context->values),
         memory);
    if (!agree(context, events_of(context)->starts, ~(1u << MEMORY_CLOCK))) return false;
    work->current |= MEMORY_STARTS;
    return true;
}

bool plant_events_initialize(Context *context) {
    EventOutcome outcome = {false, HUGE_VAL};
    bool again;
    if (!update_memory_starts(context)) return false;
    back_up(context);
    const bool is_solved = here(context, events_of(context)->updates, work_of(context)->fresh);
    return ((is_solved || plant_fail_in_loop(context)) && end_round(context, &outcome, &again) &&
            settle(context, &outcome)) ||
           undo(context);
}

bool plant_events_refresh(Context *context, Reference reference) {
    const Reference first = context->component->first_indicator;
    if (reference >= context->component->first_derivative && !update_memory_starts(context))
        return false;
    if (reference < first) return plant_refresh(context, reference);
    return plant_update(context, INDICATORS, events_of(context)->indicators,
                        context->values + first) ||
           plant_fail_in_loop(context);
}

bool plant_events_differentiate(Context *context, const Sensitivity *request) {
    for (size_t i = 0; i < request->n_unknowns; i++)
        if (request->unknowns[i] >= context->component->first_indicator)
            return context_fail(context, "this FMU has no derivatives of event indicators.");
    return update_memory_starts(context) && plant_differentiate(context, request);
}

/* Co-Simulation */

/* The last step of the integrator, which began at the elapsed time `start`. */
typedef struct {
    Context *context;
    const Integrator *integrator;
    double start;
} LastStep;

/* Leaves the states in `point`. Where a loop fails, the indicators are NaN and cross nothing. */
static void indicators_at(const LastStep *step, double elapsed, double *g) {
    const Integrator *integrator = step->integrator;
    EventWork *work = work_of(step->context);
    integrator_interpolate(integrator->ode.n, work->curve,
                           (elapsed - step->start) / (integrator->elapsed - step->start),
                           work->point);
    plant_evaluate(step->context, events_of(step->context)->indicators,
                   integrator->origin + elapsed, work->point, g);
}

static bool has_crossed(const Context *context, const double *g) {
    const double *signs = work_of(context)->signs;
    for (size_t i = 0; i < context->component->n_indicators; i++)
        if (signs[i] > 0 ? g[i] <= 0 : g[i] > 0) return true;
    return false;
}

static double bisect(const LastStep *step, double low, double high, double *g) {
    const double origin = step->integrator->origin, precision = 1e-14 * (high - low);
    while (high - low > larger(precision, 2 * DBL_EPSILON * larger(fabs(origin + high), high))) {
        const double middle = (low + high) / 2;
        indicators_at(step, middle, g);
        *(has_crossed(step->context, g) ? &high : &low) = middle;
    }
    return high;
}

/* The time just after the first crossing in (a, b], or NaN. An indicator may cross and return, so
 * an interval is split while one is far from straight. */
static double first_crossing(const LastStep *step, double a, const double *before, double b,
                             const double *after, int depth) {
    const size_t count = step->context->component->n_indicators;
    const double inner = a + SPLIT * (b - a);
    double *between = work_of(step->context)->levels + (size_t)(2 + depth) * count;
    bool is_bent = depth == 0;
    indicators_at(step, inner, between);
    for (size_t i = 0; i < count; i++)
        is_bent |= 8 * fabs(between[i] - before[i] - SPLIT * (after[i] - before[i])) >
                   smaller(fabs(between[i]), larger(fabs(before[i]), fabs(after[i])));
    if (is_bent && depth < MAX_SPLITS) {
        const double early = first_crossing(step, a, before, inner, between, depth + 1);
        return isnan(early) ? first_crossing(step, inner, between, b, after, depth + 1) : early;
    }
    if (has_crossed(step->context, between)) return bisect(step, a, inner, between);
    return has_crossed(step->context, after) ? bisect(step, inner, b, between) : NAN;
}

/* Move the instance on to `end`, or to a state event before it. */
static bool advance(Context *context, Integrator *integrator, double end, long *steps_left) {
    const size_t n = context->component->n_states, count = context->component->n_indicators;
    EventWork *work = work_of(context);
    double *x = context->values + FIRST_STATE, *t = context->values + TIME_REFERENCE;
    double *before = work->levels, *after = before + count;
    const double span = end - *t;
    IntegratorStatus status = integrator_begin(integrator, *t, x);
    integrator->curve = count ? work->curve : NULL;
    if (!count && status == INTEGRATOR_OK) status = integrator_advance(integrator, span);
    if (!here(context, events_of(context)->indicators, work->signs))
        return plant_fail_in_loop(context);
    copy(count, work->signs, before);
    while (status == INTEGRATOR_OK && integrator->elapsed < span) {
        const LastStep step = {context, integrator, integrator->elapsed};
        status = --*steps_left < 0 ? INTEGRATOR_TOO_MANY_STEPS : integrator_step(integrator, span);
        if (status != INTEGRATOR_OK) break;
        indicators_at(&step, integrator->elapsed, after);
        const double at = first_crossing(&step, step.start, before, integrator->elapsed, after, 0);
        if (at < span) {
            indicators_at(&step, at, after);
            copy(n, work->point, x);
            *t += at;
            /* The next crossing may come sooner still, as a ball's does. */
            integrator->control.step = smaller(integrator->control.step, larger(at, 1e-9 * span));
            return true;
        }
        copy(count, after, before);
    }
    if (status != INTEGRATOR_OK) return plant_fail_in_step(context, status);
    copy(n, integrator->x, x);
    *t = end;
    return true;
}

bool plant_events_step(Context *context, double t, double span) {
    Integrator *integrator = plant_integrator(context);
    EventOutcome outcome = {false, HUGE_VAL};
    const double end = t + span, slack = 16 * DBL_EPSILON * fabs(end);
    double *now = context->values + TIME_REFERENCE;
    long steps_left = MAX_STEPS;
    size_t crowded = 0;
    back_up(context);
    *now = t;
    /* The first event takes in what the importer has written. */
    while (settle(context, &outcome)) {
        if (*now >= end) {
            ((PlantMemory *)context->memory)->control = integrator->control;
            return true;
        }
        const double last = *now;
        const double target = outcome.next_time < end - slack ? outcome.next_time : end;
        if (--steps_left < 0) {
            plant_fail_in_step(context, INTEGRATOR_TOO_MANY_STEPS);
            break;
        }
        if (!advance(context, integrator, target, &steps_left)) break;
        crowded = *now < target && *now - last < 1e-9 * span + slack ? crowded + 1 : 0;
        if (crowded > MAX_CROWDED + 2 * context->component->n_indicators) {
            context_fail(context,
                         "at time %.10g a condition switches back and forth without end. Give it a "
                         "dead band, or smooth it.",
                         *now);
            break;
        }
    }
    return undo(context);
}
