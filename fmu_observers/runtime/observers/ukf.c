/* The square-root unscented Kalman filter, as in observers/kalman/ukf.py, which explains it. */
#include "gaussian.h"
#include "log_scale.h"

/* The sigma points along one column of the root: ahead, behind, and the middle if they differ. */
typedef struct {
    size_t column, first;
    double ahead, behind;
} Pair;

typedef struct {
    Pair *pairs;
    size_t n_pairs, n_points;
    double *points, *values, *linear, *joint, *sizes, *mean;
    const double *lower, *upper;
} Unscented;

static void create(Observer *self, const Spec *spec) {
    const size_t n = self->size, widest = n + self->system->n_outputs;
    Pool *pool = &self->pool;
    Unscented *own = self->own = pool_take(pool, 1, sizeof(Unscented));
    gaussian_declare(self, spec);
    if (!own) return;
    *own = (Unscented){.pairs = pool_take(pool, n, sizeof(Pair)),
                       .points = pool_numbers(pool, 3 * n * n),
                       .values = pool_numbers(pool, 3 * n * widest),
                       .linear = pool_numbers(pool, n * widest),
                       .joint = pool_numbers(pool, 3 * n * widest),
                       .sizes = pool_numbers(pool, n),
                       .mean = pool_numbers(pool, widest)};
}

/* How many times a column fits between x and the bounds, either way. */
static Pair reach(const Observer *self, const double *x, size_t column) {
    const Unscented *own = self->own;
    const size_t n = self->size;
    Pair pair = {column, own->n_points, SIGMA_REACH, SIGMA_REACH};
    for (size_t i = 0; i < n; i++) {
        const double step = x[n + i * n + column], size = fabs(step);
        const double below = x[i] - own->lower[i], above = own->upper[i] - x[i];
        if (!(size > DEPENDENT_SHARE * own->sizes[i]) || smaller(below, above) > 2 * size) continue;
        pair.ahead = smaller((step > 0 ? above : below) / size, pair.ahead);
        pair.behind = smaller((step > 0 ? below : above) / size, pair.behind);
    }
    return pair;
}

static void make_stencil(Observer *self, const double *x) {
    Unscented *own = self->own;
    const size_t n = self->size;
    const double *root = x + n;
    own->n_pairs = own->n_points = 0;
    gaussian_bounds(self, x, &own->lower, &own->upper);
    fill(n, 0, own->sizes);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++) own->sizes[i] = larger(fabs(root[i * n + j]), own->sizes[i]);
    for (size_t j = 0; j < n; j++) {
        const Pair pair = reach(self, x, j);
        const double width = pair.ahead + pair.behind;
        double *plus = own->points + pair.first * n, *minus = plus + n, *middle = minus + n;
        bool felt = false;
        for (size_t i = 0; i < n; i++) {
            felt |= width * fabs(root[i * n + j]) > MIN_SIGMA_STEP * fabs(x[i]);
            plus[i] = x[i] + pair.ahead * root[i * n + j];
            minus[i] = x[i] - pair.behind * root[i * n + j];
            middle[i] = (plus[i] + minus[i]) / 2;
        }
        if (!felt || !(width >= MIN_SIGMA_REACH)) continue;
        own->pairs[own->n_pairs++] = pair;
        own->n_points += pair.ahead != pair.behind ? 3 : 2;
    }
    for (size_t k = 0; k < own->n_points; k++) {
        if (self->positive) from_logarithms(self, x, own->points + k * n);
        vector_clip(n, self->lower, self->upper, own->points + k * n);
    }
}

/* From the map's `values`, `width` apart, and its Jacobian: the `mean`, and in `rows` rows of
 * `root` the first and then the second differences. */
static void transform(Observer *self, const double *belief, size_t rows, size_t width,
                      const double *centre, const double *jacobian, double *root, size_t stride) {
    const Unscented *own = self->own;
    const size_t n = self->size;
    matrix_multiply(&self->system->host.blas, rows, n, n, jacobian, belief + n, own->linear);
    copy(rows, centre, own->mean);
    for (size_t i = 0; i < rows; i++) {
        copy(n, own->linear + i * n, root + i * stride);
        fill(n, 0, root + i * stride + n);
    }
    for (const Pair *pair = own->pairs; pair < own->pairs + own->n_pairs; pair++) {
        const double *ahead = own->values + pair->first * width, *behind = ahead + width;
        const double *middle = pair->ahead != pair->behind ? behind + width : centre;
        const double inverse = 1 / (pair->ahead + pair->behind);
        if (isnan(ahead[0] + behind[0] + middle[0])) {
            system_warn(self->system, MESSAGE_POINTS_FAILED);
            continue;
        }
        for (size_t i = 0; i < rows; i++) {
            const double plus = ahead[i] - centre[i], minus = behind[i] - centre[i];
            root[i * stride + pair->column] = (plus - minus) * inverse;
            root[i * stride + n + pair->column] =
                (plus + minus - 2 * (middle[i] - centre[i])) * (sqrt(2) / 6);
            own->mean[i] += (pair->behind * plus + pair->ahead * minus) * inverse * (1. / 3);
        }
    }
}

/* The one lower-triangular root whose columns have a positive diagonal entry or are zero. */
static void cholesky_factor(Observer *self, double *wide, size_t columns, double *root) {
    const Blas *blas = &self->system->host.blas;
    const size_t n = self->size;
    matrix_triangulate(blas, n, columns, columns, wide, self->algebra->work);
    for (size_t k = 0; k < n; k++) {
        double *row = wide + k * columns;
        if (!(fabs(row[k]) <= DEPENDENT_SHARE * vector_norm(k + 1, row))) continue;
        /* The later rows take this column into theirs. */
        double *rest = row + columns + k;
        const size_t count = n - k - 1;
        row[k] = 0;
        if (count) matrix_triangulate(blas, count, count + 1, columns, rest, self->algebra->work);
        for (size_t i = 0; i < count; i++) {
            copy(count, rest + i * columns, rest + i * columns + 1);
            rest[i * columns] = 0;
        }
    }
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++)
            root[i * n + j] =
                wide[j * columns + j] < 0 ? -wide[i * columns + j] : wide[i * columns + j];
}

static bool predict(Observer *self, double *belief, const double *u, double t, double dt) {
    const Unscented *own = self->own;
    const Algebra *a = self->algebra;
    const size_t n = self->size;
    make_stencil(self, belief);
    if ((!system_flows(self->system, own->n_points, own->points, u, t, dt, own->values) &&
         self->system->report.fault == FAULT_INPUT) ||
        !gaussian_transition(self, belief, u, t, dt))
        return false;
    for (size_t k = 0; self->positive && k < own->n_points; k++)
        to_logarithms(self, a->after, own->values + k * n);
    transform(self, belief, n, n, a->after, a->matrix, own->joint, 3 * n);
    gaussian_root(self, a->covariance, own->linear);
    for (size_t i = 0; i < n; i++) copy(n, own->linear + i * n, own->joint + (3 * i + 2) * n);
    copy(n, own->mean, belief);
    vector_clip(n, self->lower, self->upper, belief);
    cholesky_factor(self, own->joint, 3 * n, belief + n);
    return true;
}

/* Fills `values` with the outputs at the sigma points, and observes at the centre. */
static bool observe(Observer *self, const double *belief, const double *u, double t) {
    const Unscented *own = self->own;
    const size_t n = self->size, width = self->system->n_outputs;
    make_stencil(self, belief);
    for (size_t k = 0; k < own->n_points; k++)
        if (!system_output(self->system, own->points + k * n, u, t, own->values + k * width))
            fill(width, NAN, own->values + k * width);
    return gaussian_observe(self, belief, u, t);
}

static bool correct(Observer *self, double *belief, const double *u, double t, const double *y,
                    Correction correction) {
    const Unscented *own = self->own;
    const Algebra *a = self->algebra;
    const size_t n = self->size, width = self->system->n_outputs;
    if (!observe(self, belief, u, t)) return false;
    for (size_t i = 0; i < n; i++) {
        copy(n, belief + n + i * n, own->joint + 2 * i * n);
        fill(n, 0, own->joint + (2 * i + 1) * n);
    }
    transform(self, belief, self->n_sensors, width, a->outputs, a->jacobian, own->joint + 2 * n * n,
              2 * n);
    gaussian_update_jointly(self, belief, own->joint, 2 * n, y, own->mean, self->noise_std,
                            correction);
    cholesky_factor(self, own->joint, 2 * n, belief + n);
    gaussian_constrain(self, belief);
    return true;
}

static bool summarize(Observer *self, const double *belief, const double *u, double t,
                      double *summary) {
    const Unscented *own = self->own;
    const Algebra *a = self->algebra;
    const size_t n = self->size, m = self->n_sensors, width = self->system->n_outputs;
    double *std = summary + self->n_reported;
    copy(n, belief, summary);
    for (size_t i = 0; i < n; i++) std[i] = vector_norm(n, belief + n + i * n);
    if (width == m) return true;
    if (!observe(self, belief, u, t)) return false;
    transform(self, belief, width, width, a->outputs, a->jacobian, own->joint, 2 * n);
    copy(width - m, own->mean + m, summary + n);
    for (size_t i = m; i < width; i++) std[n + i - m] = vector_norm(2 * n, own->joint + 2 * n * i);
    return true;
}

FO_API const Kind ukf_kind = {create, gaussian_initial, predict, correct, summarize};
