/* Binds one plant's generated equations and tables to the runtime. With PLANT_EQUATIONS_ONLY it
 * gives just the equations, for an observer that has them compiled in. */
#include <math.h>

#include "plant.h"
#include "tables.h"
#if MODEL_N_LOOPS
#include "loops.h"
#endif
#if MODEL_N_MEMORY
#include "plant_events.h"
#endif

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#include "equations.h"

static const double start_values[] = {MODEL_STARTS};

#if MODEL_N_MEMORY
static const PlantEvents events = {
    .n_memory = MODEL_N_MEMORY,
    .kinds = (const unsigned char[]){MODEL_MEMORY_KINDS},
    .starts = model_memory_starts,
    .updates = model_memory_updates,
    .jumps = model_jumps,
    .indicators = model_indicators,
    .next_time = model_next_time,
};
#define HOOK(name) plant_events_##name
#else
#define HOOK(name) plant_##name
#endif

#ifdef MODEL_SPARSE_ORDER
static const Sparsity sparsity = {
    .starts = (const int[]){MODEL_SPARSE_STARTS},
    .rows = (const int[]){MODEL_SPARSE_ROWS},
    .places = (const int[]){MODEL_SPARSE_PLACES},
    .order = (const int[]){MODEL_SPARSE_ORDER},
    .later_starts = (const int[]){MODEL_SPARSE_LATER_STARTS},
    .later = (const int[]){MODEL_SPARSE_LATER},
};
#endif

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
#if MODEL_N_LOOPS
    .loop_failures = loop_failures,
#endif
#if MODEL_N_MEMORY
    .events = &events,
#endif
#ifdef MODEL_SPARSE_ORDER
    .sparsity = &sparsity,
#endif
};

#if !MODEL_N_MEMORY
#if defined(PLANT_EQUATIONS_ONLY)
#elif defined(_WIN32)
__declspec(dllexport)
#elif defined(__GNUC__)
__attribute__((visibility("default")))
#endif
const PlantEquations *fmu_observers_equations_1(void) { return &equations; }
#endif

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
    .n_indicators = MODEL_N_INDICATORS,
    .first_derivative = MODEL_N_KNOWNS,
    .first_indicator = MODEL_N_VARIABLES - MODEL_N_INDICATORS,
    .nominals = (const double[]){MODEL_NOMINALS},

    .create = HOOK(create),
    .destroy = HOOK(destroy),
    .initialize = HOOK(initialize),
    .written = plant_written,
    .refresh = HOOK(refresh),
    .replaced = plant_replaced,
    .step = HOOK(step),
    .differentiate = HOOK(differentiate),
#if MODEL_N_MEMORY
    .settle = plant_events_settle,
#endif
};
#endif
