#include "spread.h"

#include <math.h>

#define MOST_TERMS 24

static void exchange(double **a, double **b) {
    double *kept = *a;
    *a = *b;
    *b = kept;
}

static void take(Spread *from, Spread *to) {
    exchange(&from->transposed, &to->transposed);
    exchange(&from->covariance, &to->covariance);
}

Spread spread_create(size_t n, Pool *pool) {
    return (Spread){pool_numbers(pool, n * n), pool_numbers(pool, n * n)};
}

static Sparse sparse_create(size_t n, Pool *pool) {
    return (Sparse){pool_take(pool, n + 1, sizeof(int)), pool_take(pool, n * n + 1, sizeof(int)),
                    pool_numbers(pool, n * n + 1)};
}

void spreader_create(Spreader *self, size_t n, const Blas *blas, double tolerance, Pool *pool) {
    Spread *spreads[] = {&self->spare, &self->early, &self->late, &self->piece, &self->rough};
    double **matrices[] = {&self->product, &self->exponent, &self->middle, &self->last};
    *self = (Spreader){.n = n, .blas = blas, .tolerance = tolerance};
    for (int i = 0; i < 5; i++) *spreads[i] = spread_create(n, pool);
    for (int i = 0; i < 4; i++) *matrices[i] = pool_numbers(pool, n * n);
    for (int i = 0; i <= SPREAD_DEEPEST; i++) self->firsts[i] = pool_numbers(pool, n * n);
    self->variances = pool_numbers(pool, n);
    self->sizes = pool_numbers(pool, n);
    self->by_rows = sparse_create(n, pool);
    self->by_columns = sparse_create(n, pool);
}

void spread_none(size_t n, Spread *spread) {
    matrix_identity(n, spread->transposed);
    fill(n * n, 0, spread->covariance);
}

static void multiply(const Spreader *self, const double *A, const double *B, double *C) {
    matrix_multiply(self->blas, self->n, self->n, self->n, A, B, C);
}

/* Phi W Phi' */
static void carry(Spreader *self, const double *W, const double *transposed, double *result) {
    const size_t n = self->n;
    multiply(self, W, transposed, self->product);
    matrix_multiply_transposed(self->blas, n, n, n, transposed, self->product, result);
}

/* Far from the diagonal of a long chain, products would underflow, which is very slow. */
static double flushed(double x) { return fabs(x) < 1e-140 ? 0 : x; }

void spread_then(Spreader *self, const Spread *first, const Spread *later, Spread *result) {
    double *restrict matrix = self->spare.transposed, *restrict W = self->spare.covariance;
    multiply(self, first->transposed, later->transposed, matrix);
    carry(self, first->covariance, later->transposed, W);
    for (size_t i = 0; i < self->n * self->n; i++) {
        W[i] = flushed(W[i] + later->covariance[i]);
        matrix[i] = flushed(matrix[i]);
    }
    take(&self->spare, result);
}

/* Fill `by_rows` with A and `by_columns` with its transpose, and return the norm of A. */
static double compress(Spreader *self, const double *A) {
    const size_t n = self->n;
    const Sparse rows = self->by_rows, columns = self->by_columns;
    double norm = 0;
    int count = 0;
    memset(columns.starts, 0, (n + 1) * sizeof(int));
    for (size_t i = 0; i < n; i++) {
        double sum = 0;
        for (size_t j = 0; j < n; j++) {
            if (A[i * n + j] == 0) continue;
            sum += fabs(rows.values[count] = A[i * n + j]);
            rows.columns[count++] = (int)j;
            columns.starts[j]++;
        }
        rows.starts[i + 1] = count;
        norm = isnan(sum) ? HUGE_VAL : larger(sum, norm);
    }
    for (size_t j = 0; j < n; j++) columns.starts[j + 1] += columns.starts[j];
    for (size_t i = n; i-- > 0;)
        for (int k = rows.starts[i]; k < rows.starts[i + 1]; k++) {
            const int place = --columns.starts[rows.columns[k]];
            columns.columns[place] = (int)i;
            columns.values[place] = rows.values[k];
        }
    return norm;
}

/* C = factor A B or factor A' B, for the A that was compressed. */
static void apply(Spreader *self, const double *A, bool transposed, double factor, const double *B,
                  double *C) {
    const size_t n = self->n;
    if (n < 16 || 4 * (size_t)self->by_rows.starts[n] < n * n) {
        sparse_multiply(n, transposed ? &self->by_columns : &self->by_rows, factor, B, C);
        return;
    }
    (transposed ? matrix_multiply_transposed : matrix_multiply)(self->blas, n, n, n, A, B, C);
    for (size_t i = 0; i < n * n; i++) C[i] *= factor;
}

/* The terms of Taylor's series for an exponent of this norm. Noise reaches the end of a chain of
 * integrators only in late terms, however small the norm, unless doubling takes it there. */
static int terms_for(const Spreader *self, double norm, int doublings) {
    const int least = doublings > 2 ? 27 / doublings : 12;
    int terms = 1;
    for (double next = norm * norm / 2; next > 0.01 * self->tolerance && terms < MOST_TERMS;)
        next *= norm / (++terms + 1);
    return terms > least ? terms : least;
}

/* Taylor's series covers a short time, where it needs only sparse products; doubling the rest. */
void spread_constant(Spreader *self, const double *A, double h, const double *Q, Spread *result) {
    const size_t n = self->n;
    const double norm = compress(self, A);
    int doublings = 0;
    if (!(norm < 1e300)) {
        fill(n * n, NAN, result->transposed);
        fill(n * n, NAN, result->covariance);
        return;
    }
    const double reach = n < 32 ? 0.25 : 0.5;
    if (norm > reach) frexp(norm / reach, &doublings);
    self->work += 1 + (size_t)doublings;
    const double part = ldexp(1, -doublings), noise = h * part;

    matrix_identity(n, result->transposed);
    for (int k = terms_for(self, part * norm, doublings); k > 0; k--) {
        apply(self, A, true, part / k, result->transposed, self->product);
        exchange(&result->transposed, &self->product);
        for (size_t i = 0; i < n; i++) result->transposed[i * n + i] += 1;
    }
    double *restrict W = result->covariance, *restrict half = self->product;
    for (size_t i = 0; i < n * n; i++) W[i] = noise * Q[i];
    for (int k = terms_for(self, 2 * part * norm, doublings); k > 1; k--) {
        apply(self, A, false, part / k, W, half);
        matrix_transpose(n, n, half, W);
        for (size_t i = 0; i < n * n; i++) W[i] += half[i] + noise * Q[i];
    }
    for (; doublings > 0; doublings--) spread_then(self, result, result, result);
}

/* exponent = a first + b middle + c last; returns the sum of its entries' sizes. */
static double blend(Spreader *self, const double *first, double a, double b, double c) {
    const double *restrict middle = self->middle, *restrict last = self->last;
    double *restrict sum = self->exponent, size = 0;
    for (size_t i = 0; i < self->n * self->n; i++)
        sum[i] = a * first[i] + b * middle[i] + c * last[i];
    fill(self->n, 0, self->sizes);
    for (size_t i = 0; i < self->n; i++)
        for (size_t j = 0; j < self->n; j++) self->sizes[j] += fabs(sum[i * self->n + j]);
    for (size_t j = 0; j < self->n; j++) size = larger(size, self->sizes[j]);
    return size;
}

/* Whether one exponential of the mean A fills `piece` well enough. The change of A bounds the error
 * in Phi. That in a variance is relative, and shows once W is known. */
static bool steady(Spreader *self, const double *first, double h, const double *Q) {
    const size_t n = self->n;
    const double limit = 10 * pow(self->tolerance, 0.8), *W;
    double largest = 0;
    if (!(blend(self, first, -h / 12, 0, h / 12) + blend(self, first, h / 6, -h / 3, h / 6) <
          limit))
        return false;
    blend(self, first, h / 6, 2 * h / 3, h / 6);
    spread_constant(self, self->exponent, h, Q, &self->piece);
    W = self->piece.covariance;
    blend(self, first, -h / 6, 0, h / 6);
    for (size_t i = 0; i < n; i++) largest = larger(W[i * n + i], largest);
    for (size_t i = 0; i < n; i++)
        if (fabs(vector_dot(n, self->exponent + i * n, W + i * n)) >
            limit * (W[i * n + i] + 1e-6 * largest))
            return false;
    return true;
}

/* The largest entry of `rough`, against the size of its column of Phi. */
static double matrix_error(const Spreader *self, const double *error, const double *transposed) {
    const size_t n = self->n;
    double worst = 0;
    for (size_t i = 0; i < n; i++) {
        double size = 1, largest = 0;
        for (size_t j = 0; j < n; j++) {
            size = larger(fabs(transposed[i * n + j]), size);
            largest = larger(fabs(error[i * n + j]), largest);
        }
        worst = larger(largest / size, worst);
    }
    return dense_is_finite(n * n, error) ? worst : HUGE_VAL;
}

/* The difference in `rough`, as far as it survives through `later`. The first piece that is
 * near the truth sets the `variances` that differences in W are measured against. */
static double surviving(Spreader *self, const Spread *later, bool *measured) {
    const size_t n = self->n;
    const double *dPhi = self->rough.transposed, *dW = self->rough.covariance;
    const double *Phi = self->piece.transposed;
    if (later) {
        multiply(self, dPhi, later->transposed, self->early.transposed);
        multiply(self, Phi, later->transposed, self->late.transposed);
        carry(self, dW, later->transposed, self->early.covariance);
        dPhi = self->early.transposed, Phi = self->late.transposed, dW = self->early.covariance;
    }
    const double in_matrix = matrix_error(self, dPhi, Phi);
    double largest = 0, in_variance = 0;
    for (size_t i = 0; i < n; i++) {
        if (!*measured) self->variances[i] = self->piece.covariance[i * n + i];
        self->sizes[i] = larger(later ? later->covariance[i * n + i] : 0, self->variances[i]);
        largest = larger(self->sizes[i], largest);
    }
    for (size_t i = 0; i < n; i++) {
        const double error = fabs(dW[i * n + i]) / (self->sizes[i] + 1e-6 * largest + 1e-300);
        in_variance = isnan(error) ? HUGE_VAL : larger(error, in_variance);
    }
    *measured |= in_matrix + in_variance < 0.3;
    return in_matrix + in_variance;
}

/* The commutator-free Magnus method fills `piece`, and returns its error. `rough` becomes its
 * difference from the midpoint rule, to first order: the two halves in reverse order undo the slope
 * of A. */
static double magnus(Spreader *self, const double *first, double h, const double *Q,
                     const Spread *later, bool *measured) {
    const size_t n = self->n;
    Spread *rough = &self->rough, *piece = &self->piece;
    blend(self, first, h / 4, h / 3, -h / 12);
    spread_constant(self, self->exponent, h / 2, Q, &self->early);
    blend(self, first, -h / 12, h / 3, h / 4);
    spread_constant(self, self->exponent, h / 2, Q, &self->late);
    spread_then(self, &self->early, &self->late, piece);
    spread_then(self, &self->late, &self->early, rough);
    blend(self, first, h / 6, -h / 3, h / 6);
    compress(self, self->exponent);
    apply(self, self->exponent, true, 1, self->late.transposed, self->product);
    multiply(self, self->early.transposed, self->product, self->exponent);
    for (size_t i = 0; i < n * n; i++) {
        rough->transposed[i] =
            (piece->transposed[i] - rough->transposed[i]) / 2 + self->exponent[i];
        rough->covariance[i] = (piece->covariance[i] - rough->covariance[i]) / 2;
    }
    return surviving(self, later, measured);
}

bool spread_along(Spreader *self, Rates rates, void *user, double start, double end,
                  const double *Q, Spread *result) {
    const double limit = 10 * pow(self->tolerance, 0.6); /* the estimate is of order 3, not 5 */
    double starts[SPREAD_DEEPEST + 1] = {start};
    int depths[SPREAD_DEEPEST + 1] = {0}, top = 0;
    bool begun = false, measured = false;
    self->work = 0;
    if (!rates(user, start, self->firsts[0]) || !rates(user, end, self->last)) return false;
    while (top >= 0) {
        const double h = end - starts[top], half = (starts[top] + end) / 2,
                     *first = self->firsts[top];
        if (self->work > SPREAD_MOST_WORK || !rates(user, half, self->middle)) return false;
        /* Short pieces would each take the whole allowance of `steady`, so only the first may. */
        if ((depths[top] > 0 || !steady(self, first, h, Q)) &&
            !(magnus(self, first, h, Q, begun ? result : NULL, &measured) <= limit)) {
            if (depths[top] < SPREAD_DEEPEST) {
                depths[top + 1] = ++depths[top];
                starts[++top] = half;
                exchange(&self->firsts[top], &self->middle);
                continue;
            }
            blend(self, first, 0, h, 0);
            spread_constant(self, self->exponent, h, Q, &self->piece);
        }
        if (begun) spread_then(self, &self->piece, result, result);
        else take(&self->piece, result);
        begun = true;
        end = starts[top];
        exchange(&self->firsts[top--], &self->last);
    }
    return true;
}
