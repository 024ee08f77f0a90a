/* The coefficients are those of DOPRI5 (Dormand and Prince) and RODAS, from Hairer and Wanner,
 * "Solving Ordinary Differential Equations" I and II, and of Rodas5P (Steinebach, 2023). */
#include "runge_kutta.h"

#include "differences.h"

#define MOST INTEGRATOR_STAGES

/* Stage s solves (I / (gamma h) - J) k = f(t + c h, x + a.k) + (g.k) / h + d h df/dt. The last
 * point is the embedded solution, so the last stage is the error. */
typedef struct {
    int stages, bulge_stages;
    double gamma, c[MOST], d[MOST], a[MOST][MOST - 1], g[MOST][MOST - 1];
    double bulge[3][MOST]; /* its terms in 1, theta and theta squared */
} Rosenbrock;

static const Rosenbrock rodas = {
    .stages = 6,
    .bulge_stages = 5,
    .gamma = 0.25,
    .c = {0, 0.386, 0.21, 0.63, 1, 1},
    .d = {0.25, -0.1043, 0.1035, -0.0362},
    .a = {{0},
          {1.544},
          {0.9466785280815826, 0.2557011698983284},
          {3.314825187068521, 2.896124015972201, 0.9986419139977817},
          {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
          {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1}},
    .g = {{0},
          {-5.6688},
          {-2.430093356833875, -0.2063599157091915},
          {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
          {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
          {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
           -6.058818238834054}},
    .bulge = {{10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
               1.025137723295662},
              {-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
               -6.594389125716872}}};

/* One order higher, which it keeps on discretised transport. Large models take it. */
#define SIXTH_POINT                                                                                \
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,              \
        0.030198172008377946
static const Rosenbrock rodas5p = {
    .stages = 8,
    .bulge_stages = 8,
    .gamma = 0.21193756319429014,
    .c = {0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1,
          1},
    .d = {0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
          2.325825639765069},
    .a = {{0},
          {3},
          {2.849394379747939, 0.45842242204463923},
          {-6.954028509809101, 2.489845061869568, -10.358996098473584},
          {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
          {SIXTH_POINT},
          {SIXTH_POINT, 1},
          {SIXTH_POINT, 1, 1}},
    .g = {{0},
          {-14.155112264123755},
          {-17.97296035885952, -2.859693295451294},
          {147.12150275711716, -1.41221402718213, 71.68940251302358},
          {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
          {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
           -0.6610691825249471},
          {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
           -19.097331116725623, -28.087943162872662},
          {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
           -40.06618937091002, -54.66780262877968, -9.48861652309627}},
    .bulge = {{25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
               0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493},
              {-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
               20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372},
              {11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
               -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722}}};

static const Rosenbrock *method_of(const Integrator *self) {
    return self->ode.sparsity ? &rodas5p : &rodas;
}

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

/* The same for any count, written out so that the compiler knows the length of each sum. */
static void combine_any(const Integrator *self, const double *base, double factor, int count,
                        const double *weights, double *restrict sum) {
#define CASE(COUNT) case COUNT: combine(self, base, factor, COUNT, weights, sum); break
    switch (count) { CASE(0); CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6); CASE(7); CASE(8); }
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
    const Rosenbrock *method = method_of(self);
    const size_t n = self->ode.n;
    double *bulge = self->curve + 2 * n;
    (void)h;
    describe_ends(self);
    for (size_t k = 0; k < 3; k++)
        combine_any(self, NULL, k < 2 ? 1 : -1, method->bulge_stages, method->bulge[k], bulge + k * n);
    dense_add_scaled(n, -1, bulge + 2 * n, bulge + n); /* theta^2 = theta - theta (1 - theta) */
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

bool rosenbrock_try(Integrator *self, double h) {
    const Rosenbrock *method = method_of(self);
    const size_t n = self->ode.n;
    if (!factors_compute(&self->factors, 1 / (method->gamma * h), self->by_state)) return false;
    for (int s = 0; s < method->stages; s++) {
        combine_any(self, self->x, 1, s, method->a[s], self->next_x);
        if (s > 0 && !integrator_evaluate(self, method->c[s] * h, self->next_x, self->next_dx))
            return false;
        combine_any(self, s > 0 ? self->next_dx : self->dx, 1 / h, s, method->g[s], self->stage[s]);
        if (method->d[s] != 0) dense_add_scaled(n, method->d[s] * h, self->by_time, self->stage[s]);
        factors_solve(&self->factors, self->stage[s]);
    }
    memcpy(self->error, self->stage[method->stages - 1], n * sizeof(double));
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
