#include "modes.h"

#define TRIALS (MAX_REPLAYED + 2)

size_t modes_create(Modes *self, System *system, const Spec *spec) {
    Pool *pool = &system->pool;
    self->system = system;
    self->n_written = system->n_inputs + system->n_driven;
    self->n_indicators = (size_t)spec_number(spec, "indicators");
    self->history = (size_t)spec_number(spec, "history") + 2;
    self->capacity = self->history + TRIALS;
    self->always_eventful = spec_number(spec, "events") != 0;
    self->restores = spec_number(spec, "restores") != 0;
    self->needs_completed_step = spec_number(spec, "needs_completed_step") != 0;
    self->output_update = (int)spec_number(spec, "output_update");
    self->rates = pool_numbers(pool, system->n);
    self->fmu = fmu_create(system, spec, self->capacity + TRIALS);
    self->direct = group_create(system, spec, "direct");
    self->event = group_create(system, spec, "event");
    self->fixed = group_create(system, spec, "fixed");
    self->switches = group_create(system, spec, "switches");
    self->discrete = group_create(system, spec, "discrete");
    self->starts = group_create_constants(system, spec, "start_values");
    self->u = pool_numbers(pool, system->n_inputs);
    self->unknowns = pool_numbers(pool, system->size);
    self->w = pool_numbers(pool, self->n_written);
    self->held = pool_numbers(pool, self->n_written);
    self->quiet = pool_numbers(pool, self->n_written);
    self->g = pool_numbers(pool, self->n_indicators);
    self->scratch = pool_numbers(pool, self->discrete.count);
    self->anchor = pool_numbers(pool, system->n);
    self->stride = sizeof(Mode) + sizeof(double) * (system->n + self->n_written +
                                                    self->n_indicators + self->discrete.count);
    return sizeof(ModeMemory) + self->history * sizeof(Kept) +
           (self->capacity + TRIALS) * self->stride;
}

Mode *modes_at(const Modes *self, size_t place) {
    return (void *)((char *)(self->memory->kept + self->history) + place * self->stride);
}

static double *w_of(const Modes *self, Mode *mode) { return mode->values + self->system->n; }
static double *signs_of(const Modes *self, Mode *mode) {
    return w_of(self, mode) + self->n_written;
}

static double *discrete_of(const Modes *self, Mode *mode) {
    return signs_of(self, mode) + self->n_indicators;
}

static bool is_intact(const Modes *self, uint64_t place, uint64_t stamp) {
    return stamp && place < self->capacity + TRIALS &&
           modes_at(self, (size_t)place)->stamp == stamp;
}

/* The places of the mode and of those before it, latest first, as far as they are known. */
static size_t lineage(const Modes *self, size_t places[MAX_REPLAYED + 1]) {
    size_t count = 1;
    for (places[0] = self->place; count <= MAX_REPLAYED; count++) {
        const Mode *mode = modes_at(self, places[count - 1]);
        if (!is_intact(self, mode->parent, mode->parent_stamp)) break;
        places[count] = (size_t)mode->parent;
    }
    return count;
}

bool modes_eventful(const Modes *self) { return self->always_eventful || self->memory->eventful; }

int modes_crossed(const Modes *self, const double *g) {
    const double *signs = signs_of(self, modes_at(self, self->place));
    for (size_t i = 0; i < self->n_indicators; i++)
        if ((g[i] > 0) != (signs[i] > 0)) return (int)i;
    return -1;
}

static bool move(Modes *self, double t, const double *x) {
    return fmu_set_time(self->fmu, t) && fmu_set_states(self->fmu, x);
}

static bool write_changes(Modes *self, const VariableGroup *group, const double *w) {
    if (!group_differs(group, w, self->held)) return true;
    for (size_t i = 0; i < group->count; i++) self->held[group->rows[i]] = NAN;
    if (!group_write(self->fmu, group, w)) return false;
    group_copy(group, w, self->held);
    return true;
}

/* As in the standard's loop: some FMUs switch on what they last evaluated. */
static bool arrive(Modes *self) {
    bool asked;
    return (self->n_indicators ? fmu_get_indicators(self->fmu, self->g, self->n_indicators)
                               : fmu_get_derivatives(self->fmu, self->rates)) &&
           (!self->needs_completed_step || fmu_complete_step(self->fmu, &asked));
}

static bool pass_event(Modes *self, const double *w, double *next_time) {
    self->fmu->ready = false; /* until it is safely back in continuous time */
    return arrive(self) && fmu_enter_event(self->fmu) && write_changes(self, &self->event, w) &&
           fmu_iterate(self->fmu, next_time);
}

static bool initialise(Modes *self, double t, const double *w, double *next_time) {
    Fmu *fmu = self->fmu;
    const VariableGroup *starts = &self->starts;
    self->loaded = 0;
    self->current = false;
    /* Some FMUs start at their default time only; Model Exchange can then move the clock. */
    if (!fmu_initialise(fmu, t, w, starts, starts->values, 1 << PHASE_BEFORE) &&
        !(is_refusal(self->system) && t != fmu->start_time &&
          fmu_initialise(fmu, fmu->start_time, w, starts, starts->values, 1 << PHASE_BEFORE)))
        return false;
    copy(self->n_written, w, self->held);
    return fmu_iterate(fmu, next_time);
}

/* After a complete replay, reals differ only as far as changed parameters make them. */
static bool verify(Modes *self, Mode *mode, bool complete) {
    const VariableGroup *group = &self->discrete;
    const double *kept = discrete_of(self, mode);
    double *found = self->scratch;
    char lost[TEXT_SIZE / 2];
    if (!group_read(self->fmu, group, found)) return false;
    for (size_t i = 0; i < group->count; i++) {
        const bool same = fabs(found[i] - kept[i]) <= 1e-8 + 1e-4 * fabs(kept[i]) ||
                          same_bits(1, found + i, kept + i);
        found[i] =
            same || (complete && group->blocks[group->block_of[i]].storage <= STORAGE_FLOAT32)
                ? 0
                : NAN;
    }
    if (dense_is_finite(group->count, found)) return true;
    list_not_finite(group->count, found, group->names, FEW_NAMES, lost);
    return system_fail(self->system, FAULT_RUN, MESSAGE_MODE_LOST, self->system->name, mode->t,
                       self->system->time_unit, lost);
}

/* Bring the mode back, from the saved FMU state or by going through its events again. */
static bool recall(Modes *self) {
    size_t places[MAX_REPLAYED + 1], count = lineage(self, places);
    Mode *mode = modes_at(self, self->place), *first = modes_at(self, places[count - 1]);
    Fmu *fmu = self->fmu;
    double next_time;
    self->loaded = 0;
    const bool restorable = fmu_holds(fmu, self->place, mode->stamp) &&
                            !group_differs(&self->fixed, self->w, w_of(self, mode));
    copy(self->n_written, w_of(self, first), self->quiet);
    group_copy(&self->fixed, self->w, self->quiet);
    if (!(restorable && fmu->ready) && !initialise(self, first->t, self->quiet, &next_time))
        return false;
    if (restorable && fmu_holds(fmu, self->place, mode->stamp)) {
        copy(self->n_written, w_of(self, mode), self->held);
        if (!fmu_restore(fmu, self->place)) return fmu->ready = false;
    } else {
        for (count -= first->depth == 0; count-- > 0;) {
            Mode *event = modes_at(self, places[count]);
            if (!move(self, event->t, event->values) ||
                !write_changes(self, &self->direct, w_of(self, event)) ||
                !pass_event(self, w_of(self, event), &next_time))
                return false;
        }
        if (mode->depth && !verify(self, mode, first->depth == 0)) return false;
    }
    self->loaded = mode->stamp;
    return true;
}

/* FMI lets a model refuse a time before its last event or its last but one step. */
static bool must_start_again(Modes *self) {
    if (!is_refusal(self->system)) return false;
    self->system->report.fault = FAULT_NONE;
    self->fmu->ready = false;
    return true;
}

static bool write_all(Modes *self, bool again) {
    double next_time;
    if ((!self->fmu->ready || self->loaded != modes_at(self, self->place)->stamp ||
         group_differs(&self->fixed, self->w, self->held)) &&
        !recall(self))
        return false;
    /* An input that switches the model is written by `modes_fire` alone, so that it is remembered.
     */
    copy(self->n_written, self->w, self->quiet);
    group_copy(&self->switches, self->held, self->quiet);
    if (group_differs(&self->event, self->quiet, self->held)) {
        if (!fmu_set_time(self->fmu, self->anchor_time))
            return !again && must_start_again(self) && write_all(self, true);
        if (!fmu_set_states(self->fmu, self->anchor) ||
            !write_changes(self, &self->direct, self->w) ||
            !pass_event(self, self->quiet, &next_time) ||
            !fmu_get_indicators(self->fmu, self->g, self->n_indicators))
            return false;
        if (modes_crossed(self, self->g) >= 0) self->loaded = 0;
    }
    return write_changes(self, &self->direct, self->w);
}

bool modes_place(Modes *self, const double *z, double t) {
    const size_t n = self->system->n, count = self->system->size - n;
    if (!self->current || !self->fmu->ready || !same_bits(count, z + n, self->unknowns)) {
        self->current = false;
        system_written(self->system, z, self->u, self->w);
        if (!write_all(self, false)) return false;
        copy(count, z + n, self->unknowns);
        self->current = true;
    }
    if (fmu_set_time(self->fmu, t)) return fmu_set_states(self->fmu, z);
    return must_start_again(self) && write_all(self, true) && move(self, t, z);
}

bool modes_refresh(Modes *self) {
    bool asked;
    return self->output_update == OUTPUT_UPDATE_NOTHING ||
           (fmu_get_derivatives(self->fmu, self->rates) &&
            (self->output_update != OUTPUT_UPDATE_STEP || fmu_complete_step(self->fmu, &asked)));
}

bool modes_indicators(Modes *self, const double *z, double t, double *g) {
    return modes_place(self, z, t) && fmu_get_indicators(self->fmu, g, self->n_indicators);
}

/* Make the mode that the instance has entered at t, x and `w`. `anchor` gets the states after. */
static bool capture(Modes *self, const Mode *parent, double t, const double *x, double next_time) {
    const size_t n = self->system->n;
    const uint64_t depth = parent ? parent->depth + 1 : 0;
    const size_t place = self->capacity + (size_t)(depth % TRIALS);
    Mode *mode = modes_at(self, place);
    *mode = (Mode){0, parent ? parent->stamp : 0, self->place, depth, t, next_time};
    self->current = false;
    self->anchor_time = t;
    self->memory->eventful |= parent || isfinite(next_time);
    if (!fmu_get_states(self->fmu, self->anchor) ||
        !fmu_get_indicators(self->fmu, signs_of(self, mode), self->n_indicators) ||
        !group_read(self->fmu, &self->discrete, discrete_of(self, mode)))
        return false;
    copy(n, x ? x : self->anchor, mode->values);
    copy(self->n_written, self->w, w_of(self, mode));
    const uint64_t stamp =
        stamped(stamped(mode->parent_stamp, 1, &t), n + self->n_written, mode->values);
    if (modes_eventful(self) && self->restores && !fmu_save(self->fmu, place, stamp)) return false;
    self->loaded = mode->stamp = stamp;
    self->place = place;
    return true;
}

bool modes_fire(Modes *self, const double *z, double t, double *after) {
    double next_time;
    if (!modes_place(self, z, t)) return false;
    self->loaded = 0;
    self->current = false;
    if (!pass_event(self, self->w, &next_time) ||
        !capture(self, modes_at(self, self->place), t, z, next_time))
        return false;
    copy(self->system->size, z, after);
    copy(self->system->n, self->anchor, after);
    return true;
}

void modes_select(Modes *self, size_t place) {
    const Mode *mode = modes_at(self, place);
    if (place == self->place && mode->stamp == self->loaded) return;
    self->place = place;
    self->current = false;
    self->anchor_time = mode->t;
    copy(self->system->n, mode->values, self->anchor);
}

/* Move the trials that led to the mode into the ring. */
static void keep_trials(Modes *self) {
    size_t places[MAX_REPLAYED + 1], count = lineage(self, places);
    Saved *saved = self->fmu->saved;
    for (size_t i = count; i-- > 0;) {
        if (places[i] < self->capacity) continue;
        const size_t place = (size_t)(self->memory->n_modes++ % self->capacity);
        const Saved old = saved[place];
        memcpy(modes_at(self, place), modes_at(self, places[i]), self->stride);
        if (i + 1 < count) modes_at(self, place)->parent = places[i + 1];
        saved[place] = saved[places[i]];
        saved[places[i]] = old;
        places[i] = place;
    }
    self->place = places[0];
}

void modes_keep(Modes *self, double t) {
    ModeMemory *memory = self->memory;
    if (self->place >= self->capacity) keep_trials(self);
    if (!memory->n_kept || t < memory->earliest) memory->earliest = t;
    memory->kept[memory->n_kept++ % self->history] =
        (Kept){t, self->place, modes_at(self, self->place)->stamp};
}

bool modes_begin(Modes *self, const double *z, const double *u, double t) {
    double next_time;
    system_written(self->system, z, u, self->w);
    if (!initialise(self, t, self->w, &next_time) || !capture(self, NULL, t, NULL, next_time))
        return false;
    modes_keep(self, t);
    return true;
}

/* The last entry at or before t; of several for one time, the newest. Without events any will do.
 */
static const Kept *kept_before(const Modes *self, double t) {
    const ModeMemory *memory = self->memory;
    const Kept *best = NULL;
    const double near = modes_eventful(self) ? time_slack(t) : HUGE_VAL;
    for (size_t age = 1; age <= self->history && age <= memory->n_kept; age++) {
        const Kept *kept = memory->kept + (memory->n_kept - age) % self->history;
        if (kept->t > t + near || (best && kept->t <= best->t + near)) continue;
        best = kept;
        if (kept->t >= t - near) break;
    }
    if (best && is_intact(self, best->place, best->stamp))
        return modes_at(self, (size_t)best->place)->next_time >= t - near ? best : NULL;
    if (memory->n_kept && t > memory->earliest + near)
        system_warn(self->system, MESSAGE_SWITCHES_FORGOTTEN, (int)self->history - 2);
    return NULL;
}

bool modes_enter(Modes *self, const double *z, const double *u, double t, bool *event) {
    const size_t n_inputs = self->system->n_inputs;
    const Kept *kept = kept_before(self, t);
    *event = false;
    if (kept) modes_select(self, (size_t)kept->place);
    else if (!modes_begin(self, z, u, t)) return false;
    self->current &= same_bits(n_inputs, u, self->u);
    copy(n_inputs, u, self->u);
    if (!modes_eventful(self)) return true;
    Mode *mode = modes_at(self, self->place);
    *event =
        mode->next_time <= t + time_slack(t) || group_differs(&self->switches, u, w_of(self, mode));
    if (!*event && self->n_indicators) {
        if (!modes_indicators(self, z, t, self->g)) return false;
        *event = modes_crossed(self, self->g) >= 0;
    }
    if (!*event) {
        self->anchor_time = t;
        copy(self->system->n, z, self->anchor);
    }
    return true;
}
