#include "fmu.h"

#include <stdio.h>

#define MAX_ITERATIONS 100

enum { WARNING = 1, DISCARD, FATAL = 4 };

/* The name in FMI 2, and in FMI 3 where it differs. */
static const char *const names[FMI_FUNCTIONS][2] = {
    {"Reset", NULL},
    {"SetupExperiment", NULL},
    {"EnterInitializationMode", NULL},
    {"ExitInitializationMode", NULL},
    {"SetString", NULL},
    {"GetFMUstate", "GetFMUState"},
    {"SetFMUstate", "SetFMUState"},
    {"FreeFMUstate", "FreeFMUState"},
    {"GetDirectionalDerivative", NULL},
    {"EnterEventMode", NULL},
    {"NewDiscreteStates", "UpdateDiscreteStates"},
    {"EnterContinuousTimeMode", NULL},
    {"CompletedIntegratorStep", NULL},
    {"SetTime", NULL},
    {"SetContinuousStates", NULL},
    {"GetContinuousStates", NULL},
    {"GetDerivatives", "GetContinuousStateDerivatives"},
    {"GetEventIndicators", NULL},
    {"DoStep", NULL}};

/* Call a function whose arguments after the instance have the bracketed types. */
#define UNPACK(...) __VA_ARGS__
#define INVOKE(call, types, ...)                                                                   \
    (fmu_instance(self, self->functions[call], names[call][0]) &&                                  \
     fmu_check(self,                                                                               \
               ((int (*)(void *, UNPACK types))self->functions[call])(                             \
                   *self->system->host.instance, __VA_ARGS__),                                     \
               call == FMI_DERIVATIVES ? "computing the derivatives" : names[call][0]))

Fmu *fmu_create(System *system, const Spec *spec, size_t n_saved) {
    static const char *const stages[2][3] = {
        {"parameters", "given_parameters", "parameter_strings"},
        {"constants", "given_inputs", "constant_strings"}};
    Fmu *self = system->fmu = pool_take(&system->pool, 1, sizeof(Fmu));
    if (!self) return NULL;
    self->system = system;
    self->major = (int)spec_number(spec, "major");
    self->resets = spec_number(spec, "resets") != 0;
    self->start_time = spec_number(spec, "start_time");
    for (int i = 0; i < FMI_FUNCTIONS; i++) {
        char name[64];
        snprintf(name, sizeof name, "fmi%d%s", self->major,
                 names[i][self->major == 3 && names[i][1]]);
        self->functions[i] = system->host.lookup(system->host.user, name);
    }
    for (int stage = 0; stage < 2; stage++) {
        self->settings[stage] = port_create(system, spec, stages[stage][0]);
        self->given[stage] = port_create(system, spec, stages[stage][1]);
        self->strings[stage] = spec_part(spec, stages[stage][2], "texts");
        self->string_references[stage] = spec_part(spec, stages[stage][2], "references");
    }
    self->scratch = pool_numbers(&system->pool, self->settings[0].count);
    self->saved = pool_take(&system->pool, self->n_saved = n_saved, sizeof(Saved));
    return system->pool.exhausted ? NULL : self;
}

bool fmu_check(Fmu *self, int status, const char *what) {
    if (status >= 0 && status <= WARNING) return true;
    if (status != DISCARD) self->ready = false;
    if (status == FATAL) {
        *self->system->host.instance = NULL;
        fmu_release(self);
    }
    return system_fail(self->system, status == FATAL ? FAULT_FATAL : FAULT_REFUSED,
                       "%s returned the status '%s'", what,
                       status == DISCARD ? "discard"
                       : status == FATAL ? "fatal"
                                         : "error");
}

void *fmu_instance(Fmu *self, Function function, const char *what) {
    if (function && *self->system->host.instance) return *self->system->host.instance;
    self->ready = false;
    if (function) system_fail(self->system, FAULT_ENDED, "it has no instance for %s", what);
    else system_fail(self->system, FAULT_REFUSED, "the binary has no function for %s", what);
    return NULL;
}

bool fmu_call(Fmu *self, Call call) {
    void *instance = fmu_instance(self, self->functions[call], names[call][0]);
    return instance &&
           fmu_check(self, ((int (*)(void *))self->functions[call])(instance), names[call][0]);
}

bool fmu_move(Fmu *self, Call call, const double *values, size_t count) {
    return !count || INVOKE(call, (const double *, size_t), values, count);
}

bool fmu_set_time(Fmu *self, double t) {
    return INVOKE(FMI_SET_TIME, (double), self->system->report.time = t);
}

static bool restart(Fmu *self) {
    const Host *host = &self->system->host;
    self->ready = false;
    if (self->resets && *host->instance && fmu_call(self, FMI_RESET)) return true;
    fmu_release(self);
    return host->restart(host->user) ||
           system_fail(self->system, FAULT_ENDED, "it refused to be instantiated again");
}

static bool write_stage(Fmu *self, int stage, const double *w) {
    if (!port_write(self, &self->settings[stage], self->settings[stage].values)) return false;
    for (size_t i = 0; i < self->strings[stage]->count; i++) {
        const unsigned reference = (unsigned)self->string_references[stage]->numbers[i];
        const char *const *text = self->strings[stage]->texts + i;
        if (!(self->major == 2
                  ? INVOKE(FMI_SET_STRING, (const unsigned *, size_t, const char *const *),
                           &reference, 1, text)
                  : INVOKE(FMI_SET_STRING, (const unsigned *, size_t, const char *const *, size_t),
                           &reference, 1, text, 1)))
            return false;
    }
    return port_write(self, &self->given[stage], w);
}

static bool enter_initialisation(Fmu *self, double t) {
    /* An FMU's own solver must be well below the differences that are taken through it. */
    const double tolerance = larger(0.01 * self->system->tolerance, 1e-12);
    if (self->major == 3)
        return INVOKE(FMI_ENTER_INITIALIZATION, (bool, double, double, bool, double), true,
                      tolerance, t, false, 0);
    return INVOKE(FMI_SETUP, (int, double, double, int, double), 1, tolerance, t, 0, 0) &&
           fmu_call(self, FMI_ENTER_INITIALIZATION);
}

/* Refuse the settings that initialisation has overwritten. */
static bool verify(Fmu *self) {
    const Port *port = &self->settings[0];
    if (!port_read(self, port, self->scratch)) return false;
    for (size_t i = 0; i < port->count; i++)
        if (!(fabs(self->scratch[i] - port->values[i]) <= 1e-6 * fabs(port->values[i])))
            return system_fail(self->system, FAULT_INPUT,
                               "The model %s does not take the value %g for '%s': after "
                               "initialisation it is %g. Set the parameter that it follows from, "
                               "or export it as a free parameter.",
                               self->system->name, port->values[i], port->names[i],
                               self->scratch[i]);
    return self->verified = true;
}

bool fmu_initialise(Fmu *self, double t, const double *w, const Port *states, const double *x,
                    int phases) {
    self->system->report.time = t;
    return restart(self) && write_stage(self, 0, w) &&
           (!(phases & PHASE_BEFORE) || port_write(self, states, x)) &&
           enter_initialisation(self, t) && write_stage(self, 1, w) &&
           (!(phases & PHASE_DURING) || port_write(self, states, x)) &&
           fmu_call(self, FMI_EXIT_INITIALIZATION) && (self->verified || verify(self)) &&
           (!(phases & PHASE_AFTER) || port_write(self, states, x));
}

static bool terminated(Fmu *self) {
    self->ready = false;
    return system_fail(self->system, FAULT_ENDED, "it asked to end the simulation");
}

bool fmu_iterate(Fmu *self, double *next_time) {
    for (int round = 0; round < MAX_ITERATIONS; round++) {
        struct {
            int again, terminate, nominals, states, timed;
            double time;
        } info = {0};
        bool flags[5] = {false};
        if (!(self->major == 2
                  ? INVOKE(FMI_UPDATE, (void *), &info)
                  : INVOKE(FMI_UPDATE, (bool *, bool *, bool *, bool *, bool *, double *), flags,
                           flags + 1, flags + 2, flags + 3, flags + 4, &info.time)))
            return false;
        if (info.terminate || flags[1]) return terminated(self);
        if (info.again || flags[0]) continue;
        *next_time = info.timed || flags[4] ? info.time : HUGE_VAL;
        return self->ready = fmu_call(self, FMI_ENTER_CONTINUOUS);
    }
    return system_fail(self->system, FAULT_REFUSED, "an event does not settle in %d rounds",
                       MAX_ITERATIONS);
}

bool fmu_complete_step(Fmu *self, bool *event) {
    int old[2] = {0, 0};
    bool flags[2] = {false, false};
    if (!(self->major == 2
              ? INVOKE(FMI_COMPLETED, (int, int *, int *), 0, old, old + 1)
              : INVOKE(FMI_COMPLETED, (bool, bool *, bool *), false, flags, flags + 1)))
        return false;
    *event = old[0] || flags[0];
    return old[1] || flags[1] ? terminated(self) : true;
}

bool fmu_do_steps(Fmu *self, double t, double end, double count) {
    const double h = (end - t) / count;
    for (double index = 0; index < count; index++) {
        const double now = self->system->report.time = t + index * h;
        bool event = false, terminate = false, early = false;
        double reached = 0;
        if (!system_goes_on(self->system)) return self->ready = false;
        if (!(self->major == 2
                  ? INVOKE(FMI_STEP, (double, double, int), now, h, 0)
                  : INVOKE(FMI_STEP, (double, double, bool, bool *, bool *, bool *, double *), now,
                           h, false, &event, &terminate, &early, &reached)))
            return self->ready = false; /* a step that is half done cannot be repeated */
        if (terminate) return terminated(self);
    }
    self->system->report.time = end;
    return true;
}

bool fmu_directional(Fmu *self, const Block *of, const Block *along) {
    if (self->major == 2)
        return INVOKE(
            FMI_DIRECTIONAL,
            (const unsigned *, size_t, const unsigned *, size_t, const double *, double *),
            of->references, of->n_references, along->references, along->n_references, along->buffer,
            of->buffer);
    return INVOKE(FMI_DIRECTIONAL,
                  (const unsigned *, size_t, const unsigned *, size_t, const double *, size_t,
                   double *, size_t),
                  of->references, of->n_references, along->references, along->n_references,
                  along->buffer, along->n_values, of->buffer, of->n_values);
}

static void forget(Fmu *self, Saved *saved) {
    void *instance = *self->system->host.instance;
    if (saved->state && instance && self->functions[FMI_FREE_STATE])
        ((int (*)(void *, void **))self->functions[FMI_FREE_STATE])(instance, &saved->state);
    *saved = (Saved){NULL, 0};
}

bool fmu_save(Fmu *self, size_t place, uint64_t stamp) {
    void *state = NULL;
    forget(self, self->saved + place);
    if (!INVOKE(FMI_GET_STATE, (void **), &state)) return false;
    self->saved[place] = (Saved){state, stamp};
    return state || system_fail(self->system, FAULT_REFUSED, "GetFMUstate returned nothing");
}

bool fmu_holds(const Fmu *self, size_t place, uint64_t stamp) {
    return self->saved[place].state && self->saved[place].stamp == stamp;
}

bool fmu_restore(Fmu *self, size_t place) {
    return INVOKE(FMI_SET_STATE, (void *), self->saved[place].state);
}

void fmu_release(Fmu *self) {
    for (size_t i = 0; i < self->n_saved; i++) forget(self, self->saved + i);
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
