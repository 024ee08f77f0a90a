/* Phi and W for an A that changes: pieces of time, halved until their error estimates pass. */
#include <math.h>

#include "discretise.h"

/* An error estimate that tells of a sharp front. */
#define SHARP_FRONT 0.02
/* The bounds of `steady` overstate the errors of a filter's estimates some ten times. */
#define QUICK_FACTOR 40
/* The worst entry of a large Phi is an outlier, often in a state whose nominal value is far off. */
#define LARGE_MATRIX_WEIGHT 0.1

/* The diagonal of Phi W Phi', added to `variances`. */
static void add_variances(Discretiser *self, const double *W, const double *restrict transposed,
                          double *restrict variances) {
    const size_t n = self->n;
    discretiser_multiply(self, W, transposed, self->product);
    for (size_t k = 0; k < n * n; k += n)
        for (size_t i = 0; i < n; i++) variances[i] += transposed[k + i] * self->product[k + i];
}

/* exponent = a first + b middle + c last */
static void blend(Discretiser *self, const double *first, double a, double b, double c) {
    const double *restrict middle = self->middle, *restrict last = self->last;
    double *restrict sum = self->exponent;
    for (size_t i = 0; i < self->n * self->n; i++)
        sum[i] = a * first[i] + b * middle[i] + c * last[i];
}

/* The same, and its largest sum of sizes in a column. */
static double blended_norm(Discretiser *self, const double *first, double a, double b, double c) {
    const size_t n = self->n;
    double *restrict sizes = self->sizes, norm = 0;
    blend(self, first, a, b, c);
    fill(n, 0, sizes);
    for (size_t k = 0; k < n * n; k += n)
        for (size_t j = 0; j < n; j++) sizes[j] += fabs(self->exponent[k + j]);
    for (size_t j = 0; j < n; j++) norm = larger(norm, sizes[j]);
    return norm;
}

/* Whether one exponential of the mean A fills `piece` well enough. The change of A bounds the error
 * in Phi. That in a variance is relative, and shows once W is known. */
static bool steady(Discretiser *self, const double *first, double h, const double *Q) {
    const size_t n = self->n;
    const double limit = self->steady_limit * (self->quick ? QUICK_FACTOR : 1), *W;
    double largest = 0;
    const double trend = blended_norm(self, first, -h / 12, 0, h / 12);
    if (!(trend < limit && trend + blended_norm(self, first, h / 6, -h / 3, h / 6) < limit))
        return false;
    blend(self, first, h / 6, 2 * h / 3, h / 6);
    discretise_van_loan(self, self->exponent, h, Q, &self->piece);
    W = self->piece.covariance;
    blend(self, first, -h / 6, 0, h / 6);
    for (size_t i = 0; i < n; i++) largest = larger(W[i * n + i], largest);
    for (size_t i = 0; i < n; i++)
        if (fabs(vector_dot(n, self->exponent + i * n, W + i * n)) >
            limit * (W[i * n + i] + 1e-6 * largest))
            return false;
    return true;
}

/* The variances of half the difference that reversing `early` and `late` makes, after `later`. */
static void variance_errors(Discretiser *self, const Discretisation *later, double *errors) {
    const size_t n = self->n;
    const double *W = self->piece.covariance, *early = self->early.covariance;
    double *dW = self->rough.covariance;
    if (later) {
        discretiser_propagate(self, self->late.covariance, self->early.transposed, dW);
        for (size_t i = 0; i < n * n; i++) dW[i] = flushed(dW[i] + early[i] - W[i]);
    }
    for (size_t i = 0; i < n; i++) errors[i] = later ? 0 : early[i * n + i] - W[i * n + i];
    if (later) add_variances(self, dW, later->transposed, errors);
    else add_variances(self, self->late.covariance, self->early.transposed, errors);
    for (size_t i = 0; i < n; i++) errors[i] = fabs(errors[i]) / 2;
}

/* Set the `variances` from `piece`. If that is the later half of the span, guess that the earlier
 * is the same. */
static void measure(Discretiser *self) {
    const Discretisation *piece = &self->piece;
    for (size_t i = 0; i < self->n; i++) self->variances[i] = piece->covariance[i * self->n + i];
    if (self->halved) add_variances(self, piece->covariance, piece->transposed, self->variances);
}

/* Whether that guess was too large for the final W, so that errors passed too easily. */
static bool overrated(const Discretiser *self, const double *W) {
    const size_t n = self->n;
    double largest = 0;
    for (size_t i = 0; i < n; i++) largest = larger(W[i * n + i], largest);
    for (size_t i = 0; i < n; i++)
        if (!(self->variances[i] <= 1.2 * (W[i * n + i] + 1e-6 * largest))) return true;
    return false;
}

/* The error of `piece`, as far as it survives through `later`. The first piece that is near the
 * truth sets the `variances` that differences in W are measured against. */
static double surviving(Discretiser *self, const Discretisation *later, bool *measured) {
    const size_t n = self->n;
    const double *dPhi = self->rough.transposed, *Phi = self->piece.transposed;
    if (!*measured) measure(self);
    variance_errors(self, later, self->errors);
    if (later) {
        discretiser_multiply(self, dPhi, later->transposed, self->early.transposed);
        discretiser_multiply(self, Phi, later->transposed, self->late.transposed);
        dPhi = self->early.transposed, Phi = self->late.transposed;
    }
    const double weight = n >= LARGE_FROM ? LARGE_MATRIX_WEIGHT : 1;
    const double in_matrix =
        dense_is_finite(n * n, dPhi) ? weight * matrix_row_error(n, n, Phi, dPhi) : HUGE_VAL;
    double largest = 0, in_variance = 0;
    for (size_t i = 0; i < n; i++) {
        self->sizes[i] = larger(later ? later->covariance[i * n + i] : 0, self->variances[i]);
        largest = larger(self->sizes[i], largest);
    }
    for (size_t i = 0; i < n; i++) {
        const double error = self->errors[i] / (self->sizes[i] + 1e-6 * largest + 1e-300);
        in_variance = isnan(error) ? HUGE_VAL : larger(error, in_variance);
    }
    *measured |= in_matrix + in_variance < 0.3;
    return in_matrix + in_variance;
}

/* The commutator-free Magnus method fills `piece`, and returns its error: its difference from the
 * midpoint rule, to first order. The two halves in reverse order undo the trend of A. */
static double magnus(Discretiser *self, const double *first, double h, const double *Q,
                     const Discretisation *later, bool *measured) {
    const size_t n = self->n;
    Discretisation *rough = &self->rough, *piece = &self->piece;
    blend(self, first, h / 4, h / 3, -h / 12);
    discretise_van_loan(self, self->exponent, h / 2, Q, &self->early);
    blend(self, first, -h / 12, h / 3, h / 4);
    discretise_van_loan(self, self->exponent, h / 2, Q, &self->late);
    discretiser_join(self, &self->early, &self->late, piece);
    blend(self, first, h / 6, -h / 3, h / 6);
    matrix_multiply_transposed(self->blas, n, n, n, self->exponent, self->late.transposed,
                               self->product);
    discretiser_multiply(self, self->early.transposed, self->product, self->exponent);
    discretiser_multiply(self, self->late.transposed, self->early.transposed, rough->transposed);
    for (size_t i = 0; i < n * n; i++)
        rough->transposed[i] =
            flushed((piece->transposed[i] - rough->transposed[i]) / 2 + self->exponent[i]);
    return surviving(self, later, measured);
}

static bool by_pieces(Discretiser *self, JacobianAt jacobian, void *user, double start, double end,
                      const double *Q, Discretisation *result) {
    const double limit = self->magnus_limit;
    double starts[MAGNUS_MAX_DEPTH + 1] = {start};
    int depths[MAGNUS_MAX_DEPTH + 1] = {0}, top = 0;
    bool begun = false, measured = false;
    double in_halves = 0;
    self->work = 0;
    if (!jacobian(user, start, self->firsts[0]) || !jacobian(user, end, self->last)) return false;
    while (top >= 0) {
        const double h = end - starts[top], half = (starts[top] + end) / 2,
                     *first = self->firsts[top];
        if (self->work > MAGNUS_MAX_WORK || !jacobian(user, half, self->middle)) return false;
        double error = HUGE_VAL;
        if (depths[top] > 0 || !self->halved) {
            /* Short pieces would each take all the allowance of `steady`, so only the first may. */
            const bool is_steady = depths[top] == 0 && steady(self, first, h, Q);
            error = is_steady ? 0 : magnus(self, first, h, Q, begun ? result : NULL, &measured);
            self->halved = false;
        }
        if (depths[top] == 1) in_halves = larger(error, in_halves);
        if (!(error <= limit)) {
            if (depths[top] < MAGNUS_MAX_DEPTH) {
                depths[top + 1] = ++depths[top];
                starts[++top] = half;
                swap_buffers(&self->firsts[top], &self->middle);
                continue;
            }
            blend(self, first, 0, h, 0);
            discretise_van_loan(self, self->exponent, h, Q, &self->piece);
        }
        if (begun) discretiser_join(self, &self->piece, result, result);
        else discretisation_take(&self->piece, result);
        begun = true;
        end = starts[top];
        swap_buffers(&self->firsts[top--], &self->last);
    }
    /* One piece has at least four times the error of a half. After a sharp front the guess of
     * `measure` would only be overrated. */
    self->halved = 4 * in_halves > limit && in_halves < SHARP_FRONT;
    return true;
}

bool discretise_magnus(Discretiser *self, JacobianAt jacobian, void *user, double start, double end,
                       const double *Q, Discretisation *result) {
    const bool guessed = self->halved;
    if (!by_pieces(self, jacobian, user, start, end, Q, result)) return false;
    if (!guessed || !overrated(self, result->covariance)) return true;
    self->halved = false;
    return by_pieces(self, jacobian, user, start, end, Q, result);
}
