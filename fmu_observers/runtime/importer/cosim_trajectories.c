/* Accurate trajectories of z through an FMU's steps, by Richardson's extrapolation. */
#include "cosim.h"

/* z with its unknowns moved along their polynomials. */
static void move_unknowns(const CoSimulation *self, const double *z, double elapsed,
                          double *moved) {
    const System *system = self->system;
    copy(system->size, z, moved);
    for (size_t i = system->n; i < system->size; i++) {
        double factor = 1;
        for (size_t k = 1; system->linked[i + k - 1]; k++)
            moved[i] += z[i + k] * (factor *= elapsed / system->time_factor / (double)k);
    }
}

static bool follow_unknowns(const Path *path, const double *z, double start, double end,
                            double count) {
    CoSimulation *self = path->self;
    const double h = (end - start) / count;
    for (double k = 0; k < count; k++) {
        move_unknowns(self, z, start + (k + 0.5) * h, self->moved);
        system_written(self->system, self->moved, path->u, self->w);
        if (cosim_needs_restart(self) &&
            !(group_read_finite(self->fmu, &self->states, self->moved) &&
              cosim_place(self, self->moved, path->t + start + k * h)))
            return false;
        if (!cosim_write(self) || !cosim_advance(self, h, 1)) return false;
    }
    return true;
}

bool path_run(void *user, const double *z, double *rows) {
    const Path *path = user;
    CoSimulation *self = path->self;
    const bool fixed = self->fixed_step > 0;
    double start = 0;
    system_written(self->system, z, path->u, self->w);
    if (!cosim_place(self, z, path->t)) return false;
    if (!path->n_marks) {
        self->system->counts[COUNT_OUTPUTS]++;
        return cosim_refresh(self) && group_read_finite(self->fmu, &self->outputs, rows);
    }
    for (size_t k = 0; k < path->n_marks; k++, rows += self->system->size) {
        const double end = path->marks[k];
        double count = larger(1, ceil((end - start) / path->substep - 1e-9)) * path->parts;
        if ((fixed && !cosim_fixed_steps(self, end - start, &count)) ||
            !(self->chained ? follow_unknowns(path, z, start, end, count)
                            : cosim_advance(self, end - start, fixed ? 1 : count)))
            return false;
        move_unknowns(self, z, start = end, rows);
        if (!group_read_finite(self->fmu, &self->states, rows)) return false;
    }
    return true;
}

static bool cut_into(Path *path, Cut cut, double substep, double parts, double *result) {
    path->substep = substep;
    path->parts = parts;
    return cut.compute(path, result);
}

static bool compute_flow(Path *path, double *rows) { return path_run(path, path->z, rows); }

static double flow_error(const Path *path, const double *rows, const double *change) {
    const System *system = path->self->system;
    double worst = 0;
    for (size_t k = 0; k < path->n_marks * system->size; k++) {
        const size_t i = k % system->size;
        const double size =
            larger(rows ? fabs(rows[k]) : 0, fabs(path->z[i]) + 0.1 * system->scale[i]);
        worst = larger(fabs(change[k]) / size, worst);
    }
    return worst;
}

static bool is_crude(const CoSimulation *self) {
    return self->internal_steps->count || self->memory->crude;
}

bool cosim_needs_no_cuts(const CoSimulation *self) {
    return self->fixed_step > 0 || !(is_crude(self) || self->chained);
}

/* Between the results of two cuts. It overwrites `one`. */
static double change_between(const Path *path, Cut cut, double *one, const double *two) {
    dense_add_scaled(cut.count, -1, two, one);
    return flow_error(path, NULL, one);
}

/* Halve the step again and again, from the result of two halves in `one`. The changes of a crude
 * solver shrink, and those of a noisy one do not. */
static bool tell_crude_from_noisy(Path *path, Cut cut, double *one, double *two) {
    CoSimulation *self = path->self;
    double change = self->memory->noise, early = 0, late = 0;
    self->memory->crude = true;
    for (int halvings = 2; halvings <= WATCHED_HALVINGS; halvings++) {
        const double before = change;
        if (!cut_into(path, cut, HUGE_VAL, ldexp(1, halvings), two))
            return is_refusal(self->system);
        change = change_between(path, cut, one, two);
        copy(cut.count, two, one);
        late = larger(before, change);
        if (halvings == 2) early = late;
        if (late < early / CRUDE_SHRINKAGE) return true;
    }
    self->memory->crude = !(late < UNSTABLE_CHANGE);
    if (!self->memory->crude && late > LARGE_NOISE)
        system_warn(self->system, MESSAGE_STEPS_UNSETTLED, self->system->name);
    return true;
}

/* Now and then, check that an FMU which seemed to control its error does so here too. */
static bool watch(Path *path, Cut cut) {
    CoSimulation *self = path->self;
    CoSimulationMemory *memory = self->memory;
    const double dt = path->marks[path->n_marks - 1];
    double *one = self->cuts[FOR_FLOW][0], *two = self->cuts[FOR_FLOW][1];
    if (self->trusted || is_crude(self) || self->fixed_step > 0 ||
        (++memory->calls % CHECK_EVERY && dt <= 2 * memory->longest))
        return true;
    memory->longest = larger(memory->longest, dt);
    if (!cut_into(path, cut, HUGE_VAL, 1, one) || !cut_into(path, cut, HUGE_VAL, 2, two))
        return is_refusal(self->system);
    const double known = larger(1e-3 + self->accuracy, 3 * memory->noise);
    if (!((memory->noise = change_between(path, cut, one, two)) > known)) return true;
    if (!tell_crude_from_noisy(path, cut, two, one)) return false;
    if (memory->crude) memory->noise = 0;
    memory->calls = CHECK_EVERY - CHECK_AFTER_NOISE;
    return true;
}

static bool flow_from(void *user, const double *z, double *rows) {
    Path *path = user;
    const Cut cut = {FOR_FLOW, path->n_marks * path->self->system->size, compute_flow, flow_error};
    path->z = z;
    return watch(path, cut) && path_settled(path, cut, rows);
}

bool path_flow(Path *path, const double *z, double *rows) {
    CoSimulation *self = path->self;
    if (!inside_bounds(self->system, (Map){flow_from, path}, z, rows)) return false;
    if (path->z != z) copy(self->system->size, path->z, self->point), path->z = self->point;
    path->centre = isinf(path->substep) && path->parts == 1 ? rows : NULL;
    return true;
}

/* The longest accurate step of the FMU within a sample period dt. */
static double internal_step(const CoSimulation *self, double dt) {
    const double *pairs = self->internal_steps->numbers;
    const size_t count = self->internal_steps->count;
    double step = HUGE_VAL;
    for (size_t k = 0; k < count; k += 2)
        if (pairs[k] >= dt / 8) step = smaller(step, pairs[k + 1]);
    return !count ? dt : isfinite(step) ? step : pairs[count - 1];
}

static bool extrapolate(Path *path, Cut cut, double *best) {
    CoSimulation *self = path->self;
    double *one = self->cuts[cut.purpose][0], *two = self->cuts[cut.purpose][1];
    double *kept = self->memory->substeps + cut.purpose;
    const double dt = path->marks[path->n_marks - 1];
    const double first = smaller(dt, *kept > 0 ? *kept : 64 * internal_step(self, dt));
    double substep = first, least = HUGE_VAL, at_least = first;
    for (int failures = 0;;) {
        const bool last = dt / substep > MAX_SUBSTEPS;
        if (!cut_into(path, cut, substep, 1, one) || !cut_into(path, cut, substep, 2, two) ||
            !cut_into(path, cut, substep, 4, best)) {
            if (!is_refusal(self->system) || last || ++failures > 4) return false;
            substep /= 8;
            continue;
        }
        for (size_t k = 0; k < cut.count; k++) {
            one[k] = (2 * best[k] - 3 * two[k] + one[k]) / 3;
            best[k] = 2 * best[k] - two[k] + one[k];
        }
        const double error = cut.error(path, best, one) / self->accuracy;
        if (error <= 1) {
            *kept = larger(substep * (error < 0.3 ? 1.5 : 1), substep == first ? *kept : 0);
            return true;
        }
        if (error < least / 2 || error * self->accuracy > LARGE_NOISE)
            least = error, at_least = substep;
        if (last || substep < at_least / STALLED_SHRINKAGE) { /* what is left is noise */
            if (!(error * self->accuracy <= 1e-3))
                system_warn(self->system, MESSAGE_STEPS_UNSETTLED, self->system->name);
            *kept = at_least;
            return true;
        }
        substep *= larger(smaller(0.9 / sqrt(error), 0.7), 0.25);
    }
}

bool path_settled(Path *path, Cut cut, double *result) {
    const CoSimulation *self = path->self;
    if (self->fixed_step > 0) return cut_into(path, cut, HUGE_VAL, 1, result);
    if (!cosim_needs_no_cuts(self)) return extrapolate(path, cut, result);
    for (int parts = 1; parts <= 64; parts *= 8) {
        if (cut_into(path, cut, HUGE_VAL, parts, result)) return true;
        if (!is_refusal(self->system)) break;
    }
    return false;
}
