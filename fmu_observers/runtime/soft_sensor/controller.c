#include "controller.h"

#include <math.h>

#include "matrix.h"

Controller controller_create(const Spec *spec) {
    const size_t p = spec_count(spec, "origin"), m = spec_count(spec, "u_ss");
    const size_t n = (size_t)spec_number(spec, "n_memory");
    return (Controller){.n_signals = p,
                        .n_inputs = m,
                        .n_memory = n,
                        .period = spec_number(spec, "period"),
                        .origin = spec_numbers(spec, "origin", p),
                        .u_ss = spec_numbers(spec, "u_ss", m),
                        .A = spec_numbers(spec, "A", n * n),
                        .B = spec_numbers(spec, "B", n * p),
                        .C = spec_numbers(spec, "C", m * n),
                        .D = spec_numbers(spec, "D", m * p),
                        .windup = spec_numbers(spec, "windup", n * m),
                        .initial = spec_numbers(spec, "initial", n * p),
                        .low = spec_numbers(spec, "low", m),
                        .high = spec_numbers(spec, "high", m),
                        .max_move = spec_numbers(spec, "max_move", m),
                        .signals = pool_numbers(spec->pool, p),
                        .cut = pool_numbers(spec->pool, m),
                        .next = pool_numbers(spec->pool, n)};
}

/* One row of a product. The matrix is NULL if it has no columns. */
static double row(const double *matrix, size_t i, size_t columns, const double *vector) {
    return columns ? vector_dot(columns, matrix + i * columns, vector) : 0;
}

bool controller_step(const Controller *self, bool first, double *memory, double *u) {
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
