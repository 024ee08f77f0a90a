/* Phi and W of a step, from as few runs of the FMU as will do. */
#include "cosim.h"

double cosim_shortest(const CoSimulation *self, bool thorough) {
    const double known = self->memory->shortest[thorough];
    return known > 0 ? known : 8 * self->time_scale;
}

/* The errors in Phi and in W that are not worth further runs. */
static double limit_of(const CoSimulation *self) { return 30 * sqrt(self->system->tolerance); }

/* Coordinates in which a perturbation of each entry of z shows within dt. */
static void scale_over(CoSimulation *self, double dt) {
    const System *system = self->system;
    for (size_t i = 0; i < system->size; i++) {
        const bool is_derivative = i > 0 && system->linked[i - 1];
        self->scale[i] =
            is_derivative ? self->scale[i - 1] * system->time_factor / dt : system->scale[i];
        self->ratio[i] = self->scale[i] / system->scale[i];
    }
}

static void set_steps(const Path *path) {
    CoSimulation *self = path->self;
    const System *system = self->system;
    const double share = cosim_perturbation(self, path->thorough);
    for (size_t i = 0; i < system->size; i++) {
        const double size = fabs(path->z[i]), width = system->high[i] - system->low[i];
        /* A step that adds without rounding keeps the rows of constants exact. */
        self->steps[i] = (size + smaller(share * larger(size, self->scale[i]), width / 4)) - size;
    }
}

/* The ladder that reaches dt from the shortest rung that has been needed. More than two `pieces`
 * are wanted however short dt is; fewer only if there is a second rung. */
static bool plan(const Path *path, double dt, size_t pieces, Ladder *ladder, double *marks) {
    CoSimulation *self = path->self;
    const double doublings = ceil(log2(dt / cosim_shortest(self, path->thorough)));
    const double most = path->thorough ? MAX_RUNGS : MAX_QUICK_RUNGS;
    const double fewest = pieces > 2 ? (double)pieces : 1 + path->thorough;
    double count = larger(exp2(smaller(doublings, most)), fewest);
    if (self->fixed_step > 0 && !cosim_fixed_steps(self, dt, &count)) return false;
    *ladder = (Ladder){dt / count, count, 0, self->fixed_step > 0 || count == 1 ? 1 : pieces};
    const double in_a_piece = count / (double)ladder->pieces;
    for (double multiple = 1; multiple < in_a_piece && ladder->marks < MAX_RUNGS; multiple *= 2)
        marks[ladder->marks++] = multiple * ladder->h;
    for (size_t k = 1; k <= ladder->pieces; k++)
        marks[ladder->marks++] = dt * (double)k / (double)ladder->pieces;
    return true;
}

/* Every column at every mark, into `matrices`. */
static bool take_matrices(Path *path) {
    CoSimulation *self = path->self;
    const size_t n = self->system->size;
    const double *change = self->changes;
    set_steps(path);
    for (size_t j = 0; j < n; j++) self->columns.wanted[j] = (int)j;
    if (!path_respond(path, (Moves){n, self->columns.wanted, self->steps}, self->changes))
        return false;
    for (size_t j = 0; j < n; j++)
        for (size_t k = 0; k < path->n_marks; k++)
            for (size_t i = 0; i < n; i++)
                self->matrices[(k * n + j) * n + i] =
                    *change++ / self->steps[j] * self->scale[j] / self->scale[i];
    return true;
}

/* Leave out the rungs that a quick ladder does not need, now and in later steps. */
static void raise_first_rung(CoSimulation *self, Ladder *ladder) {
    const size_t square = self->system->size * self->system->size;
    size_t near = 0;
    while (ldexp(1, (int)near) <= ladder->count &&
           is_near_identity(self, self->matrices + ladder_place(*ladder, near) * square,
                            VERY_NEAR_IDENTITY))
        near++;
    if (!near--) return;
    self->memory->shortest[false] =
        larger(cosim_shortest(self, false), PERIOD_MARGIN * ldexp(ladder->h, (int)near));
    const int dropped = (int)smaller((double)near, (double)(ladder->marks - ladder->pieces));
    *ladder = (Ladder){ldexp(ladder->h, dropped), ldexp(ladder->count, -dropped),
                       ladder->marks - (size_t)dropped, ladder->pieces};
    copy(ladder->marks * square, self->matrices + (size_t)dropped * square, self->matrices);
}

/* Fill `matrices`, with a first rung that is short against the fastest mode if it can be. */
static bool climb(Path path, double dt, size_t pieces, Ladder *ladder) {
    CoSimulation *self = path.self;
    const double *centre = path.centre;
    const int most = path.thorough ? MAX_RUNGS : MAX_QUICK_RUNGS;
    const double least = PERIOD_MARGIN * larger(1e4 * ulp(path.t + dt), ldexp(dt, -most));
    double marks[MAX_MARKS];
    self->system->counts[COUNT_JACOBIANS]++;
    for (;;) {
        if (!plan(&path, dt, pieces, ladder, marks)) return false;
        path.marks = marks, path.n_marks = ladder->marks;
        path.centre = ladder->marks == 1 ? centre : NULL;
        if (!take_matrices(&path)) return false;
        if (self->fixed_step > 0) return true;
        if (ladder->h <= least || is_near_identity(self, self->matrices, NEAR_IDENTITY)) break;
        self->memory->shortest[path.thorough] = path.thorough ? ladder->h / 8 : least;
    }
    if (!path.thorough) raise_first_rung(self, ladder);
    return true;
}

/* Fill `total` from one ladder, in so many `pieces`, or in more if those prove far too few. They
 * then become the number for a next step. */
static bool by_pieces(const Path *path, size_t *pieces, Ladder *ladder) {
    CoSimulation *self = path->self;
    const double limit = path->thorough ? TRIAL_PIECE_CHANGE : PIECE_CHANGE;
    for (;;) {
        if (!climb(*path, path->marks[0], *pieces, ladder)) return false;
        ladder_discretise(self, *ladder, self->matrices, ladder->count, &self->total);
        const double share = self->piece_change / limit, taken = (double)ladder->pieces;
        const double wanted = exp2(ceil(log2(taken * larger(share, 0.5))));
        *pieces = (size_t)larger(smaller(wanted, MAX_PIECES), 2);
        if (!(share > 2) || ladder->pieces == MAX_PIECES) break;
    }
    if (self->rough_pieces > MAX_ROUGH_PIECES)
        system_warn(self->system, MESSAGE_PERIOD_TOO_UNSTEADY, self->system->name);
    return true;
}

/* Fill `total` from a new ladder for each part of the period, which is halved while it is unsteady.
 * The rungs of a first half are there already. */
static bool by_halving(Path path) {
    CoSimulation *self = path.self;
    const double dt = path.marks[0], limit = larger(limit_of(self), cosim_roughness(self));
    int depths[MAX_SPLITS + 1] = {0}, top = 0;
    Ladder ladder = {0};
    discretisation_none(self->system->size, &self->total);
    for (;;) {
        const double length = ldexp(dt, -depths[top]);
        const bool may_halve = depths[top] < MAX_SPLITS;
        if (ladder.marks < 1u + may_halve && !climb(path, length, 1, &ladder)) return false;
        if (may_halve && ladder_unsteadiness(self, ladder, self->matrices) > limit) {
            depths[top + 1] = ++depths[top];
            top++;
            ladder.count /= 2, ladder.marks--;
            continue;
        }
        ladder_discretise(self, ladder, self->matrices, ladder.count, &self->piece);
        discretiser_join(&self->system->discretiser, &self->total, &self->piece, &self->total);
        if (!top--) return true;
        path.marks = &length;
        if (!path_flow(&path, path.z, self->path) || !cosim_remember(self, path.t += length, false))
            return false;
        copy(self->system->size, self->path, self->point);
        path.z = self->point, path.centre = NULL, ladder.marks = 0;
    }
}

static uint64_t stamp_of(const CoSimulation *self, double dt) {
    const double period = round(log(dt) / SAME_PERIOD);
    const size_t n = self->system->size;
    return stamped(stamped(1, 1, &period), n * n, self->intensity);
}

static void keep_result(CoSimulation *self, const Discretisation *result, double dt) {
    const size_t n = self->system->size;
    copy(n * n, result->transposed, self->kept.transposed);
    copy(n * n, result->covariance, self->kept.covariance);
    self->memory->foreseen = stamp_of(self, dt);
}

/* How wrong a std in the kept ladder's W may be if Phi is true, where 1 is the limit. */
static double misfit(CoSimulation *self, const double *Phi, double dt) {
    const size_t n = self->system->size;
    const Ladder ladder = self->memory->ladder;
    const double *W = self->kept.covariance;
    double largest = 0, worst = 0;
    if (!ladder.marks) return HUGE_VAL;
    if (self->memory->foreseen != stamp_of(self, dt)) {
        if (!ladder_discretise(self, ladder, self->kept_matrices, dt / ladder.h, &self->piece))
            return HUGE_VAL;
        keep_result(self, &self->piece, dt);
    }
    for (size_t i = 0; i < n; i++) largest = larger(W[i * n + i], largest);
    for (size_t i = 0; i < n; i++) {
        double variance = 0;
        for (size_t j = 0; j < n; j++) {
            const double change = Phi[j * n + i] - self->kept.transposed[j * n + i];
            variance += change * change * self->intensity[j * n + j] * dt;
        }
        variance /= W[i * n + i] + 1e-6 * largest + 1e-300;
        worst = isnan(variance) ? HUGE_VAL : larger(variance, worst);
    }
    return sqrt(worst) / (MISFIT_LIMITS * limit_of(self));
}

/* Modes that die out within a period leave no trace of their rates in its Phi. So one short run,
 * along all columns at once, is held to some of the kept ladder's lower rungs. */
static bool check_fast_modes(Path path, double dt, bool *hold) {
    CoSimulation *self = path.self;
    const System *system = self->system;
    const size_t n = system->size;
    const Ladder ladder = self->memory->ladder;
    const double h = ladder.h, *move = self->move, *change = self->changes;
    const int highest = (int)floor(log2(dt / h) + 0.5) - RUNGS_APART;
    double marks[MAX_MARKS];
    *hold = true;
    if (highest < 0) return true;
    path.marks = marks, path.n_marks = 0, path.centre = NULL;
    for (int k = highest % RUNGS_APART; k <= highest; k += RUNGS_APART)
        marks[path.n_marks++] = ldexp(h, k);
    mixed_move(n, path.z, self->steps, system->low, system->high, (double)self->memory->checks++,
               self->move);
    if (!path_respond(&path, (Moves){1, NULL, move}, self->changes)) return false;
    for (int k = highest % RUNGS_APART; k <= highest; k += RUNGS_APART) {
        const double *Phi = self->kept_matrices + ladder_place(ladder, (size_t)k) * n * n;
        for (size_t i = 0; i < n; i++) {
            double missed = *change++ / self->scale[i], size = fabs(move[i]) / self->scale[i];
            for (size_t j = 0; j < n; j++) {
                const double part = Phi[j * n + i] * (move[j] / self->scale[j]);
                missed -= part, size += fabs(part);
            }
            *hold &= fabs(missed) <= limit_of(self) * size;
        }
    }
    return true;
}

/* Phi from runs of one step each. `done` if W then needs no new ladder, and `total` is filled. */
static bool without_climbing(Path *path, const double *after, Ladder ladder, bool *done) {
    CoSimulation *self = path->self;
    const size_t n = self->system->size;
    const double dt = path->marks[0], *columns = reuse_columns(&self->columns);
    double *Phi = self->matrices;
    self->system->counts[COUNT_JACOBIANS]++;
    set_steps(path);
    if (!reuse_jacobian(&self->columns, (Response){path_respond, path}, path->z, after,
                        self->steps))
        return false;
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < n; i++)
            Phi[j * n + i] = columns[j * n + i] * self->scale[j] / self->scale[i];
    if (ladder.marks == 1) {
        *done = self->fixed_step > 0 || is_near_identity(self, Phi, NEAR_IDENTITY);
        if (*done) ladder_discretise(self, ladder, Phi, 1, &self->total);
        else self->memory->shortest[false] = PERIOD_MARGIN * dt / 16;
        return true;
    }
    const double share = misfit(self, Phi, dt);
    if (share <= 1 && !check_fast_modes(*path, dt, done)) return false;
    /* A ladder in time costs less than one after runs that were in vain. */
    self->memory->climbs = *done ? share > 0.5 : CLIMBS_AFTER_MISFIT;
    copy(n * n, Phi, self->total.transposed);
    copy(n * n, self->kept.covariance, self->total.covariance);
    return true;
}

static bool quickly(Path *path, const double *after) {
    CoSimulation *self = path->self;
    CoSimulationMemory *memory = self->memory;
    const size_t square = self->system->size * self->system->size;
    const double dt = path->marks[0];
    double marks[MAX_MARKS];
    Ladder ladder;
    bool done = false;
    if (!memory->pieces) memory->pieces = 2;
    if (!plan(path, dt, memory->pieces, &ladder, marks)) return false;
    if (self->kept_matrices && (ladder.marks == 1 || (memory->ladder.marks && !memory->climbs)) &&
        !without_climbing(path, after, ladder, &done))
        return false;
    if (done) return true;
    if (!by_pieces(path, &memory->pieces, &ladder)) return false;
    if (memory->climbs) memory->climbs--;
    if (!memory->climbs) memory->climbs = !(misfit(self, self->total.transposed, dt) <= 0.5);
    memory->ladder.marks = 0;
    if (!self->kept_matrices || ladder.marks > MAX_KEPT_MARKS) return true;
    memory->ladder = ladder;
    copy(ladder.marks * square, self->matrices, self->kept_matrices);
    keep_result(self, &self->total, dt);
    return true;
}

bool path_linearise(Path *path, const double *after, const double *noise) {
    CoSimulation *self = path->self;
    System *system = self->system;
    const size_t n = system->size;
    const double dt = path->marks[0], *ratio = self->ratio;
    size_t pieces = 2;
    bool is_chained = false;
    Ladder ladder;
    scale_over(self, dt);
    for (size_t i = 0; i < n; i++) is_chained |= system->linked[i] != 0;
    copy(n * n, noise, self->intensity);
    for (size_t k = 0; is_chained && k < n * n; k++)
        self->intensity[k] /= ratio[k / n] * ratio[k % n];
    if (!(system->tolerance < THOROUGH_BELOW ? by_halving(*path)
          : path->thorough                   ? by_pieces(path, &pieces, &ladder)
                                             : quickly(path, after)))
        return false;
    discretisation_take(&self->total, &system->discretisation);
    for (size_t k = 0; is_chained && k < n * n; k++) {
        system->discretisation.transposed[k] *= ratio[k % n] / ratio[k / n];
        system->discretisation.covariance[k] *= ratio[k % n] * ratio[k / n];
    }
    return true;
}

static bool jacobian_at(void *user, const double *z, double *A) {
    Path *path = user;
    CoSimulation *self = path->self;
    const size_t n = self->system->size;
    const double dt = self->fixed_step > 0 ? self->fixed_step : cosim_shortest(self, true) / 4;
    Ladder ladder;
    scale_over(self, dt);
    path->z = z;
    if (!climb(*path, dt, 1, &ladder)) return false;
    if (!ladder_logarithm(self, self->matrices)) {
        matrix_transpose(n, n, self->matrices, self->square[3]);
        for (size_t i = 0; i < n; i++) self->square[3][i * n + i] -= 1;
    }
    for (size_t k = 0; k < n * n; k++)
        A[k] = self->square[3][k] / ladder.h * self->scale[k / n] / self->scale[k % n];
    return true;
}

bool cosim_jacobian(System *system, const double *z, const double *u, double t, double *A) {
    Path path = {system->own, u, .t = t, .thorough = true};
    return inside_bounds(system, (Map){jacobian_at, &path}, z, A);
}
