/* The coefficients are those of DOPRI5 (Dormand and Prince) and RODAS, from Hairer and Wanner,
 * "Solving Ordinary Differential Equations" I and II. */
#include "runge_kutta.h"

#include "differences.h"

static bool evaluate_at(const Ode *ode, double t, const double *x, double *dx) {
    if (ode->vouches) return ode->rhs(ode->user, t, x, dx);
    return dense_is_finite(ode->n, x) && ode->rhs(ode->user, t, x, dx) &&
           dense_is_finite(ode->n, dx);
}

bool integrator_evaluate(Integrator *self, double offset, const double *x, double *dx) {
    return evaluate_at(&self->ode, self->origin + (self->elapsed + offset), x, dx);
}

/* sum = base + factor * (the weighted first `count` stages); no base means zero. */
static inline void combine(const Integrator *self, const double *base, double factor, int count,
                           const double *weights, double *restrict sum) {
    const size_t n = self->ode.n;
    const double *stages = self->stage[0]; /* they lie one after another */
    for (size_t i = 0; i < n; i++) {
        double total = 0;
        for (int s = 0; s < count; s++) total += weights[s] * stages[(size_t)s * n + i];
        sum[i] = (base ? base[i] : 0) + factor * total;
    }
}

bool explicit_try(Integrator *self, double h) {
    static const double c[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
    static const double a[7][6] = {
        {0},
        {1. / 5},
        {3. / 40, 9. / 40},
        {44. / 45, -56. / 15, 32. / 9},
        {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
        {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
    static const double e[7] = {
        71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};
    const size_t bytes = self->ode.n * sizeof(double);

    memcpy(self->stage[0], self->dx, bytes);
    /* Written out, so that the compiler knows the length of each sum. */
#define STAGE(s, point)                         \
    (combine(self, self->x, h, s, a[s], point), \
     integrator_evaluate(self, c[s] * h, point, self->stage[s]))
    /* The sixth point stays in `by_time`, which explicit steps leave idle, for the rate. */
    if (!(STAGE(1, self->by_time) && STAGE(2, self->by_time) && STAGE(3, self->by_time) &&
          STAGE(4, self->by_time) && STAGE(5, self->by_time) && STAGE(6, self->next_x)))
        return false;
    memcpy(self->next_dx, self->stage[6], bytes);
    combine(self, NULL, h, 7, e, self->error);
    return true;
}

static void describe_ends(const Integrator *self) {
    memcpy(self->curve, self->x, self->ode.n * sizeof(double));
    memcpy(self->curve + self->ode.n, self->next_x, self->ode.n * sizeof(double));
}

void explicit_describe(const Integrator *self, double h) {
    static const double quartic[7] = {-12715105075. / 11282082432, 0, 87487479700. / 32700410799,
                                      -10690763975. / 1880347072, 701980252875. / 199316789632,
                                      -1453857185. / 822651844, 69997945. / 29380423};
    const size_t n = self->ode.n;
    describe_ends(self);
    for (size_t i = 0; i < n; i++) {
        const double change = self->next_x[i] - self->x[i], lead = h * self->dx[i] - change;
        self->curve[2 * n + i] = lead;
        self->curve[3 * n + i] = change - h * self->next_dx[i] - lead;
    }
    combine(self, NULL, h, 7, quartic, self->curve + 4 * n);
}

void rosenbrock_describe(const Integrator *self, double h) {
    static const double d[2][5] = {{10.12623508344586, -7.487995877610167, -34.80091861555747,
                                    -7.992771707568823, 1.025137723295662},
                                   {-0.6762803392801253, 6.087714651680015, 16.43084320892478,
                                    24.76722511418386, -6.594389125716872}};
    const size_t n = self->ode.n;
    (void)h;
    describe_ends(self);
    combine(self, NULL, 1, 5, d[0], self->curve + 2 * n);
    combine(self, NULL, 1, 5, d[1], self->curve + 3 * n);
    memset(self->curve + 4 * n, 0, n * sizeof(double));
}

/* The last two stages are at one time, so their difference quotient samples the Jacobian. */
double explicit_fastest_rate(const Integrator *self) {
    double rise = 0, run = 0;
    for (size_t i = 0; i < self->ode.n; i++) {
        const double weight = 1 / error_scale(self, i);
        const double df = weight * (self->stage[6][i] - self->stage[5][i]);
        const double dx = weight * (self->next_x[i] - self->by_time[i]);
        rise += df * df;
        run += dx * dx;
    }
    return run > 0 ? sqrt(rise / run) : 0;
}

static bool of_state(void *self, const double *x, double *dx) {
    return integrator_evaluate(self, 0, x, dx);
}

static bool of_time(void *user, const double *t, double *dx) {
    const Integrator *self = user;
    return evaluate_at(&self->ode, *t, self->x, dx);
}

/* A difference for each column of a sparse Jacobian that is not finite. */
static bool mend_columns(Integrator *self) {
    const Sparsity *sparsity = self->ode.sparsity;
    double *point = self->stage[0], *moved = self->stage[1];
    copy(self->ode.n, self->x, point);
    for (size_t j = 0; j < self->ode.n; j++) {
        const int begin = sparsity->starts[j], end = sparsity->starts[j + 1];
        if (dense_is_finite((size_t)(end - begin), self->by_state + begin)) continue;
        point[j] += 1.5e-8 * error_scale(self, j);
        if (!of_state(self, point, moved)) {
            point[j] = 2 * self->x[j] - point[j];
            if (!of_state(self, point, moved)) return false;
        }
        for (int k = begin; k < end; k++) {
            const int i = sparsity->rows[k];
            self->by_state[k] = (moved[i] - self->dx[i]) / (point[j] - self->x[j]);
        }
        point[j] = self->x[j];
    }
    return true;
}

bool rosenbrock_prepare(Integrator *self, double h) {
    const Ode *ode = &self->ode;
    const size_t n = ode->n;
    const double now = self->origin + self->elapsed;
    const double tick = fmax(1e-5 * h, 4e-15 * (fabs(self->origin) + self->elapsed));
    double **idle = self->stage;
    const Differences work = {n,       idle[0], idle[1], idle[2],
                              idle[3], idle[4], idle[5], .centre = self->dx};
    fill(n, NAN, self->by_time);
    const bool is_given =
        ode->jacobian && ode->jacobian(ode->user, now, self->x, self->by_state, self->by_time);
    const bool is_sound =
        is_given && dense_is_finite(jacobian_size(n, ode->sparsity), self->by_state);
    if (!is_sound && ode->sparsity) {
        if (!is_given || !mend_columns(self)) return false;
    } else if (!is_sound) {
        for (size_t j = 0; j < n; j++) work.steps[j] = 1.5e-8 * error_scale(self, j);
        if (!differences_jacobian(&work, (Map){of_state, self}, n, self->x, NULL, self->by_state, n,
                                  1))
            return false;
    }
    return dense_is_finite(n, self->by_time) ||
           differences_in_time(&work, (Map){of_time, self}, n, now, tick, self->by_time);
}

/* Stage s solves (I / (gamma h) - J) k = f(t + c h, x + a.k) + (g.k) / h + d h df/dt. */
bool rosenbrock_try(Integrator *self, double h) {
    static const double gamma = 0.25;
    static const double c[6] = {0, 0.386, 0.21, 0.63, 1, 1};
    static const double d[6] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
    static const double a[6][5] = {
        {0},
        {1.544},
        {0.9466785280815826, 0.2557011698983284},
        {3.314825187068521, 2.896124015972201, 0.9986419139977817},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1}};
    static const double g[6][5] = {
        {0},
        {-5.6688},
        {-2.430093356833875, -0.2063599157091915},
        {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
        {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
        {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
         -6.058818238834054}};
    const size_t n = self->ode.n;

    if (!factors_compute(&self->factors, 1 / (gamma * h), self->by_state)) return false;

    for (int s = 0; s < 6; s++) {
        combine(self, self->x, 1, s, a[s], self->next_x);
        if (s > 0 && !integrator_evaluate(self, c[s] * h, self->next_x, self->next_dx))
            return false;
        combine(self, s > 0 ? self->next_dx : self->dx, 1 / h, s, g[s], self->stage[s]);
        dense_add_scaled(n, d[s] * h, self->by_time, self->stage[s]);
        factors_solve(&self->factors, self->stage[s]);
    }
    /* The last point is the embedded solution, so the last stage is the error. */
    memcpy(self->error, self->stage[5], n * sizeof(double));
    dense_add_scaled(n, 1, self->error, self->next_x);
    return integrator_evaluate(self, h, self->next_x, self->next_dx);
}

/* Power iteration, averaged over the later rounds because complex pairs make it oscillate. */
double rosenbrock_fastest_rate(Integrator *self) {
    enum { SETTLING = 4, AVERAGED = 4 };
    const size_t n = self->ode.n;
    double *direction = self->stage[0], *image = self->stage[1], rate = 1;
    for (size_t i = 0; i < n; i++) direction[i] = error_scale(self, i) * cos(2.4 * (double)i);
    for (int pass = 0; pass < SETTLING + AVERAGED; pass++) {
        double growth = 0;
        jacobian_apply(n, self->ode.sparsity, self->by_state, 1, direction, image);
        for (size_t i = 0; i < n; i++) growth = fmax(growth, fabs(image[i]) / error_scale(self, i));
        if (growth == 0) return 0;
        for (size_t i = 0; i < n; i++) direction[i] = image[i] / growth;
        if (pass >= SETTLING) rate *= pow(growth, 1. / AVERAGED);
    }
    return rate;
}
