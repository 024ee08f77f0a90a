#include "coordinates.h"

Coordinates coordinates_create(Observer *observer, const Spec *spec) {
    Pool *pool = &observer->pool;
    const Spec part = spec_group(spec, "coordinates");
    const Entry *lengths = spec_list(&part, "lengths"), *states = spec_list(&part, "states");
    size_t r = 0;
    for (size_t i = 0; i < lengths->count; i++) r += (size_t)lengths->numbers[i];
    const size_t n = r ? observer->size : 0, side = states->count ? 0 : n + r;
    const Coordinates self = {.observer = observer,
                              .rank = r,
                              .n_blocks = lengths->count,
                              .triangular = states->count > 0,
                              .J = pool_numbers(pool, r * n),
                              .inverse = pool_numbers(pool, n * r),
                              .A = pool_numbers(pool, r * r),
                              .C = pool_numbers(pool, observer->n_sensors * r),
                              .couplings = pool_numbers(pool, r),
                              .sensors = spec_integers(&part, "sensors"),
                              .lengths = spec_integers(&part, "lengths"),
                              .states = spec_integers(&part, "states"),
                              .lie = program_create(&part, "lie"),
                              .row_size = spec_numbers(&part, "row_size", states->count ? 0 : r),
                              .damping = spec_number(&part, "damping"),
                              .next_gradients = pool_numbers(pool, r * n),
                              .jacobian = pool_numbers(pool, n * n),
                              .sensing = pool_numbers(pool, observer->system->n_outputs * n),
                              .square = pool_numbers(pool, side * side),
                              .work = pool_numbers(pool, MATRIX_WORK * side)};
    for (size_t i = 0; !pool->failed && i < states->count; i++) {
        const size_t state = (size_t)self.states[i];
        self.J[i * n + state] = self.inverse[state * r + i] = 1;
    }
    return self;
}

static bool differentiate(Coordinates *self, const double *x, const double *u, double t) {
    System *system = self->observer->system;
    return system_jacobian(system, x, u, t, self->jacobian) &&
           system_output_jacobian(system, x, u, t, self->sensing);
}

static void lie_gradients(Coordinates *self, const double *x, const double *u, double t) {
    const size_t n = self->observer->size, r = self->rank;
    const double *arguments[] = {x, u, &t};
    double *both = self->square;
    program_run(&self->lie, arguments, both);
    for (size_t i = 0; i < 2 * r * n; i++)
        if (!isfinite(both[i])) both[i] = 0;
    for (size_t i = 0; i < r; i++)
        for (size_t j = 0; j < n; j++) {
            self->J[i * n + j] = both[2 * r * j + i];
            self->next_gradients[i * n + j] = both[2 * r * j + r + i];
        }
}

/* The rows of C, CA, CA^2, ... */
static void linear_gradients(Coordinates *self) {
    const Blas *blas = &self->observer->system->host.blas;
    const size_t n = self->observer->size;
    double *row = self->J, *next = self->next_gradients;
    for (size_t block = 0; block < self->n_blocks; block++)
        for (int order = 0; order < self->lengths[block]; order++, row += n, next += n) {
            copy(n, order ? next - n : self->sensing + (size_t)self->sensors[block] * n, row);
            matrix_multiply(blas, 1, n, n, row, self->jacobian, next);
        }
}

/* S'(S S' + d^2)^-1 for the scaled J = S, without squaring its condition: rotating the columns of
 * [S d; I 0] gives [L 0; Q *], and the inverse is Q L^-1. */
static void invert(Coordinates *self) {
    const System *system = self->observer->system;
    const size_t n = system->size, r = self->rank, side = n + r;
    double *L = self->square, *Q = L + r * side;
    fill(side * side, 0, L);
    for (size_t i = 0; i < r; i++) {
        for (size_t j = 0; j < n; j++)
            L[i * side + j] = self->J[i * n + j] * system->scale[j] / self->row_size[i];
        L[i * side + n + i] = self->damping;
    }
    for (size_t j = 0; j < n; j++) Q[j * side + j] = 1;
    matrix_triangulate(&system->host.blas, side, side, side, L, self->work);
    for (size_t j = 0; j < n; j++, Q += side)
        for (size_t i = r; i-- > 0;) {
            const double entry = Q[i] / L[i * side + i];
            dense_add_scaled(i, -entry, L + i * side, Q);
            self->inverse[j * r + i] = system->scale[j] * entry / self->row_size[i];
        }
}

static void map_derivatives(Coordinates *self, const double *x, const double *u, double t) {
    if (self->lie.length) lie_gradients(self, x, u, t);
    else linear_gradients(self);
    invert(self);
}

bool coordinates_map(Coordinates *self, const double *x, const double *u, double t) {
    if (self->triangular) return true;
    if (!self->lie.length && !differentiate(self, x, u, t)) return false;
    map_derivatives(self, x, u, t);
    return true;
}

static void linearise_chains(Coordinates *self) {
    const size_t n = self->observer->size, m = self->observer->n_sensors, r = self->rank;
    for (size_t j = 0; j < r; j++) {
        const size_t state = (size_t)self->states[j];
        for (size_t i = 0; i < r; i++)
            self->A[i * r + j] = self->jacobian[(size_t)self->states[i] * n + state];
        for (size_t i = 0; i < m; i++) self->C[i * r + j] = self->sensing[i * n + state];
    }
    for (size_t block = 0, j = 0; block < self->n_blocks; block++)
        for (int place = 0; place < self->lengths[block]; place++, j++)
            self->couplings[j] =
                place ? self->A[(j - 1) * r + j] : self->C[(size_t)self->sensors[block] * r + j];
}

static void linearise_derivatives(Coordinates *self) {
    const Blas *blas = &self->observer->system->host.blas;
    const size_t n = self->observer->size, r = self->rank;
    fill(r, 1, self->couplings);
    fill(r * r, 0, self->A);
    for (size_t i = 0; i + 1 < r; i++) self->A[i * r + i + 1] = 1;
    matrix_multiply(blas, self->observer->n_sensors, n, r, self->sensing, self->inverse, self->C);
    for (size_t block = 0, first = 0; block < self->n_blocks; block++) {
        const size_t last = first + (size_t)self->lengths[block] - 1;
        double *seen = self->C + (size_t)self->sensors[block] * r;
        matrix_multiply(blas, 1, n, r, self->next_gradients + last * n, self->inverse,
                        self->A + last * r);
        fill(r, 0, seen);
        seen[first] = 1;
        first = last + 1;
    }
}

bool coordinates_linearise(Coordinates *self, const double *x, const double *u, double t) {
    if (!differentiate(self, x, u, t)) return false;
    if (self->triangular) {
        linearise_chains(self);
    } else {
        map_derivatives(self, x, u, t);
        linearise_derivatives(self);
    }
    return true;
}
