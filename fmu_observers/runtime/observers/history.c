#include "history.h"

#include "augmented.h"
#include "gaussian.h"

static double *block_at(const History *self, size_t index) {
    return self->blocks + index * self->observer->node.size;
}

Node history_node(const History *self, size_t index) {
    Node node;
    layout_bind(&self->observer->node, block_at(self, index), &node);
    return node;
}

static double slack(const History *self, double now, double delay) {
    return time_slack(larger(fabs(now), fabs(now - delay))) + self->clock_error;
}

size_t history_until(const History *self, double now, double delay) {
    const double latest = now - delay + slack(self, now, delay);
    size_t end = self->end;
    while (end > self->first && *block_at(self, end - 1) > latest) end--;
    return end;
}

static Node insert(History *self, size_t index, double t, const double *u) {
    const Observer *observer = self->observer;
    const Node node = history_node(self, index);
    copy((self->end++ - index) * observer->node.size, node.t, block_at(self, index + 1));
    *node.t = t;
    copy(observer->system->n_inputs, u, node.u);
    fill(observer->n_sensors, NAN, node.y);
    return node;
}

Node history_append(History *self, double t, const double *u, const double *y) {
    const Node node = insert(self, self->end, t, u);
    if (self->observer->augmentation) rows_take(self, y);
    return node;
}

const double *history_inputs(const History *self, size_t index) {
    return self->observer->steered ? course_inputs(self, index) : history_node(self, index).u;
}

bool history_predict(const History *self, size_t index) {
    Observer *observer = self->observer;
    const Node last = history_node(self, index - 1), node = history_node(self, index);
    copy(observer->state.size, last.after, node.before);
    if (observer->steered) return course_predict(self, index);
    return !(*node.t > *last.t) ||
           observer->kind->predict(observer, node.before, last.u, *last.t, *node.t - *last.t);
}

static bool correct(History *self, size_t index) {
    const Node node = history_node(self, index);
    self->revised = smaller(*node.t, self->revised);
    return observer_correct(self->observer, node,
                            self->observer->steered ? course_inputs(self, index) : node.u);
}

static void show_sensor(const Observer *observer, Node node, size_t i, Row row) {
    row.predicted[i] = node.correction.predicted[i];
    row.innovation[i] = node.correction.innovation[i];
    row.innovation_std[i] = sqrt(node.correction.covariance[i * observer->n_sensors + i]);
    if (isfinite(observer->gates[i])) row.outlier[observer->gates_before[i]] = node.outliers[i];
}

/* The node at `delay` before the newest, which is put in if there is none. */
static size_t instant(History *self, double delay) {
    const double now = *block_at(self, self->end - 1);
    const size_t next = history_until(self, now, delay);
    const Node last = history_node(self, next - 1);
    if (now - delay - *last.t <= slack(self, now, delay)) return next - 1;
    *insert(self, next, now - delay, last.u).correction.log_likelihood = 0;
    if (self->observer->augmentation) rows_between(self, next);
    return next;
}

static bool is_in_reach(const History *self, size_t sensor) {
    const Observer *observer = self->observer;
    const double now = *block_at(self, self->end - 1), delay = observer->delays[sensor];
    const double period = observer->periods[sensor];
    const size_t next = history_until(self, now, delay + period);
    const char *name = observer->sensors[sensor];
    if (next > self->first) {
        if (period == 0) return true;
        const Node last = history_node(self, history_until(self, now, delay) - 1);
        if (!rows_differ_in_batch(observer->augmentation, history_node(self, next - 1), last))
            return true;
    }
    if (period > 0) system_warn(observer->system, MESSAGE_AVERAGE_TOO_EARLY, name);
    else system_warn(observer->system, MESSAGE_SAMPLE_TOO_EARLY, name);
    return false;
}

/* Put a sample at its own time, replay from where its period begins, and show it in the row. */
static bool place(History *self, size_t sensor, double sample, Row row) {
    const Observer *observer = self->observer;
    const Augmentation *plan = observer->augmentation;
    const double delay = observer->delays[sensor], period = observer->periods[sensor];
    if (!is_in_reach(self, sensor)) return true;
    const size_t end = self->end, first = instant(self, delay + period);
    const bool is_new = self->end > end;
    const size_t last = period > 0 ? instant(self, delay) : first;
    const Node node = history_node(self, last);
    const double before = *node.correction.log_likelihood;
    node.y[sensor] = sample;
    if (plan && plan->varies)
        augmentation_values(plan, node.y).noise[sensor] =
            augmentation_values(plan, plan->taken).noise[sensor];
    if (period > 0 && !rows_mark(self, sensor, first, last)) return false;
    for (size_t index = first; index < self->end; index++)
        if (((index > first || is_new) && !history_predict(self, index)) || !correct(self, index))
            return false;
    show_sensor(observer, node, sensor, row);
    const double std = row.innovation_std[sensor];
    if (plan && last + 1 < self->end) /* the newest node's own is added for the row */
        *row.log_likelihood += *node.correction.log_likelihood - before;
    else if (!plan && !node.outliers[sensor])
        *row.log_likelihood += gaussian_log_density(row.innovation[sensor], std * std);
    return true;
}

static bool is_late(const Observer *observer, size_t sensor) {
    return observer->delays[sensor] + observer->periods[sensor] > 0;
}

bool history_correct(History *self, const double *y, Row row) {
    const Observer *observer = self->observer;
    const size_t m = y ? observer->n_sensors : 0;
    Node newest = history_node(self, self->end - 1);
    if (observer->augmentation) y = observer->augmentation->taken;
    for (size_t i = 0; i < m; i++) {
        if (!is_late(observer, i) && observer_can_use(observer, i, y[i])) newest.y[i] = y[i];
        row.predicted[i] = NAN;
    }
    *row.log_likelihood = 0;
    if (!correct(self, self->end - 1)) return false;
    for (size_t i = 0; i < m; i++)
        if (is_late(observer, i) && observer_can_use(observer, i, y[i]) &&
            !place(self, i, y[i], row))
            return false;
    /* The other sensors are shown as the newest node sees them after the replay. */
    newest = history_node(self, self->end - 1);
    for (size_t i = 0; i < m; i++)
        if (isnan(row.predicted[i])) show_sensor(observer, newest, i, row);
    *row.log_likelihood += *newest.correction.log_likelihood;
    return true;
}

bool history_expect(History *self, size_t sensor, Row row) {
    row.predicted[sensor] = NAN;
    return place(self, sensor, NAN, row);
}

/* From `index` on, the last node that is no later than t. */
static size_t last_until(const History *self, size_t index, size_t end, double t) {
    while (index + 1 < end && *block_at(self, index + 1) <= t) index++;
    return index;
}

void history_forget(History *self, double now) {
    const Observer *observer = self->observer;
    const size_t oldest = last_until(self, self->first, self->end, now - observer->reach);
    /* A replay from that node needs the inputs that were on their way then. */
    self->first = oldest > self->first && observer->input_delay > 0
                      ? last_until(self, self->first, oldest + 1,
                                   *block_at(self, oldest) - observer->input_delay)
                      : oldest;
}

void history_compact(History *self) {
    if (!self->first) return;
    self->end -= self->first;
    copy(self->end * self->observer->node.size, block_at(self, self->first), self->blocks);
    self->first = 0;
}
