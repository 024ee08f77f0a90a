/* The way from one node to the next, as in observers/augmented_timeline/course.py. */
#include "augmented.h"

/* For each input, `reached` of the augmentation is one past the last node that has. */
typedef struct {
    const History *history;
    Augmentation *plan;
    size_t start, end;
    double t;
} Course;

/* The nodes that an input lies between, the time since the first, and that between them. */
typedef struct {
    Node last, following;
    double elapsed, span;
} Around;

static double slack(double t, double delay) {
    return delay > 0 ? time_slack(larger(fabs(t), delay)) + DELAY_ROUNDING * delay : 0;
}

static double time_of(const Course *self, size_t index) {
    return self->history->blocks[index * self->history->observer->node.size];
}

static Course course_open(const History *history, size_t start, size_t end) {
    Course self = {history, history->observer->augmentation, start, end, 0};
    self.t = time_of(&self, start);
    for (size_t i = 0; i < self.plan->outer.n_inputs; i++) {
        const double delay = self.plan->input_delays[i], latest = self.t + slack(self.t, delay);
        size_t low = history->first, high = start + 1;
        while (low < high) {
            const size_t middle = (low + high) / 2;
            if (time_of(&self, middle) + delay > latest) high = middle;
            else low = middle + 1;
        }
        self.plan->reached[i] = low;
    }
    return self;
}

static Around around(const Course *self, size_t i) {
    const size_t next = self->plan->reached[i], first = self->history->first;
    const Node last = history_node(self->history, next > first ? next - 1 : first);
    if (self->plan->ramped[i] == 0 || next == first || next > self->end ||
        !(time_of(self, next) > *last.t))
        return (Around){last, last, 0, 1};
    return (Around){last, history_node(self->history, next),
                    self->t - self->plan->input_delays[i] - *last.t, time_of(self, next) - *last.t};
}

static double count_at(const Course *self, Node node, size_t k) {
    return augmentation_values(self->plan, node.y).counts[k];
}

/* Set `now` for this instant, but for its renewals and doses. */
static const double *situate(const Course *self, int stage) {
    const Augmentation *plan = self->plan;
    const Conditions now = plan->now;
    *now.origin = self->t, *now.stage = stage;
    copy(plan->gatherers.count,
         augmentation_values(plan, history_node(self->history, self->start).y).marks, now.marks);
    for (size_t i = 0, k = 0; i < plan->outer.n_inputs; i++) {
        const Around at = around(self, i);
        now.slopes[i] = (at.following.u[i] - at.last.u[i]) / at.span;
        now.inputs[i] = at.last.u[i] + now.slopes[i] * at.elapsed;
        if (!(plan->input_stds[i] > 0)) continue;
        const int first = plan->first_noise.at[k];
        const double count = count_at(self, at.last, k);
        const double rate = (count_at(self, at.following, k++) - count) / at.span;
        const double share = count - floor(count) + rate * at.elapsed;
        now.shares[first] = 1;
        if (plan->ramped[i] == 0) continue;
        now.shares[first] = 1 - share, now.shares[first + 1] = share;
        now.share_rates[first] = -rate, now.share_rates[first + 1] = rate;
    }
    return now.inputs;
}

const double *course_inputs(const History *history, size_t index) {
    const Course self = course_open(history, index, index);
    return situate(&self, STAGE_RUNNING);
}

static bool predict(const Course *self, int stage, double dt) {
    Observer *observer = self->history->observer;
    const Augmentation *plan = self->plan;
    double *state = history_node(self->history, self->end).before;
    const bool done = observer->kind->predict(observer, state, situate(self, stage), self->t, dt);
    fill(plan->noisy.count, 0, plan->now.renewals);
    fill(plan->dosed.count, 0, plan->now.doses);
    return done;
}

/* When the input's next node reaches the plant; infinity if that is after `goal`. */
static double arrival(const Course *self, size_t i, double goal) {
    const double delay = self->plan->input_delays[i], near = slack(goal, delay);
    if (self->plan->reached[i] > self->end) return HUGE_VAL;
    const double time = time_of(self, self->plan->reached[i]) + delay;
    return time > goal + near ? HUGE_VAL : time >= goal - near ? goal : time;
}

/* Move on the inputs that arrive now. False if none does; `renews` says if any has a new sample. */
static bool pass(const Course *self, double goal, bool *renews) {
    const Augmentation *plan = self->plan;
    bool any = *renews = false;
    for (size_t i = 0, k = 0; i < plan->outer.n_inputs; k += plan->input_stds[i++] > 0) {
        if (arrival(self, i, goal) != self->t) continue;
        const Node before = around(self, i).last;
        plan->reached[i]++, any = true;
        if (plan->input_stds[i] > 0 &&
            floor(count_at(self, around(self, i).last, k)) > floor(count_at(self, before, k)))
            plan->now.renewals[k] = *renews = true;
    }
    return any;
}

/* Doses are added, and averages that have been read are emptied. */
static bool leave(const Course *self, Node node) {
    const Augmentation *plan = self->plan;
    const RowValues left = augmentation_values(plan, node.y);
    bool any = false;
    for (size_t k = 0; k < plan->dosed.count; k++)
        any |= (plan->now.doses[k] = isnan(left.doses[k]) ? 0 : left.doses[k]) != 0;
    for (size_t k = 0; k < plan->gatherers.count; k++) any |= left.marks[k] == MARK_READ;
    return !any || predict(self, STAGE_EVENT, 0);
}

bool course_predict(const History *history, size_t index) {
    Course self = course_open(history, index - 1, index);
    const Node last = history_node(history, index - 1), node = history_node(history, index);
    const bool restarts = rows_differ_in_batch(self.plan, last, node);
    bool renews = false;
    if (!leave(&self, last)) return false;
    do {
        double end = *node.t;
        if (renews && !predict(&self, STAGE_EVENT, 0)) return false;
        for (size_t i = 0; i < self.plan->outer.n_inputs; i++)
            end = smaller(arrival(&self, i, *node.t), end);
        if (end > self.t && !predict(&self, restarts ? STAGE_IDLE : STAGE_RUNNING, end - self.t))
            return false;
        self.t = end;
    } while (pass(&self, *node.t, &renews));
    return !restarts || predict(&self, STAGE_RESTART, 0);
}
