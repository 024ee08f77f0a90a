/* A Co-Simulation-only component with private memory: it counts the steps with a valid input. */
#include "component.h"
#include "tables.h"

enum { VALID = 1, COUNT, GAIN };

static bool step(Context *context, double t, double span) {
    int *count = context->memory;
    (void)t, (void)span;
    *count += context->values[VALID] != 0;
    context->values[COUNT] = *count * context->values[GAIN];
    return true;
}

const Component fmu_component = {
    .token = MODEL_TOKEN,
    .n_variables = MODEL_N_VARIABLES,
    .n_saved = MODEL_N_VARIABLES,
    .memory_size = sizeof(int),
    .starts = (const double[]){MODEL_STARTS},
    .types = (const unsigned char[]){MODEL_TYPES},
    .access = (const unsigned char[]){MODEL_ACCESS},
    .step = step,
};
