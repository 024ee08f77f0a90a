/* Newton's method, damped by the natural monotonicity test (Deuflhard, "Newton Methods for
 * Nonlinear Problems", 2004). The test compares corrections, so the units of the residuals do not
 * count. */
#include "loops.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "dense.h"

#define MAX_ITERATIONS 150
#define MAX_TRIALS 40
#define TOLERANCE 1e-10
#define PATH_TOLERANCE 1e-4
/* The part of its scale below which an unknown counts as zero. */
#define NEGLIGIBLE 1e-18
/* A full step that contracts this well stays with the nearest root. */
#define SURE_CONTRACTION 0.2
#define SHORTEST_STRIDE (1. / 64)
#define STACK_NUMBERS 2048

typedef struct {
    const Loop *loop;
    bool crosses_poles;
    int orientation; /* of the Jacobian last factored */
    double *w, *inputs, *goal;
    double *trial, *kept, *step, *correction, *weights, *bounds, *signs, *factors;
    double *g, *jacobian, *denominators; /* the results of `residuals`, which lie in a row */
    size_t *pivots;
} Solver;

static size_t workspace_size(const Loop *loop) {
    return (2 * loop->n + 8) * loop->n + 2 * (loop->n_inputs + loop->n_denominators) +
           loop->n_read + 1;
}

static double *carve(double **space, size_t count) {
    *space += count;
    return *space - count;
}

static Solver solver_in(double **space, const Loop *loop, double *w) {
    const size_t n = loop->n;
    Solver self = {.loop = loop, .w = w};
    double **vectors[] = {&self.trial,   &self.kept,   &self.step, &self.correction,
                          &self.weights, &self.g};
    self.bounds = carve(space, n + 1);
    for (int i = 0; i < 6; i++) *vectors[i] = carve(space, n);
    self.jacobian = carve(space, n * n);
    self.denominators = carve(space, loop->n_denominators);
    self.signs = carve(space, loop->n_denominators);
    self.factors = carve(space, n * n);
    self.inputs = carve(space, loop->n_inputs);
    self.goal = carve(space, loop->n_inputs);
    self.pivots = (void *)carve(space, n);
    return self;
}

static bool evaluate(Solver *self, const double *w) {
    const double *arguments[] = {w, self->inputs};
    self->loop->residuals(arguments, &self->g, NULL, NULL, 0);
    return dense_is_finite(self->loop->n, self->g);
}

static bool begin(Solver *self) {
    const bool is_defined = evaluate(self, self->w);
    copy(self->loop->n_denominators, self->denominators, self->signs);
    return is_defined;
}

/* Past a pole lie roots with no meaning, such as a negative concentration of ions. */
static bool reaches(Solver *self, const double *w) {
    if (!evaluate(self, w)) return false;
    for (size_t i = 0; !self->crosses_poles && i < self->loop->n_denominators; i++)
        if ((self->denominators[i] > 0) != (self->signs[i] > 0)) return false;
    return true;
}

static double size_of(const Solver *self, size_t i) {
    return fabs(self->w[i]) + self->loop->scales[i];
}

static double bounded(const Solver *self, size_t i, double value) {
    return larger(self->loop->lows[i], smaller(self->loop->highs[i], value));
}

/* Right beside a pole the residuals are noise, which can pass for a root. Fills `bounds`. */
static bool is_sound(Solver *self, const double *w) {
    const double *arguments[] = {w, self->inputs};
    self->loop->rounding(arguments, &self->bounds, NULL, NULL, 0);
    return self->bounds[self->loop->n] == 0;
}

/* Whether the residuals, last evaluated at w, are as small as rounding lets them be. */
static bool is_at_rounding(Solver *self, const double *w) {
    const size_t n = self->loop->n;
    if (!is_sound(self, w)) return false;
    for (size_t i = 0; i < n; i++) {
        const double *row = self->jacobian + i * n;
        double allowed = 16 * DBL_EPSILON * self->bounds[i];
        for (size_t j = 0; n > 1 && j < n; j++) /* what solving for the others leaves in a zero */
            allowed += fabs(row[j]) * NEGLIGIBLE * self->loop->scales[j];
        if (self->g[i] != 0 && !(fabs(self->g[i]) <= allowed && isfinite(allowed))) return false;
    }
    return true;
}

/* Rows are scaled first, so that the choice of pivots does not depend on units. */
static bool factor(Solver *self) {
    const size_t n = self->loop->n;
    for (size_t i = 0; i < n; i++) {
        const double *row = self->jacobian + i * n;
        double largest = 0;
        for (size_t j = 0; j < n; j++) largest = larger(largest, fabs(row[j]) * size_of(self, j));
        self->weights[i] = 1 / largest;
        for (size_t j = 0; j < n; j++) self->factors[i * n + j] = row[j] * self->weights[i];
    }
    self->orientation = 0;
    if (!dense_is_finite(n * n, self->factors) || !dense_lu_factor(n, self->factors, self->pivots))
        return false;
    self->orientation = 1;
    for (size_t i = 0; i < n; i++)
        if ((self->factors[i * n + i] < 0) != (self->pivots[i] != i)) self->orientation *= -1;
    return true;
}

/* The correction for the residuals, by the Jacobian last factored. Returns its scaled length. */
static double correct(const Solver *self, double *correction) {
    const size_t n = self->loop->n;
    double sum = 0;
    for (size_t i = 0; i < n; i++) correction[i] = -self->g[i] * self->weights[i];
    dense_lu_solve(n, self->factors, self->pivots, correction);
    for (size_t i = 0; i < n; i++) sum += fabs(correction[i]) / size_of(self, i);
    return sum;
}

static bool is_converged(const Solver *self, double tolerance) {
    for (size_t i = 0; i < self->loop->n; i++)
        if (!(fabs(self->correction[i]) <=
              tolerance * fabs(self->w[i]) + NEGLIGIBLE * self->loop->scales[i]))
            return false;
    return true;
}

/* Without damping, it gives up at the first step that does not contract well. */
static bool newton(Solver *self, bool is_damped, double tolerance) {
    const size_t n = self->loop->n;
    if (!begin(self)) return false;
    for (int iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        if (!factor(self)) return is_at_rounding(self, self->w);
        const double length = correct(self, self->step);
        double part = 1;
        for (int trial = 0;; part *= ++trial <= 3 ? 0.5 : 0.25) {
            for (size_t i = 0; i < n; i++)
                self->trial[i] = bounded(self, i, self->w[i] + part * self->step[i]);
            if (reaches(self, self->trial)) {
                const double allowed = is_damped ? 1 - part / 4 : SURE_CONTRACTION;
                if (correct(self, self->correction) < allowed * length) break;
                if (trial == 0 && is_at_rounding(self, self->trial)) {
                    copy(n, self->trial, self->w);
                    return true;
                }
            }
            if (!is_damped || trial == MAX_TRIALS) return false;
        }
        copy(n, self->trial, self->w);
        if (part == 1 && is_converged(self, tolerance)) {
            dense_add_scaled(n, 1, self->correction, self->w);
            return !is_damped || is_sound(self, self->w);
        }
    }
    return false;
}

/* A determinant that changes its sign shows a jump to another branch. */
static bool follow_path(Solver *self) {
    const Loop *loop = self->loop;
    copy(loop->n, loop->starts, self->w);
    for (double done = 0, stride = 1; done < 1;) {
        stride = smaller(stride, 1 - done);
        const double next = done + stride;
        const bool is_shortest = stride <= SHORTEST_STRIDE;
        for (size_t i = 0; i < loop->n_inputs; i++) {
            const double way = self->goal[i] - loop->start_inputs[i];
            self->inputs[i] = self->goal[i] - (isfinite(way) ? (1 - next) * way : 0);
        }
        copy(loop->n, self->w, self->kept);
        if (newton(self, is_shortest, next < 1 ? PATH_TOLERANCE : TOLERANCE) &&
            self->orientation * loop->orientation >= 0) {
            done = next;
            stride *= 2;
        } else if (is_shortest) {
            return false;
        } else {
            copy(loop->n, self->kept, self->w);
            stride /= 2;
        }
    }
    return true;
}

static bool newton_from(Solver *self, double shift) {
    const Loop *loop = self->loop;
    for (size_t i = 0; i < loop->n; i++) {
        const double uneven = 1 + 0.1 * sin((double)i); /* equal values are often singular */
        self->w[i] = bounded(self, i, loop->starts[i] + shift * uneven * loop->scales[i]);
    }
    return newton(self, true, TOLERANCE);
}

/* One unknown: look outwards from the start for a change of sign, and bisect. */
static bool search(Solver *self) {
    const double start = *self->w = self->loop->starts[0];
    if (!begin(self)) return false;
    const bool is_positive = *self->g > 0;
    double near[2] = {start, start};
    for (double reach = 1e-9; reach < 1e15; reach *= 1.5)
        for (int side = 0; side < 2; side++) {
            double far = bounded(self, 0, start + (side ? -reach : reach) * self->loop->scales[0]);
            if (!reaches(self, &far)) continue;
            if ((*self->g > 0) == is_positive) {
                near[side] = far;
                continue;
            }
            for (int count = 0; count < 200; count++) {
                const double middle = (near[side] + far) / 2;
                evaluate(self, &middle);
                *((*self->g > 0) == is_positive ? near + side : &far) = middle;
            }
            *self->w = far;
            return newton(self, true, TOLERANCE);
        }
    return false;
}

/* Singular equations may still hold, as where no flow carries an enthalpy. Levenberg's steps leave
 * what is undecided near its start. */
static bool solve_singular(Solver *self) {
    const size_t n = self->loop->n;
    double *J = self->jacobian;
    copy(n, self->loop->starts, self->w);
    for (int iteration = 0; iteration < MAX_TRIALS && evaluate(self, self->w); iteration++) {
        if (is_at_rounding(self, self->w)) return true;
        fill(n * n, 0, self->factors);
        fill(n, 0, self->step);
        for (size_t i = 0; i < n; i++) {
            double *row = J + i * n, largest = 0;
            for (size_t j = 0; j < n; j++) row[j] *= size_of(self, j);
            for (size_t j = 0; j < n; j++) largest = larger(largest, fabs(row[j]));
            for (size_t j = 0; largest > 0 && j < n; j++) row[j] /= largest;
            for (size_t j = 0; largest > 0 && j < n; j++) {
                dense_add_scaled(n, row[j], row, self->factors + j * n);
                self->step[j] -= row[j] * self->g[i] / largest;
            }
        }
        for (size_t j = 0; j < n; j++) self->factors[j * n + j] += 1e-12;
        if (!dense_lu_factor(n, self->factors, self->pivots)) break;
        dense_lu_solve(n, self->factors, self->pivots, self->step);
        for (size_t j = 0; j < n; j++)
            self->w[j] = bounded(self, j, self->w[j] + self->step[j] * size_of(self, j));
    }
    return false;
}

static bool solve(Solver *self) {
    /* The start may be singular, as no flow is for a quadratic loss. */
    static const double shifts[] = {0, 1e-3, -1e-3, 0.5, -0.5};
    if (follow_path(self)) return true;
    copy(self->loop->n_inputs, self->goal, self->inputs);
    for (int pass = 0; pass < 2; pass++) {
        self->crosses_poles = pass; /* some are removable, as that of a logarithmic mean is */
        for (int i = 0; i < 5; i++)
            if (newton_from(self, shifts[i])) return true;
        if (self->loop->n == 1 && search(self)) return true;
    }
    return solve_singular(self);
}

static void invert(Solver *self, double *inverse) {
    const size_t n = self->loop->n;
    const bool is_regular = evaluate(self, self->w) && factor(self);
    fill(n * n, is_regular ? 0 : NAN, inverse);
    for (size_t j = 0; is_regular && j < n; j++) {
        inverse[j * n + j] = self->weights[j];
        dense_lu_solve(n, self->factors, self->pivots, inverse + j * n);
    }
}

static bool solve_in(double *space, const Loop *loop, const double *values, double *solution,
                     bool needs_inverse) {
    Solver solver = solver_in(&space, loop, solution + loop->first_root);
    const double *read = space;
    for (size_t i = 0; i < loop->n_read; i++) space[i] = values[loop->read[i]];
    loop->inputs(&read, &solver.goal, NULL, NULL, 0);
    const bool is_solved = solve(&solver);
    if (!is_solved) fill(loop->n, NAN, solver.w);
    if (needs_inverse) invert(&solver, solution + loop->first_inverse);
    return is_solved;
}

int loops_evaluate(const LoopedFunction *self, const double **arguments, double **results) {
    const LoopSet *set = self->set;
    const size_t n_knowns = 1 + set->n_states + set->n_settings;
    size_t largest = 0;
    for (size_t k = 0; k < self->n_needed; k++) {
        const size_t size = workspace_size(set->loops + self->needed[k]);
        if (size > largest) largest = size;
    }
    /* Instances in several threads share this code, and it has no instance to keep memory in. */
    const size_t count = n_knowns + set->n_solution + largest;
    double stack[STACK_NUMBERS];
    double *values = count <= STACK_NUMBERS ? stack : malloc(count * sizeof(double));
    int failed = values ? 0 : 1;
    if (values) {
        double *solution = values + n_knowns;
        const double *all[] = {arguments[0], arguments[1], arguments[2], solution};
        values[0] = *arguments[0];
        copy(set->n_states, arguments[1], values + 1);
        copy(set->n_settings, arguments[2], values + 1 + set->n_states);
        for (size_t k = 0; k < self->n_needed && !(failed && self->n_spoilt); k++)
            if (!solve_in(solution + set->n_solution, set->loops + self->needed[k], values,
                          solution, self->needs_inverses) &&
                !failed)
                failed = 1 + self->needed[k];
        if (!(failed && self->n_spoilt)) self->function(all, results, NULL, NULL, 0);
    }
    if (failed) fill(self->n_spoilt, NAN, results[0]);
    if (values != stack) free(values);
    return failed;
}
