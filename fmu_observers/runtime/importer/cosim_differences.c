/* Many runs of one path from points close together, and the differences between them. */
#include "cosim.h"

static size_t width_of(const Path *path) {
    const System *system = path->self->system;
    return path->n_marks ? path->n_marks * system->size : system->n_computed;
}

bool cosim_runs(System *system, const Path *given, size_t count, const double *points,
                double *rows) {
    const size_t width = width_of(given);
    Path path = *given;
    path.self = system->own;
    for (; count > 0; count--, points += system->size, rows += width) {
        if (path_run(&path, points, rows)) continue;
        fill(width, NAN, rows);
        if (!is_refusal(system)) return false;
    }
    return true;
}

void cosim_share(System *system, Share share) { ((CoSimulation *)system->own)->share = share; }

bool path_runs(const Path *path, size_t count, const double *points, double *rows) {
    const CoSimulation *self = path->self;
    if (!self->share || count < 2 * RUNS_A_THREAD)
        return cosim_runs(self->system, path, count, points, rows);
    return self->share(path, count, width_of(path), points, rows) ||
           system_fail(self->system, FAULT_INPUT, "Interrupted.");
}

double cosim_perturbation(const CoSimulation *self, bool thorough) {
    if (thorough) return self->perturbation;
    return smaller(self->perturbation, 2 * sqrt(larger(self->noise, self->memory->noise)));
}

double cosim_roughness(const CoSimulation *self) {
    return 30 * larger(self->noise, self->memory->noise) / self->perturbation;
}

/* z after move k, to one side. False if that leaves bounds which z keeps. */
static bool move_to(const Path *path, size_t k, double side, double *point) {
    const System *system = path->self->system;
    const int *columns = path->moves.columns;
    const size_t first = columns ? (size_t)columns[k] : 0, end = columns ? first + 1 : system->size;
    const double *z = path->z;
    bool inside = true;
    copy(system->size, z, point);
    for (size_t j = first; j < end; j++) {
        point[j] += side * path->moves.sizes[j];
        inside &= (point[j] <= system->high[j] || z[j] > system->high[j]) &&
                  (point[j] >= system->low[j] || z[j] < system->low[j]);
    }
    return inside;
}

/* The changes by each move to the side `wanted`; or to the other, where the bounds or the model
 * refuse that. */
static bool one_side(Path *path, double wanted, const double *centre, double *rows) {
    CoSimulation *self = path->self;
    const size_t n = self->system->size, width = width_of(path), total = path->moves.count;
    double sides[BATCH];
    for (size_t first = 0; first < total; first += BATCH) {
        const size_t count = total - first < BATCH ? total - first : BATCH;
        for (size_t k = 0; k < count; k++)
            if (!move_to(path, first + k, sides[k] = wanted, self->points + k * n))
                move_to(path, first + k, sides[k] = -wanted, self->points + k * n);
        if (!path_runs(path, count, self->points, rows)) return false;
        for (size_t k = 0; k < count; k++, rows += width) {
            if (isnan(rows[0])) { /* if there is no other side, this run brings back the fault */
                if (!move_to(path, first + k, sides[k] = -sides[k], self->points))
                    move_to(path, first + k, sides[k] = -sides[k], self->points);
                if (!path_run(path, self->points, rows)) return false;
            }
            for (size_t i = 0; i < width; i++) rows[i] = sides[k] * (rows[i] - centre[i]);
        }
    }
    return true;
}

static bool compute_changes(Path *path, double *rows) {
    CoSimulation *self = path->self;
    const bool is_uncut = !path->n_marks || (isinf(path->substep) && path->parts == 1);
    const bool is_known = path->centre && is_uncut;
    const double *centre = is_known ? path->centre : self->centre;
    if ((!is_known && !path_run(path, path->z, self->centre)) || !one_side(path, 1, centre, rows))
        return false;
    if (!path->thorough) return true;
    if (!one_side(path, -1, centre, self->other_side)) return false;
    for (size_t k = 0; k < path->moves.count * width_of(path); k++)
        rows[k] = (rows[k] + self->other_side[k]) / 2;
    return true;
}

/* Against the move or its largest effect, in scaled coordinates. */
static double changes_error(const Path *path, const double *rows, const double *change) {
    const CoSimulation *self = path->self;
    const Moves moves = path->moves;
    const size_t n = self->system->size;
    double worst = 0;
    for (size_t k = 0; k < moves.count; k++) {
        double size = 0, error = 0;
        for (size_t j = 0; j < n; j++)
            if (!moves.columns || (size_t)moves.columns[k] == j)
                size = larger(fabs(moves.sizes[j]) / self->scale[j], size);
        for (size_t i = 0; i < path->n_marks * n; i++, rows++, change++) {
            size = larger(fabs(*rows) / self->scale[i % n], size);
            error = larger(fabs(*change) / self->scale[i % n], error);
        }
        worst = larger(error / size, worst);
    }
    return worst / larger(path->thorough ? 10 : 100, cosim_roughness(self) / self->accuracy);
}

bool path_respond(void *user, Moves moves, double *changes) {
    Path *path = user;
    const Cut cut = {FOR_MATRIX, moves.count * width_of(path), compute_changes, changes_error};
    path->moves = moves;
    if (path->n_marks ? path_settled(path, cut, changes) : compute_changes(path, changes))
        return true;
    fill(cut.count, NAN, changes);
    return !moves.columns && is_refusal(path->self->system);
}
