/* Samples put in the plant's order: the twin of observers/timeline.py. The rows that a late sample
 * can still reach are kept, oldest first, and the observer is run again from where it belongs. */
#include <math.h>
#include <string.h>

#include "sensor.h"

typedef struct {
    double *t, *u, *y, *before;
} Row;

size_t history_row_size(const Sensor *self) {
    return 1 + self->system->n_inputs + self->observer->n_sensors + self->observer->state_size;
}

static Row row_at(const Sensor *self, size_t index) {
    double *t = self->rows + index * history_row_size(self), *y = t + 1 + self->system->n_inputs;
    return (Row){t, t + 1, y, y + self->observer->n_sensors};
}

static size_t n_rows(const Sensor *self) { return (size_t)self->draft->n_rows; }

/* Move the rows from `first` on, so that they begin at `place`. */
static void shift(Sensor *self, size_t first, size_t place) {
    const size_t count = n_rows(self) - first;
    memmove(row_at(self, place).t, row_at(self, first).t,
            count * history_row_size(self) * sizeof(double));
    self->draft->n_rows = (double)(place + count);
}

/* How far apart two roundings of a time can be, once a delay is taken off. */
static double slack(const Sensor *self) {
    return 1e-14 * fabs(self->draft->t) + 1e-9 * self->reach;
}

/* The number of rows up to time t. */
static size_t rows_until(const Sensor *self, double t) {
    size_t count = n_rows(self);
    while (count && *row_at(self, count - 1).t > t) count--;
    return count;
}

/* Make room for a row, and for one more for each sensor. */
static void forget(Sensor *self) {
    const size_t past = rows_until(self, self->draft->t - self->reach - slack(self));
    const size_t room = self->capacity - 1 - self->observer->n_sensors;
    if (past) shift(self, past - 1, 0);
    if (n_rows(self) <= room) return;
    shift(self, n_rows(self) - room, 0);
    self->draft->overflowed = 1;
}

static Row insert(Sensor *self, size_t index, double t, const double *u) {
    const Row row = row_at(self, index);
    shift(self, index, index + 1);
    *row.t = t;
    copy(self->system->n_inputs, u, row.u);
    fill(self->observer->n_sensors, NAN, row.y);
    return row;
}

static bool correct(Sensor *self, Row row) {
    const size_t size = self->observer->state_size;
    const Node node = self->node;
    *node.t = *row.t;
    copy(self->system->n_inputs, row.u, node.u);
    copy(self->observer->n_sensors, row.y, node.y);
    copy(size, self->state, row.before);
    copy(size, self->state, node.before);
    if (!observer_correct(self->observer, node)) return false;
    copy(size, node.after, self->state);
    return true;
}

static void show_sensor(Sensor *self, size_t i) {
    const Node node = self->node;
    self->shown[self->predicted[i]] = node.correction.predicted[i];
    self->shown[self->innovations[i]] = isnan(node.y[i]) ? 0 : node.correction.innovation[i];
    if (self->outliers[i]) self->shown[self->outliers[i]] = node.outliers[i];
    if (node.outliers[i]) self->shown[self->status] = SENSOR_DOUBTFUL;
}

/* Run the observer again from the row `first`. The sensor's late sample is in the row `source`. */
static bool replay(Sensor *self, size_t first, size_t source, size_t sensor) {
    Observer *observer = self->observer;
    copy(observer->state_size, row_at(self, first).before, self->state);
    for (size_t index = first; index < n_rows(self); index++) {
        const Row row = row_at(self, index), last = row_at(self, index - (index > first));
        if (*row.t > *last.t &&
            !observer->kind->predict(observer, self->state, last.u, *last.t, *row.t - *last.t))
            return false;
        if (!correct(self, row)) return false;
        if (index == source) show_sensor(self, sensor);
    }
    return true;
}

/* A sample that is left out becomes NaN. */
static bool place(Sensor *self, size_t sensor, double *sample) {
    const double t = self->draft->t - self->delays[sensor];
    const size_t count = rows_until(self, t + slack(self));
    if (!count && self->draft->overflowed)
        return system_fail(self->system, FAULT_INPUT,
                           "The delay of %.200s spans more than the %lu rows that are kept. Take "
                           "longer steps, or export with a log that has steps like these.",
                           self->names[self->measured[sensor]], (unsigned long)self->capacity);
    if (!count) {
        self->system->report.warnings |= WARN_TOO_EARLY;
        *sample = NAN;
        return true;
    }
    const Row anchor = row_at(self, count - 1);
    const bool between = t - *anchor.t > slack(self);
    (between ? insert(self, count, t, anchor.u) : anchor).y[sensor] = *sample;
    return replay(self, count - 1, count - 1 + between, sensor);
}

bool history_take(Sensor *self, double *samples) {
    const size_t m = samples ? self->observer->n_sensors : 0;
    forget(self);
    const Row row = insert(self, n_rows(self), self->draft->t, self->node.u);
    for (size_t i = 0; i < m; i++)
        if (!self->delays[i]) row.y[i] = samples[i];
    if (!correct(self, row)) return false;
    for (size_t i = 0; i < m; i++)
        if (self->delays[i] && !isnan(samples[i]) && !place(self, i, samples + i)) return false;
    for (size_t i = 0; i < m; i++)
        if (!self->delays[i] || isnan(samples[i])) show_sensor(self, i);
    return true;
}
