/* Inputs that a step cannot take as the master gives them. */
#include "sensor.h"

static bool is_dose(const Sensor *self, int reference) {
    for (size_t i = 0; i < self->n_doses; i++)
        if (self->doses[i] == reference) return true;
    return false;
}

/* Give the draft the last good value of each input that is not finite, or of `all`. The result is
 * the first input that this changes, or 0. */
size_t sensor_hold_inputs(Sensor *self, bool all) {
    size_t first = 0;
    for (size_t i = 0; i < self->n_holdable; i++) {
        const size_t at = (size_t)self->holdable[i];
        const double good = self->draft->begun ? self->last_good[i] : self->component.starts[at];
        if (all ? self->shown[at] == good : isfinite(self->shown[at])) continue;
        self->shown[at] = good;
        if (!first) first = at;
    }
    return first;
}

/* After a step. The master's own values come back, since it need not set a bad one again. */
void sensor_keep_inputs(Sensor *self) {
    for (size_t i = 0; i < self->n_holdable; i++) {
        const int at = self->holdable[i];
        self->last_good[i] = is_dose(self, at) ? 0 : self->shown[at];
        self->shown[at] = self->context->values[at];
    }
}

/* Whether this is the first step of a master that sets all connectors to 0, and passes outputs on
 * only after a step. Then the samples are none, and the plant has 0 for each move. */
bool sensor_starts_at_zero(const Sensor *self) {
    if (self->draft->begun || !self->connected || self->shown[self->connected] != 0) return false;
    for (size_t i = 0; i < self->observer->n_sensors; i++)
        if (self->shown[self->measured[i]] != 0) return false;
    return true;
}
