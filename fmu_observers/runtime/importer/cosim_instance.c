/* A Co-Simulation instance: started, stepped, and set to a state by the way that works. */
#include "cosim.h"

#define MAX_STEPS 1e8

static size_t stride(const Stepping *self) {
    return sizeof(Snapshot) + self->n_written * sizeof(double);
}

static Snapshot *snapshot_at(const Stepping *self, size_t place) {
    return (void *)((char *)(self->memory + 1) + place * stride(self));
}

size_t stepper_create(Stepping *self, const Spec *spec) {
    System *system = self->system;
    self->n_written = system->n_inputs + system->n_driven;
    self->history = (size_t)spec_number(spec, "history");
    self->fmu = fmu_create(system, spec, self->history + 1);
    self->states = port_create(system, spec, "states");
    self->starts = port_create(system, spec, "start_values");
    self->free = port_create(system, spec, "direct");
    self->fixed = port_create(system, spec, "fixed");
    self->outputs = port_create(system, spec, "outputs");
    self->held = pool_numbers(&system->pool, self->n_written);
    self->w = pool_numbers(&system->pool, self->n_written);
    return sizeof(SteppingMemory) + (self->history + 1) * stride(self);
}

bool stepper_begin(Stepping *self, double t, const Port *states, const double *x, int phases) {
    self->clock = self->any_start ? t : self->fmu->start_time;
    self->stamp = stamped(stamped((uint64_t)phases, 1, &t), self->n_written, self->w);
    copy(self->n_written, self->w, self->held);
    return self->fmu->ready = fmu_initialise(self->fmu, self->clock, self->w, states, x, phases);
}

bool stepper_needs_restart(const Stepping *self) {
    return port_differs(&self->fixed, self->w, self->held);
}

static bool serves(const Stepping *self, size_t place, double t, double near) {
    const Snapshot *snapshot = snapshot_at(self, place);
    return fabs(snapshot->t - t) <= near && fmu_holds(self->fmu, place, snapshot->stamp) &&
           !port_differs(&self->fixed, self->w, snapshot->w);
}

static bool restore(Stepping *self, double t) {
    const uint64_t n_kept = self->memory->n_kept;
    const double near = slack(t);
    size_t place = self->history;
    for (size_t age = 1; age <= self->history && age <= n_kept; age++) {
        const size_t kept = (size_t)((n_kept - age) % self->history);
        if (fabs(snapshot_at(self, kept)->t - t) > near) continue;
        if (serves(self, kept, t, near)) place = kept;
        break;
    }
    if (!self->fmu->ready && serves(self, place, t, near) && !stepper_begin(self, t, NULL, NULL, 0))
        return false;
    if (!serves(self, place, t, near))
        return stepper_begin(self, t, NULL, NULL, 0) && stepper_remember(self, t, false);
    const Snapshot *snapshot = snapshot_at(self, place);
    self->clock = snapshot->clock;
    self->stamp = snapshot->stamp;
    copy(self->n_written, snapshot->w, self->held);
    return fmu_restore(self->fmu, place);
}

bool stepper_place(Stepping *self, const double *x, double t) {
    if (self->way >= BEFORE && self->way <= AFTER)
        return stepper_begin(self, t, &self->states, x, PHASE_BEFORE << (self->way - BEFORE));
    if (self->way == RESTORE ? !restore(self, t)
                             : (!self->fmu->ready || stepper_needs_restart(self)) &&
                                   !stepper_begin(self, t, NULL, NULL, 0))
        return false;
    if (self->way == REWIND) self->clock = t;
    self->stamp = stamped(self->stamp, self->system->n, x);
    return stepper_write(self) && port_write(self->fmu, &self->states, x);
}

bool stepper_remember(Stepping *self, double t, bool keep) {
    if (self->way != RESTORE || (keep && !self->history)) return true;
    const size_t place = keep ? (size_t)(self->memory->n_kept++ % self->history) : self->history;
    Snapshot *snapshot = snapshot_at(self, place);
    *snapshot = (Snapshot){self->stamp, t, self->clock};
    copy(self->n_written, self->held, snapshot->w);
    return fmu_save(self->fmu, place, self->stamp);
}

bool stepper_write(Stepping *self) {
    self->stamp = stamped(self->stamp, self->n_written, self->w);
    copy(self->n_written, self->w, self->held);
    return port_write(self->fmu, &self->free, self->w);
}

bool stepper_advance(Stepping *self, double dt, double count) {
    System *system = self->system;
    if (self->fixed_step > 0 && !self->lags && !stepper_fixed_steps(self, dt, &count)) return false;
    if (!(count <= MAX_STEPS))
        return system_fail(
            system, FAULT_INPUT,
            "A step of %g %s takes over 100,000,000 steps of %s. Check the time unit.", dt,
            system->time_unit, system->name);
    const double t = self->clock;
    self->clock += dt;
    self->stamp = stamped(self->stamp, 1, &dt);
    return fmu_do_steps(self->fmu, t, self->clock, count);
}

bool stepper_fixed_steps(Stepping *self, double dt, double *count) {
    System *system = self->system;
    *count = round(dt / self->fixed_step);
    return (*count > 0 && fabs(*count * self->fixed_step - dt) <= 1e-4 * dt + slack(self->clock)) ||
           system_fail(
               system, FAULT_INPUT,
               "The model %s moves only in steps of %g %s, which does not divide the sample "
               "period of %g %s. Resample the data, or export it with a variable-step "
               "solver or for Model Exchange.",
               system->name, self->fixed_step, system->time_unit, dt, system->time_unit);
}
