#include "controller.h"

#include <math.h>

#include "matrix.h"

Law law_create(const Spec *spec, Pool *pool) {
    Law self = {.n_signals = spec_find(spec, "origin")->count,
                .n_inputs = spec_find(spec, "u_ss")->count,
                .n_memory = (size_t)spec_number(spec, "n_memory"),
                .period = spec_number(spec, "period"),
                .origin = spec_find(spec, "origin")->numbers,
                .u_ss = spec_find(spec, "u_ss")->numbers,
                .A = spec_find(spec, "A")->numbers,
                .B = spec_find(spec, "B")->numbers,
                .C = spec_find(spec, "C")->numbers,
                .D = spec_find(spec, "D")->numbers,
                .windup = spec_find(spec, "windup")->numbers,
                .initial = spec_find(spec, "initial")->numbers,
                .low = spec_find(spec, "low")->numbers,
                .high = spec_find(spec, "high")->numbers,
                .max_move = spec_find(spec, "max_move")->numbers};
    self.signals = pool_numbers(pool, self.n_signals);
    self.cut = pool_numbers(pool, self.n_inputs);
    self.next = pool_numbers(pool, self.n_memory);
    return self;
}

/* One row of a product. The matrix is NULL if it has no columns. */
static double row(const double *matrix, size_t i, size_t columns, const double *vector) {
    return columns ? vector_dot(columns, matrix + i * columns, vector) : 0;
}

bool law_step(const Law *self, bool first, double *memory, double *u) {
    const size_t p = self->n_signals, m = self->n_inputs, n = self->n_memory;
    double *s = self->signals;
    dense_add_scaled(p, -1, self->origin, s);
    for (size_t i = 0; first && i < n; i++) memory[i] = row(self->initial, i, p, s);
    for (size_t i = 0; i < m; i++) {
        const double v = self->u_ss[i] + row(self->C, i, n, memory) + row(self->D, i, p, s);
        const double reachable = fmin(fmax(v, u[i] - self->max_move[i]), u[i] + self->max_move[i]);
        u[i] = fmin(fmax(reachable, self->low[i]), self->high[i]);
        self->cut[i] = u[i] - v;
    }
    for (size_t i = 0; i < n; i++)
        self->next[i] =
            row(self->A, i, n, memory) + row(self->B, i, p, s) + row(self->windup, i, m, self->cut);
    copy(n, self->next, memory);
    return dense_is_finite(m, self->cut) && dense_is_finite(n, memory);
}
