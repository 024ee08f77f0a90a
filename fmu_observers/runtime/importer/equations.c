/* The generated functions of a plant, called without the FMI layer. */
#include "model_exchange.h"

static void index_rows(Quantities *of, const Spec *spec, const char *name) {
    Pool *pool = spec->pool;
    const PlantEquations *plant = of->engine->plant;
    of->references = spec_numbers(spec, name, of->count);
    of->first_row = pool_take(pool, plant->n_variables, sizeof(int));
    of->next_row = pool_take(pool, of->count, sizeof(int));
    for (size_t i = 0; !pool->failed && i < of->count; i++) { /* rows count from 1 here */
        of->next_row[i] = of->first_row[(size_t)of->references[i]];
        of->first_row[(size_t)of->references[i]] = (int)i + 1;
    }
}

void equations_create(ModelExchange *self, const Spec *spec) {
    const PlantEquations *plant = self->plant;
    const Entry *constants = spec_list(spec, "plant.constants");
    System *system = self->system;
    Pool *pool = &system->pool;
    const int by_state = plant->by_state.column_starts[1 + system->n];
    const int by_setting = plant->by_setting.column_starts[plant->n_knowns - 1 - system->n];
    self->values = pool_numbers(pool, plant->n_variables);
    self->nonzeros = pool_numbers(pool, (size_t)(by_state > by_setting ? by_state : by_setting));
    self->written = spec_integers(spec, "plant.written");
    self->inputs = group_create(system, spec, "plant.inputs");
    index_rows(&self->rhs, spec, "plant.rhs");
    index_rows(&self->outputs, spec, "plant.outputs");
    self->sparse_rhs.first_row = self->rhs.first_row;
    self->sparse_rhs.next_row = self->rhs.next_row;
    self->column = pool_numbers(pool, system->n);
    if (pool->failed) return;
    copy(plant->n_variables, plant->values, self->values);
    for (size_t i = 0; i < constants->count; i += 2)
        self->values[(size_t)constants->numbers[i]] = constants->numbers[i + 1];
}

bool equations_hold(ModelExchange *self, const double *u) {
    for (size_t i = 0; i < self->system->n_inputs; i++) self->values[self->written[i]] = u[i];
    return group_accepts(self->system, &self->inputs, u);
}

/* Returns what the function does. After a loop that fails, the results are NaN. */
static int evaluate(ModelExchange *self, Generated function, const double *z, const double *x,
                    double *result) {
    const System *system = self->system;
    const int *written = self->written + system->n_inputs;
    const double *arguments[] = {&self->t, x, self->values + FIRST_STATE + system->n};
    for (size_t i = 0; i < system->n_driven; i++) self->values[written[i]] = z[system->driven[i]];
    return function(arguments, &result, NULL, NULL, 0);
}

static bool solve(ModelExchange *self, Generated function, const double *z, double *result) {
    const int loop = evaluate(self, function, z, z, result);
    return !loop ||
           system_fail(self->system, FAULT_REFUSED, "%s", self->plant->loop_failures[loop - 1]);
}

void equations_start(ModelExchange *self, const double *z, double t, double *x) {
    const double *given = self->values + FIRST_STATE;
    self->t = t;
    evaluate(self, self->plant->starts, z, given, x);
    for (size_t i = 0; i < self->system->n; i++)
        if (!self->plant->start_follows[i]) x[i] = given[i];
}

bool equations_rhs(ModelExchange *self, const double *z, double *dx) {
    return solve(self, self->plant->derivatives, z, dx);
}

bool equations_outputs(ModelExchange *self, const double *z, double *y) {
    double *derivatives = self->values + self->plant->n_knowns;
    self->values[TIME_REFERENCE] = self->t;
    if (!equations_rhs(self, z, derivatives) ||
        !solve(self, self->plant->computed, z, derivatives + self->system->n))
        return false;
    for (size_t i = 0; i < self->outputs.count; i++) {
        const int storage = self->outputs.group.blocks[self->outputs.group.block_of[i]].storage;
        const double value = self->values[(size_t)self->outputs.references[i]];
        y[i] = storage == STORAGE_FLOAT64   ? value
               : storage >= STORAGE_BOOLEAN ? value != 0
                                            : round(value);
    }
    return true;
}

/* A column of the plant's Jacobian, as the column j of the result. */
static void scatter(const Quantities *of, const SparseJacobian *jacobian, size_t column, size_t j,
                    double *result) {
    const ModelExchange *self = of->engine;
    const Colouring *pattern = &of->all;
    const int *first_row = of->first_row + self->plant->n_knowns;
    const size_t stride = pattern->compressed ? 1 : self->system->size;
    double *entries = pattern->compressed ? self->column : result + j;
    for (int k = jacobian->column_starts[column]; k < jacobian->column_starts[column + 1]; k++)
        for (int row = first_row[jacobian->rows[k]]; row; row = of->next_row[row - 1])
            entries[(size_t)(row - 1) * stride] = self->nonzeros[k];
    if (!pattern->compressed) return;
    for (int k = pattern->starts[j]; k < pattern->starts[j + 1]; k++) {
        result[k] = entries[pattern->rows[k]];
        entries[pattern->rows[k]] = 0;
    }
}

void equations_jacobian(const Quantities *of, const double *z, double *result) {
    ModelExchange *self = of->engine;
    const System *system = self->system;
    const PlantEquations *plant = self->plant;
    evaluate(self, plant->by_state.nonzeros, z, z, self->nonzeros);
    for (size_t j = 0; j < system->n; j++) scatter(of, &plant->by_state, 1 + j, j, result);
    if (system->n_driven) evaluate(self, plant->by_setting.nonzeros, z, z, self->nonzeros);
    for (size_t j = 0; j < system->n_driven; j++) {
        const size_t setting =
            (size_t)self->written[system->n_inputs + j] - FIRST_STATE - system->n;
        scatter(of, &plant->by_setting, setting, (size_t)system->driven[j], result);
    }
}
