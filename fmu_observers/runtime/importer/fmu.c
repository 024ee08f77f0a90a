#include "fmu.h"

#define INSTANCE (*self->system->host.instance)
#define RUNNING (*self->system->host.running)
#define IS_FMI2 (self->system->major == 2)
#define CALL(what, function, ...)                                                                  \
    (fmu_can_call(self, self->function != NULL, what) &&                                           \
     fmu_check(self, (int)self->function(__VA_ARGS__), what))
/* A function that takes the same arguments in both versions. */
#define EITHER(what, in_fmi2, in_fmi3, ...)                                                        \
    (IS_FMI2 ? CALL(what, in_fmi2, __VA_ARGS__) : CALL(what, in_fmi3, __VA_ARGS__))
#define SAME(name, ...) EITHER(#name, fmi2##name, fmi3##name, __VA_ARGS__)
#define LOOK_UP(name) self->name = (name##TYPE *)host->lookup(host->user, #name);

static void look_up(Fmu *self) {
    const Host *host = &self->system->host;
    FMI_FUNCTIONS(LOOK_UP)
    accessors_look_up(self);
}

/* One function that has moved shows that the binary is a fresh copy. */
static void follow_binary(Fmu *self) {
    const Host *host = &self->system->host;
    const char *name = IS_FMI2 ? "fmi2ExitInitializationMode" : "fmi3ExitInitializationMode";
    const Function known = IS_FMI2 ? (Function)self->fmi2ExitInitializationMode
                                   : (Function)self->fmi3ExitInitializationMode;
    if (self->released && host->lookup(host->user, name) != known) look_up(self);
    self->released = false;
}

Fmu *fmu_create(System *system, const Spec *spec, size_t n_saved) {
    Fmu *self = system->fmu = pool_take(&system->pool, 1, sizeof(Fmu));
    if (!self) return NULL;
    self->system = system;
    self->resets = spec_number(spec, "resets") != 0;
    self->forgets_parameters = spec_number(spec, "forgets_parameters") != 0;
    self->needs_own_inputs = spec_number(spec, "needs_own_inputs") != 0;
    self->start_time = spec_number(spec, "start_time");
    self->tolerance = spec_number(spec, "solver_tolerance");
    look_up(self);
    for (int stage = 0; stage < 2; stage++) {
        const Spec part = spec_group(spec, stage ? "inputs" : "parameters");
        self->settings[stage] = group_create_constants(system, &part, "constants");
        self->given[stage] = group_create(system, &part, "given");
        self->string_references[stage] = spec_list(&part, "string_references");
        self->strings[stage] = spec_texts(&part, "strings", self->string_references[stage]->count);
    }
    self->scratch = pool_numbers(&system->pool, self->settings[0].count);
    self->saved = pool_take(&system->pool, self->n_saved = n_saved, sizeof(Saved));
    return system->pool.failed ? NULL : self;
}

/* The statuses of both versions have the same values. */
bool fmu_check(Fmu *self, int status, const char *what) {
    if (status >= 0 && status <= fmi3Warning) return true;
    if (status != fmi3Discard) self->ready = RUNNING = false;
    if (status == fmi3Fatal) {
        INSTANCE = NULL;
        fmu_release(self);
    }
    return system_fail(self->system, status == fmi3Fatal ? FAULT_FATAL : FAULT_REFUSED,
                       "%s returned the status '%s'", what,
                       status == fmi3Discard ? "discard"
                       : status == fmi3Fatal ? "fatal"
                                             : "error");
}

bool fmu_can_call(Fmu *self, bool has_function, const char *what) {
    if (has_function && INSTANCE) return true;
    self->ready = false;
    return has_function ? system_fail(self->system, FAULT_ENDED, "it has no instance for %s", what)
                        : system_fail(self->system, FAULT_REFUSED,
                                      "the binary has no function for %s", what);
}

bool fmu_enter_event(Fmu *self) { return SAME(EnterEventMode, INSTANCE); }

bool fmu_set_time(Fmu *self, double t) {
    self->system->report.time = t;
    return SAME(SetTime, INSTANCE, t);
}

bool fmu_set_states(Fmu *self, const double *x) {
    return !self->system->n || SAME(SetContinuousStates, INSTANCE, x, self->system->n);
}

bool fmu_get_states(Fmu *self, double *x) {
    return !self->system->n || SAME(GetContinuousStates, INSTANCE, x, self->system->n);
}

bool fmu_get_derivatives(Fmu *self, double *dx) {
    return !self->system->n ||
           EITHER("computing the derivatives", fmi2GetDerivatives,
                  fmi3GetContinuousStateDerivatives, INSTANCE, dx, self->system->n);
}

bool fmu_get_indicators(Fmu *self, double *g, size_t count) {
    return !count || SAME(GetEventIndicators, INSTANCE, g, count);
}

static bool restart(Fmu *self) {
    const Host *host = &self->system->host;
    self->ready = false;
    follow_binary(self);
    if (self->resets && INSTANCE && SAME(Reset, INSTANCE)) return RUNNING = false, true;
    fmu_release(self);
    if (!host->restart(host->user))
        return system_fail(self->system, FAULT_ENDED, "it refused to be instantiated again");
    follow_binary(self);
    return true;
}

static bool write_stage(Fmu *self, int stage, const double *w) {
    if (!group_write(self, &self->settings[stage], self->settings[stage].values)) return false;
    for (size_t i = 0; i < self->string_references[stage]->count; i++) {
        const unsigned reference = (unsigned)self->string_references[stage]->numbers[i];
        const char *const *text = self->strings[stage] + i;
        if (!(IS_FMI2 ? CALL("SetString", fmi2SetString, INSTANCE, &reference, 1, text)
                      : CALL("SetString", fmi3SetString, INSTANCE, &reference, 1, text, 1)))
            return false;
    }
    return group_write(self, &self->given[stage], w);
}

static bool enter_initialisation(Fmu *self, double t) {
    const double tolerance = self->tolerance;
    const char *what = "EnterInitializationMode";
    if (!IS_FMI2)
        return CALL(what, fmi3EnterInitializationMode, INSTANCE, true, tolerance, t, false, 0);
    return CALL("SetupExperiment", fmi2SetupExperiment, INSTANCE, fmi2True, tolerance, t, fmi2False,
                0) &&
           CALL(what, fmi2EnterInitializationMode, INSTANCE);
}

/* Refuse the settings that initialisation has overwritten. */
static bool verify(Fmu *self) {
    const VariableGroup *group = &self->settings[0];
    if (!group_read(self, group, self->scratch)) return false;
    for (size_t i = 0; i < group->count; i++)
        if (!(fabs(self->scratch[i] - group->values[i]) <= 1e-6 * fabs(group->values[i])))
            return system_fail(self->system, FAULT_INPUT, MESSAGE_VALUE_NOT_TAKEN,
                               self->system->name, group->values[i], group->names[i],
                               self->scratch[i]);
    return self->verified = true;
}

static bool attempt(Fmu *self, double t, const double *w, const VariableGroup *states,
                    const double *x, int phases, bool own_inputs) {
    self->system->report.time = t;
    return restart(self) && write_stage(self, 0, w) &&
           (!(phases & 1 << PHASE_BEFORE) || group_write(self, states, x)) &&
           enter_initialisation(self, t) &&
           (!self->forgets_parameters || write_stage(self, 0, w)) &&
           (own_inputs || write_stage(self, 1, w)) &&
           (!(phases & 1 << PHASE_DURING) || group_write(self, states, x)) &&
           (RUNNING = SAME(ExitInitializationMode, INSTANCE)) && (self->verified || verify(self)) &&
           (!own_inputs || write_stage(self, 1, w)) &&
           (!(phases & 1 << PHASE_AFTER) || group_write(self, states, x));
}

bool fmu_initialise(Fmu *self, double t, const double *w, const VariableGroup *states,
                    const double *x, int phases) {
    return attempt(self, t, w, states, x, phases, false) ||
           (self->needs_own_inputs && is_refusal(self->system) &&
            attempt(self, t, w, states, x, phases, true));
}

static bool terminated(Fmu *self) {
    self->ready = false;
    return system_fail(self->system, FAULT_ENDED, "it asked to end the simulation");
}

bool fmu_iterate(Fmu *self, double *next_time) {
    for (int round = 0; round < MAX_EVENT_ROUNDS; round++) {
        fmi2EventInfo info = {0};
        bool again = false, terminate = false, nominals, states, timed = false;
        if (!(IS_FMI2 ? CALL("NewDiscreteStates", fmi2NewDiscreteStates, INSTANCE, &info)
                      : CALL("NewDiscreteStates", fmi3UpdateDiscreteStates, INSTANCE, &again,
                             &terminate, &nominals, &states, &timed, &info.nextEventTime)))
            return false;
        if (info.terminateSimulation || terminate) return terminated(self);
        if (info.newDiscreteStatesNeeded || again) continue;
        *next_time = info.nextEventTimeDefined || timed ? info.nextEventTime : HUGE_VAL;
        return self->ready = SAME(EnterContinuousTimeMode, INSTANCE);
    }
    return system_fail(self->system, FAULT_REFUSED, "an event does not settle in %d rounds",
                       MAX_EVENT_ROUNDS);
}

bool fmu_complete_step(Fmu *self, bool *event) {
    const char *what = "CompletedIntegratorStep";
    fmi2Boolean event2 = fmi2False, terminate2 = fmi2False;
    fmi3Boolean event3 = false, terminate3 = false;
    if (!(IS_FMI2
              ? CALL(what, fmi2CompletedIntegratorStep, INSTANCE, fmi2False, &event2, &terminate2)
              : CALL(what, fmi3CompletedIntegratorStep, INSTANCE, false, &event3, &terminate3)))
        return false;
    *event = event2 || event3;
    return terminate2 || terminate3 ? terminated(self) : true;
}

bool fmu_do_steps(Fmu *self, double t, double end, double count) {
    const double h = (end - t) / count;
    for (double index = 0; index < count; index++) {
        const double now = self->system->report.time = t + index * h;
        bool event = false, terminate = false, early = false;
        double reached = 0;
        if (!system_goes_on(self->system)) return self->ready = false;
        self->system->counts[COUNT_STEPS]++;
        if (!(IS_FMI2 ? CALL("DoStep", fmi2DoStep, INSTANCE, now, h, fmi2False)
                      : CALL("DoStep", fmi3DoStep, INSTANCE, now, h, false, &event, &terminate,
                             &early, &reached)))
            return self->ready = false; /* a step that is half done cannot be repeated */
        if (terminate) return terminated(self);
    }
    self->system->report.time = end;
    return true;
}

bool fmu_directional(Fmu *self, const Block *of, const Block *along) {
    const char *what = "GetDirectionalDerivative";
    if (IS_FMI2)
        return CALL(what, fmi2GetDirectionalDerivative, INSTANCE, of->references, of->n_references,
                    along->references, along->n_references, along->buffer, of->buffer);
    return CALL(what, fmi3GetDirectionalDerivative, INSTANCE, of->references, of->n_references,
                along->references, along->n_references, along->buffer, along->n_values, of->buffer,
                of->n_values);
}

static void forget(Fmu *self, Saved *saved) {
    if (saved->state && INSTANCE) {
        if (IS_FMI2 && self->fmi2FreeFMUstate) self->fmi2FreeFMUstate(INSTANCE, &saved->state);
        if (!IS_FMI2 && self->fmi3FreeFMUState) self->fmi3FreeFMUState(INSTANCE, &saved->state);
    }
    *saved = (Saved){NULL, 0};
}

bool fmu_save(Fmu *self, size_t place, uint64_t stamp) {
    void *state = NULL;
    forget(self, self->saved + place);
    if (!EITHER("GetFMUstate", fmi2GetFMUstate, fmi3GetFMUState, INSTANCE, &state)) return false;
    self->saved[place] = (Saved){state, stamp};
    return state || system_fail(self->system, FAULT_REFUSED, "GetFMUstate returned nothing");
}

bool fmu_holds(const Fmu *self, size_t place, uint64_t stamp) {
    return self->saved[place].state && self->saved[place].stamp == stamp;
}

bool fmu_restore(Fmu *self, size_t place) {
    return EITHER("SetFMUstate", fmi2SetFMUstate, fmi3SetFMUState, INSTANCE,
                  self->saved[place].state);
}

void fmu_release(Fmu *self) {
    for (size_t i = 0; i < self->n_saved; i++) forget(self, self->saved + i);
    self->released = true;
}

uint64_t stamped(uint64_t stamp, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) {
        uint64_t bits;
        memcpy(&bits, values + i, sizeof bits);
        stamp = (stamp ^ bits) * UINT64_C(0x9E3779B97F4A7C15) + 1;
        stamp ^= stamp >> 32;
    }
    return stamp ? stamp : 1;
}
