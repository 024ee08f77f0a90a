#include "plant_work.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_TOLERANCE 1e-10
/* Below this, rounding errors swamp the estimate of the error. */
#define TIGHTEST_TOLERANCE 1e-14
/* Above this, the estimate of the error is itself unreliable. */
#define LOOSEST_TOLERANCE 1e-2
/* In one step. A search that fails is slow, so creeping along the edge of a root must end. */
#define MAX_LOOP_FAILURES 2000

bool plant_evaluate(const Context *context, Generated function, double t, const double *x,
                    double *result) {
    const double *arguments[] = {&t, x, context->values + first_setting(context)};
    const int loop = function(arguments, &result, NULL, NULL, 0);
    if (loop) ((Work *)context->work)->failure = equations_of(context)->loop_failures[loop - 1];
    return !loop;
}

bool plant_update(Context *context, unsigned part, Generated function, double *result) {
    Work *work = context->work;
    if (work->current & part) return true;
    if (!plant_evaluate(context, function, context->values[TIME_REFERENCE],
                        context->values + FIRST_STATE, result))
        return false;
    work->current |= part;
    return true;
}

bool plant_fail_in_loop(Context *context) {
    return context_fail(context, "at time %.10g %s.", context->values[TIME_REFERENCE],
                        ((Work *)context->work)->failure);
}

void plant_update_starts(Context *context) {
    const PlantEquations *equations = equations_of(context);
    const PlantMemory *memory = context->memory;
    const Work *work = context->work;
    double *starts = work->scratch;
    if (context->initialized || work->current & STARTS) return;
    plant_update(context, STARTS, equations->starts, starts);
    for (size_t i = 0; i < context->component->n_states; i++)
        if (equations->start_follows[i] && !memory->written[i])
            context->values[FIRST_STATE + i] = starts[i];
}

static bool ode_rhs(void *user, double t, const double *x, double *dx) {
    Work *work = ((Context *)user)->work;
    if (work->n_failures == MAX_LOOP_FAILURES) return false;
    if (plant_evaluate(user, equations_of(user)->derivatives, t, x, dx)) return true;
    work->n_failures++;
    return false;
}

static bool ode_jacobian(void *user, double t, const double *x, double *by_state, double *by_time) {
    const Context *context = user;
    const SparseJacobian *jacobian = &equations_of(context)->by_state;
    const size_t n = context->component->n_states;
    const int *starts = jacobian->column_starts;
    double *nonzeros = ((Work *)context->work)->by_state;
    plant_evaluate(context, jacobian->nonzeros, t, x, nonzeros);
    const bool is_sparse = equations_of(context)->sparsity;
    if (!is_sparse) memset(by_state, 0, n * n * sizeof(double));
    memset(by_time, 0, n * sizeof(double));
    for (size_t column = 0; column <= n; column++)
        for (int k = starts[column]; k < starts[column + 1]; k++) {
            const size_t row = (size_t)jacobian->rows[k];
            if (row >= n) break;
            if (column == 0) by_time[row] = nonzeros[k];
            else if (is_sparse) *by_state++ = nonzeros[k];
            else by_state[row * n + column - 1] = nonzeros[k];
        }
    return true;
}

bool plant_create(Context *context) {
    const Component *component = context->component;
    const PlantEquations *equations = equations_of(context);
    const size_t n = component->n_states;
    const size_t n_settings = component->first_derivative - first_setting(context);
    const size_t n_by_state = (size_t)equations->by_state.column_starts[1 + n];
    const size_t n_by_setting = (size_t)equations->by_setting.column_starts[n_settings];
    const size_t n_doubles = n_by_state + n_by_setting + component->n_variables;
    const Ode ode = {n, component->nominals, context, ode_rhs, ode_jacobian, false,
                     equations->sparsity};
    const size_t size = sizeof(Work) + n_doubles * sizeof(double) + integrator_workspace_size(&ode);
    Work *work = calloc(1, size);
    if (!work) return context_fail(context, "out of memory.");
    work->by_state = work->storage;
    work->by_setting = work->by_state + n_by_state;
    work->scratch = work->by_setting + n_by_setting;
    integrator_setup(&work->integrator, &ode, work->storage + n_doubles);
    context->work = work;
    return true;
}

void plant_destroy(Context *context) { free(context->work); }

bool plant_initialize(Context *context) {
    plant_update_starts(context);
    return true;
}

bool plant_replaced(Context *context) {
    ((Work *)context->work)->current = 0;
    return true;
}

void plant_written(Context *context, Reference reference) {
    PlantMemory *memory = context->memory;
    plant_replaced(context);
    if (reference < FIRST_STATE || reference >= first_setting(context)) return;
    memory->written[reference - FIRST_STATE] = true;
    /* Forgetting the step size makes the next step a function of the visible values alone. */
    memory->control = (StepControl){0};
}

bool plant_refresh(Context *context, Reference reference) {
    const Reference first_derivative = context->component->first_derivative;
    const size_t first_computed = first_derivative + context->component->n_states;
    const PlantEquations *equations = equations_of(context);
    double *values = context->values;
    plant_update_starts(context);
    if (reference >= first_computed)
        return plant_update(context, COMPUTED, equations->computed, values + first_computed) ||
               plant_fail_in_loop(context);
    /* Derivatives that are not finite ask a solver for a shorter step, which may well help. */
    if (reference >= first_derivative &&
        !plant_update(context, DERIVATIVES, equations->derivatives, values + first_derivative)) {
        Work *work = context->work;
        work->current |= DERIVATIVES;
        context_warn(context, work->failure);
    }
    return true;
}

Integrator *plant_integrator(Context *context) {
    Work *work = context->work;
    Integrator *integrator = &work->integrator;
    const double tolerance = context->tolerance > 0 ? context->tolerance : DEFAULT_TOLERANCE;
    plant_replaced(context);
    integrator->tolerance = fmin(fmax(tolerance, TIGHTEST_TOLERANCE), LOOSEST_TOLERANCE);
    integrator->control = ((PlantMemory *)context->memory)->control;
    work->failure = NULL;
    work->n_failures = 0;
    return integrator;
}

bool plant_fail_in_step(Context *context, IntegratorStatus status) {
    const Work *work = context->work;
    return context_fail(context, "the integration stopped at time %.10g: %s.",
                        work->integrator.origin + work->integrator.elapsed,
                        work->failure ? work->failure : integrator_explain(status));
}

bool plant_step(Context *context, double t, double span) {
    Integrator *integrator = plant_integrator(context);
    PlantMemory *memory = context->memory;
    double *x = context->values + FIRST_STATE;
    IntegratorStatus status = integrator_begin(integrator, t, x);
    if (status == INTEGRATOR_OK) status = integrator_advance(integrator, span);
    if (status != INTEGRATOR_OK) return plant_fail_in_step(context, status);
    memcpy(x, integrator->x, context->component->n_states * sizeof(double));
    memory->control = integrator->control;
    return true;
}

/* The nonzero derivatives of the unknowns by one known. */
typedef struct {
    const int *rows;
    const double *values;
    int count;
} Column;

static Column column_of(Context *context, Reference known) {
    const PlantEquations *equations = equations_of(context);
    Work *work = context->work;
    const bool is_setting = known >= first_setting(context);
    const SparseJacobian *jacobian = is_setting ? &equations->by_setting : &equations->by_state;
    const int *start = jacobian->column_starts + known - (is_setting ? first_setting(context) : 0);
    double *nonzeros = is_setting ? work->by_setting : work->by_state;
    const unsigned part = is_setting ? BY_SETTING : BY_STATE;
    plant_update(context, part, jacobian->nonzeros, nonzeros);
    work->current |= part; /* a loop that fails leaves NaN, as it would for the next column */
    return (Column){jacobian->rows + start[0], nonzeros + start[0], start[1] - start[0]};
}

/* Both products skip zero seeds, so that an infinite derivative spoils only the directions along
 * it. */
static void multiply(Context *context, const Sensitivity *request, double *changes) {
    double *of_unknowns = changes + context->component->first_derivative;
    for (size_t j = 0; j < request->n_knowns; j++) {
        const double seed = request->seed[j];
        if (seed == 0) continue;
        const Column column = column_of(context, request->knowns[j]);
        changes[request->knowns[j]] += seed;
        for (int k = 0; k < column.count; k++)
            of_unknowns[column.rows[k]] += column.values[k] * seed;
    }
    for (size_t i = 0; i < request->n_unknowns; i++)
        request->result[i] = changes[request->unknowns[i]];
}

static void multiply_transposed(Context *context, const Sensitivity *request, double *seeds) {
    const double *of_unknowns = seeds + context->component->first_derivative;
    for (size_t i = 0; i < request->n_unknowns; i++)
        seeds[request->unknowns[i]] += request->seed[i];
    for (size_t j = 0; j < request->n_knowns; j++) {
        const Column column = column_of(context, request->knowns[j]);
        double sum = seeds[request->knowns[j]];
        for (int k = 0; k < column.count; k++)
            if (of_unknowns[column.rows[k]] != 0)
                sum += column.values[k] * of_unknowns[column.rows[k]];
        request->result[j] = sum;
    }
}

bool plant_differentiate(Context *context, const Sensitivity *request) {
    double *scratch = ((Work *)context->work)->scratch;
    for (size_t j = 0; j < request->n_knowns; j++)
        if (request->knowns[j] >= context->component->first_derivative)
            return context_fail(context, "value reference %u is not a state, input or parameter.",
                                request->knowns[j]);
    plant_update_starts(context);
    memset(scratch, 0, context->component->n_variables * sizeof(double));
    (request->adjoint ? multiply_transposed : multiply)(context, request, scratch);
    return true;
}
