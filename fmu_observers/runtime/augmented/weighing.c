/* Samples whose noise is their own, as in observers/augmented_timeline/weighing.py. */
#include "augmented.h"
#include "gaussian.h"

typedef struct Weighing {
    double *y, *sides, *std, *R, *weights, *mean, *covariance, *column;
    Correction seen;
} Weighing;

Weighing *weighing_create(Augmentation *augmentation) {
    Pool *pool = &augmentation->observer->pool;
    const size_t m = augmentation->observer->n_sensors;
    Weighing *self = pool_take(pool, 1, sizeof(Weighing));
    if (self)
        *self = (Weighing){.y = pool_numbers(pool, m),
                           .sides = pool_numbers(pool, m),
                           .std = pool_numbers(pool, m),
                           .R = pool_numbers(pool, m * m),
                           .weights = pool_numbers(pool, m * m),
                           .mean = pool_numbers(pool, m),
                           .covariance = pool_numbers(pool, m * m),
                           .column = pool_numbers(pool, m),
                           .seen = {pool_numbers(pool, m), pool_numbers(pool, m),
                                    pool_numbers(pool, m * m), pool_numbers(pool, 1)}};
    return self;
}

/* The kind's correction by `y` of the weighing, under the weights if there are any. */
static bool correct(Augmentation *a, Node node, const double *u, const double *weights,
                    Correction correction) {
    Observer *observer = a->observer;
    copy(observer->state.size, node.before, node.after);
    a->weights = weights;
    const bool done =
        observer->kind->correct(observer, node.after, u, *node.t, a->weighing->y, correction);
    a->weights = NULL;
    return done;
}

/* The mean of a standard normal number that is above `limit`, and the log of that chance. */
static double tail(double limit, double *log_chance) {
    const double log_density = gaussian_log_density(limit, 1);
    if (limit < 30) {
        *log_chance = log(erfc(limit / sqrt(2)) / 2);
        return exp(log_density - *log_chance);
    }
    const double mean = limit + 1 / (limit + 2 / (limit + 3 / (limit + 4 / limit)));
    *log_chance = log_density - log(mean);
    return mean;
}

/* Replace a saturated sample, and return its variance given the samples before it. */
static double replace(const Augmentation *a, size_t i, Correction correction) {
    const Weighing *self = a->weighing;
    const size_t diagonal = i * a->observer->n_sensors + i;
    const double side = self->sides[i], variance = self->covariance[diagonal];
    const double std = sqrt(correction.covariance[diagonal]);
    const double alone = side * correction.innovation[i] / std;
    const double limit = side * (self->y[i] - self->mean[i]) / sqrt(variance);
    double log_chance;
    if (!(alone <= MAX_SATURATION)) {
        system_warn(a->inner, MESSAGE_SATURATION_IMPLAUSIBLE, a->observer->sensors[i]);
        return self->y[i] = correction.innovation[i] = NAN;
    }
    correction.innovation[i] = side * std * tail(alone, &log_chance);
    const double shift = tail(limit, &log_chance);
    const double information = smaller(shift * (shift - limit), 1);
    *correction.log_likelihood += log_chance;
    if (!(information > LEAST_INFORMATION)) return self->y[i] = NAN;
    self->y[i] = self->mean[i] + side * sqrt(variance) / (shift - limit);
    self->R[diagonal] += variance * (1 / information - 1);
    *correction.log_likelihood -=
        gaussian_log_density(self->y[i] - self->mean[i], variance / information);
    return variance / information;
}

static void censor(const Augmentation *a, Correction correction) {
    const Weighing *self = a->weighing;
    const size_t m = a->observer->n_sensors;
    copy(m, correction.predicted, self->mean);
    copy(m * m, correction.covariance, self->covariance);
    for (size_t turn = 0; turn < 2 * m; turn++) { /* the saturated ones come last */
        const size_t i = turn % m;
        if ((self->sides[i] != 0) != (turn >= m)) continue;
        const double variance = turn < m ? self->covariance[i * m + i] : replace(a, i, correction);
        if (isnan(self->y[i])) continue;
        copy(m, self->covariance + i * m, self->column);
        dense_add_scaled(m, (self->y[i] - self->mean[i]) / variance, self->column, self->mean);
        for (size_t j = 0; j < m; j++)
            dense_add_scaled(m, -self->column[j] / variance, self->column,
                             self->covariance + j * m);
    }
}

/* Fill `weights` and weigh `y`, by Cholesky's method on R. Returns their log determinant. */
static double whiten(const Augmentation *a) {
    const Weighing *self = a->weighing;
    const size_t m = a->observer->n_sensors;
    double *L = self->R, *T = self->weights, *y = self->y, sum = 0;
    matrix_identity(m, T);
    for (size_t i = 0; i < m; i++) {
        if (isnan(y[i])) continue;
        for (size_t j = 0; j < i; j++) {
            const double rest = L[i * m + j] - vector_dot(j, L + i * m, L + j * m);
            L[i * m + j] = isnan(y[j]) ? 0 : rest / L[j * m + j];
            dense_add_scaled(j + 1, -L[i * m + j], T + j * m, T + i * m);
        }
        L[i * m + i] = sqrt(L[i * m + i] - vector_dot(i, L + i * m, L + i * m));
        for (size_t j = 0; j <= i; j++) T[i * m + j] /= L[i * m + i];
    }
    for (size_t i = m; i-- > 0;) {
        double weighted = 0;
        if (isnan(y[i])) continue;
        for (size_t j = 0; j <= i; j++)
            if (!isnan(y[j])) weighted += (T[i * m + j] *= a->observer->noise_std[i]) * y[j];
        y[i] = weighted;
        sum += log(T[i * m + i]);
    }
    return sum;
}

static void unwrap(const Augmentation *a, const double *y, const double *predicted) {
    for (size_t i = 0; i < a->observer->n_sensors; i++) {
        const double period = a->wraps[i];
        a->weighing->y[i] =
            y[i] + (period > 0 ? period * floor((predicted[i] - y[i]) / period + 0.5) : 0);
    }
}

/* Fill the record as if the kind knew each sample's noise, and R with that noise. */
static bool expect(Augmentation *a, Node node, const double *u, const double *y,
                   Correction correction) {
    const Weighing *self = a->weighing;
    const size_t m = a->observer->n_sensors;
    const double *noise = augmentation_values(a, node.y).noise, *own = a->observer->noise_std;
    double *gains = self->weights;
    fill(m * m, 0, gains);
    for (size_t i = 0; i < m; i++) {
        self->std[i] = a->varies && !isnan(y[i] + noise[i]) ? noise[i] : own[i];
        gains[i * m + i] = own[i] / self->std[i];
    }
    if (!correct(a, node, u, gains, correction)) return false;
    for (size_t i = 0; i < m; i++) {
        correction.predicted[i] /= gains[i * m + i];
        for (size_t j = 0; j < m; j++) {
            const double correlation = a->correlation ? a->correlation[i * m + j] : i == j;
            self->R[i * m + j] = correlation * self->std[i] * self->std[j];
            correction.covariance[i * m + j] /= gains[i * m + i] * gains[j * m + j];
            if (i != j) correction.covariance[i * m + j] += self->R[i * m + j];
        }
    }
    return true;
}

bool weighing_correct(Augmentation *a, Node node, const double *u, const double *y,
                      Correction correction) {
    const Weighing *self = a->weighing;
    const Observer *observer = a->observer;
    const size_t m = observer->n_sensors;
    const double *noise = augmentation_values(a, node.y).noise;
    bool saturates = false, weighs = false, wraps = false;
    for (size_t i = 0; i < m; i++) {
        self->sides[i] = (y[i] >= observer->sensor_high[i]) - (y[i] <= observer->sensor_low[i]);
        if (isnan(y[i])) continue;
        saturates |= self->sides[i] != 0;
        weighs |= saturates || a->correlation || (a->varies && !isnan(noise[i]));
        wraps |= a->wraps[i] > 0;
    }
    fill(m, NAN, self->y);
    if (weighs ? !expect(a, node, u, y, correction)
               : wraps && !correct(a, node, u, NULL, correction))
        return false;
    unwrap(a, y, correction.predicted);
    if (!weighs) return correct(a, node, u, NULL, correction);
    for (size_t i = 0; i < m; i++) correction.innovation[i] = self->y[i] - correction.predicted[i];
    *correction.log_likelihood = 0;
    if (saturates) censor(a, correction);
    *correction.log_likelihood += whiten(a);
    if (!correct(a, node, u, self->weights, self->seen)) return false;
    *correction.log_likelihood += *self->seen.log_likelihood;
    return true;
}
