/* W from Phi alone. Over the first rung, A is taken as log(Phi) / h, which gives W; each longer Phi
 * then doubles the time of that W. Every Phi is held transposed, as in a `Discretisation`. */
#include "cosim.h"

static void multiply(const CoSimulation *self, const double *A, const double *B, double *C) {
    discretiser_multiply(&self->system->discretiser, A, B, C);
}

static void add_identity(size_t n, const double *A, double factor, double *sum) {
    copy(n * n, A, sum);
    for (size_t i = 0; i < n; i++) sum[i * n + i] += factor;
}

size_t ladder_place(Ladder ladder, size_t k) {
    const size_t first_piece = ladder.marks - ladder.pieces;
    return k <= first_piece ? k : first_piece + ((size_t)1 << (k - first_piece)) - 1;
}

/* Whether the powers of Phi - I shrink by about the factor `radius` each, or faster. */
bool is_near_identity(CoSimulation *self, const double *Phi, double radius) {
    const size_t n = self->system->size;
    add_identity(n, Phi, -1, self->square[0]);
    for (int k = 0; k < 4; k++, radius *= radius)
        multiply(self, self->square[k % 2], self->square[k % 2], self->square[1 - k % 2]);
    for (size_t k = 0; k < n * n; k++)
        if (!(fabs(self->square[0][k]) < radius)) return false;
    return true;
}

/* log Phi = 2 artanh S, whose series converges fast. */
bool ladder_logarithm(CoSimulation *self, const double *Phi) {
    const size_t n = self->system->size;
    double *factors = self->square[0], *term = self->square[1], *square = self->square[2];
    if (!is_near_identity(self, Phi, NEAR_IDENTITY)) return false;
    add_identity(n, Phi, 1, factors);
    matrix_transpose(n, n, Phi, term);
    add_identity(n, term, -1, term);
    if (!dense_lu_factor(n, factors, self->pivots)) return false;
    for (size_t i = 0; i < n; i++) dense_lu_solve(n, factors, self->pivots, term + i * n);
    for (size_t k = 0; k < n * n; k++) self->square[3][k] = 2 * term[k];
    multiply(self, term, term, square);
    for (int power = 3; power < 23; power += 2) {
        multiply(self, term, square, factors);
        copy(n * n, factors, term);
        dense_add_scaled(n * n, 2. / power, term, self->square[3]);
    }
    return true;
}

double ladder_unsteadiness(CoSimulation *self, Ladder ladder, const double *matrices) {
    const size_t n = self->system->size;
    if (self->fixed_step > 0 || ladder.marks < 2) return 0;
    const double *half = matrices + (ladder.marks - 2) * n * n, *whole = half + n * n;
    multiply(self, half, half, self->square[2]);
    dense_add_scaled(n * n, -1, whole, self->square[2]);
    return matrix_row_error(n, n, whole, self->square[2]);
}

/* W over the first rung, in `rung`; and Phi and W over the share `part` of it, in `piece`. */
static void first_rung(CoSimulation *self, double h, const double *Phi, double part,
                       Discretisation *piece) {
    Discretiser *discretiser = &self->system->discretiser;
    const size_t n = self->system->size;
    Discretisation *rung = &self->rung;
    discretisation_none(n, piece);
    if (ladder_logarithm(self, Phi)) {
        discretise_van_loan(discretiser, self->square[3], h, self->intensity, rung);
        for (size_t k = 0; k < n * n; k++) self->square[3][k] *= part;
        if (part > 0)
            discretise_van_loan(discretiser, self->square[3], part * h, self->intensity, piece);
        return;
    }
    /* There are modes faster than the shortest step that is taken. */
    copy(n * n, Phi, rung->transposed);
    for (size_t k = 0; k < n * n; k++) rung->covariance[k] = h / 2 * self->intensity[k];
    discretiser_join(discretiser, rung, rung, rung);
    dense_add_scaled(n * n, part, rung->covariance, piece->covariance);
}

/* Phi and W after `count` first rungs, for a constant A. */
static void by_doubling(CoSimulation *self, Ladder ladder, const double *matrices, double count,
                        Discretisation *piece) {
    Discretiser *discretiser = &self->system->discretiser;
    const size_t n = self->system->size;
    Discretisation *rung = &self->rung;
    first_rung(self, ladder.h, matrices, count - floor(count), piece);
    size_t k = 0;
    for (double left = floor(count); left >= 1 && k <= MAX_RUNGS; left = floor(left / 2), k++) {
        copy(n * n, matrices + ladder_place(ladder, k) * n * n, rung->transposed);
        if (fmod(left, 2) != 0) discretiser_join(discretiser, piece, rung, piece);
        if (left > 1) discretiser_join(discretiser, rung, rung, rung);
    }
}

/* The transposed E, in `square[3]`, for which (I + E) Phi leads from `before` to `after`. It is
 * zero in the directions that have died out. Returns its largest entry. */
static double find_change(CoSimulation *self, const double *Phi, const double *before,
                          const double *after) {
    const Blas *blas = &self->system->host.blas;
    const size_t n = self->system->size;
    const double trace = larger(LEAST_TRACE, cosim_roughness(self));
    double *expected = self->square[0], *missed = self->square[1], *normal = self->square[2];
    multiply(self, before, Phi, expected);
    for (size_t j = 0; j < n * n; j += n) {
        double size = 1;
        for (size_t k = j; k < j + n; k++) size = larger(fabs(expected[k]), size);
        for (size_t k = j; k < j + n; k++)
            missed[k] = (after[k] - expected[k]) / size, expected[k] /= size;
    }
    matrix_multiply_transposed(blas, n, n, n, expected, expected, normal);
    for (size_t i = 0; i < n; i++) normal[i * n + i] += trace * trace;
    matrix_multiply_transposed(blas, n, n, n, missed, expected, self->square[3]);
    copy(n * n, self->square[3], missed);
    if (!dense_lu_factor(n, normal, self->pivots)) fill(n * n, NAN, missed);
    else for (size_t i = 0; i < n; i++) dense_lu_solve(n, normal, self->pivots, missed + i * n);
    matrix_transpose(n, n, missed, self->square[3]);
    double largest = 0;
    for (size_t k = 0; k < n * n; k++) largest = larger(fabs(missed[k]), largest);
    return largest;
}

/* Phi and W of the piece between two marks, in `rung`. */
static void later_piece(CoSimulation *self, double length, const double *before,
                        const double *after) {
    Discretiser *discretiser = &self->system->discretiser;
    const size_t n = self->system->size;
    Discretisation *rung = &self->rung;
    double *E = self->square[3];
    const double change = find_change(self, self->first.transposed, before, after);
    self->piece_change = larger(change, self->piece_change);
    add_identity(n, E, 1, self->square[0]);
    multiply(self, self->first.transposed, self->square[0], rung->transposed);
    /* The noise of a piece passes through half of it, on average. */
    for (size_t k = 0; k < n * n; k++) E[k] *= change < 1 ? 0.5 : 0;
    add_identity(n, E, 1, E);
    discretiser_propagate(discretiser, self->first.covariance, E, rung->covariance);
    if (ladder_logarithm(self, rung->transposed))
        discretise_van_loan(discretiser, self->square[3], length, self->intensity, rung);
    else self->rough_pieces += !(change < ROUGH_CHANGE);
}

bool ladder_discretise(CoSimulation *self, Ladder ladder, const double *matrices, double count,
                       Discretisation *result) {
    const size_t square = self->system->size * self->system->size;
    const double nearest = round(count), in_a_piece = ladder.count / (double)ladder.pieces;
    const double *Phi = matrices + (ladder.marks - ladder.pieces) * square;
    if (fabs(count - nearest) < SAME_PERIOD * count) count = nearest;
    if (!(count < exp2(floor(log2(ladder.count)) + 1))) return false;
    by_doubling(self, ladder, matrices, count == ladder.count ? in_a_piece : count, result);
    if (count != ladder.count) return true;
    copy(square, Phi, self->first.transposed);
    copy(square, result->covariance, self->first.covariance);
    self->piece_change = 0, self->rough_pieces = 0;
    if (vector_norm(square, self->intensity) == 0) { /* W is zero, however A changes */
        copy(square, matrices + (ladder.marks - 1) * square, result->transposed);
        return true;
    }
    if (ladder.pieces > 1 && in_a_piece > 1) /* pieces may look alike, yet change within */
        self->piece_change = 2 * find_change(self, Phi - square, Phi - square, Phi);
    for (size_t k = 1; k < ladder.pieces; k++, Phi += square) {
        later_piece(self, in_a_piece * ladder.h, Phi, Phi + square);
        discretiser_join(&self->system->discretiser, result, &self->rung, result);
    }
    copy(square, Phi, result->transposed);
    return true;
}
