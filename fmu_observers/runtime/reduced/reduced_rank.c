#include "reduced_rank.h"

#include "augmented.h"

static void create(Observer *self, const Spec *spec) {
    Pool *pool = &self->pool;
    const size_t n = self->size, rank = (size_t)spec_number(spec, "rank");
    const size_t probes = (size_t)spec_number(spec, "probes"), columns = rank + probes;
    const size_t ages = spec_count(spec, "noise_ages");
    const size_t inner = self->augmentation ? self->augmentation->inner->size : 0;
    const Reduction reduction = reduction_create(&self->system->host.blas, n, rank, probes, pool);
    ReducedRank *own = self->own = pool_take(pool, 1, sizeof(ReducedRank));
    DECLARE_STATE(self, VECTOR("x", n), MATRIX("covariance.root", n, columns),
                  VECTOR("covariance.remainder", n), MATRIX("noise.root", n, columns),
                  VECTOR("noise.remainder", n), MATRIX("functionals", n, rank), NUMBER("period"),
                  NUMBER("uses"), NUMBER("draws"), NUMBER("dropped_share"));
    self->noise_std = spec_numbers(spec, "noise_std", self->n_sensors);
    self->n_extras = 1;
    if (own)
        *own = (ReducedRank){.reduction = reduction,
                             .functionals = spec_numbers(spec, "functionals", n * rank),
                             .noise_ages = spec_numbers(spec, "noise_ages", ages),
                             .noise_weights = spec_numbers(spec, "noise_weights", ages),
                             .n_ages = ages,
                             .noise_steps = spec_number(spec, "noise_steps"),
                             .noise_range = spec_number(spec, "noise_range"),
                             .fixed_step = spec_number(spec, "fixed_step"),
                             .fastest_noise = spec_number(spec, "fastest_noise"),
                             .margin = spec_number(spec, "margin"),
                             .aged = low_rank_create(&reduction, pool),
                             .part = low_rank_create(&reduction, pool),
                             .moved = pool_numbers(pool, n * columns),
                             .inner = pool_numbers(pool, inner * columns),
                             .std = pool_numbers(pool, n),
                             .drift = pool_numbers(pool, n),
                             .seen = pool_numbers(pool, self->system->n_outputs * columns),
                             .own = pool_numbers(pool, columns * columns),
                             .others = pool_numbers(pool, columns * columns),
                             .p = pool_numbers(pool, columns),
                             .q = pool_numbers(pool, columns),
                             .gain = pool_numbers(pool, columns),
                             .shift = pool_numbers(pool, columns)};
}

/* Add `part` to one of the belief's covariances. */
static void add_part(const ReducedRank *own, ReducedBelief belief, LowRank sum) {
    low_rank_add(&own->reduction, sum, own->part, belief.functionals, 2 * *belief.draws + 1);
    ++*belief.draws;
}

/* Add independent errors, of the sizes in `std`. */
static void add_independent(const ReducedRank *own, ReducedBelief belief) {
    low_rank_independent(&own->reduction, own->std, belief.functionals, 2 * *belief.draws,
                         own->part);
    add_part(own, belief, belief.covariance);
}

/* Add the priors' covariance of the entries at a batch's start, or of all without `restarted`. */
static void add_prior(const Observer *self, ReducedBelief belief, const Augmentation *restarted) {
    const ReducedRank *own = self->own;
    const size_t rank = own->reduction.rank, count = self->n_correlated;
    double *std = own->drift;
    for (size_t i = 0; i < self->size; i++)
        std[i] = !restarted || (i < restarted->n && restarted->restarted[i] != 0) ? self->std[i] : 0;
    copy(self->size, std, own->std);
    for (size_t k = 0; k < count; k++) own->std[self->correlated[k]] = 0;
    add_independent(own, belief);
    for (size_t first = 0; first < count; first += rank) {
        low_rank_clear(&own->reduction, own->part);
        for (size_t k = 0; k < count; k++) {
            const size_t i = (size_t)self->correlated[k];
            dense_add_scaled(count - first < rank ? count - first : rank, std[i],
                             self->correlation_root + k * count + first,
                             own->part.root + i * own->reduction.columns);
        }
        add_part(own, belief, belief.covariance);
    }
}

static bool initial(Observer *self, double *state, const double *u, double t) {
    const ReducedRank *own = self->own;
    const ReducedBelief belief = reduced_belief(self, state);
    fill(self->state.size, 0, state);
    copy(self->size * own->reduction.rank, own->functionals, belief.functionals);
    add_prior(self, belief, NULL);
    return observer_start(self, u, t, belief.x);
}

/* Take a covariance along a step from x, whose end goes to the algebra's `after`. */
static bool move(Observer *self, const double *x, const double *u, double t, double dt, bool keep,
                 LowRank covariance) {
    const ReducedRank *own = self->own;
    const size_t columns = own->reduction.columns;
    double *after = self->algebra->after;
    copy(self->size * columns, covariance.root, own->moved);
    if (self->augmentation ? !augmented_tangent(self->augmentation, x, u, t, dt, keep, columns,
                                                own->moved, own->inner, after)
                           : !system_tangent(self->system, x, u, t, dt, keep, columns, NULL,
                                             own->moved, after))
        return false;
    low_rank_map(&own->reduction, covariance, own->moved);
    return true;
}

static bool renew_noise(Observer *self, ReducedBelief belief, const double *u, double t, double dt) {
    const ReducedRank *own = self->own;
    const Reduction *reduction = &own->reduction;
    low_rank_clear(reduction, belief.noise);
    low_rank_independent(reduction, own->drift, belief.functionals, 2 * *belief.draws, own->aged);
    double reached = 0;
    for (size_t k = 0; k < own->n_ages; k++) {
        const double left = own->noise_ages[k] * dt - reached, step = own->fixed_step;
        const double span = step > 0 ? step * floor(left / step + 0.5) : left;
        if (!move(self, belief.x, u, t, span, false, own->aged)) return false;
        reached += span;
        for (size_t i = 0; i < self->size; i++)
            low_rank_scale(reduction, own->aged, i, own->noise_weights[k] * dt, own->part);
        add_part(own, belief, belief.noise);
    }
    for (size_t i = 0; i < self->size; i++) {
        const double least = own->fastest_noise * dt * own->drift[i] * own->drift[i];
        const double kept = squares(reduction->rank, belief.noise.root + i * reduction->columns);
        belief.noise.remainder[i] = larger(least - kept, belief.noise.remainder[i]);
    }
    *belief.period = dt, *belief.uses = 0;
    return true;
}

static void add_noise(const Observer *self, ReducedBelief belief, double dt) {
    const ReducedRank *own = self->own;
    const Reduction *reduction = &own->reduction;
    const double ratio = dt / *belief.period;
    for (size_t i = 0; i < self->size; i++) {
        const double fresh = own->drift[i] * own->drift[i] * *belief.period;
        const double variance = belief.noise.remainder[i] +
                                squares(reduction->rank, belief.noise.root + i * reduction->columns);
        const double lasting = variance < fresh ? variance / fresh : 1;
        low_rank_scale(reduction, belief.noise, i, ratio / (lasting + (1 - lasting) * ratio),
                       own->part);
    }
    add_part(own, belief, belief.covariance);
    ++*belief.uses;
}

static bool predict(Observer *self, double *state, const double *u, double t, double dt) {
    const ReducedRank *own = self->own;
    const ReducedBelief belief = reduced_belief(self, state);
    const Augmentation *augmentation = self->augmentation;
    const int stage =
        augmentation && augmentation->steers ? (int)*augmentation->now.stage : STAGE_RUNNING;
    bool drifts = false;
    for (size_t i = 0; i < self->size; i++) {
        const bool grows = self->positive && self->positive[i] > 0;
        const bool rests = stage == STAGE_IDLE && i < augmentation->first_unknown;
        own->drift[i] = rests ? 0 : self->drift[i] * (grows ? belief.x[i] / self->positive[i] : 1);
        drifts |= dt > 0 && own->drift[i] != 0;
    }
    if (stage == STAGE_IDLE) *belief.period = 0;
    const bool serves = *belief.uses < own->noise_steps && *belief.period < dt * own->noise_range &&
                        dt < *belief.period * own->noise_range;
    if (!move(self, belief.x, u, t, dt, true, belief.covariance)) return false;
    copy(self->size, self->algebra->after, belief.x);
    vector_clip(self->size, self->lower, self->upper, belief.x);
    if (drifts && !serves && !renew_noise(self, belief, u, t, dt)) return false;
    if (drifts) add_noise(self, belief, dt);
    if (stage == STAGE_IDLE) *belief.period = 0;
    if (stage == STAGE_EVENT && augmented_draws(augmentation, own->std)) add_independent(own, belief);
    if (stage == STAGE_RESTART) add_prior(self, belief, augmentation);
    return true;
}

static bool summarize(Observer *self, const double *state, const double *u, double t,
                      double *summary) {
    const ReducedRank *own = self->own;
    const ReducedBelief belief = reduced_belief(self, state);
    const size_t n = self->size, m = self->n_sensors, further = self->n_reported - n;
    const size_t rank = own->reduction.rank, columns = own->reduction.columns;
    double *std = summary + self->n_reported, *outputs = self->algebra->outputs;
    if (further && !(system_output(self->system, belief.x, u, t, outputs) &&
                     system_output_tangent(self->system, belief.x, u, t, columns,
                                           belief.covariance.root, own->seen)))
        return false;
    copy(n, belief.x, summary);
    copy(further, outputs + m, summary + n);
    for (size_t i = 0; i < n + further; i++) {
        const double *row =
            i < n ? belief.covariance.root + i * columns : own->seen + (m + i - n) * columns;
        const double remainder =
            i < n ? belief.covariance.remainder[i] : squares(columns - rank, row + rank);
        std[i] = sqrt(squares(rank, row) + own->margin * remainder);
    }
    std[n + further] = *belief.dropped_share;
    return true;
}

FO_API const Kind reduced_rank_kind = {create, initial, predict, reduced_correct, summarize};
