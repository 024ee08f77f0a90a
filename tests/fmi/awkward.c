/* An FMI 2 model that shows whichever quirks its GUID names; see awkward.py. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FMI2_FUNCTION_PREFIX awkward_
#ifdef FMI2_OVERRIDE_FUNCTION_PREFIX
#undef FMI2_FUNCTION_PREFIX
#endif
#include "fmi2Functions.h"

enum { X1, X2, DX1, DX2, U, Y, K, A, T_FAIL, TIME, LIMIT, REALS };
enum { GEAR, MODE, EVENTS, INSTANCES, RESETS, INTEGERS };
enum { ENABLED, ON, BOOLEANS };
enum { NEW, INITIALISING, EVENT, RUNNING, BROKEN };

#define QUIRKS(H) \
    H(ignores_writes) H(refuses_writes) H(wipes_early_writes) H(wipes_all_writes) H(euler) \
    H(noisy) H(zero_start) H(ignores_start) H(own_clock) H(strict_clock) H(bad_reset) \
    H(bad_state) H(once) H(mortal) H(hidden) H(hidden_output) H(stale) H(quantum) H(fixed_step) \
    H(zero_derivatives) H(failing_derivatives) H(cached_k) H(refused_k) H(overwritten_k) \
    H(dead_k) H(event_k) H(relay) H(bounce) H(schedule) H(timed) H(step_event) H(root) \
    H(strict_root) H(fails) H(crashes) H(delay) H(lazy) H(short_steps) H(needs_feed) \
    H(forward_only) H(step_before_read) H(last_evaluated) H(outputs_at_step) \
    H(outputs_with_rates) H(registers) H(poisoned) H(needs_resources) H(stale_rates) \
    H(forgets_parameters) H(early_quantum) H(starts_at_rest) H(traced) H(late_feed) H(gives_up) \
    H(rough_when_high) H(euler_when_high) H(counts_steps)

typedef struct {
    double r[REALS];    /* as last written or computed */
    double x[3];        /* what steps start from; the third is not listed */
    double k, boost, t;
    double completed, earliest, tolerance, g, shown, rates[3];
    int i[INTEGERS], b[BOOLEANS], phase, muted, current, unstepped;
} Data;

typedef struct {
    Data d;
#define FLAG(name) int name;
    QUIRKS(FLAG)
    int cosim, resets, steps;
    fmi2CallbackFunctions callbacks;
} Model;

static int alive, made, registered, poisoned;

static void trace(const Model *m, const char *function) {
    FILE *file = m->traced ? fopen(getenv("AWKWARD_TRACE"), "a") : NULL;
    if (file) fprintf(file, "%s\n", function + strlen("fmi2")), fclose(file);
}

static fmi2Status refuse(Model *m, const char *what, double value) {
    m->callbacks.logger(m->callbacks.componentEnvironment, "awkward", fmi2Error, "logStatusError",
                        "%s (%g)", what, value);
    m->d.phase = BROKEN;
    return fmi2Error;
}

#define MODEL Model *m = c; Data *d = &m->d; trace(m, __func__); \
    if (d->phase == BROKEN) return fmi2Error

static void defaults(Data *d) {
    memset(d, 0, sizeof *d);
    d->r[X1] = d->x[0] = d->r[K] = d->r[A] = d->boost = d->g = 1;
    d->r[T_FAIL] = 1e30;
    d->i[GEAR] = d->i[MODE] = d->b[ENABLED] = d->b[ON] = 1;
}

static double gain(const Model *m) {
    return m->dead_k ? 1 : m->cached_k || m->refused_k ? m->d.k : m->d.r[K];
}

static void rhs(const Model *m, double t, const double *x, double *dx) {
    const Data *d = &m->d;
    double feed = d->r[U] * d->i[GEAR] * d->i[MODE] * d->b[ENABLED] * d->boost * !d->muted;
    if (m->timed) feed += sin(t);
    if (m->late_feed && t > 1e4) feed += 1;
    if (m->relay) feed += 3 * d->b[ON];
    dx[2] = m->hidden ? feed - x[2] : m->hidden_output ? x[1] - x[2] : 0;
    if (m->hidden) feed = x[2];
    dx[0] = feed - d->r[A] * (m->root || m->strict_root ? sqrt(x[0]) : x[0]);
    dx[1] = gain(m) * (m->delay ? x[2] : x[0]) - 0.5 * x[1];
    if (m->bounce) dx[0] = x[1], dx[1] = -gain(m);
}

static double indicator(const Model *m) {
    const Data *d = &m->d;
    return m->bounce ? d->x[0] : d->b[ON] ? 2 - d->x[0] : d->x[0] - 1;
}

static void compute(Model *m) {
    Data *d = &m->d;
    double dx[3];
    rhs(m, d->t, d->x, dx);
    d->r[DX1] = dx[0], d->r[DX2] = dx[1], d->r[TIME] = d->t, d->r[LIMIT] = d->r[T_FAIL];
    d->r[Y] = 2 * d->x[m->hidden_output ? 2 : 1] + 0.5 * d->r[U];
    memcpy(d->rates, dx, sizeof dx);
    d->current = 1;
}

static fmi2Status check(Model *m) {
    if (m->poisoned && (poisoned |= m->d.x[0] > 50)) return fmi2Fatal;
    if (m->crashes && m->d.t > m->d.r[T_FAIL]) raise(SIGSEGV);
    if (m->fails && m->d.t > m->d.r[T_FAIL]) return refuse(m, "the pump ran dry", m->d.t);
    if (m->needs_feed && m->d.r[U] < 0.5) return refuse(m, "too little feed", m->d.r[U]);
    if (m->strict_root && m->d.x[0] < 0) return refuse(m, "negative level", m->d.x[0]);
    return fmi2OK;
}

static void events(Model *m) {
    Data *d = &m->d;
    if (m->relay && (m->last_evaluated ? d->g : indicator(m)) <= 0)
        d->b[ON] = !d->b[ON], d->i[EVENTS]++;
    d->g = indicator(m);
    if (m->bounce && d->x[0] <= 0 && d->x[1] < 0) d->x[1] *= -0.8;
    if (m->schedule && d->t >= 2) d->boost = 2;
    if (m->step_event && d->x[1] > 1) d->boost = 0;
    if (!m->cosim) d->r[X1] = d->x[0], d->r[X2] = d->x[1];
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String where,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging) {
    Model *m = calloc(1, sizeof *m);
#define READ(name) m->name = strstr(guid, " " #name " ") != NULL;
    QUIRKS(READ)
    if ((m->once && alive) || (m->mortal && made >= 100)) return free(m), NULL;
    if (m->needs_resources) {
        char path[4096] = "", *to = path;
        for (const char *c = where + strlen("file://"); *c; c++, to++)
            if ((*to = *c) == '%') sscanf(c + 1, "%2hhx", (unsigned char *)to), c += 2;
        FILE *folder = fopen(path, "r");
        if (!folder) return free(m), NULL;
        fclose(folder);
    }
    alive++, made++;
    m->cosim = type == fmi2CoSimulation;
    memcpy(&m->callbacks, callbacks, sizeof *callbacks);
    callbacks->logger(callbacks->componentEnvironment, name, fmi2Warning, "", "licence ends soon");
    defaults(&m->d);
    return m;
}

void fmi2FreeInstance(fmi2Component c) { trace(c, __func__), alive--, free(c); }

fmi2Status fmi2Terminate(fmi2Component c) {
    Model *m = c;
    trace(m, __func__);
    if (m->d.phase != EVENT && m->d.phase != RUNNING) abort();
    return registered = 0, fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    Model *m = c;
    double level = m->d.x[1];
    defaults(&m->d);
    if (m->bad_reset) m->d.r[X2] = m->d.x[1] = level, m->d.boost = 1.5;
    m->resets++;
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    MODEL;
    if (m->zero_start && start != 0) return refuse(m, "the start time must be 0", start);
    d->tolerance = tolerance;
    d->t = d->completed = d->earliest = m->ignores_start ? 0 : start;
    return fmi2OK;
}

static void wipe(Data *d) { d->r[X1] = d->x[0] = 1, d->r[X2] = d->x[1] = 0; }

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    MODEL;
    if (m->wipes_early_writes) wipe(d);
    if (m->forgets_parameters) d->r[K] = d->r[A] = 1;
    d->phase = INITIALISING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    MODEL;
    if (m->registers && registered++) return fmi2Fatal;
    if (m->starts_at_rest && d->r[U] != 0) return refuse(m, "no steady state", d->r[U]);
    if (m->wipes_all_writes) wipe(d);
    if (m->overwritten_k) d->r[K] = 1;
    d->k = d->r[K];
    d->phase = m->cosim ? RUNNING : EVENT;
    if (m->cosim) events(m);
    compute(m);
    d->shown = d->r[Y];
    return check(m);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real values[]) {
    MODEL;
    int started = d->phase > INITIALISING;
    for (size_t j = 0; j < n; j++) {
        if (vr[j] == K && started && (m->refused_k || (m->event_k && d->phase != EVENT)))
            return refuse(m, "k cannot be set now", values[j]);
        if (vr[j] <= X2 && started && m->refuses_writes)
            return refuse(m, "a state cannot be set now", values[j]);
        if (vr[j] <= X2 && !(started && m->ignores_writes)) d->x[vr[j]] = values[j];
        d->r[vr[j]] = values[j];
    }
    if (!m->stale) d->current = 0;
    d->unstepped = started && m->cosim;
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real out[]) {
    MODEL;
    if (m->step_before_read && d->unstepped) return refuse(m, "step first", d->t);
    if (!d->current && !m->stale_rates) compute(m);
    if (m->outputs_at_step || m->outputs_with_rates) d->r[Y] = d->shown;
    for (size_t j = 0; j < n; j++) out[j] = d->r[vr[j]];
    return fmi2OK;
}

#define ACCESS(Type, array) \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference vr[], size_t n, \
                             const int values[]) { \
        MODEL; \
        if (!m->cosim && d->phase == RUNNING) return refuse(m, "not in event mode", vr[0]); \
        for (size_t j = 0; j < n; j++) d->array[vr[j]] = values[j]; \
        return d->current = 0, fmi2OK; \
    } \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference vr[], size_t n, \
                             int out[]) { \
        MODEL; \
        d->i[INSTANCES] = made, d->i[RESETS] = m->resets; \
        for (size_t j = 0; j < n; j++) out[j] = d->array[vr[j]]; \
        return fmi2OK; \
    }
ACCESS(Integer, i)
ACCESS(Boolean, b)

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         const fmi2String values[]) {
    MODEL;
    d->muted = !strcmp(values[0], "shut");
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    MODEL;
    *state = memcpy(malloc(sizeof *d), d, sizeof *d);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    MODEL;
    if (m->bad_state) d->boost *= 1.1, d->x[0] += 1, d->current = 0;
    else *d = *(Data *)state;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) { return free(*state), fmi2OK; }

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference of[], size_t n,
                                        const fmi2ValueReference along[], size_t count,
                                        const fmi2Real seed[], fmi2Real out[]) {
    MODEL;
    double matrix[2][2] = {{-d->r[A], 0}, {gain(m), -0.5}};
    if (m->failing_derivatives) return refuse(m, "not implemented", 0);
    for (size_t i = 0; i < n; i++) {
        out[i] = 0;
        for (size_t j = 0; j < count && !m->zero_derivatives; j++)
            out[i] += matrix[of[i] - DX1][along[j]] * seed[j];
    }
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    MODEL;
    d->earliest = d->completed = d->t;
    return d->phase = EVENT, fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { MODEL; return d->phase = RUNNING, fmi2OK; }

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    MODEL;
    events(m);
    memset(info, 0, sizeof *info);
    info->valuesOfContinuousStatesChanged = m->bounce;
    info->nextEventTimeDefined = m->schedule && d->t < 2;
    info->nextEventTime = 2;
    return d->current = 0, fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event,
                                       fmi2Boolean *terminate) {
    MODEL;
    d->earliest = d->completed, d->completed = d->t;
    if (m->delay) d->x[2] = d->x[0];
    if (m->outputs_at_step) compute(m), d->shown = d->r[Y];
    *event = m->step_event && d->boost && d->x[1] > 1;
    *terminate = 0;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real t) {
    MODEL;
    if (m->forward_only && t < d->earliest - 1e-12) return refuse(m, "time goes back", t);
    return d->t = t, d->current = 0, fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    MODEL;
    for (size_t j = 0; j < n; j++) d->r[j] = d->x[j] = x[j];
    return d->current = 0, fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    MODEL;
    return memcpy(x, d->x, n * sizeof *x), fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    MODEL;
    double y = d->r[Y];
    compute(m);
    if (m->lazy) d->r[Y] = y;
    if (m->outputs_with_rates) d->shown = d->r[Y];
    d->g = indicator(m);
    dx[0] = d->r[DX1], dx[1] = d->r[DX2];
    return check(m);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real g[], size_t n) {
    MODEL;
    return g[0] = d->g = indicator(m), fmi2OK;
}

/* FMPy loads no Model Exchange binary that lacks one of these. Those of Co-Simulation stay away. */
const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }
#define UNUSED(name, ...) fmi2Status name(fmi2Component c, __VA_ARGS__) { return fmi2Error; }
UNUSED(fmi2SetDebugLogging, fmi2Boolean on, size_t n, const fmi2String categories[])
UNUSED(fmi2GetString, const fmi2ValueReference vr[], size_t n, fmi2String out[])
UNUSED(fmi2SerializedFMUstateSize, fmi2FMUstate state, size_t *size)
UNUSED(fmi2SerializeFMUstate, fmi2FMUstate state, fmi2Byte out[], size_t size)
UNUSED(fmi2DeSerializeFMUstate, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
UNUSED(fmi2GetNominalsOfContinuousStates, fmi2Real out[], size_t n)

static void integrate(Model *m, double h) {
    Data *d = &m->d;
    double k[4][3], x[3];
    for (int stage = 0; stage < 4; stage++) {
        double ahead = stage == 0 ? 0 : stage == 3 ? h : h / 2;
        for (int j = 0; j < 3; j++) x[j] = d->x[j] + (stage ? ahead * k[stage - 1][j] : 0);
        rhs(m, d->t + ahead, x, k[stage]);
        if (m->stale_rates && !stage) memcpy(k[0], d->rates, sizeof d->rates);
    }
    for (int j = 0; j < 3; j++)
        d->x[j] += h * (m->euler ? k[0][j] : (k[0][j] + 2 * (k[1][j] + k[2][j]) + k[3][j]) / 6);
    d->t += h;
    events(m);
    if (m->stale_rates) compute(m);
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean final) {
    MODEL;
    double longest = m->relay ? 1e-3 : m->stale_rates ? 0.1 : 0.02 / fmax(d->r[A], 1), count;
    const double slack = m->early_quantum ? 0.01 : 1e-6;
    const int is_high = d->x[0] > 50;
    d->unstepped = 0;
    m->steps++;
    if (m->strict_clock && fabs(t - d->t) > 1e-9) return refuse(m, "wrong time", t);
    if (m->fixed_step && fabs(h - 0.05) > 1e-9) return refuse(m, "the step must be 0.05", h);
    if (m->gives_up && d->tolerance < 1e-8 && d->x[0] > 50) return refuse(m, "too much work", h);
    if (m->short_steps && h > 3) return refuse(m, "too much work", h);
    if (m->ignores_start || m->quantum) h += t - d->t;
    else if (!m->own_clock) d->t = t;
    count = m->euler || (m->euler_when_high && is_high) ? 1 : ceil(h / longest);
    if (m->quantum) h = 0.05 * floor(h / 0.05 + slack), count = ceil(h / longest);
    for (int j = 0; j < count && h > 0; j++) integrate(m, h / count);
    for (int j = 0; j < 2; j++) {
        if (m->noisy) /* rough down to 1e-9, and flat below, so that rounding alone moves nothing */
            d->x[j] += 2e-5 * fmin(h, 1) * sin(round(1e9 * (d->x[0] + 3 * d->x[1] + j)));
        if (m->rough_when_high && is_high) d->x[j] *= 1 + 0.01 * sqrt(h) * sin(1e9 * h * (t + 1));
        if (m->counts_steps) d->x[j] *= 1 + 1e-15 * (m->steps % 1009);
        d->r[j] = d->x[j];
    }
    compute(m);
    return check(m);
}
