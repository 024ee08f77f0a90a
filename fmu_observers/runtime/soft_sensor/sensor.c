/* The life of a soft sensor: creation, and saved state. */
#include "sensor.h"

static void read_layout(Sensor *self, const Spec *layout) {
    const struct {
        const char *name;
        int **references;
    } lists[] = {{"inputs", &self->inputs},         {"measured", &self->measured},
                 {"valid", &self->valid},           {"starts", &self->starts},
                 {"estimates", &self->estimates},   {"corrected", &self->corrected},
                 {"predicted", &self->predicted},   {"innovations", &self->innovations},
                 {"outliers", &self->outliers},     {"signals", &self->signals},
                 {"moved", &self->moved},           {"moved_places", &self->moved_places},
                 {"further", &self->further},       {"holdable", &self->holdable},
                 {"doses", &self->doses}};
    for (size_t i = 0; i < sizeof lists / sizeof *lists; i++)
        *lists[i].references = spec_integers(layout, lists[i].name);
    self->names = spec_texts(layout, "names", self->component.n_variables);
    self->least = spec_numbers(layout, "least", self->component.n_variables);
    self->checked = spec_list(layout, "checked");
    self->n_further = spec_count(layout, "further");
    self->n_holdable = spec_count(layout, "holdable");
    self->n_doses = spec_count(layout, "doses");
    self->n_summary = spec_count(layout, "corrected");
    self->capacity = (size_t)spec_number(layout, "capacity");
    self->status = (size_t)spec_number(layout, "status");
    self->lagged = (size_t)spec_number(layout, "lagged");
    self->connected = (size_t)spec_number(layout, "connected");
    self->seconds = spec_number(layout, "seconds");
    self->saves = spec_number(layout, "saves") != 0;
    self->starts_afresh = spec_number(layout, "starts_afresh") != 0;
}

/* A copy of the observer's entries, in which the tunable ones are this instance's parameters. */
static const Entry *tuned_entries(Sensor *self, const Spec *layout, const Entry *given) {
    const size_t n_tuned = spec_count(layout, "tuned.entries");
    const char *const *tuned = spec_texts(layout, "tuned.entries", n_tuned);
    const double *first = spec_numbers(layout, "tuned.first", n_tuned);
    size_t count = 0;
    while (given[count].name) count++;
    Entry *entries = pool_take(&self->pool, count + 1, sizeof(Entry));
    for (size_t i = 0; !self->pool.failed && i < count; i++) {
        entries[i] = given[i];
        for (size_t k = 0; k < n_tuned; k++)
            if (strcmp(tuned[k], given[i].name) == 0)
                entries[i].numbers = self->context->values + (size_t)first[k];
    }
    return entries;
}

static bool create_parts(Sensor *self, const SensorDefinition *definition, char *why) {
    const Host host =
        self->embedded.library ? self->embedded.host : (Host){.lookup = definition->lookup};
    const Spec layout = spec_open(definition->layout, &self->pool);
    const Spec controller = spec_open(definition->controller, &self->pool);
    const Entry *entries = tuned_entries(self, &layout, definition->observer);
    read_layout(self, &layout);
    if (definition->controller->name) self->controller = controller_create(&controller);
    return spec_close(&layout, why) && spec_close(&controller, why) &&
           (self->system = system_create(definition->system, &host, why)) &&
           (self->observer = observer_create(definition->kind, entries, self->system, why));
}

static bool create_workspace(Sensor *self) {
    Pool *pool = &self->pool;
    const size_t n_inputs = self->observer->system->n_inputs;
    const size_t numbers = n_inputs + self->n_holdable + self->controller.n_memory +
                           self->observer->state.size + self->capacity * self->observer->node.size;
    self->progress_size = sizeof(Progress) + numbers * sizeof(double);
    self->draft = pool_take(pool, self->progress_size, 1);
    self->shown = pool_numbers(pool, self->component.n_variables);
    self->samples = pool_numbers(pool, self->observer->n_given);
    self->start = pool_numbers(pool, self->observer->size);
    self->u = pool_numbers(pool, n_inputs);
    self->commands = pool_numbers(pool, self->controller.n_inputs);
    double *row = pool_numbers(pool, self->observer->row.size);
    self->component.memory_size = self->progress_size + self->system->memory_size;
    void *memory = pool_take(pool, self->component.memory_size, 1);
    if (pool->failed) return false;
    self->held = self->draft->numbers;
    self->last_good = self->held + n_inputs;
    self->controller_memory = self->last_good + self->n_holdable;
    self->state = self->controller_memory + self->controller.n_memory;
    self->nodes = self->state + self->observer->state.size;
    self->row = observer_row(self->observer, row);
    self->given_start = self->observer->start;
    self->observer->start = self->start;
    /* Only the system and the kind know how much there is to save. */
    self->context->component = &self->component;
    self->context->memory = memory;
    return true;
}

bool sensor_create(Context *context) {
    const SensorDefinition *definition = context->component->definition;
    char why[TEXT_SIZE];
    Pool first = {0};
    Sensor *self = context->work = pool_take(&first, 1, sizeof(Sensor));
    if (!self) return context_fail(context, "out of memory.");
    self->component = *context->component;
    self->context = context;
    self->pool = first;
    copy(self->component.n_variables, self->component.starts, context->values);
    if (definition->embedded->name &&
        !embedded_open(&self->embedded, definition->embedded, context->resources, &self->pool))
        return context_fail(context, "the model inside this FMU does not open: %s",
                            self->embedded.log);
    if (!create_parts(self, definition, why)) return context_fail(context, "%s.", why);
    return create_workspace(self) || context_fail(context, "out of memory.");
}

void sensor_destroy(Context *context) {
    Sensor *self = context->work;
    if (!self) return;
    observer_free(self->observer);
    system_free(self->system);
    embedded_close(&self->embedded);
    pool_free(&self->pool);
}

static void *system_memory(const Sensor *self) {
    return (char *)self->context->memory + self->progress_size;
}

/* An embedded FMU's solver remembers things that we cannot save. Where the FMU loses nothing else
 * by it, it is initialised again after saving as after restoring, so that both go on alike. */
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
