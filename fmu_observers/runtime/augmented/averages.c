/* A step with the integrals of some outputs, as in observers/augmented/averages.py. */
#include "augmented.h"

enum { PARTS = 8, LEVELS = 4 };
static const double EXTRAPOLATION[LEVELS] = {-1 / 2835., 84 / 2835., -1344 / 2835., 4096 / 2835.};
static const double COARSER[LEVELS] = {0, 1 / 45., -20 / 45., 64 / 45.};

/* The n inner states, then a sum of each of the q outputs at each level: `size` in all. */
typedef struct Quadrature {
    size_t n, q, size;
    Transition sums, trial, part;
    double *product, *row;
} Quadrature;

static Transition transition_create(size_t rows, size_t columns, Observer *observer) {
    return (Transition){pool_numbers(&observer->pool, rows), observer_matrix(observer, rows, columns),
                        observer_matrix(observer, rows, rows)};
}

Quadrature *quadrature_create(Augmentation *augmentation) {
    Observer *observer = augmentation->observer;
    Pool *pool = &observer->pool;
    const size_t n = augmentation->inner->size, q = augmentation->averaged.count;
    const size_t size = n + LEVELS * q;
    Quadrature *self = pool_take(pool, 1, sizeof(Quadrature));
    if (self)
        *self = (Quadrature){.n = n,
                             .q = q,
                             .size = size,
                             .sums = transition_create(size, n, observer),
                             .trial = transition_create(size, n, observer),
                             .part = transition_create(n, n, observer),
                             .product = observer_matrix(observer, n, size),
                             .row = pool_numbers(pool, size)};
    return self;
}

static bool advance(Augmentation *a, double t, double h, const double *noise, bool keep) {
    const Quadrature *self = a->quadrature;
    const Transition trial = self->trial, part = self->part;
    const Blas *blas = &a->outer.host.blas;
    const size_t n = self->n, size = self->size;
    if (noise ? !system_transition(a->inner, trial.x, a->u, t, h, noise, keep, part.x, part.matrix,
                                   part.covariance)
              : !system_flow(a->inner, trial.x, a->u, t, h, keep, part.x))
        return augmentation_passes(a, false);
    copy(n, part.x, trial.x);
    if (!noise) return true;
    matrix_multiply(blas, n, n, n, part.matrix, trial.matrix, self->product);
    copy(n * n, self->product, trial.matrix);
    matrix_multiply(blas, n, n, size, part.matrix, trial.covariance, self->product);
    copy(n * size, self->product, trial.covariance);
    for (size_t i = 0; i < size; i++) {
        dense_apply(n, n, part.matrix, trial.covariance + i * size, self->row);
        if (i < n) dense_add_scaled(n, 1, part.covariance + i * n, self->row);
        copy(n, self->row, trial.covariance + i * size);
    }
    return true;
}

/* Add the output, whose gradient is c, to the sum k. */
static void gather(const Quadrature *self, size_t k, double weight, double y, const double *c) {
    const Transition trial = self->trial;
    const size_t n = self->n, size = self->size;
    trial.x[k] += weight * y;
    if (!c) return;
    for (size_t j = 0; j < n; j++) {
        dense_add_scaled(n, weight * c[j], trial.matrix + j * n, trial.matrix + k * n);
        dense_add_scaled(size, weight * c[j], trial.covariance + j * size,
                         trial.covariance + k * size);
    }
    for (size_t i = 0; i < size; i++)
        trial.covariance[i * size + k] += weight * vector_dot(n, c, trial.covariance + i * size);
}

/* Fill `trial` with the sums after a piece. */
static bool piece(Augmentation *a, double t, double span, const double *noise, bool keep) {
    const Quadrature *self = a->quadrature;
    const size_t n = self->n, size = self->size;
    const double h = span / PARTS;
    copy(size, self->sums.x, self->trial.x);
    if (noise) copy(size * n, self->sums.matrix, self->trial.matrix);
    if (noise) copy(size * size, self->sums.covariance, self->trial.covariance);
    for (int part = 0; part <= PARTS; part++) {
        if ((part && !advance(a, t + (part - 1) * h, h, noise, keep)) ||
            !augmentation_observe(a, self->trial.x, t + part * h, noise != NULL))
            return false;
        for (size_t k = 0; k < LEVELS * self->q; k++) {
            const int stride = PARTS >> (k / self->q);
            const size_t output = (size_t)a->averaged.at[k % self->q];
            if (part % stride == 0)
                gather(self, n + k, h * stride / (part % PARTS ? 1 : 2), a->outputs[output],
                       noise ? a->jacobian + output * n : NULL);
        }
    }
    return true;
}

/* The estimated error that a piece adds to an entry, whose levels are `stride` apart. */
static double error_of(const double *before, const double *after, size_t stride) {
    double error = 0;
    for (size_t level = 0; level < LEVELS; level++)
        error += (EXTRAPOLATION[level] - COARSER[level]) *
                 (after[level * stride] - before[level * stride]);
    return fabs(error);
}

static bool is_accurate(const Augmentation *a, double span, bool linearised) {
    const Quadrature *self = a->quadrature;
    const size_t n = self->n, q = self->q;
    for (size_t i = 0; i < q; i++) {
        const size_t output = (size_t)a->averaged.at[i], row = (n + i) * n;
        double error = error_of(self->sums.x + n + i, self->trial.x + n + i, q);
        double size = a->output_scale[output] + fabs(a->outputs[output]);
        for (size_t j = 0; linearised && j < n; j++) {
            const double scale = a->inner->scale[j];
            error +=
                scale * error_of(self->sums.matrix + row + j, self->trial.matrix + row + j, q * n);
            size += scale * fabs(a->jacobian[output * n + j]);
        }
        if (error > a->average_tolerance * span * size) return false;
    }
    return true;
}

/* Entry i of the extrapolated vector, from sums whose entries are `stride` apart. */
static double extrapolated(const Quadrature *self, const double *sums, size_t i, size_t stride) {
    double value = 0;
    if (i < self->n) return sums[i * stride];
    for (size_t level = 0; level < LEVELS; level++)
        value += EXTRAPOLATION[level] * sums[(i + level * self->q) * stride];
    return value;
}

static void extrapolate(const Quadrature *self, bool linearised, Transition step) {
    const size_t n = self->n, rows = n + self->q, size = self->size;
    const double *W = self->sums.covariance;
    for (size_t i = 0; i < rows; i++) {
        step.x[i] = extrapolated(self, self->sums.x, i, 1);
        for (size_t j = 0; linearised && j < n; j++) {
            step.matrix[i * n + j] = extrapolated(self, self->sums.matrix + j, i, n);
            step.covariance[i * rows + j] = step.covariance[j * rows + i] =
                extrapolated(self, W + j, i, size);
        }
        /* Between two sums, the levels lie along a diagonal. */
        for (size_t j = n; linearised && i >= n && j < rows; j++)
            step.covariance[i * rows + j] = extrapolated(self, W + j - i, i, size + 1);
    }
}

bool quadrature_step(Augmentation *a, double t, double dt, const double *noise, bool keep) {
    Quadrature *self = a->quadrature;
    const double unit = dt / MAX_AVERAGE_PIECES;
    fill(self->size, 0, self->sums.x);
    copy(self->n, a->z, self->sums.x);
    if (noise) {
        fill(self->size * self->n, 0, self->sums.matrix);
        matrix_identity(self->n, self->sums.matrix);
        fill(self->size * self->size, 0, self->sums.covariance);
    }
    for (int done = 0, length = MAX_AVERAGE_PIECES; done < MAX_AVERAGE_PIECES;) {
        if (!piece(a, t + done * unit, length * unit, noise, keep)) return false;
        if (length > 1 && !is_accurate(a, length * unit, noise != NULL)) {
            length /= 2;
            continue;
        }
        const Transition spare = self->sums;
        self->sums = self->trial, self->trial = spare;
        done += length;
        if (done % (2 * length) == 0) length *= 2;
    }
    extrapolate(self, noise != NULL, a->step);
    return true;
}
