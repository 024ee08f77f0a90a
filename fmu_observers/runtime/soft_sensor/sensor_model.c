/* Binds one observer's generated tables to the runtime. */
#include "plant.h"
#include "sensor.h"
#include "sensor_tables.h"

#define END {NULL, 0, NULL, NULL}

#if SENSOR_HAS_EQUATIONS
const PlantEquations *fmu_observers_equations_1(void);
#endif

static Function lookup(void *user, const char *name) {
    (void)user, (void)name;
#if SENSOR_HAS_EQUATIONS
    if (strcmp(name, PLANT_SYMBOL) == 0) return (Function)fmu_observers_equations_1;
#endif
    return NULL;
}

extern const Kind SENSOR_KIND;

static const SensorDefinition definition = {
    .kind = &SENSOR_KIND,
    .layout = (const Entry[]){SENSOR_LAYOUT END},
    .system = (const Entry[]){SENSOR_SYSTEM END},
    .observer = (const Entry[]){SENSOR_OBSERVER END},
    .embedded = (const Entry[]){SENSOR_EMBEDDED END},
    .controller = (const Entry[]){SENSOR_CONTROLLER END},
    .lookup = lookup,
};

const Component fmu_component = {
    .token = MODEL_TOKEN,
    .n_variables = MODEL_N_VARIABLES,
    .n_saved = MODEL_N_VARIABLES,
    .starts = (const double[]){MODEL_STARTS},
    .types = (const unsigned char[]){MODEL_TYPES},
    .access = (const unsigned char[]){MODEL_ACCESS},
    .definition = &definition,

    .create = sensor_create,
    .destroy = sensor_destroy,
    .initialize = sensor_initialize,
    .written = sensor_written,
    .refresh = sensor_refresh,
    .saving = sensor_saving,
    .replaced = sensor_replaced,
    .step = sensor_step,
};
