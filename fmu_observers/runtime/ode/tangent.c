/* A is taken as a parabola over pieces of time, so that few Jacobians serve many steps. The steps
 * are those of the L-stable SDIRK method of order 4 in Hairer and Wanner, "Solving Ordinary
 * Differential Equations" II. One set of factors serves all columns. */
#include "tangent.h"

#include <stdint.h>

#define W BLOCK_WIDTH
#define GAMMA 0.25
#define MAX_TRIALS 100000
#define MAX_HALVINGS 16
/* The bend of A may show this many times the error that a step may, since the parabola takes it
 * into account. */
#define BEND_LIMITS 3

void tangent_create(Tangent *self, size_t n, const Sparsity *sparsity, const double *scale,
                    double tolerance, Pool *pool) {
    double **jacobians[] = {&self->first, &self->middle, &self->last, &self->between};
    *self = (Tangent){.n = n, .sparsity = sparsity, .scale = scale};
    /* 10% at the usual tolerance. The estimates are of a lower order, so errors are far smaller. */
    self->limit = smaller(300 * sqrt(tolerance), 0.1);
    for (int i = 0; i < 4; i++) *jacobians[i] = pool_numbers(pool, jacobian_size(n, sparsity));
    for (int s = 0; s < TANGENT_STAGES; s++) {
        double *workspace = pool_numbers(pool, factors_size(n, sparsity));
        if (workspace) self->factors[s] = factors_in(workspace, n, sparsity);
        self->stages[s] = pool_numbers(pool, n * W);
    }
    self->sketch = pool_numbers(pool, n * W);
    self->block = pool_numbers(pool, n * W);
    self->floors = pool_numbers(pool, n);
}

void tangent_begin(Tangent *self, const Directions *directions) {
    const size_t count = directions->count;
    double largest = 0;
    self->directions = *directions;
    self->moving = self->steps = 0;
    self->step = HUGE_VAL;
    for (size_t i = 0; i < self->n; i++) {
        const double *row = directions->values + i * count;
        self->floors[i] = vector_dot(count, row, row);
        largest = larger(self->floors[i] / (self->scale[i] * self->scale[i]), largest);
    }
    for (size_t i = 0; i < self->n; i++)
        self->floors[i] =
            1e-2 * self->floors[i] + 1e-10 * largest * self->scale[i] * self->scale[i] + 1e-280;
}

bool tangent_admit(Tangent *self, double time) {
    const size_t before = self->moving;
    while (self->moving < self->directions.count &&
           direction_start(&self->directions, self->moving) <= time)
        self->moving++;
    return self->moving > before;
}

/* Add the columns from `first` up to `end` to the sketch, with signs that depend on their number
 * alone. Its rows then have about the norms of theirs. */
static void sketch_columns(Tangent *self, size_t first, size_t end) {
    const size_t count = self->directions.count;
    for (; first < end; first += W) {
        const size_t width = end - first < W ? end - first : W;
        double signs[W * W];
        for (size_t j = 0; j < width; j++) {
            uint64_t bits = (first + j + 1) * UINT64_C(0x9E3779B97F4A7C15);
            bits = (bits ^ bits >> 29) * UINT64_C(0xBF58476D1CE4E5B9);
            for (size_t c = 0; c < W; c++)
                signs[j * W + c] = (bits >> (63 - c) & 1 ? 1 : -1) / sqrt(W);
        }
        for (size_t i = 0; i < self->n; i++) {
            const double *row = self->directions.values + i * count + first;
            double sums[W];
            matrix_combine_rows(width, W, row, 1, signs, sums);
            for (int c = 0; c < W; c++) (self->sketch + i * W)[c] += sums[c];
        }
    }
}

static void sketch_afresh(Tangent *self, size_t columns) {
    fill(self->n * W, 0, self->sketch);
    sketch_columns(self, 0, columns);
}

/* The worst row of `errors`, against the sketch `before` and `after`, in limits. */
static double error_in_limits(const Tangent *self, const double *errors, const double *before,
                              const double *after) {
    double worst = 0;
    for (size_t i = 0; i < self->n; i++) {
        double error[W / 2], size[W / 2], squared = 0, allowed = self->floors[i];
        for (size_t c = 0, k = i * W, l = k + W / 2; c < W / 2; c++, k++, l++) {
            error[c] = errors[k] * errors[k] + errors[l] * errors[l];
            size[c] = before[k] * before[k] + before[l] * before[l] + after[k] * after[k] +
                      after[l] * after[l];
        }
        for (int c = 0; c < W / 2; c++) squared += error[c], allowed += size[c] / 2;
        if (!(squared <= worst * allowed)) worst = isnan(squared) ? HUGE_VAL : squared / allowed;
    }
    return sqrt(worst) / self->limit;
}

/* between = a first + b middle + c last */
static void blend(Tangent *self, double a, double b, double c) {
    const double *first = self->first, *middle = self->middle, *last = self->last;
    double *restrict sum = self->between;
    for (size_t k = 0, size = jacobian_size(self->n, self->sparsity); k < size; k++)
        sum[k] = a * first[k] + b * middle[k] + c * last[k];
}

/* The lasting effect of how far A is from straight over a piece of this length, in its limits. */
static double bend(Tangent *self, double length) {
    double *effect = self->block;
    if (!factors_compute(self->factors, 1 / length, self->middle)) return HUGE_VAL;
    blend(self, -0.5, 1, -0.5);
    jacobian_apply(self->n, self->sparsity, self->between, W, self->sketch, effect);
    factors_solve_block(self->factors, effect);
    return error_in_limits(self, effect, self->sketch, self->sketch) / BEND_LIMITS;
}

/* For a step of size h that covers the part `share` of the piece, from the part `done` on. */
static bool factor_stages(Tangent *self, double h, double done, double share) {
    static const double c[TANGENT_STAGES] = {0.25, 0.75, 0.55, 0.5, 1};
    for (int s = 0; s < TANGENT_STAGES; s++) {
        const double at = done + c[s] * share;
        blend(self, (1 - at) * (1 - 2 * at), 4 * at * (1 - at), at * (2 * at - 1));
        if (!factors_compute(self->factors + s, 1 / (GAMMA * h), self->between)) return false;
    }
    return true;
}

/* sum = factor ((`own` - the weights' sum) y + the weighted first `count` stages). The tiny
 * offset keeps the tails of a long chain from underflow, which is very slow. */
static inline void combine(const Tangent *self, const double *y, double factor, double own,
                           int count, const double *weights, double *restrict sum) {
    const double *stages[TANGENT_STAGES];
    for (int s = 0; s < count; s++) stages[s] = self->stages[s], own -= weights[s];
    for (size_t k = 0; k < self->n * W; k++) {
        double total = own * y[k];
        for (int s = 0; s < count; s++) total += weights[s] * stages[s][k];
        sum[k] = factor * total + 1e-150;
    }
}

/* The step from y, which ends in the last stage. */
static void take_stages(Tangent *self, const double *y, double h) {
    static const double a[TANGENT_STAGES][TANGENT_STAGES - 1] = {
        {0},
        {2},
        {42. / 25, -4. / 25},
        {89. / 68, -25. / 136, 15. / 136},
        {-37. / 12, -103. / 24, 275. / 8, -85. / 3}};
    /* Written out, so that the compiler knows the length of each sum. */
#define STAGE(s)                                                   \
    combine(self, y, 1 / (GAMMA * h), 1, s, a[s], self->stages[s]), \
        factors_solve_block(self->factors + s, self->stages[s])
    STAGE(0), STAGE(1), STAGE(2), STAGE(3), STAGE(4);
}

/* Each row of `errors`, divided so many times by 1 + GAMMA h times the rate at which it falls. */
static void discount_rows(const Tangent *self, double h, int times, const double *errors,
                          double *result) {
    jacobian_apply(self->n, self->sparsity, self->between, W, errors, result);
    for (size_t i = 0; i < self->n; i++, errors += W, result += W) {
        const double size = vector_dot(W, errors, errors), fall = -vector_dot(W, errors, result);
        const double share = fall > 0 ? size / (size + GAMMA * h * fall) : 1;
        for (int c = 0; c < W; c++) result[c] = (times > 1 ? share : 1) * share * errors[c];
    }
}

/* The estimate overstates the error of a fast decay, and a step that follows damps that error
 * further. Solves allow for both, but would hide a fast oscillation too. In one of those some row
 * always grows, so the rows are also judged each by its own rate. */
static double try_on_sketch(Tangent *self, double h, bool is_last) {
    static const double e[TANGENT_STAGES] = {23. / 6, 17. / 12, -125. / 4, 85. / 3, 1};
    const double *after = self->stages[TANGENT_STAGES - 1];
    const int times = is_last ? 1 : 2;
    take_stages(self, self->sketch, h);
    combine(self, self->sketch, 1, 0, TANGENT_STAGES, e, self->block);
    discount_rows(self, h, times, self->block, self->stages[0]);
    for (int k = 0; k < times; k++) {
        for (size_t i = 0; i < self->n * W; i++) self->block[i] /= GAMMA * h;
        factors_solve_block(self->factors + TANGENT_STAGES - 1, self->block);
    }
    return larger(error_in_limits(self, self->stages[0], self->sketch, after),
                  error_in_limits(self, self->block, self->sketch, after));
}

static void move_columns(Tangent *self, double h) {
    const size_t count = self->directions.count;
    for (size_t first = 0; first < self->moving; first += W) {
        const size_t width = self->moving - first < W ? self->moving - first : W;
        double *columns = self->directions.values + first;
        if (width < W) fill(self->n * W, 0, self->block);
        for (size_t i = 0; i < self->n; i++)
            for (size_t c = 0; c < width; c++) self->block[i * W + c] = columns[i * count + c];
        take_stages(self, self->block, h);
        const double *after = self->stages[TANGENT_STAGES - 1];
        for (size_t i = 0; i < self->n; i++)
            for (size_t c = 0; c < width; c++) columns[i * count + c] = flushed(after[i * W + c]);
    }
}

static bool across_piece(Tangent *self, double origin, double start, double end) {
    const Directions *directions = &self->directions;
    const double length = end - start, near = 1e-12 * (fabs(origin) + end);
    double done = 0;
    sketch_afresh(self, self->moving);
    for (long trials = 0; done < length; trials++) {
        const size_t moving = self->moving;
        if (trials == MAX_TRIALS) return false;
        if (tangent_admit(self, origin + start + done + near))
            sketch_columns(self, moving, self->moving);
        const double next = self->moving < directions->count
                                ? direction_start(directions, self->moving) - origin - start
                                : length;
        const double stop = next < length - near ? next : length, left = stop - done;
        if (!self->moving) {
            done = stop;
            continue;
        }
        const double h = left / larger(ceil(0.9 * left / self->step), 1);
        /* The errors of an oscillation or of a travelling front add up, so later steps get less. */
        const double weight = larger((double)self->steps - 1, 1);
        const double error = factor_stages(self, h, done / length, h / length)
                                 ? weight * try_on_sketch(self, h, h == left)
                                 : HUGE_VAL;
        /* Short of its limit the error goes with h^4. Past it, a fast decay makes it fall slowly. */
        const double factor = 0.85 * pow(error + 1e-8, error <= 1 ? -0.25 : -0.5);
        if (!(error <= 1)) {
            /* Where the first trial fails, a second step to damp its error is often enough. */
            self->step = h * (trials ? larger(smaller(factor, 0.4), 0.1) : larger(factor, 0.5));
            if (!(self->step > 1e-15 * done && self->step > 1e-30 * length)) return false;
            continue;
        }
        self->step = h == left ? larger(self->step, h * smaller(factor, 8)) : h * smaller(factor, 8);
        swap_buffers(&self->sketch, self->stages + TANGENT_STAGES - 1);
        move_columns(self, h);
        self->steps += factor < 1.3; /* steps that grow follow a decay, whose errors do not last */
        done = h == left ? stop : done + h;
    }
    return true;
}

TangentStatus tangent_follow(Tangent *self, JacobianAt jacobian, void *user, double origin,
                             double start, double end) {
    const double shortest = ldexp(end - start, -MAX_HALVINGS);
    double length = end - start;
    size_t due = self->moving;
    while (due < self->directions.count && direction_start(&self->directions, due) < origin + end)
        due++;
    if (!due) return TANGENT_OK;
    if (!jacobian(user, start, self->first)) return TANGENT_NO_JACOBIAN;
    while (start < end) {
        double stop = start + 1.5 * length < end ? start + length : end, error;
        if (!jacobian(user, stop, self->last)) return TANGENT_NO_JACOBIAN;
        sketch_afresh(self, due);
        for (;;) {
            length = stop - start;
            if (!jacobian(user, start + length / 2, self->middle)) return TANGENT_NO_JACOBIAN;
            if ((error = bend(self, length)) <= 1 || length <= shortest) break;
            stop = start + length / 2;
            swap_buffers(&self->middle, &self->last);
        }
        if (!across_piece(self, origin, start, stop)) return TANGENT_RUNAWAY;
        swap_buffers(&self->first, &self->last);
        start = stop;
        if (error < 0.25) length *= 2;
    }
    return TANGENT_OK;
}
