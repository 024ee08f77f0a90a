/* A plant and its observer in one program, by their prefixed names. Prints x1 and its estimate. */
#include <stdio.h>
#include <stdlib.h>

#if FMI == 3
#include "fmi3FunctionTypes.h"
#define DECLARE(fmu)                                                       \
    fmi3InstantiateCoSimulationTYPE fmu##_fmi3InstantiateCoSimulation;     \
    fmi3EnterInitializationModeTYPE fmu##_fmi3EnterInitializationMode;     \
    fmi3ExitInitializationModeTYPE fmu##_fmi3ExitInitializationMode;       \
    fmi3GetFloat64TYPE fmu##_fmi3GetFloat64;                               \
    fmi3SetFloat64TYPE fmu##_fmi3SetFloat64;                               \
    fmi3DoStepTYPE fmu##_fmi3DoStep;
#define CREATE(fmu, token) \
    fmu##_fmi3InstantiateCoSimulation("", token, "", 0, 0, 0, 0, NULL, 0, NULL, NULL, NULL)
#define START(fmu, c) \
    (fmu##_fmi3EnterInitializationMode(c, 0, 0, 0, 0, 0) || fmu##_fmi3ExitInitializationMode(c))
#define VALUE(fmu, verb, c, at, value) fmu##_fmi3##verb##Float64(c, &(unsigned){at}, 1, value, 1)
#define STEP(fmu, c, t) fmu##_fmi3DoStep(c, t, 360, 0, NULL, NULL, NULL, NULL)
#else
#include "fmi2FunctionTypes.h"
#define DECLARE(fmu)                                                       \
    fmi2InstantiateTYPE fmu##_fmi2Instantiate;                             \
    fmi2EnterInitializationModeTYPE fmu##_fmi2EnterInitializationMode;     \
    fmi2ExitInitializationModeTYPE fmu##_fmi2ExitInitializationMode;       \
    fmi2GetRealTYPE fmu##_fmi2GetReal;                                     \
    fmi2SetRealTYPE fmu##_fmi2SetReal;                                     \
    fmi2DoStepTYPE fmu##_fmi2DoStep;
static const fmi2CallbackFunctions callbacks = {NULL, calloc, free, NULL, NULL};
#define CREATE(fmu, token) fmu##_fmi2Instantiate("", fmi2CoSimulation, token, "", &callbacks, 0, 0)
#define START(fmu, c) (fmu##_fmi2EnterInitializationMode(c) || fmu##_fmi2ExitInitializationMode(c))
#define VALUE(fmu, verb, c, at, value) fmu##_fmi2##verb##Real(c, &(unsigned){at}, 1, value)
#define STEP(fmu, c, t) fmu##_fmi2DoStep(c, t, 360, 0)
#endif

DECLARE(Tanks)
DECLARE(TanksObserver)

int main(void) {
    void *plant = CREATE(Tanks, PLANT_TOKEN), *observer = CREATE(TanksObserver, OBSERVER_TOKEN);
    double y, truth, estimate;
    if (!plant || !observer || START(Tanks, plant) || START(TanksObserver, observer)) return 1;
    for (double t = 0; t < 20 * 360; t += 360)
        if (VALUE(Tanks, Get, plant, PLANT_Y, &y) ||
            VALUE(TanksObserver, Set, observer, OBSERVER_Y, &y) ||
            STEP(TanksObserver, observer, t) || STEP(Tanks, plant, t))
            return 2;
    if (VALUE(Tanks, Get, plant, PLANT_X, &truth) ||
        VALUE(TanksObserver, Get, observer, OBSERVER_X, &estimate))
        return 3;
    printf("%.17g %.17g\n", truth, estimate);
    return 0;
}
