/* The Kalman-like observer for state-affine models, as in observers/state_affine/kalman_like.py. */
#include "kinds.h"

typedef struct {
    const double *forgetting, *rho, *observed, *size; /* these point into the spec */
    size_t n_injected, n_observed;
    int *states, *channels;
    double *point, *rhs, *A, *step, *std, *samples, *rows, *gram, *work;
    bool *marked;
} KalmanLike;

/* The fields that `create` declares. */
typedef struct {
    double *x, *root, *held, *sampled, *expiry, *origin, *lost;
} State;

static State fields(const Observer *self, double *block) {
    State s;
    layout_bind(&self->state, block, &s);
    return s;
}

static void create(Observer *self, const Spec *spec) {
    Pool *pool = &self->pool;
    KalmanLike *own = self->own = pool_take(pool, 1, sizeof(KalmanLike));
    const size_t n = self->size, m = self->n_sensors, side = n + 1 > m ? n + 1 : m;
    if (!own) return;
    *own = (KalmanLike){.forgetting = spec_numbers(spec, "forgetting", 1),
                        .rho = spec_numbers(spec, "rho", 1),
                        .observed = spec_numbers(spec, "observed", n),
                        .size = spec_numbers(spec, "size", n),
                        .n_injected = spec_count(spec, "injected.states"),
                        .states = spec_integers(spec, "injected.states"),
                        .channels = spec_integers(spec, "injected.channels"),
                        .point = pool_numbers(pool, n),
                        .rhs = pool_numbers(pool, n),
                        .A = pool_numbers(pool, n * n),
                        .step = pool_numbers(pool, (n + 1) * (n + 1)),
                        .std = pool_numbers(pool, m),
                        .samples = pool_numbers(pool, m),
                        .rows = pool_numbers(pool, m * n),
                        .gram = pool_numbers(pool, m * m),
                        .work = pool_numbers(pool, 2 * side * side + MATRIX_WORK * n),
                        .marked = pool_take(pool, side, sizeof(bool))};
    for (size_t i = 0; i < n; i++) own->n_observed += own->observed[i] != 0;
    DECLARE_STATE(self, VECTOR("belief.x", n), MATRIX("belief.root", n, n), VECTOR("held", n),
                  VECTOR("sampled", m), VECTOR("expiry", m), NUMBER("origin"), NUMBER("lost"));
    self->noise_std = spec_numbers(spec, "noise_std", m);
    self->uncertainty = WITHOUT_UNCERTAINTY;
}

static bool check_settings(const Observer *self) {
    const KalmanLike *own = self->own;
    return setting_above(self, "forgetting", *own->forgetting, 0) &&
           setting_from(self, "rho", *own->rho, 1);
}

static bool initial(Observer *self, double *state, const double *u, double t) {
    const KalmanLike *own = self->own;
    const State s = fields(self, state);
    const size_t n = self->size;
    if (!gaussian_initial(self, state, u, t)) return false;
    for (size_t i = 0; i < n; i++) {
        const double std = larger(self->std[i], 1e-6 * self->system->scale[i]);
        gaussian_prior_row(self, i, std * own->observed[i], s.root);
    }
    copy(n, s.x, s.held);
    fill(2 * self->n_sensors, -HUGE_VAL, s.sampled);
    *s.origin = t, *s.lost = 0;
    return true;
}

/* Fills `A` and `rhs`, with the held samples in place of the injected states. */
static bool affine(const Observer *self, State s, const double *u, double t) {
    const KalmanLike *own = self->own;
    const size_t n = self->size;
    copy(n, s.x, own->point);
    for (size_t k = 0; k < own->n_injected; k++)
        own->point[own->states[k]] = s.held[own->states[k]];
    if (!system_jacobian(self->system, own->point, u, t, own->A)) return false;
    for (size_t k = 0; k < own->n_injected; k++)
        for (size_t i = 0; i < n; i++) own->A[i * n + (size_t)own->states[k]] = 0;
    return system_derivative(self->system, own->point, u, t, own->rhs);
}

/* Move to the algebra's `after`, and multiply the root by its `matrix`. */
static void move(const Observer *self, State s) {
    const KalmanLike *own = self->own;
    const size_t n = self->size;
    copy(n, self->algebra->after, s.x);
    vector_clip(n, self->lower, self->upper, s.x);
    matrix_multiply(&self->system->host.blas, n, n, n, self->algebra->matrix, s.root, own->work);
    copy(n * n, own->work, s.root);
}

static bool hold(const Observer *self, State s, const double *u, double t, double dt) {
    const KalmanLike *own = self->own;
    const size_t n = self->size, side = n + 1;
    if (!affine(self, s, u, t + dt / 2)) return false;
    for (size_t i = 0; i < n; i++) {
        copy(n, own->A + i * n, own->step + i * side);
        own->step[i * side + n] = own->rhs[i];
    }
    fill(side, 0, own->step + n * side);
    spectral_exponential(&self->system->discretiser.series, side, dt, own->step, own->work);
    for (size_t i = 0; i < n; i++) {
        copy(n, own->step + i * side, self->algebra->matrix + i * n);
        self->algebra->after[i] = s.x[i] + own->step[i * side + n];
    }
    move(self, s);
    return true;
}

/* A weak sample of each state whose std has grown past the ceiling, through the first channel. */
static void cap(Observer *self, State s) {
    const KalmanLike *own = self->own;
    const size_t n = self->size, m = self->n_sensors;
    for (size_t i = 0; i < n; i++)
        own->marked[i] = vector_norm(n, s.root + i * n) > CEILING_STD * own->size[i];
    for (size_t i = 0; i < n; i++) {
        if (!own->marked[i]) continue;
        fill(m, NAN, own->samples);
        fill(m * n, 0, own->rows);
        fill(m, CEILING_STD * own->size[i], own->std);
        own->samples[0] = 0, own->rows[i] = 1;
        gaussian_update(self, s.x, own->samples, own->samples, own->rows, own->std, self->unused);
    }
}

static bool predict(Observer *self, double *state, const double *u, double t, double dt) {
    const KalmanLike *own = self->own;
    const Algebra *a = self->algebra;
    const State s = fields(self, state);
    const size_t n = self->size;
    double expiry = own->n_injected ? HUGE_VAL : t;
    for (size_t k = 0; k < own->n_injected; k++)
        expiry = smaller(s.expiry[own->channels[k]], expiry);
    const double holding = smaller(larger(expiry - t, 0), dt);
    if (!check_settings(self) || (holding > 0 && !hold(self, s, u, t, holding))) return false;
    if (holding < dt) { /* `intensity` is never written, so it is zero */
        if (!system_transition(self->system, s.x, u, t + holding, dt - holding, a->intensity, true,
                               a->after, a->matrix, a->covariance))
            return false;
        move(self, s);
    }
    const double growth = exp(smaller(*own->forgetting * dt, MAX_FORGETTING) / 2);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++) s.root[i * n + j] *= growth * own->observed[i];
    matrix_triangulate(&self->system->host.blas, n, n, n, s.root, own->work);
    cap(self, s);
    return true;
}

static double safe_rho(const Observer *self, State s, const double *y, double t) {
    const KalmanLike *own = self->own;
    const Blas *blas = &self->system->host.blas;
    const size_t n = self->size, m = self->n_sensors;
    const double rho = *own->rho, limit = (2 * rho - 1) / (rho * rho);
    if (rho == 1) return 1;
    matrix_multiply(blas, m, n, n, self->algebra->jacobian, s.root, own->rows);
    for (size_t k = 0; k < m; k++)
        for (size_t j = 0; j < n; j++)
            own->rows[k * n + j] = isnan(y[k]) ? 0 : own->rows[k * n + j] / own->std[k];
    if (!dense_is_finite(m * n, own->rows)) return 1;
    for (size_t k = 0; k < m; k++)
        dense_apply(m, n, own->rows, own->rows + k * n, own->gram + k * m);
    const double share = smaller(spectral_radius(blas, m, own->gram, limit, own->work), 1);
    if (share <= limit) return rho;
    if (*own->forgetting * (t - *s.origin) > START_UP)
        system_warn(self->system, MESSAGE_RHO_LOWERED, rho, *own->forgetting);
    return (1 + sqrt(1 - share)) / share;
}

/* Of C, CA, CA^2, ..., for the `A` and the algebra's `jacobian` as they stand. */
static size_t observable_rank(const Observer *self) {
    const KalmanLike *own = self->own;
    const size_t n = self->size, m = self->n_sensors;
    size_t rank = 0, growing = m;
    double *basis = own->work;
    for (size_t k = 0; k < m; k++) own->marked[k] = true;
    for (size_t k = 0; growing && rank < n; k = (k + 1) % m) {
        if (!own->marked[k]) continue;
        double *gradient = self->algebra->jacobian + k * n, *row = basis + rank * n;
        for (size_t j = 0; j < n; j++) row[j] = gradient[j] * own->size[j];
        const double before = vector_norm(n, row);
        for (size_t i = 0; i < 2 * rank; i++) {
            const double *known = basis + i % rank * n;
            dense_add_scaled(n, -vector_dot(n, known, row), known, row);
        }
        const double after = vector_norm(n, row);
        if (!(after > INDEPENDENT_SHARE * before)) {
            own->marked[k] = false, growing--;
            continue;
        }
        for (size_t j = 0; j < n; j++) row[j] /= after;
        rank++;
        matrix_multiply(&self->system->host.blas, 1, n, n, gradient, own->A, own->point);
        copy(n, own->point, gradient);
    }
    return rank;
}

static bool is_lost(const Observer *self, State s, size_t i) {
    const KalmanLike *own = self->own;
    return vector_norm(self->size, s.root + i * self->size) > LOST_STD * own->size[i];
}

static bool watch(const Observer *self, State s, const double *u, double t) {
    const KalmanLike *own = self->own;
    bool any = false;
    for (size_t i = 0; i < self->size; i++) any |= is_lost(self, s, i);
    *s.lost = any ? *s.lost + 1 : 0;
    if (*s.lost != (double)own->n_observed + 1) return true;
    if (!affine(self, s, u, t) ||
        !system_output_jacobian(self->system, s.x, u, t, self->algebra->jacobian))
        return false;
    const bool aliased = observable_rank(self) == own->n_observed;
    char names[TEXT_SIZE / 2];
    for (size_t i = 0; i < self->size; i++) own->point[i] = is_lost(self, s, i) ? NAN : 0;
    list_not_finite(self->size, own->point, self->system->state_names, MAX_NAMES, names);
    system_warn(self->system, MESSAGE_STATES_LOST, names,
                aliased ? MESSAGE_ALIASED : MESSAGE_UNEXCITED);
    return true;
}

static void measure(const Observer *self, State s, const double *innovation) {
    const KalmanLike *own = self->own;
    for (size_t k = 0; k < own->n_injected; k++) {
        const size_t state = (size_t)own->states[k], channel = (size_t)own->channels[k];
        const double sensitivity = self->algebra->jacobian[channel * self->size + state];
        if (!isnan(innovation[channel]) && sensitivity != 0)
            s.held[state] = s.x[state] + innovation[channel] / sensitivity;
    }
    vector_clip(self->size, self->lower, self->upper, s.held);
}

static bool correct(Observer *self, double *state, const double *u, double t, const double *y,
                    Correction correction) {
    const KalmanLike *own = self->own;
    const Algebra *a = self->algebra;
    const State s = fields(self, state);
    const double theta = *own->forgetting;
    if (!check_settings(self) || !system_output(self->system, s.x, u, t, a->outputs)) return false;
    gaussian_without_noise(self, a->outputs, y, correction);
    if (!samples_present(self, y)) return true;
    if (!system_output_jacobian(self->system, s.x, u, t, a->jacobian)) return false;
    for (size_t k = 0; k < self->n_sensors; k++) {
        const double interval = isinf(s.sampled[k]) ? 1 / theta : t - s.sampled[k];
        own->std[k] = self->noise_std[k] / sqrt(larger(theta * interval, 1e-12));
        if (!isnan(y[k])) s.sampled[k] = t, s.expiry[k] = t + HOLD_INTERVALS * interval;
    }
    measure(self, s, correction.innovation);
    copy(self->size, s.x, own->point);
    gaussian_update(self, state, y, a->outputs, a->jacobian, own->std, self->unused);
    const double rho = safe_rho(self, s, y, t);
    for (size_t i = 0; i < self->size; i++) s.x[i] = own->point[i] + rho * (s.x[i] - own->point[i]);
    gaussian_constrain(self, state);
    return watch(self, s, u, t);
}

static bool summarize(Observer *self, const double *state, const double *u, double t,
                      double *summary) {
    copy(self->size, state, summary);
    vector_clip(self->size, self->lower, self->upper, summary);
    return summarize_outputs(self, summary, u, t, summary);
}

FO_API const Kind kalman_like_kind = {create, initial, predict, correct, summarize};
