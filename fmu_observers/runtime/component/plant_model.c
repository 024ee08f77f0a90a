/* Binds one plant's generated equations and tables to the runtime. With PLANT_EQUATIONS_ONLY it
 * gives just the equations, for an observer that has them compiled in. */
#include <math.h>

#include "plant.h"
#include "tables.h"

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#include "equations.h"

static const double start_values[] = {MODEL_STARTS};

static const PlantEquations equations = {
    .n_knowns = MODEL_N_KNOWNS,
    .n_variables = MODEL_N_VARIABLES,
    .values = start_values,
    .derivatives = model_derivatives,
    .computed = model_computed,
    .starts = model_starts,
    .start_follows = (const unsigned char[]){MODEL_START_FOLLOWS},
    .by_state = {model_by_state, (const int[]){MODEL_BY_STATE_COLUMNS},
                 (const int[]){MODEL_BY_STATE_ROWS}},
    .by_setting = {model_by_setting, (const int[]){MODEL_BY_SETTING_COLUMNS},
                   (const int[]){MODEL_BY_SETTING_ROWS}},
};

#if defined(PLANT_EQUATIONS_ONLY)
#elif defined(_WIN32)
__declspec(dllexport)
#elif defined(__GNUC__)
__attribute__((visibility("default")))
#endif
const PlantEquations *fmu_observers_equations_1(void) { return &equations; }

#ifndef PLANT_EQUATIONS_ONLY
const Component fmu_component = {
    .token = MODEL_TOKEN,
    .n_variables = MODEL_N_VARIABLES,
    .n_saved = MODEL_N_KNOWNS,
    .memory_size = sizeof(PlantMemory) + MODEL_N_STATES,
    .starts = start_values,
    .types = (const unsigned char[]){MODEL_TYPES},
    .access = (const unsigned char[]){MODEL_ACCESS},
    .definition = &equations,

    .model_exchange = true,
    .n_states = MODEL_N_STATES,
    .first_derivative = MODEL_N_KNOWNS,
    .nominals = (const double[]){MODEL_NOMINALS},

    .create = plant_create,
    .destroy = plant_destroy,
    .initialize = plant_initialize,
    .written = plant_written,
    .refresh = plant_refresh,
    .replaced = plant_replaced,
    .step = plant_step,
    .differentiate = plant_differentiate,
};
#endif
