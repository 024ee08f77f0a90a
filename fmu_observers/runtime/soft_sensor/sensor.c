/* The life of a soft sensor: creation, and saved state. */
#include "sensor.h"

#include <string.h>

static void read_layout(Sensor *self, const Spec *layout) {
    const struct {
        const char *name;
        int **references;
    } lists[] = {{"inputs", &self->inputs},         {"measured", &self->measured},
                 {"valid", &self->valid},           {"starts", &self->starts},
                 {"estimates", &self->estimates},   {"corrected", &self->corrected},
                 {"predicted", &self->predicted},   {"innovations", &self->innovations},
                 {"outliers", &self->outliers},     {"signals", &self->signals},
                 {"moved", &self->moved},           {"moved_places", &self->moved_places}};
    for (size_t i = 0; i < sizeof lists / sizeof *lists; i++)
        *lists[i].references = spec_integers(spec_find(layout, lists[i].name), &self->pool);
    self->names = spec_find(layout, "names")->texts;
    self->least = spec_find(layout, "least")->numbers;
    self->checked = spec_find(layout, "checked");
    self->notices = spec_find(layout, "notices");
    self->n_summary = spec_find(layout, "corrected")->count;
    self->delays = spec_find(layout, "delays")->numbers;
    self->reach = spec_number(layout, "reach");
    self->capacity = (size_t)spec_number(layout, "capacity");
    self->status = (size_t)spec_number(layout, "status");
    self->lagged = (size_t)spec_number(layout, "lagged");
    self->seconds = spec_number(layout, "seconds");
    self->saves = spec_number(layout, "saves") != 0;
    self->starts_afresh = spec_number(layout, "starts_afresh") != 0;
}

/* A copy of the observer's spec, whose tunable entries are this instance's parameters. */
static const Spec *tuned_spec(Sensor *self, const SensorDefinition *definition) {
    size_t count = 1;
    while (definition->observer[count - 1].name) count++;
    Spec *spec = pool_take(&self->pool, count, sizeof(Spec));
    if (!spec) return NULL;
    memcpy(spec, definition->observer, count * sizeof(Spec));
    for (Spec *entry = spec; entry->name; entry++) {
        const Spec *first = spec_part(definition->layout, "tuned", entry->name);
        if (first->count) entry->numbers = self->context->values + (size_t)first->numbers[0];
        if (strcmp(entry->name, "start") != 0) continue;
        self->given_start = entry->numbers;
        entry->numbers = self->start;
    }
    return spec;
}

static bool create_observer(Sensor *self, const SensorDefinition *definition, const Host *host) {
    const Kind *kind = observer_kind(spec_find(definition->layout, "kind")->texts[0]);
    if (!(self->system = system_create(definition->system, host))) return false;
    self->start = pool_numbers(&self->pool, self->system->size);
    const Spec *spec = tuned_spec(self, definition);
    if (self->pool.exhausted) return false;
    copy(self->system->size, self->given_start, self->start);
    return (self->observer = observer_create(kind, spec, self->system)) != NULL;
}

static bool create_workspace(Sensor *self) {
    Pool *pool = &self->pool;
    const size_t n_inputs = self->system->n_inputs;
    const size_t numbers = n_inputs + self->law.n_memory + self->observer->state_size +
                           self->capacity * history_row_size(self);
    self->progress_size = sizeof(Progress) + numbers * sizeof(double);
    self->draft = pool_take(pool, self->progress_size, 1);
    self->shown = pool_numbers(pool, self->component.n_variables);
    self->samples = pool_numbers(pool, self->observer->n_sensors);
    self->summary = pool_numbers(pool, self->n_summary);
    self->commands = pool_numbers(pool, self->law.n_inputs);
    double *node = pool_numbers(pool, observer_node_size(self->observer));
    self->component.memory_size = self->progress_size + self->system->memory_size;
    void *memory = pool_take(pool, self->component.memory_size, 1);
    if (pool->exhausted) return false;
    self->held = self->draft->numbers;
    self->law_memory = self->held + n_inputs;
    self->state = self->law_memory + self->law.n_memory;
    self->rows = self->state + self->observer->state_size;
    self->node = observer_node(self->observer, node);
    /* Only the system and the kind know how much there is to save. */
    self->context->component = &self->component;
    self->context->memory = memory;
    return true;
}

bool sensor_create(Context *context) {
    const SensorDefinition *definition = context->component->definition;
    Host host = {.lookup = definition->lookup};
    Pool first = {0};
    Sensor *self = context->work = pool_take(&first, 1, sizeof(Sensor));
    if (!self) return context_fail(context, "out of memory.");
    self->component = *context->component;
    self->context = context;
    self->pool = first;
    copy(self->component.n_variables, self->component.starts, context->values);
    read_layout(self, definition->layout);
    self->law = law_create(definition->law, &self->pool);
    if (spec_number(definition->layout, "wraps")) {
        if (!wrapped_open(&self->wrapped, definition->layout, definition->system,
                          context->resources))
            return context_fail(context, "the model inside this FMU does not open: %s",
                                self->wrapped.carried.log);
        host = self->wrapped.carried.host;
    }
    return (create_observer(self, definition, &host) && create_workspace(self)) ||
           context_fail(context, "out of memory.");
}

void sensor_destroy(Context *context) {
    Sensor *self = context->work;
    if (!self) return;
    observer_free(self->observer);
    system_free(self->system);
    wrapped_close(&self->wrapped);
    pool_free(&self->pool);
}

static void *system_memory(const Sensor *self) {
    return (char *)self->context->memory + self->progress_size;
}

/* A wrapped FMU's solver remembers things that we cannot save. Where the FMU loses nothing else by
 * it, it is initialised again after saving as after restoring, so that both go on alike. */
static void start_afresh(Sensor *self) {
    system_release(self->system);
    system_disturbed(self->system);
}

bool sensor_saving(Context *context) {
    Sensor *self = context->work;
    if (!self->saves)
        return context_fail(context, "the state of the model inside this FMU cannot be saved.");
    if (self->starts_afresh) start_afresh(self);
    memcpy(system_memory(self), self->system->memory, self->system->memory_size);
    return true;
}

bool sensor_replaced(Context *context) {
    Sensor *self = context->work;
    self->previewed = false;
    memcpy(self->system->memory, system_memory(self), self->system->memory_size);
    if (self->starts_afresh) start_afresh(self);
    else system_disturbed(self->system);
    return true;
}
