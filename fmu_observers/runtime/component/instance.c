/* The life of an instance: creation, modes, steps and messages. */
#include "instance.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ERROR_CATEGORY "logStatusError"
#define DISCARD_CATEGORY "logStatusDiscard"
#define WARNING_CATEGORY "logStatusWarning"

bool context_fail(Context *context, const char *format, ...) {
    const Instance *self = (const Instance *)context;
    char message[MESSAGE_SIZE];
    va_list arguments;
    const size_t used = (size_t)snprintf(message, sizeof message, "%.60s: ", self->function);
    va_start(arguments, format);
    vsnprintf(message + used, sizeof message - used, format, arguments);
    va_end(arguments);
    if (self->logger.callback)
        self->logger.send(&self->logger, STATUS_ERROR, ERROR_CATEGORY, message);
    return false;
}

void context_warn(Context *context, const char *message) {
    const Logger *logger = &((const Instance *)context)->logger;
    char shortened[MESSAGE_SIZE];
    snprintf(shortened, sizeof shortened, "%s", message);
    if (logger->callback) logger->send(logger, STATUS_WARNING, WARNING_CATEGORY, shortened);
}

/* Solvers meet these at trial points as a matter of course, so they are logged only on request. */
void instance_note_discard(Instance *self, const char *message) {
    if (self->logging && self->logger.callback)
        self->logger.send(&self->logger, STATUS_DISCARD, DISCARD_CATEGORY, message);
}

static bool is_offered(Instance *self, const char *token) {
    const Component *component = self->context.component;
    if (!token || strcmp(token, component->token) != 0)
        return context_fail(&self->context, "the model description belongs to another binary.");
    return self->co_simulation || component->model_exchange ||
           instance_lacks(self, "Model Exchange");
}

/* One block holds the instance, its values, its memory and its two strings. */
static Instance *allocate(const Instance *draft, const char *resources) {
    const Component *component = draft->context.component;
    const size_t name_size = strlen(draft->logger.name) + 1;
    Instance *self = calloc(1, sizeof(Instance) + component->n_variables * sizeof(double) +
                                   component->memory_size + name_size + strlen(resources) + 1);
    if (!self) return NULL;
    *self = *draft;
    self->context.values = (double *)(self + 1);
    self->context.memory = self->context.values + component->n_variables;
    char *text = (char *)self->context.memory + component->memory_size;
    self->logger.name = strcpy(text, draft->logger.name);
    self->context.resources = strcpy(text + name_size, resources);
    return self;
}

Instance *instance_create(const char *function, Logger logger, const char *token,
                          const char *resources, bool co_simulation, bool logging) {
    const Component *component = &fmu_component;
    Instance draft = {.context = {.component = component}, .logger = logger, .function = function,
                      .co_simulation = co_simulation, .logging = logging};
    if (!logger.name) draft.logger.name = "";
    if (!is_offered(&draft, token)) return NULL;
    Instance *self = allocate(&draft, resources ? resources : "");
    if (!self) {
        context_fail(&draft.context, "out of memory.");
        return NULL;
    }
    if ((!component->create || component->create(&self->context)) && instance_reset(self))
        return self;
    instance_free(self);
    return NULL;
}

void instance_free(Instance *self) {
    if (self && self->context.component->destroy) self->context.component->destroy(&self->context);
    free(self);
}

static const char *describe_mode(unsigned mode) {
    switch (mode) {
    case INSTANTIATED: return "before initialization";
    case INITIALIZING: return "in initialization mode";
    case EVENT_MODE: return "in event mode";
    case CONTINUOUS_MODE: return "in continuous-time mode";
    case STEP_MODE: return "in step mode";
    default: return "after termination";
    }
}

bool instance_allows(Instance *self, const char *function, unsigned modes) {
    if (!self) return false;
    self->function = function;
    if (modes & (self->co_simulation ? ONLY_MODEL_EXCHANGE : ONLY_CO_SIMULATION))
        return context_fail(&self->context, "not allowed in %s.",
                            self->co_simulation ? "Co-Simulation" : "Model Exchange");
    return (modes & self->mode) ||
           context_fail(&self->context, "not allowed %s.", describe_mode(self->mode));
}

bool instance_has_pointer(Instance *self, const void *pointer) {
    return pointer || context_fail(&self->context, "an argument is NULL.");
}

bool instance_has_count(Instance *self, size_t given, size_t expected) {
    return given == expected || context_fail(&self->context, "expected %lu values, but got %lu.",
                                             (unsigned long)expected, (unsigned long)given);
}

bool instance_lacks(Instance *self, const char *feature) {
    return context_fail(&self->context, "this FMU has no %s.", feature);
}

bool instance_set_logging(Instance *self, bool on, size_t n, const char *const *categories) {
    bool concerns_discards = n == 0; /* errors and warnings are always logged */
    if (n > 0 && !instance_has_pointer(self, categories)) return false;
    for (size_t i = 0; i < n; i++) {
        if (!instance_has_pointer(self, categories[i])) return false;
        if (strcmp(categories[i], DISCARD_CATEGORY) == 0)
            concerns_discards = true;
        else if (strcmp(categories[i], ERROR_CATEGORY) != 0 &&
                 strcmp(categories[i], WARNING_CATEGORY) != 0)
            return context_fail(&self->context, "there is no log category '%s'.", categories[i]);
    }
    if (concerns_discards) self->logging = on;
    return true;
}

bool instance_set_experiment(Instance *self, double tolerance, double start, double stop) {
    if (!(tolerance >= 0 && isfinite(tolerance)))
        return context_fail(&self->context, "the tolerance %g is not positive.", tolerance);
    if (!values_set_time(self, start)) return false;
    self->context.tolerance = tolerance;
    self->stop_time = stop;
    return true;
}

bool instance_enter(Instance *self, unsigned mode) {
    self->mode = mode;
    self->context.initialized = !(mode & (INSTANTIATED | INITIALIZING));
    return true;
}

bool instance_exit_initialization(Instance *self) {
    const Component *component = self->context.component;
    if (component->initialize && !component->initialize(&self->context)) return false;
    return instance_enter(self,
                          self->co_simulation && !self->uses_event_mode ? STEP_MODE : EVENT_MODE);
}

bool instance_reset(Instance *self) {
    Context *context = &self->context;
    const Component *component = context->component;
    memcpy(context->values, component->starts, component->n_variables * sizeof(double));
    memset(context->memory, 0, component->memory_size);
    context->tolerance = 0;
    self->stop_time = HUGE_VAL;
    instance_enter(self, INSTANTIATED);
    return !component->replaced || component->replaced(context);
}

bool instance_settle(Instance *self, EventOutcome *outcome) {
    const Component *component = self->context.component;
    return !component->settle || component->settle(&self->context, outcome);
}

static bool step(Instance *self, double t, double span) {
    Context *context = &self->context;
    const double end = t + span;
    if (!isfinite(end) || span < 0)
        return context_fail(context, "cannot step by %g from time %g.", span, t);
    /* Masters add up their steps, so the last may overshoot by rounding. */
    if (end - self->stop_time > 1e-9 * fabs(end) + 1e-6 * span)
        return context_fail(context, "the step ends at %.15g, after the stop time %.15g.", end,
                            self->stop_time);
    if (!context->component->step(context, t, span)) return false;
    context->values[TIME_REFERENCE] = end;
    return true;
}

Status instance_step(Instance *self, const char *function, double t, double span) {
    if (!instance_allows(self, function, ONLY_CO_SIMULATION | STEP_MODE)) return STATUS_ERROR;
    self->context.warned = false;
    if (!step(self, t, span)) return STATUS_ERROR;
    return self->context.warned ? STATUS_WARNING : STATUS_OK;
}
