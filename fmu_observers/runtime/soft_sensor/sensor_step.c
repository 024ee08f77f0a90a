/* A step from t: correct with the samples set at t, move the controller, predict. */
#include <stdio.h>

#include "sensor.h"

/* Masters round their times by up to this share of a step. */
#define MASTER_ROUNDING 1e-4

enum { CAUSE_SIZE = 448 };

static void copy_progress(const Sensor *self, const Progress *from, Progress *to) {
    const size_t unused = (self->capacity - (size_t)from->n_nodes) * self->observer->node.size;
    memcpy(to, from, self->progress_size - unused * sizeof(double));
}

static void take_draft(Sensor *self) {
    copy_progress(self, self->context->memory, self->draft);
    copy(self->component.n_variables, self->context->values, self->shown);
    self->shown[self->status] = SENSOR_SOUND;
    self->system->warnings.size = 0;
    self->embedded.log[0] = '\0';
}

static void show(Sensor *self, size_t count, const int *references, const double *values) {
    for (size_t i = 0; i < count; i++)
        if (references[i]) self->shown[references[i]] = values[i];
}

static bool are_settings_sound(Sensor *self) {
    for (size_t i = 0; i < self->checked->count; i++) {
        const size_t reference = (size_t)self->checked->numbers[i];
        const double value = self->shown[reference];
        if (!isfinite(value))
            return system_fail(self->system, FAULT_INPUT, "%.200s is %g. Give a finite number.",
                               self->names[reference], value);
        if (value < self->least[reference])
            return system_fail(self->system, FAULT_INPUT, "%.200s is %g. Give at least %g.",
                               self->names[reference], value, self->least[reference]);
    }
    return true;
}

/* A moved input is as the plant had it up to now. */
static void read_inputs(Sensor *self) {
    self->applied = self->u;
    for (size_t i = 0; i < self->observer->system->n_inputs; i++)
        self->u[i] = self->shown[self->inputs[i]];
    for (size_t i = 0; self->draft->begun && i < self->controller.n_inputs; i++)
        self->u[self->moved_places[i]] = self->held[self->moved_places[i]];
}

/* The priors at t, whatever the model has been asked before. */
static bool begin(Sensor *self, double t) {
    System *system = self->system;
    memset(system->memory, 0, system->memory_size);
    system_release(system);
    system_disturbed(system);
    if (!system_start(self->observer->system, self->u, t, self->start)) return false;
    for (size_t i = 0; i < self->observer->size; i++)
        if (self->starts[i]) self->start[i] = self->shown[self->starts[i]];
        else if (!isnan(self->given_start[i])) self->start[i] = self->given_start[i];
    system_rewind(self->observer->system);
    self->logged.size = 0;
    self->draft->begun = 1;
    self->draft->t = t;
    return self->observer->kind->initial(self->observer, self->state, self->u, t);
}

/* The history as of now, with room for a row. The oldest nodes go if there is no other way. */
static History open_history(Sensor *self) {
    const Observer *observer = self->observer;
    const size_t room = self->capacity - 1 - observer->n_inserted;
    const double t = self->draft->t, count = self->draft->n_nodes;
    /* A master that adds up its steps may lose a unit in the last place with each. */
    History history = {self->observer, self->nodes, .end = (size_t)count,
                       .clock_error = count * ulp(t) + 1e-9 * observer->reach};
    history_forget(&history, t);
    if (history.end - history.first > room) {
        history.first = history.end - room;
        self->draft->overflowed = 1;
    }
    history_compact(&history);
    return history;
}

/* Add a row's node at the draft's time. A step to it may depend on its inputs, as a ramp does. */
static bool append(Sensor *self, History *history, const double *u, const double *y) {
    const Observer *observer = self->observer;
    const Node node = history_append(history, self->draft->t, u, y);
    if (self->draft->overflowed && observer->input_delay > 0)
        return system_fail(self->system, FAULT_INPUT,
                           "The delay of an input spans more than the %lu rows that are kept. Take "
                           "longer steps, or export with a log that has steps like these.",
                           (unsigned long)self->capacity);
    if (observer->steered && history->end > 1) return history_predict(history, history->end - 1);
    copy(observer->state.size, self->state, node.before);
    return true;
}

/* The state at a later time, as a row without news would give it. That row is not kept. */
static bool foresee(Sensor *self) {
    History history = open_history(self);
    self->draft->n_nodes = (double)history.end;
    if (!append(self, &history, self->held, NULL)) return false;
    copy(self->observer->state.size, history_node(&history, history.end - 1).before, self->state);
    self->applied = history_inputs(&history, history.end - 1);
    return true;
}

static bool predict(Sensor *self, double end) {
    const double t = self->draft->t;
    if (!(end > t)) return true;
    self->draft->t = end;
    if (self->observer->steered) return foresee(self);
    return self->observer->kind->predict(self->observer, self->state, self->held, t, end - t);
}

/* A master that goes on after a failed step leaves a gap, which the model alone bridges. */
static bool arrive(Sensor *self, double t, double span) {
    const double now = self->draft->t, near = MASTER_ROUNDING * span + time_slack(t);
    if (!self->draft->begun) return begin(self, t);
    if (t < now - near)
        return system_fail(self->system, FAULT_INPUT,
                           "Time goes back from %.15g s. Restore a saved state, or reset.",
                           now * self->seconds);
    return t <= now + near || predict(self, t);
}

static bool summarize(Sensor *self, const int *references) {
    if (!observer_summarize(self->observer, self->state, self->applied, self->draft->t,
                            self->row.value))
        return false;
    show(self, self->n_summary, references, self->row.value);
    return true;
}

/* Correct the draft's state by a row at its time. Without samples it only changes the inputs. */
static bool take_row(Sensor *self, const double *y) {
    const Observer *observer = self->observer;
    const double t = self->draft->t;
    History history = open_history(self);
    if (!append(self, &history, self->u, y)) return false;
    for (size_t i = 0; y && self->draft->overflowed && i < observer->n_sensors; i++)
        if (!isnan(y[i]) &&
            history_until(&history, t, observer->delays[i] + observer->periods[i]) == history.first)
            return system_fail(
                self->system, FAULT_INPUT,
                "The delay of %.200s spans more than the %lu rows that are kept. Take "
                "longer steps, or export with a log that has steps like these.",
                self->names[self->measured[i]], (unsigned long)self->capacity);
    if (!history_correct(&history, y, self->row)) return false;
    copy(observer->state.size, history_node(&history, history.end - 1).after, self->state);
    self->draft->n_nodes = (double)history.end;
    if (observer->steered) self->applied = history_inputs(&history, history.end - 1);
    return true;
}

static bool take_samples(Sensor *self, bool zeroed) {
    const Observer *observer = self->observer;
    const Row row = self->row;
    for (size_t i = 0; i < observer->n_sensors; i++) {
        const double y = self->shown[self->measured[i]];
        const bool valid = !zeroed && self->shown[self->valid[i]] != 0,
                   usable = observer_can_use(observer, i, y);
        self->samples[i] = valid && usable ? y : NAN;
        if (valid && !usable) self->shown[self->status] = SENSOR_DOUBTFUL;
    }
    /* Each step brings a new sample of every noisy input. */
    for (size_t i = 0; i < observer->n_given - observer->n_sensors; i++)
        self->samples[observer->n_sensors + i] =
            i < self->n_further ? self->shown[self->further[i]] : 1;
    if (!take_row(self, self->samples)) return false;
    for (size_t i = 0; i < observer->n_sensors; i++) {
        self->shown[self->predicted[i]] = row.predicted[i];
        self->shown[self->innovations[i]] = isnan(row.innovation[i]) ? 0 : row.innovation[i];
        if (self->outliers[i] &&
            (self->shown[self->outliers[i]] = row.outlier[observer->gates_before[i]]))
            self->shown[self->status] = SENSOR_DOUBTFUL;
    }
    return summarize(self, self->corrected);
}

static bool move(Sensor *self, double near) {
    Progress *draft = self->draft;
    const Controller *controller = &self->controller;
    if (!draft->moved) draft->due = draft->t;
    if (draft->t < draft->due - near) return true;
    for (size_t i = 0; i < controller->n_signals; i++)
        controller->signals[i] = self->shown[self->signals[i]];
    for (size_t i = 0; i < controller->n_inputs; i++)
        self->commands[i] = self->shown[self->moved[i]];
    if (!controller_step(controller, !draft->moved, self->controller_memory, self->commands))
        return system_fail(self->system, FAULT_RUN, "The controller's move is not finite.");
    show(self, controller->n_inputs, self->moved, self->commands);
    draft->moved = 1;
    draft->due +=
        controller->period * (1 + floor((draft->t - draft->due + near) / controller->period));
    return true;
}

static bool control(Sensor *self, double span, bool zeroed) {
    const bool lagged = self->shown[self->lagged] != 0;
    const double *applied = lagged ? self->context->values : self->shown;
    bool changed = false;
    if (span > self->controller.period * (1 + MASTER_ROUNDING))
        return system_fail(self->system, FAULT_INPUT,
                           "The controller runs every %.9g s, so a step cannot be %.9g s long.",
                           self->controller.period * self->seconds, span * self->seconds);
    if (!move(self, MASTER_ROUNDING * span + time_slack(self->draft->t))) return false;
    for (size_t i = 0; i < self->controller.n_inputs; i++) {
        double *input = self->u + self->moved_places[i];
        const double value = zeroed ? 0 : applied[self->moved[i]];
        changed |= *input != value;
        *input = value;
    }
    return !changed || take_row(self, NULL);
}

static bool advance(Sensor *self, double t, double end) {
    const bool zeroed = sensor_starts_at_zero(self);
    if (!are_settings_sound(self)) return false;
    read_inputs(self);
    if (!arrive(self, t, end - t) || !take_samples(self, zeroed)) return false;
    if (self->controller.n_inputs && end > t && !control(self, end - t, zeroed)) return false;
    copy(self->observer->system->n_inputs, self->u, self->held);
    return predict(self, end) && summarize(self, self->estimates);
}

/* Each text is logged once, and `status` tells of every step that it concerns. */
static void pass_on_warnings(Sensor *self) {
    const Warnings *warnings = &self->system->warnings;
    if (warnings->size) self->shown[self->status] = SENSOR_DOUBTFUL;
    for (size_t at = 0; at < warnings->size; at += strlen(warnings->texts + at) + 1)
        if (warnings_add(&self->logged, warnings->texts + at))
            context_warn(self->context, warnings->texts + at);
}

static void explain(const Sensor *self, char cause[CAUSE_SIZE]) {
    system_explain(self->system, cause, CAUSE_SIZE);
    const size_t used = strlen(cause);
    const char *said = self->embedded.log;
    if (*said) snprintf(cause + used, CAUSE_SIZE - used, " The model said: %.400s", said);
}

static void tell_of_holding(Sensor *self, double t, size_t input, const char *cause) {
    char message[2 * CAUSE_SIZE];
    snprintf(message, sizeof message,
             "%.100s is %g in the step from %.15g s, so the last good inputs are held.%s%s",
             self->names[input], self->context->values[input], t, *cause ? " " : "", cause);
    context_warn(self->context, message);
    self->context->warned = true;
    self->shown[self->status] = SENSOR_DOUBTFUL;
}

/* An error ends a master's run, so a bad input is held instead: one that is not finite, or any
 * that has changed if the model fails with them and not without. */
bool sensor_step(Context *context, double t, double span) {
    Sensor *self = context->work;
    const double from = t / self->seconds, end = (t + span) / self->seconds;
    char cause[CAUSE_SIZE] = "";
    take_draft(self);
    size_t held = sensor_hold_inputs(self, false);
    if (!advance(self, from, end)) {
        const int fault = self->system->report.fault;
        explain(self, cause);
        take_draft(self);
        held = fault == FAULT_INPUT || fault == FAULT_FATAL ? 0 : sensor_hold_inputs(self, true);
        if (!held || !advance(self, from, end)) {
            context->values[self->status] = SENSOR_FAILED;
            return context_fail(context, "the step from %.15g s failed. %s", t, cause);
        }
    }
    if (held) tell_of_holding(self, t, held, cause);
    sensor_keep_inputs(self);
    pass_on_warnings(self);
    copy(self->component.n_variables, self->shown, context->values);
    /* Masters iterate with steps of no length, which must not use one sample many times. */
    if (span > 0) copy_progress(self, self->draft, context->memory);
    return true;
}

/* Show the priors. Many masters set the inputs only for the first step, so that step begins again,
 * and a model that fails at the inputs so far is no error. */
static void preview(Sensor *self) {
    Context *context = self->context;
    take_draft(self);
    read_inputs(self);
    self->previewed = true;
    context->values[self->status] = SENSOR_DOUBTFUL;
    if (are_settings_sound(self) && begin(self, context->values[TIME_REFERENCE] / self->seconds) &&
        summarize(self, self->estimates)) {
        show(self, self->n_summary, self->corrected, self->row.value);
        copy(self->component.n_variables, self->shown, context->values);
    }
}

bool sensor_initialize(Context *context) {
    Sensor *self = context->work;
    if (!self->previewed) preview(self);
    return true;
}

void sensor_written(Context *context, Reference reference) {
    (void)reference;
    ((Sensor *)context->work)->previewed = false;
}

bool sensor_refresh(Context *context, Reference reference) {
    const bool is_output = context->component->access[reference] == WRITE_NEVER;
    return context->initialized || !is_output || sensor_initialize(context);
}
