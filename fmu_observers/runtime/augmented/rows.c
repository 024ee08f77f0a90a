/* What nodes hold besides their samples, as in observers/augmented_timeline/timeline.py. */
#include "augmented.h"

static void hold(size_t count, const double *before, double *now) {
    for (size_t i = 0; i < count; i++)
        if (isnan(now[i])) now[i] = before[i];
}

static void take_samples(const Augmentation *self, RowValues row, const double *last) {
    const Observer *observer = self->observer;
    const size_t m = observer->n_sensors;
    if (self->repeats) copy(m, row.samples, row.last);
    if (self->repeats && last) hold(m, last, row.last);
    for (size_t i = 0; i < m; i++) {
        const bool is_repeat = last && self->ignores_repeats[i] != 0 && row.samples[i] == last[i];
        if (is_repeat || !observer_can_use(observer, i, row.samples[i])) row.samples[i] = NAN;
    }
    vector_clip(m, observer->sensor_low, observer->sensor_high, row.samples);
}

static void take_noise(const Augmentation *self, RowValues row) {
    const size_t m = self->observer->n_sensors;
    for (size_t i = 0; i < m; i++)
        row.noise[i] = self->shares[i] > 0 ? self->shares[i] * fabs(row.samples[i]) : NAN;
    for (size_t k = 0; k < self->by_column.count; k++) {
        const int i = self->by_column.at[k];
        if ((row.noise[i] = row.stds[k]) >= 0 || isnan(row.samples[i])) continue;
        system_warn(self->inner, MESSAGE_SAMPLE_WITHOUT_STD, self->observer->sensors[i]);
        row.samples[i] = NAN;
    }
    for (size_t i = 0; i < m; i++) row.noise[i] = larger(self->floors[i], row.noise[i]);
}

void rows_take(const History *history, const double *y) {
    const Observer *observer = history->observer;
    const Augmentation *self = observer->augmentation;
    const bool begun = history->end > history->first + 1;
    const RowValues row = augmentation_values(self, self->taken);
    const RowValues old =
        begun ? augmentation_values(self, history_node(history, history->end - 2).y) : row;
    fill(observer->n_values, NAN, self->taken);
    if (y) copy(observer->n_given, y, self->taken);
    hold(self->by_column.count, old.stds, row.stds);
    hold(self->batches, old.batch, row.batch);
    for (size_t k = 0; k < self->noisy.count; k++)
        row.counts[k] = !begun                 ? 0
                        : isnan(row.counts[k]) ? old.counts[k]
                                               : floor(old.counts[k]) + row.counts[k];
    fill(self->gatherers.count, 0, row.marks);
    take_samples(self, row, begun ? old.last : NULL);
    if (self->varies) take_noise(self, row);
    double *kept = history_node(history, history->end - 1).y;
    copy(observer->n_values, self->taken, kept);
    fill(observer->n_sensors, NAN, kept);
}

void rows_between(const History *history, size_t index) {
    const Observer *observer = history->observer;
    const Augmentation *self = observer->augmentation;
    const Node last = history_node(history, index - 1), node = history_node(history, index),
               following = history_node(history, index + 1);
    const RowValues own = augmentation_values(self, node.y);
    const double share = (*node.t - *last.t) / (*following.t - *last.t);
    const double *counts = augmentation_values(self, following.y).counts;
    copy(observer->n_values, last.y, node.y);
    fill(observer->n_sensors, NAN, own.samples);
    fill(self->dosed.count, NAN, own.doses);
    for (size_t k = 0; k < self->gatherers.count; k++)
        if (own.marks[k] == MARK_READ) own.marks[k] = 0;
    for (size_t k = 0; k < self->noisy.count; k++)
        own.counts[k] += self->ramped[self->noisy.at[k]] * share * (counts[k] - own.counts[k]);
    for (size_t i = 0; i < self->outer.n_inputs; i++)
        node.u[i] += self->ramped[i] * share * (following.u[i] - last.u[i]);
}

bool rows_differ_in_batch(const Augmentation *self, Node first, Node last) {
    return self->batches && fabs(*augmentation_values(self, first.y).batch -
                                 *augmentation_values(self, last.y).batch) > 0;
}

static double *marks_at(const History *history, size_t index) {
    const Node node = history_node(history, index);
    return augmentation_values(history->observer->augmentation, node.y).marks;
}

bool rows_mark(const History *history, size_t sensor, size_t first, size_t last) {
    const Observer *observer = history->observer;
    const Augmentation *self = observer->augmentation;
    for (size_t k = 0; k < self->gatherers.count; k++) {
        bool is_free = (size_t)self->averaged.at[self->gatherers.at[k]] == sensor;
        for (size_t i = first; is_free && i <= last; i++) is_free = marks_at(history, i)[k] == 0;
        if (!is_free) continue;
        for (size_t i = first; i <= last; i++)
            marks_at(history, i)[k] = i == last ? MARK_READ : MARK_GATHERING;
        return true;
    }
    return system_fail(observer->system, FAULT_RUN, MESSAGE_AVERAGES_OVERLAP,
                       *history_node(history, history->end - 1).t, observer->sensors[sensor]);
}
