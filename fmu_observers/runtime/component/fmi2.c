/* The FMI 2.0 functions, each with the states that allow it. */
#include <math.h>

#include "fmi2Functions.h"
#include "instance.h"

#define WRITABLE (INSTANTIATED | INITIALIZING | RUNNING)
#define AFTER_STEP (ONLY_CO_SIMULATION | STEP_MODE | TERMINATED)

/* The logger takes the message as a format, and reads # as the start of a value reference. */
static void send(const Logger *logger, Status status, const char *category, const char *message) {
    char escaped[2 * MESSAGE_SIZE], *end = escaped;
    for (; *message; message++) {
        if (*message == '%' || *message == '#') *end++ = *message;
        *end++ = *message;
    }
    *end = '\0';
    ((fmi2CallbackLogger)logger->callback)(logger->environment, logger->name, (fmi2Status)status,
                                           category, escaped);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n,
                               const fmi2String categories[]) {
    return SERVE(c, ANY_MODE, instance_set_logging(c, on, n, categories));
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *functions,
                              fmi2Boolean visible, fmi2Boolean logging) {
    (void)visible;
    if (!functions) return NULL;
    const Logger logger = {send, (void (*)(void))functions->logger,
                           functions->componentEnvironment, name};
    return instance_create(__func__, logger, guid, resources, type == fmi2CoSimulation, logging);
}

void fmi2FreeInstance(fmi2Component c) { instance_free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    return SERVE(c, INSTANTIATED,
                 instance_set_experiment(c, has_tolerance ? tolerance : 0, start,
                                         has_stop ? stop : HUGE_VAL));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    return SERVE(c, INSTANTIATED, instance_enter(c, INITIALIZING));
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    return SERVE(c, INITIALIZING, instance_exit_initialization(c));
}

fmi2Status fmi2Terminate(fmi2Component c) {
    return SERVE(c, RUNNING, instance_enter(c, TERMINATED));
}

fmi2Status fmi2Reset(fmi2Component c) { return SERVE(c, ANY_MODE, instance_reset(c)); }

/* Variables */

#define ACCESSORS(Name, encoding)                                                         \
    fmi2Status fmi2Get##Name(fmi2Component c, const fmi2ValueReference vr[], size_t n,    \
                             fmi2##Name values[]) {                                       \
        return SERVE(c, ANY_MODE, values_get(c, encoding, vr, n, values));                \
    }                                                                                     \
    fmi2Status fmi2Set##Name(fmi2Component c, const fmi2ValueReference vr[], size_t n,    \
                             const fmi2##Name values[]) {                                 \
        return SERVE(c, WRITABLE, values_set(c, encoding, vr, n, values));                \
    }

ACCESSORS(Real, AS_DOUBLE)
ACCESSORS(Integer, AS_INT)
ACCESSORS(Boolean, AS_INT_FLAG)

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         fmi2String values[]) {
    (void)vr, (void)values;
    return SERVE(c, ANY_MODE, values_of_absent_type(c, n));
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         const fmi2String values[]) {
    (void)vr, (void)values;
    return SERVE(c, WRITABLE, values_of_absent_type(c, n));
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t n_unknowns, const fmi2ValueReference knowns[],
                                        size_t n_knowns, const fmi2Real seed[], fmi2Real result[]) {
    const Sensitivity request = {unknowns, knowns, n_unknowns, n_knowns, false, seed, result};
    return SERVE(c, READABLE, values_differentiate(c, &request));
}

/* FMU states */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return SERVE(c, ANY_MODE, snapshot_take(c, state));
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    return SERVE(c, ANY_MODE, snapshot_restore(c, state));
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return SERVE(c, ANY_MODE, snapshot_free(c, state));
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return SERVE(c, ANY_MODE, snapshot_measure(c, state, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    return SERVE(c, ANY_MODE, snapshot_serialize(c, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    return SERVE(c, ANY_MODE, snapshot_deserialize(c, bytes, size, state));
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | RUNNING, instance_enter(c, EVENT_MODE));
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    EventOutcome outcome = {false, HUGE_VAL};
    const fmi2Status status = SERVE(c, ONLY_MODEL_EXCHANGE | EVENT_MODE,
                                    instance_has_pointer(c, info) && instance_settle(c, &outcome));
    const bool is_timed = outcome.next_time < HUGE_VAL;
    if (info)
        *info = (fmi2EventInfo){.valuesOfContinuousStatesChanged = outcome.states_changed,
                                .nextEventTimeDefined = is_timed,
                                .nextEventTime = is_timed ? outcome.next_time : 0};
    return status;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | EVENT_MODE, instance_enter(c, CONTINUOUS_MODE));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    (void)no_rollback;
    if (enter_event_mode) *enter_event_mode = fmi2False;
    if (terminate) *terminate = fmi2False;
    return SERVE(c, ONLY_MODEL_EXCHANGE | CONTINUOUS_MODE, true);
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real t) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | RUNNING, values_set_time(c, t));
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | CONTINUOUS_MODE, values_set_states(c, x, n));
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    if (!instance_allows(c, __func__, ONLY_MODEL_EXCHANGE | READABLE)) return fmi2Error;
    return (fmi2Status)values_get_derivatives(c, dx, n);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | READABLE, values_get_indicators(c, indicators, n));
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | READABLE, values_get_states(c, x, n));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    return SERVE(c, ONLY_MODEL_EXCHANGE | ANY_MODE, values_get_nominals(c, nominals, n));
}

/* Co-Simulation */

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    (void)vr, (void)orders, (void)values;
    return SERVE(c, ONLY_CO_SIMULATION | WRITABLE,
                 n == 0 || instance_lacks(c, "interpolation of inputs"));
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    (void)vr, (void)orders, (void)values;
    return SERVE(c, AFTER_STEP, n == 0 || instance_lacks(c, "derivatives of outputs"));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real span, fmi2Boolean no_rollback) {
    (void)no_rollback;
    return (fmi2Status)instance_step(c, __func__, t, span);
}

fmi2Status fmi2CancelStep(fmi2Component c) {
    return SERVE(c, ONLY_CO_SIMULATION | ANY_MODE, instance_lacks(c, "asynchronous steps"));
}

/* The standard asks for fmi2Discard where a status is not available. */
static fmi2Status status_query(fmi2Component c, const char *function, const void *value,
                               bool available) {
    if (!instance_allows(c, function, AFTER_STEP) || !instance_has_pointer(c, value))
        return fmi2Error;
    return available ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    const fmi2Status status = status_query(c, __func__, value, kind == fmi2LastSuccessfulTime);
    if (status == fmi2OK) *value = ((Instance *)c)->context.values[TIME_REFERENCE];
    return status;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    const fmi2Status status = status_query(c, __func__, value, kind == fmi2Terminated);
    if (status == fmi2OK) *value = fmi2False;
    return status;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) {
    (void)kind;
    return status_query(c, __func__, value, false);
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) {
    (void)kind;
    return status_query(c, __func__, value, false);
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) {
    (void)kind;
    return status_query(c, __func__, value, false);
}
