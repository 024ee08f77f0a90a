#include "timeline.h"

#include <stdlib.h>

#include "augmented.h"

/* The steps of a forecast, times the nodes kept, past which the model's memory is put back. */
#define LONG_FORECAST 200

Timeline *timeline_create(const Kind *kind, const Entry *entries, System *system, char *why) {
    Observer *observer = observer_create(kind, entries, system, why);
    Timeline *self = observer ? pool_take(&observer->pool, 1, sizeof(Timeline)) : NULL;
    if (self) self->history.observer = observer;
    else observer_free(observer);
    return self;
}

void timeline_free(Timeline *self) {
    free(self->history.blocks);
    observer_free(self->history.observer);
}

void timeline_layouts(const Timeline *self, Layout layouts[3]) {
    const Observer *observer = self->history.observer;
    layouts[0] = observer->state, layouts[1] = observer->node, layouts[2] = observer->row;
}

const double *timeline_nodes(Timeline *self, size_t *count, double *revised) {
    History *history = &self->history;
    *count = history->end - history->first;
    *revised = history->revised;
    history->revised = HUGE_VAL;
    return *count ? history_node(history, history->first).t : NULL;
}

const double *timeline_newest(Timeline *self) {
    return history_node(&self->history, self->history.end - 1).t;
}

/* Twice the room that the nodes need, so that they are seldom moved. */
static bool make_room(Timeline *self, size_t more) {
    History *history = &self->history;
    const Observer *observer = history->observer;
    if (history->end + more <= self->capacity) return true;
    history_compact(history);
    const size_t capacity = 2 * history->end + more, copies = observer->n_inserted ? 2 : 1;
    if (capacity <= self->capacity) return true;
    double *blocks =
        realloc(history->blocks, copies * capacity * observer->node.size * sizeof(double));
    if (!blocks)
        return system_fail(observer->system, FAULT_RUN,
                           "There is too little memory for the rows that a `delay` spans.");
    history->blocks = blocks;
    self->capacity = capacity;
    return true;
}

bool timeline_replace(Timeline *self, size_t count, const double *blocks) {
    History *history = &self->history;
    history->first = history->end = 0;
    if (!make_room(self, count)) return false;
    copy((history->end = count) * history->observer->node.size, blocks, history->blocks);
    history->revised = HUGE_VAL;
    return true;
}

static bool take_row(History *history, double t, const double *u, const double *y, Row row) {
    Observer *observer = history->observer;
    const bool begun = history->end > 0;
    double *before = history_append(history, t, u, y).before;
    if (!begun) system_rewind(observer->system);
    return (begun ? history_predict(history, history->end - 1)
                  : observer->kind->initial(observer, before, u, t)) &&
           history_correct(history, y, row) &&
           observer_summarize(observer, history_node(history, history->end - 1).after,
                              observer->steered ? history_inputs(history, history->end - 1) : u, t,
                              row.value);
}

/* The oldest node that the samples of a row at t may change. */
static size_t first_revised(const History *history, double t, const double *y) {
    const Observer *observer = history->observer;
    double delay = 0;
    for (size_t i = 0; i < observer->n_sensors; i++)
        if (!isnan(y[i])) delay = larger(observer->delays[i] + observer->periods[i], delay);
    if (delay == 0) return history->end;
    const size_t next = history_until(history, t, delay);
    return next > history->first ? next - 1 : next;
}

bool timeline_advance(Timeline *self, double t, const double *u, const double *y, double *result) {
    History *history = &self->history;
    const Observer *observer = history->observer;
    const double last = history->end ? *history_node(history, history->end - 1).t : t;
    if (t < last)
        return system_fail(observer->system, FAULT_INPUT, MESSAGE_TIME_GOES_BACK, last, t);
    if (history->end - history->first >= MAX_NODES)
        return system_fail(observer->system, FAULT_RUN, MESSAGE_DELAY_TOO_LONG);
    if (!make_room(self, 1 + observer->n_inserted)) return false;
    const size_t from = first_revised(history, t, y), end = history->end,
                 size = observer->node.size;
    double *revised = history->blocks + from * size,
           *spare = history->blocks + self->capacity * size;
    copy((end - from) * size, revised, spare);
    if (!take_row(history, t, u, y, observer_row(observer, result))) {
        copy((end - from) * size, spare, revised);
        history->end = end;
        return false;
    }
    history_forget(history, t);
    *result = t;
    return true;
}

size_t timeline_run(Timeline *self, size_t first, size_t end, const double *times,
                    const double *inputs, const double *samples, double *table) {
    const Observer *observer = self->history.observer;
    for (size_t i = first; i < end; i++)
        if (!timeline_advance(self, times[i], inputs + i * observer->system->n_inputs,
                              samples + i * observer->n_given, table + i * observer->row.size))
            return i;
    return end;
}

static bool advance_to(Timeline *self, const Forecasts *log, const double *samples, size_t row) {
    const Observer *observer = self->history.observer;
    return timeline_advance(self, log->times[row], log->inputs + row * observer->system->n_inputs,
                            samples + row * observer->n_given, log->row);
}

/* Whether a late sensor's reading is wanted at a target, and has not been used by the start. */
static bool is_awaited(const Observer *observer, const Forecasts *wanted, size_t start,
                       size_t target, size_t sensor) {
    return wanted->late[target * observer->n_sensors + sensor] &&
           (target > start || isnan(wanted->samples[target * observer->n_given + sensor]));
}

/* Copy the nodes that the forecasts from `start` need: all of them only if they look back. */
static bool branch_off(const Timeline *self, Timeline *branch, const Forecasts *wanted,
                       size_t start) {
    const History *history = &self->history;
    const Observer *observer = history->observer;
    const size_t end = wanted->offsets[start + 1];
    bool looks_back = observer->input_delay > 0 && wanted->targets[end - 1] > start;
    for (size_t k = wanted->offsets[start]; k < end; k++)
        for (size_t i = 0; i < observer->n_sensors; i++)
            looks_back |= is_awaited(observer, wanted, start, wanted->targets[k], i);
    const size_t first = looks_back ? history->first : history->end - 1;
    return timeline_replace(branch, history->end - first, history_node(history, first).t);
}

static bool follow_branch(Timeline *branch, const Forecasts *wanted, size_t start) {
    const Observer *observer = branch->history.observer;
    for (size_t k = wanted->offsets[start], row = start; k < wanted->offsets[start + 1]; k++) {
        while (row < wanted->targets[k])
            if (!advance_to(branch, wanted, wanted->blanks, ++row)) return false;
        for (size_t i = 0; i < observer->n_sensors; i++)
            if (is_awaited(observer, wanted, start, row, i) &&
                !(make_room(branch, observer->n_inserted) &&
                  history_expect(&branch->history, i, observer_row(observer, wanted->row))))
                return false;
        for (size_t c = 0; c < wanted->n_columns; c++)
            wanted->values[k * wanted->n_columns + c] = wanted->row[wanted->columns[c]];
    }
    return true;
}

/* A forecast in which the model fails is left out, and the others go on. */
static bool forecast_from(Timeline *self, Timeline *branch, const Forecasts *wanted, size_t start) {
    const History *history = &self->history;
    const Observer *observer = history->observer;
    System *model = observer->augmentation ? observer->augmentation->inner : observer->system;
    const size_t steps = wanted->targets[wanted->offsets[start + 1] - 1] - start;
    /* Many steps would push out the switches that the model remembers for the nodes. */
    const size_t nodes = wanted->has_events ? history->end - history->first : 1;
    void *memory = steps * nodes > LONG_FORECAST ? malloc(model->memory_size) : NULL;
    if (memory) memcpy(memory, model->memory, model->memory_size);
    const bool done =
        branch_off(self, branch, wanted, start) && follow_branch(branch, wanted, start);
    if (memory) {
        memcpy(model->memory, memory, model->memory_size);
        system_disturbed(model);
        free(memory);
    }
    if (!done && !*wanted->why) system_explain(model, wanted->why, TEXT_SIZE);
    return done || (model->report.fault != FAULT_FATAL && model->report.fault != FAULT_INPUT);
}

size_t timeline_forecast(Timeline *self, size_t first, size_t end, const Forecasts *wanted) {
    Timeline branch = {.history.observer = self->history.observer};
    size_t row = first;
    while (row < end && advance_to(self, wanted, wanted->samples, row) &&
           (wanted->offsets[row] == wanted->offsets[row + 1] ||
            forecast_from(self, &branch, wanted, row)))
        row++;
    free(branch.history.blocks);
    return row;
}

void *system_memory(System *system, size_t *size) {
    *size = system->memory_size;
    return system->memory;
}
