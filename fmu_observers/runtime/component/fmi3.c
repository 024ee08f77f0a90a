/* The FMI 3.0 functions that do something, each with the states that allow it. */
#include <math.h>

#include "fmi3Functions.h"
#include "instance.h"

#define WRITABLE (INSTANTIATED | INITIALIZING | RUNNING)

static void send(const Logger *logger, Status status, const char *category, const char *message) {
    ((fmi3LogMessageCallback)logger->callback)(logger->environment, (fmi3Status)status, category,
                                               message);
}

static void clear(fmi3Boolean *flag) {
    if (flag) *flag = false;
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n,
                               const fmi3String categories[]) {
    return SERVE(c, ANY_MODE, instance_set_logging(c, on, n, categories));
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback log_message) {
    const Logger logger = {send, (void (*)(void))log_message, environment, name};
    (void)visible;
    return instance_create(__func__, logger, token, resources, false, logging);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging,
                                         fmi3Boolean uses_event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference intermediates[], size_t n,
                                         fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback log_message,
                                         fmi3IntermediateUpdateCallback update) {
    const Logger logger = {send, (void (*)(void))log_message, environment, name};
    Instance *self = instance_create(__func__, logger, token, resources, true, logging);
    (void)visible, (void)early_return, (void)intermediates, (void)n, (void)update;
    if (self) self->uses_event_mode = uses_event_mode;
    return self;
}

void fmi3FreeInstance(fmi3Instance c) { instance_free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
    return SERVE(c, INSTANTIATED,
                 instance_set_experiment(c, has_tolerance ? tolerance : 0, start,
                                         has_stop ? stop : HUGE_VAL) &&
                     instance_enter(c, INITIALIZING));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    return SERVE(c, INITIALIZING, instance_exit_initialization(c));
}

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    const Instance *self = c;
    const unsigned modes = CONTINUOUS_MODE | (self && self->uses_event_mode ? STEP_MODE : 0);
    return SERVE(c, modes, instance_enter(c, EVENT_MODE));
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *new_nominals, fmi3Boolean *new_states,
                                    fmi3Boolean *has_next_event, fmi3Float64 *next_event) {
    EventOutcome outcome = {false, HUGE_VAL};
    const fmi3Status status = SERVE(c, EVENT_MODE, instance_settle(c, &outcome));
    const bool is_timed = outcome.next_time < HUGE_VAL;
    clear(again), clear(terminate), clear(new_nominals);
    if (new_states) *new_states = outcome.states_changed;
    if (has_next_event) *has_next_event = is_timed;
    if (next_event) *next_event = is_timed ? outcome.next_time : 0;
    return status;
}

fmi3Status fmi3Terminate(fmi3Instance c) {
    return SERVE(c, RUNNING, instance_enter(c, TERMINATED));
}

fmi3Status fmi3Reset(fmi3Instance c) { return SERVE(c, ANY_MODE, instance_reset(c)); }

/* Variables */

#define ACCESSORS(Name, encoding)                                                                \
    fmi3Status fmi3Get##Name(fmi3Instance c, const fmi3ValueReference vr[], size_t n,            \
                             fmi3##Name values[], size_t count) {                                \
        return SERVE(c, ANY_MODE,                                                                \
                     instance_has_count(c, count, n) && values_get(c, encoding, vr, n, values)); \
    }                                                                                            \
    fmi3Status fmi3Set##Name(fmi3Instance c, const fmi3ValueReference vr[], size_t n,            \
                             const fmi3##Name values[], size_t count) {                          \
        return SERVE(c, WRITABLE,                                                                \
                     instance_has_count(c, count, n) && values_set(c, encoding, vr, n, values)); \
    }

ACCESSORS(Float64, AS_DOUBLE)
ACCESSORS(Int32, AS_INT)
ACCESSORS(Boolean, AS_BOOL)

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[],
                                        size_t n_unknowns, const fmi3ValueReference knowns[],
                                        size_t n_knowns, const fmi3Float64 seed[], size_t n_seeds,
                                        fmi3Float64 result[], size_t n_results) {
    const Sensitivity request = {unknowns, knowns, n_unknowns, n_knowns, false, seed, result};
    return SERVE(c, READABLE,
                 instance_has_count(c, n_seeds, n_knowns) &&
                     instance_has_count(c, n_results, n_unknowns) &&
                     values_differentiate(c, &request));
}

fmi3Status fmi3GetAdjointDerivative(fmi3Instance c, const fmi3ValueReference unknowns[],
                                    size_t n_unknowns, const fmi3ValueReference knowns[],
                                    size_t n_knowns, const fmi3Float64 seed[], size_t n_seeds,
                                    fmi3Float64 result[], size_t n_results) {
    const Sensitivity request = {unknowns, knowns, n_unknowns, n_knowns, true, seed, result};
    return SERVE(c, READABLE,
                 instance_has_count(c, n_seeds, n_unknowns) &&
                     instance_has_count(c, n_results, n_knowns) &&
                     values_differentiate(c, &request));
}

/* FMU states */

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    return SERVE(c, ANY_MODE, snapshot_take(c, state));
}

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    return SERVE(c, ANY_MODE, snapshot_restore(c, state));
}

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    return SERVE(c, ANY_MODE, snapshot_free(c, state));
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    return SERVE(c, ANY_MODE, snapshot_measure(c, state, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[],
                                 size_t size) {
    return SERVE(c, ANY_MODE, snapshot_serialize(c, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *state) {
    return SERVE(c, ANY_MODE, snapshot_deserialize(c, bytes, size, state));
}

/* Model Exchange */

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | EVENT_MODE, instance_enter(c, CONTINUOUS_MODE));
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback,
                                       fmi3Boolean *enter_event_mode, fmi3Boolean *terminate) {
    (void)no_rollback;
    clear(enter_event_mode), clear(terminate);
    return SERVE(c, ONLY_MODEL_EXCHANGE | CONTINUOUS_MODE, true);
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 t) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | RUNNING, values_set_time(c, t));
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | CONTINUOUS_MODE, values_set_states(c, x, n));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 dx[], size_t n) {
    if (!instance_allows(c, __func__, ONLY_MODEL_EXCHANGE | READABLE)) return fmi3Error;
    return (fmi3Status)values_get_derivatives(c, dx, n);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | READABLE, values_get_indicators(c, indicators, n));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | READABLE, values_get_states(c, x, n));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | ANY_MODE, values_get_nominals(c, nominals, n));
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) {
    if (n) *n = fmu_component.n_indicators;
    return SERVE(c, ONLY_MODEL_EXCHANGE | ANY_MODE, instance_has_pointer(c, n));
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) {
    if (n) *n = fmu_component.n_states;
    return SERVE(c, ONLY_MODEL_EXCHANGE | ANY_MODE, instance_has_pointer(c, n));
}

/* Co-Simulation */

fmi3Status fmi3EnterStepMode(fmi3Instance c) {
    return SERVE(c, ONLY_CO_SIMULATION | EVENT_MODE, instance_enter(c, STEP_MODE));
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 t, fmi3Float64 span, fmi3Boolean no_rollback,
                      fmi3Boolean *event, fmi3Boolean *terminate, fmi3Boolean *early_return,
                      fmi3Float64 *reached) {
    const fmi3Status status = (fmi3Status)instance_step(c, __func__, t, span);
    (void)no_rollback;
    clear(event), clear(terminate), clear(early_return);
    if (c && reached) *reached = ((Instance *)c)->context.values[TIME_REFERENCE];
    return status;
}
