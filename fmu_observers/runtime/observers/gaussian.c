#include "gaussian.h"

#include "log_scale.h"

#define TWO_PI 6.283185307179586
/* Forming a covariance rounds it by 1e-16. That is harmless if each state keeps this share of its
 * variance to itself, or if this share is new noise, which is itself known no better. */
#define OWN_SHARE 1e-6
#define NOISE_SHARE 1e-4

Algebra *gaussian_create(Observer *self) {
    const size_t n = self->size, m = self->n_sensors, outputs = self->system->n_outputs;
    Pool *pool = &self->pool;
    Algebra *algebra = pool_take(pool, 1, sizeof(Algebra));
    if (!algebra) return NULL;
    *algebra = (Algebra){.after = pool_numbers(pool, n),
                         .matrix = observer_matrix(self, n, n),
                         .covariance = observer_matrix(self, n, n),
                         .intensity = observer_matrix(self, n, n),
                         .outputs = pool_numbers(pool, outputs),
                         .jacobian = observer_matrix(self, outputs, n),
                         .wide = observer_matrix(self, 2 * n + outputs, n),
                         .seen = pool_numbers(pool, 3 * n),
                         .gain = pool_numbers(pool, n + m),
                         .shift = pool_numbers(pool, n + m),
                         .work = pool_numbers(pool, MATRIX_WORK * n),
                         .before = pool_numbers(pool, n),
                         .lower = pool_numbers(pool, n),
                         .upper = pool_numbers(pool, n)};
    if (self->n_considered) algebra->inherited = observer_matrix(self, 2 * n, n + m);
    for (int i = 0; i < 3; i++) algebra->square[i] = observer_matrix(self, n, n);
    return algebra;
}

void gaussian_declare(Observer *self, const Spec *spec) {
    DECLARE_STATE(self, VECTOR("x", self->size), MATRIX("root", self->size, self->size));
    self->noise_std = spec_numbers(spec, "noise_std", self->n_sensors);
}

double gaussian_log_density(double residual, double variance) {
    return -(residual * residual / variance + log(TWO_PI * variance)) / 2;
}

void gaussian_prior_row(const Observer *self, size_t i, double std, double *root) {
    const size_t count = self->n_correlated;
    double *row = root + i * self->size;
    fill(self->size, 0, row);
    row[i] = std;
    for (size_t k = 0; k < count; k++)
        for (size_t j = 0; (size_t)self->correlated[k] == i && j < count; j++)
            row[self->correlated[j]] = std * self->correlation_root[k * count + j];
}

bool gaussian_initial(Observer *self, double *belief, const double *u, double t) {
    const size_t n = self->size;
    for (size_t i = 0; i < n; i++) gaussian_prior_row(self, i, self->std[i], belief + n);
    return observer_start(self, u, t, belief);
}

bool gaussian_transition(Observer *self, const double *x, const double *u, double t, double dt) {
    const Algebra *a = self->algebra;
    const size_t n = self->size;
    for (size_t i = 0; i < n; i++) {
        const bool grows = self->positive && self->positive[i] > 0;
        const double drift = self->drift[i] * (grows ? x[i] / self->positive[i] : 1);
        a->intensity[i * n + i] = drift * drift;
    }
    return system_transition(self->system, x, u, t, dt, a->intensity, true, a->after, a->matrix,
                             a->covariance);
}

bool gaussian_observe(Observer *self, const double *x, const double *u, double t) {
    return system_output(self->system, x, u, t, self->algebra->outputs) &&
           system_output_jacobian(self->system, x, u, t, self->algebra->jacobian);
}

void gaussian_root(Observer *self, const double *covariance, double *root) {
    const Algebra *a = self->algebra;
    matrix_root(self->size, covariance, self->system->scale, a->square[2], a->work);
    matrix_transpose(self->size, self->size, a->square[2], root);
}

void gaussian_propagate(Observer *self, double *root, const double *matrix, const double *noise) {
    const Algebra *a = self->algebra;
    const Blas *blas = &self->system->host.blas;
    const size_t n = self->size;
    double *moved = a->square[0], *transposed = a->square[1], *sum = a->square[2];
    bool noisy = true;
    matrix_multiply(blas, n, n, n, matrix, root, moved);
    matrix_transpose(n, n, moved, transposed);
    matrix_multiply_symmetric(blas, n, transposed, transposed, sum);
    dense_add_scaled(n * n, 1, noise, sum);
    for (size_t i = 0; i < n; i++) noisy &= noise[i * n + i] >= NOISE_SHARE * sum[i * n + i];
    if (matrix_plain_root(n, sum, OWN_SHARE, transposed) ||
        matrix_root(n, sum, self->system->scale, transposed, a->work) >= OWN_SHARE || noisy) {
        matrix_transpose(n, n, transposed, root);
        return;
    }
    gaussian_root(self, noise, transposed);
    for (size_t i = 0; i < n; i++) {
        copy(n, moved + i * n, a->wide + 2 * i * n);
        copy(n, transposed + i * n, a->wide + (2 * i + 1) * n);
    }
    matrix_triangulate(blas, n, 2 * n, 2 * n, a->wide, a->work);
    for (size_t i = 0; i < n; i++) copy(n, a->wide + 2 * i * n, root + i * n);
}

/* Potter's update of `root` by one scalar sample, whose own root is row `row`. Fills `gain`, and
 * returns the variance of the innovation. */
static double condition(const Algebra *a, size_t rows, size_t columns, double *root, size_t row,
                        double std) {
    copy(columns, root + row * columns, a->seen);
    dense_apply(rows, columns, root, a->seen, a->gain);
    const double variance = a->gain[row] + std * std, share = 1 / (1 + std / sqrt(variance));
    for (size_t i = 0; i < rows; i++) {
        a->gain[i] /= variance;
        dense_add_scaled(columns, -share * a->gain[i], a->seen, root + i * columns);
    }
    return variance;
}

/* Move what `root` owes to the considered constants into `inherited`. */
static void set_aside_considered(const Observer *self, size_t rows, size_t columns, double *root) {
    const Algebra *a = self->algebra;
    copy(rows * columns, root, a->inherited);
    for (size_t k = 0; k < self->n_considered; k++) {
        const size_t first = (size_t)self->considered[k] * columns;
        if (vector_norm(columns, root + first) >
            RESOLVED_SHARE * vector_norm(columns, a->inherited + first))
            condition(a, rows, columns, root, (size_t)self->considered[k], 0);
        fill(columns, 0, root + first);
    }
    dense_add_scaled(rows * columns, -1, root, a->inherited);
}

/* Apply the last `gain` to `inherited`. Returns what that adds to the innovation's variance. */
static double correct_inherited(const Algebra *a, size_t rows, size_t columns, size_t row) {
    copy(columns, a->inherited + row * columns, a->seen);
    for (size_t i = 0; i < rows; i++)
        dense_add_scaled(columns, -a->gain[i], a->seen, a->inherited + i * columns);
    return vector_dot(columns, a->seen, a->seen);
}

void gaussian_update_jointly(Observer *self, double *x, double *joint, size_t columns,
                             const double *y, const double *predicted, const double *noise_std,
                             Correction correction) {
    const Algebra *a = self->algebra;
    const size_t n = self->size, m = self->n_sensors;
    const double *seen = joint + n * columns;
    for (size_t i = 0; i < m; i++) {
        correction.innovation[i] = y[i] - (correction.predicted[i] = predicted[i]);
        dense_apply(m, columns, seen, seen + i * columns, correction.covariance + i * m);
        correction.covariance[i * m + i] += noise_std[i] * noise_std[i];
    }
    fill(n + m, 0, a->shift);
    *correction.log_likelihood = 0;
    copy(n, x, a->before);
    if (self->n_considered) set_aside_considered(self, n + m, columns, joint);
    for (size_t i = 0; i < m; i++) {
        if (isnan(y[i])) continue;
        const double residual = correction.innovation[i] - a->shift[n + i];
        double variance = condition(a, n + m, columns, joint, n + i, noise_std[i]);
        if (self->n_considered) variance += correct_inherited(a, n + m, columns, n + i);
        dense_add_scaled(n + m, residual, a->gain, a->shift);
        *correction.log_likelihood += gaussian_log_density(residual, variance);
    }
    if (self->n_considered) dense_add_scaled((n + m) * columns, 1, a->inherited, joint);
    dense_add_scaled(n, 1, a->shift, x);
}

void gaussian_update(Observer *self, double *belief, const double *y, const double *predicted,
                     const double *jacobian, const double *noise_std, Correction correction) {
    const size_t n = self->size;
    double *joint = self->algebra->wide;
    copy(n * n, belief + n, joint);
    matrix_multiply(&self->system->host.blas, self->n_sensors, n, n, jacobian, belief + n,
                    joint + n * n);
    gaussian_update_jointly(self, belief, joint, n, y, predicted, noise_std, correction);
    copy(n * n, joint, belief + n);
}

void gaussian_without_noise(const Observer *self, const double *predicted, const double *y,
                            Correction correction) {
    for (size_t i = 0; i < self->n_sensors; i++)
        correction.innovation[i] = y[i] - (correction.predicted[i] = predicted[i]);
    fill(self->n_sensors * self->n_sensors, NAN, correction.covariance);
    *correction.log_likelihood = NAN;
}

void gaussian_bounds(Observer *self, const double *x, const double **lower, const double **upper) {
    const Algebra *a = self->algebra;
    *lower = self->positive ? a->lower : self->lower;
    *upper = self->positive ? a->upper : self->upper;
    if (!self->positive) return;
    copy(self->size, self->lower, a->lower), to_logarithms(self, x, a->lower);
    copy(self->size, self->upper, a->upper), to_logarithms(self, x, a->upper);
}

static void pin(Observer *self, double *belief, const double *lower, const double *upper) {
    const Algebra *a = self->algebra;
    const size_t n = self->size;
    double *x = belief, *root = a->square[0], *inside = a->shift, *floor = a->work;
    for (size_t pinned = 0; pinned < n; pinned++) {
        size_t worst = n;
        double badness = 0;
        copy(n, x, inside);
        if (!vector_clip(n, lower, upper, inside)) return;
        if (!pinned) {
            copy(n * n, belief + n, root);
            for (size_t i = 0; i < n; i++) floor[i] = RESOLVED_SHARE * vector_norm(n, root + i * n);
            if (self->n_considered) set_aside_considered(self, n, n, root);
        }
        for (size_t i = 0; i < n; i++) {
            const double std = vector_norm(n, root + i * n), gap = fabs(inside[i] - x[i]);
            if (std > floor[i] && gap / std > badness) badness = gap / std, worst = i;
        }
        if (worst == n) break;
        condition(a, n, n, root, worst, 0);
        dense_add_scaled(n, inside[worst] - x[worst], a->gain, x);
    }
    vector_clip(n, lower, upper, x);
}

void gaussian_constrain(Observer *self, double *belief) {
    const size_t n = self->size;
    const double *before = self->algebra->before, *lower, *upper;
    gaussian_bounds(self, before, &lower, &upper);
    pin(self, belief, lower, upper);
    if (!self->positive) return;
    from_logarithms(self, before, belief);
    vector_clip(n, self->lower, self->upper, belief);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; self->positive[i] > 0 && j < n; j++)
            belief[n + i * n + j] *= belief[i] / before[i];
}

bool gaussian_summarize(Observer *self, const double *belief, const double *u, double t,
                        double *summary) {
    const Algebra *a = self->algebra;
    const size_t n = self->size, m = self->n_sensors, further = self->n_reported - n;
    double *std = summary + self->n_reported;
    copy(n, belief, summary);
    for (size_t i = 0; i < n; i++) std[i] = vector_norm(n, belief + n + i * n);
    if (!further) return true;
    if (!gaussian_observe(self, belief, u, t)) return false;
    copy(further, a->outputs + m, summary + n);
    matrix_multiply(&self->system->host.blas, further, n, n, a->jacobian + m * n, belief + n,
                    a->wide);
    for (size_t i = 0; i < further; i++) std[n + i] = vector_norm(n, a->wide + i * n);
    return true;
}
