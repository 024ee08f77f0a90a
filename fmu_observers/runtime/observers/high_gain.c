/* The high-gain observer with a constant gain, as in observers/high_gain/constant_gain.py.
 *
 * Python designs the gain. A tuned theta scales it along each chain, and finds the longest stable
 * sample periods again. At theta = 0 the sample period picks a design from the ladder. */
#include <stdio.h>

#include "coordinates.h"
#include "gains.h"
#include "periods.h"

/* A row of the table in observers/high_gain/ladder.py. */
enum { LADDER_PERIOD, LADDER_DESIGN, LADDER_ERROR, LADDER_WORST, LADDER_COLUMNS };

typedef struct {
    Coordinates z;
    /* These point into the spec. The designs were made for `first_inputs`, under which the
     * couplings at `probe` count as `first_couplings`. Without a probe they serve any inputs. */
    const double *theta, *designs, *first_inputs, *first_couplings;
    const Entry *probe, *ladder;
    const char *const *coupling_names;
    double *inside, *excess, *push, *shift, *work;
} HighGain;

/* The fields that `create` declares. Those from `gain` to `C` are the design. */
typedef struct {
    double *x, *gain, *rates, *couplings, *periods, *jacobian, *theta, *powers, *A, *C;
    double *sampled, *intervals, *sparse, *due, *unstable, *outside;
    double *last, *usual, *counts, *suited;
} State;

static State fields(const Observer *self, double *block) {
    State s;
    layout_bind(&self->state, block, &s);
    return s;
}

static void create(Observer *self, const Spec *spec) {
    Pool *pool = &self->pool;
    HighGain *own = self->own = pool_take(pool, 1, sizeof(HighGain));
    if (!own) return;
    const Coordinates z = coordinates_create(self, spec);
    const size_t n = self->size, m = self->n_sensors, r = z.rank;
    DECLARE_STATE(self, VECTOR("x", n), MATRIX("design.gain", r, m), VECTOR("design.rates", m),
                  VECTOR("design.slopes", r), VECTOR("design.periods", m + 1),
                  MATRIX("design.jacobian", n, n), NUMBER("design.theta"),
                  VECTOR("design.powers", r), MATRIX("design.A", r, r), MATRIX("design.C", m, r));
    *own = (HighGain){.z = z,
                      .theta = spec_numbers(spec, "theta", 1),
                      .designs = spec_list(spec, "designs")->numbers,
                      .ladder = spec_list(spec, "ladder"),
                      .first_inputs = spec_numbers(spec, "first_inputs", self->system->n_inputs),
                      .first_couplings = spec_numbers(spec, "first_couplings", r),
                      .probe = spec_list(spec, "probe"),
                      .coupling_names = spec_texts(spec, "coupling_names", z.triangular ? r : 0),
                      .inside = pool_numbers(pool, n),
                      .excess = pool_numbers(pool, n),
                      .push = pool_numbers(pool, m),
                      .shift = pool_numbers(pool, n),
                      .work = pool_numbers(pool, 4 * n * n)};
    DECLARE_STATE(self, VECTOR("sampled", m), VECTOR("intervals", m), VECTOR("sparse", m),
                  NUMBER("watch.due"), NUMBER("watch.unstable"), NUMBER("watch.outside"),
                  PERIOD_FIELDS("", m), NUMBER("suited"));
    self->n_extras = own->ladder->count > 0;
    self->uncertainty = WITHOUT_UNCERTAINTY;
}

static Feedback feedback(const Observer *self, const double *A, const double *C, State s) {
    const HighGain *own = self->own;
    return (Feedback){
        &self->system->discretiser.series, own->z.rank, self->n_sensors, A, C, s.gain, own->work};
}

static void take_design(const HighGain *own, State s, size_t index) {
    const size_t size = (size_t)(s.sampled - s.gain);
    copy(size, own->designs + index * size, s.gain);
}

static void suit_period(const Observer *self, State s) {
    const HighGain *own = self->own;
    const double period = periods_longest(self->n_sensors, s.last), *row = own->ladder->numbers;
    if (*s.suited / PERIOD_RANGE <= period && period <= *s.suited * PERIOD_RANGE) return;
    const double *last = row + own->ladder->count - LADDER_COLUMNS;
    while (row < last && row[LADDER_PERIOD] < period) row += LADDER_COLUMNS;
    take_design(own, s, (size_t)row[LADDER_DESIGN]);
    *s.suited = period;
    if (row[LADDER_ERROR] > LARGE_ERROR)
        system_warn(self->system, MESSAGE_NO_GOOD_THETA, *s.theta, 100 * row[LADDER_ERROR],
                    self->system->state_names[(size_t)row[LADDER_WORST]]);
}

/* Bring the state's design to the theta that the spec now holds. */
static bool tune(const Observer *self, State s) {
    const HighGain *own = self->own;
    const size_t m = self->n_sensors, r = own->z.rank;
    const double theta = *own->theta;
    if (theta == 0 && own->ladder->count) return true;
    if (!setting_above(self, "theta", theta, 0)) return false;
    *s.suited = 0;
    if (*s.theta != theta) take_design(own, s, 0);
    if (*s.theta == theta) return true;
    for (size_t i = 0; i < r * m; i++) s.gain[i] *= pow(theta / *s.theta, s.powers[i / m]);
    if (!dense_is_finite(r * m, s.gain))
        return system_fail(self->system, FAULT_INPUT,
                           "At θ = %g the gain is beyond any number. Lower `theta`.", theta);
    const Feedback loop = feedback(self, s.A, s.C, s);
    for (size_t k = 0; k < m; k++) s.rates[k] = gains_rate(&loop, k);
    fill(m + 1, HUGE_VAL, s.periods);
    if (gains_are_stable(&loop, 0, 0, 1 / theta)) { /* or else `watch` will say so */
        for (size_t k = 0; k < m; k++) s.periods[k] = gains_longest_period(&loop, k, k + 1, theta);
        s.periods[m] = gains_longest_period(&loop, 0, m, theta);
    }
    *s.theta = theta;
    return true;
}

/* Warn where Python would design the gain anew for these first inputs. */
static bool check_inputs(const Observer *self, const double *u) {
    HighGain *own = self->own;
    bool same = true, vanishes = false, far = false;
    for (size_t i = 0; i < self->system->n_inputs; i++) same &= u[i] == own->first_inputs[i];
    if (same || !own->probe->count) return true;
    if (!coordinates_linearise(&own->z, own->probe->numbers, u, 0)) return false;
    for (size_t i = 0; i < own->z.rank; i++) {
        const double ratio = own->z.couplings[i] / own->first_couplings[i];
        vanishes |= ratio == 0;
        far |= !(ratio > 1 / COUPLING_RANGE && ratio < COUPLING_RANGE);
    }
    if (far && !vanishes) system_warn(self->system, MESSAGE_GAIN_UNSUITED);
    return true;
}

static bool initial(Observer *self, double *state, const double *u, double t) {
    const HighGain *own = self->own;
    const State s = fields(self, state);
    fill(self->state.size, 0, state);
    take_design(own, s, 0);
    periods_forget(self->n_sensors, s.last);
    fill(self->n_sensors, t, s.sampled);
    *s.due = t;
    return tune(self, s) && check_inputs(self, u) && observer_start(self, u, t, s.x);
}

/* Part x into `inside` its bounds and `excess`. True if there is any of that. */
static bool split(const Observer *self, const double *x) {
    const HighGain *own = self->own;
    copy(self->size, x, own->inside);
    const bool beyond = vector_clip(self->size, self->lower, self->upper, own->inside);
    for (size_t i = 0; i < self->size; i++) own->excess[i] = x[i] - own->inside[i];
    return beyond;
}

static bool predict(Observer *self, double *state, const double *u, double t, double dt) {
    const HighGain *own = self->own;
    const State s = fields(self, state);
    const size_t n = self->size;
    const bool beyond = split(self, s.x);
    if (!system_flow(self->system, own->inside, u, t, dt, true, s.x)) return false;
    if (!beyond) return true;
    copy(n * n, s.jacobian, own->work);
    spectral_exponential(&self->system->discretiser.series, n, dt, own->work, own->work + n * n);
    dense_apply(n, n, own->work, own->excess, own->shift);
    dense_add_scaled(n, 1, own->shift, s.x);
    return true;
}

/* Fills the algebra's `outputs`, continued linearly past the bounds. */
static bool expect(Observer *self, const double *x, const double *u, double t) {
    const HighGain *own = self->own;
    const Algebra *a = self->algebra;
    if (!split(self, x)) return system_output(self->system, x, u, t, a->outputs);
    if (!gaussian_observe(self, own->inside, u, t)) return false;
    for (size_t k = 0; k < self->n_sensors; k++)
        a->outputs[k] += vector_dot(self->size, a->jacobian + k * self->size, own->excess);
    return true;
}

static bool count_sparse(const Observer *self, State s, const double *y) {
    const size_t m = self->n_sensors;
    const double joint = vector_least(m, s.intervals) > s.periods[m] ? s.periods[m] : HUGE_VAL;
    size_t worst = 0;
    for (size_t k = 0; k < m; k++) {
        const double change = s.intervals[k] > smaller(s.periods[k], joint) ? 1 : -FAULT_DECAY;
        if (!isnan(y[k])) s.sparse[k] = larger(s.sparse[k] + change, 0);
        if (s.sparse[k] > s.sparse[worst]) worst = k;
    }
    if (s.sparse[worst] >= SPARSE_PATIENCE)
        return system_fail(self->system, FAULT_RUN, MESSAGE_SAMPLES_TOO_SPARSE,
                           self->sensors[worst], *s.theta, s.intervals[worst],
                           smaller(s.periods[worst], joint));
    if (s.sparse[worst] >= SPARSE_PATIENCE / 2)
        system_warn(self->system, MESSAGE_SAMPLES_SPARSE, self->sensors[worst], *s.theta);
    return true;
}

static void warn_of_silence(const Observer *self, State s, double t) {
    const HighGain *own = self->own;
    const size_t m = self->n_sensors;
    for (size_t k = 0; k < m; k++)
        for (size_t i = 0; t - s.sampled[k] > MAX_SILENCE / *s.theta && i < own->z.rank; i++)
            if (s.gain[i * m + k] != 0) {
                system_warn(self->system, MESSAGE_SENSOR_SILENT, self->sensors[k]);
                return;
            }
}

/* The coupling that has changed sign most, or `rank` if none has. */
static size_t flipped_row(const Coordinates *z, State s) {
    size_t row = z->rank;
    double least = 0;
    for (size_t i = 0; i < z->rank; i++)
        if (z->couplings[i] / s.couplings[i] < least)
            least = z->couplings[i] / s.couplings[i], row = i;
    return z->triangular ? row : z->rank;
}

static void count_outside(const Observer *self, State s) {
    const HighGain *own = self->own;
    size_t worst = 0;
    double most = 0;
    for (size_t i = 0; i < self->size; i++) {
        const double excess = fabs(own->excess[i]) / self->system->scale[i];
        if (excess > most) most = excess, worst = i;
    }
    *s.outside = most > 0.01 ? *s.outside + 1 : 0;
    if (*s.outside == 2 * UNSTABLE_PATIENCE)
        system_warn(self->system, MESSAGE_STAYS_OUTSIDE, self->system->state_names[worst]);
}

static bool watch(const Observer *self, State s, const double *u, double t) {
    HighGain *own = self->own;
    Coordinates *z = &own->z;
    if (t < *s.due || !dense_is_finite(self->size, s.x)) return true;
    split(self, s.x);
    if (!coordinates_linearise(z, own->inside, u, t)) return false;
    const Feedback loop = feedback(self, z->A, z->C, s);
    const double period = larger(vector_least(self->n_sensors, s.intervals), 1e-4 / *s.theta);
    const size_t flipped = flipped_row(z, s);
    const bool fault = flipped < z->rank || !gains_are_stable(&loop, 0, self->n_sensors, period);
    *s.unstable = larger(*s.unstable + (fault ? 1 : -FAULT_DECAY), 0);
    if (fault && *s.unstable >= UNSTABLE_PATIENCE / 3) {
        char cause[TEXT_SIZE / 2];
        if (flipped == z->rank) snprintf(cause, sizeof cause, MESSAGE_GAIN_UNSTABLE, *s.theta);
        else snprintf(cause, sizeof cause, MESSAGE_COUPLING_FLIPPED, own->coupling_names[flipped]);
        if (*s.unstable >= UNSTABLE_PATIENCE)
            return system_fail(self->system, FAULT_RUN, MESSAGE_NOT_CONVERGING, t, cause);
        system_warn(self->system, MESSAGE_MAY_BE_WRONG, cause);
    }
    count_outside(self, s);
    *s.due = t + 1 / *s.theta;
    return true;
}

static bool correct(Observer *self, double *state, const double *u, double t, const double *y,
                    Correction correction) {
    HighGain *own = self->own;
    const State s = fields(self, state);
    const size_t n = self->size, m = self->n_sensors, r = own->z.rank;
    if (!tune(self, s) || !expect(self, s.x, u, t)) return false;
    gaussian_without_noise(self, self->algebra->outputs, y, correction);
    if (!samples_present(self, y)) return true;
    if (own->ladder->count) periods_note(m, s.last, t, y);
    if (*own->theta == 0) suit_period(self, s);
    if (!coordinates_map(&own->z, own->inside, u, t)) return false;
    fill(m, 0, own->push);
    for (size_t k = 0; k < m; k++) {
        if (isnan(y[k])) continue;
        s.intervals[k] = t - s.sampled[k];
        s.sampled[k] = t;
        own->push[k] = gains_weight(s.rates[k], s.intervals[k]) * correction.innovation[k];
    }
    dense_apply(r, m, s.gain, own->push, own->work);
    dense_apply(n, r, own->z.inverse, own->work, own->shift);
    dense_add_scaled(n, 1, own->shift, s.x);
    if (!count_sparse(self, s, y)) return false;
    warn_of_silence(self, s, t);
    return watch(self, s, u, t);
}

static bool summarize(Observer *self, const double *state, const double *u, double t,
                      double *summary) {
    const HighGain *own = self->own;
    copy(self->size, state, summary);
    copy(self->n_extras, fields(self, (double *)state).theta, summary + self->n_reported);
    split(self, state);
    return summarize_outputs(self, own->inside, u, t, summary);
}

FO_API const Kind high_gain_kind = {create, initial, predict, correct, summarize};
