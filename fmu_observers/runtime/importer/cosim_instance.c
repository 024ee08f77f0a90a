/* A Co-Simulation instance: started, stepped, and set to a state by the method that works. */
#include "cosim.h"

static size_t stride(const CoSimulation *self) {
    return sizeof(Snapshot) + self->n_written * sizeof(double);
}

static Snapshot *snapshot_at(const CoSimulation *self, size_t place) {
    return (void *)((char *)(self->memory + 1) + place * stride(self));
}

size_t cosim_create(CoSimulation *self, const Spec *spec) {
    System *system = self->system;
    self->n_written = system->n_inputs + system->n_driven;
    self->history = (size_t)spec_number(spec, "history");
    self->fmu = fmu_create(system, spec, self->history + 1);
    self->states = group_create(system, spec, "states");
    self->starts = group_create_constants(system, spec, "start_values");
    self->free = group_create(system, spec, "direct");
    self->fixed = group_create(system, spec, "fixed");
    self->outputs = group_create(system, spec, "outputs");
    self->held = pool_numbers(&system->pool, self->n_written);
    self->w = pool_numbers(&system->pool, self->n_written);
    return sizeof(CoSimulationMemory) + (self->history + 1) * stride(self);
}

bool cosim_begin(CoSimulation *self, double t, const VariableGroup *states, const double *x,
                 int phases) {
    self->clock = self->any_start ? t : self->fmu->start_time;
    self->stamp = stamped(stamped((uint64_t)phases, 1, &t), self->n_written, self->w);
    copy(self->n_written, self->w, self->held);
    return self->fmu->ready = fmu_initialise(self->fmu, self->clock, self->w, states, x, phases);
}

bool cosim_needs_restart(const CoSimulation *self) {
    return group_differs(&self->fixed, self->w, self->held);
}

static bool serves(const CoSimulation *self, size_t place, double t, double near) {
    const Snapshot *snapshot = snapshot_at(self, place);
    return fabs(snapshot->t - t) <= near && fmu_holds(self->fmu, place, snapshot->stamp) &&
           !group_differs(&self->fixed, self->w, snapshot->w);
}

static bool restore(CoSimulation *self, double t) {
    const uint64_t n_kept = self->memory->n_kept;
    const double near = time_slack(t);
    size_t place = self->history;
    for (size_t age = 1; age <= self->history && age <= n_kept; age++) {
        const size_t kept = (size_t)((n_kept - age) % self->history);
        if (fabs(snapshot_at(self, kept)->t - t) > near) continue;
        if (serves(self, kept, t, near)) place = kept;
        break;
    }
    if (!self->fmu->ready && serves(self, place, t, near) && !cosim_begin(self, t, NULL, NULL, 0))
        return false;
    if (!serves(self, place, t, near))
        return cosim_begin(self, t, NULL, NULL, 0) && cosim_remember(self, t, false);
    const Snapshot *snapshot = snapshot_at(self, place);
    self->clock = snapshot->clock;
    self->stamp = snapshot->stamp;
    copy(self->n_written, snapshot->w, self->held);
    return fmu_restore(self->fmu, place);
}

static bool overwrite(CoSimulation *self, const double *x, double t) {
    if (self->state_reset == STATE_RESET_RESTORE
            ? !restore(self, t)
            : (!self->fmu->ready || cosim_needs_restart(self)) &&
                  !cosim_begin(self, t, NULL, NULL, 0))
        return false;
    if (self->state_reset == STATE_RESET_REWIND) self->clock = t;
    self->stamp = stamped(self->stamp, self->system->n, x);
    return cosim_write(self) && group_write(self->fmu, &self->states, x);
}

bool cosim_place(CoSimulation *self, const double *x, double t) {
    const int phase = self->state_reset - STATE_RESET_BEFORE;
    return (phase >= 0 && phase < N_PHASES ? cosim_begin(self, t, &self->states, x, 1 << phase)
                                           : overwrite(self, x, t)) &&
           (!self->stale_rates || cosim_refresh(self));
}

bool cosim_remember(CoSimulation *self, double t, bool keep) {
    if (self->state_reset != STATE_RESET_RESTORE || (keep && !self->history)) return true;
    const size_t place = keep ? (size_t)(self->memory->n_kept++ % self->history) : self->history;
    Snapshot *snapshot = snapshot_at(self, place);
    *snapshot = (Snapshot){self->stamp, t, self->clock};
    copy(self->n_written, self->held, snapshot->w);
    return fmu_save(self->fmu, place, self->stamp);
}

bool cosim_write(CoSimulation *self) {
    self->stamp = stamped(self->stamp, self->n_written, self->w);
    copy(self->n_written, self->w, self->held);
    return group_write(self->fmu, &self->free, self->w);
}

bool cosim_advance(CoSimulation *self, double dt, double count) {
    System *system = self->system;
    if (self->fixed_step > 0 && !self->lags && !cosim_fixed_steps(self, dt, &count)) return false;
    if (!(count <= MAX_COSIM_STEPS))
        return system_fail(system, FAULT_INPUT, MESSAGE_TOO_MANY_COSIM_STEPS, dt, system->time_unit,
                           system->name);
    const double t = self->clock;
    self->clock += dt;
    self->stamp = stamped(self->stamp, 1, &dt);
    return fmu_do_steps(self->fmu, t, self->clock, count);
}

bool cosim_refresh(CoSimulation *self) {
    return !(self->refresh_step > 0) ||
           cosim_advance(self, larger(self->refresh_step, 100 * ulp(self->clock)), 1);
}

bool cosim_fixed_steps(CoSimulation *self, double dt, double *count) {
    System *system = self->system;
    *count = round(dt / self->fixed_step);
    return (*count > 0 &&
            fabs(*count * self->fixed_step - dt) <= 1e-4 * dt + time_slack(self->clock)) ||
           system_fail(system, FAULT_INPUT, MESSAGE_FIXED_STEP_MISFITS, system->name,
                       self->fixed_step, system->time_unit, dt, system->time_unit);
}
