#include "history.h"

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

Node history_append(History *self, double t, const double *u) {
    return insert(self, self->end, t, u);
}

bool history_predict(const History *self, size_t index) {
    Observer *observer = self->observer;
    const Node last = history_node(self, index - 1), node = history_node(self, index);
    copy(observer->state.size, last.after, node.before);
    return !(*node.t > *last.t) ||
           observer->kind->predict(observer, node.before, last.u, *last.t, *node.t - *last.t);
}

static bool correct(History *self, Node node) {
    self->revised = smaller(*node.t, self->revised);
    return observer_correct(self->observer, node);
}

static void show_sensor(const Observer *observer, Node node, size_t i, Row row) {
    row.predicted[i] = node.correction.predicted[i];
    row.innovation[i] = node.correction.innovation[i];
    row.innovation_std[i] = sqrt(node.correction.covariance[i * observer->n_sensors + i]);
    if (isfinite(observer->gates[i])) row.outlier[observer->gates_before[i]] = node.outliers[i];
}

/* Put a sample at its own time, show it in the row, and replay what follows. */
static bool place(History *self, size_t sensor, double sample, Row row) {
    const Observer *observer = self->observer;
    const double now = *block_at(self, self->end - 1), delay = observer->delays[sensor];
    size_t next = history_until(self, now, delay);
    if (next == self->first) {
        system_warn(observer->system, MESSAGE_SAMPLE_TOO_EARLY, observer->sensors[sensor]);
        return true;
    }
    Node node = history_node(self, next - 1);
    if (now - delay - *node.t > slack(self, now, delay)) {
        node = insert(self, next, now - delay, node.u);
        if (!history_predict(self, next++)) return false;
    }
    node.y[sensor] = sample;
    if (!correct(self, node)) return false;
    show_sensor(observer, node, sensor, row);
    const double std = row.innovation_std[sensor];
    if (!node.outliers[sensor])
        *row.log_likelihood += gaussian_log_density(row.innovation[sensor], std * std);
    for (; next < self->end; next++)
        if (!history_predict(self, next) || !correct(self, history_node(self, next))) return false;
    return true;
}

bool history_correct(History *self, const double *y, Row row) {
    const Observer *observer = self->observer;
    const size_t m = y ? observer->n_sensors : 0;
    Node newest = history_node(self, self->end - 1);
    for (size_t i = 0; i < m; i++) {
        if (observer->delays[i] == 0 && observer_can_use(observer, i, y[i])) newest.y[i] = y[i];
        row.innovation[i] = NAN;
    }
    *row.log_likelihood = 0;
    if (!correct(self, newest)) return false;
    for (size_t i = 0; i < m; i++)
        if (observer->delays[i] > 0 && observer_can_use(observer, i, y[i]) &&
            !place(self, i, y[i], row))
            return false;
    /* The other sensors are shown as the newest node sees them after the replay. */
    newest = history_node(self, self->end - 1);
    for (size_t i = 0; i < m; i++)
        if (isnan(row.innovation[i])) show_sensor(observer, newest, i, row);
    *row.log_likelihood += *newest.correction.log_likelihood;
    return true;
}

void history_forget(History *self, double now) {
    const double oldest = now - self->observer->longest_delay;
    while (self->first + 1 < self->end && *block_at(self, self->first + 1) <= oldest) self->first++;
}

void history_compact(History *self) {
    if (!self->first) return;
    self->end -= self->first;
    copy(self->end * self->observer->node.size, block_at(self, self->first), self->blocks);
    self->first = 0;
}
