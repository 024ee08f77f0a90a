/* The FMI 3.0 functions for features that these FMUs lack. Importers load every function. */
#include "fmi3Functions.h"
#include "instance.h"

#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined(_MSC_VER)
#pragma warning(disable : 4100)
#endif

#define ABSENT(name, feature, ...)                             \
    fmi3Status name(fmi3Instance c, __VA_ARGS__) {             \
        return SERVE(c, ANY_MODE, instance_lacks(c, feature)); \
    }

/* An empty list of variables is valid for any type. */
#define NO_VARIABLES(name, ...)                                                             \
    fmi3Status name(fmi3Instance c, const fmi3ValueReference vr[], size_t n, __VA_ARGS__) { \
        return SERVE(c, ANY_MODE, values_of_absent_type(c, n));                             \
    }

#define ABSENT_TYPE(Name)                                             \
    NO_VARIABLES(fmi3Get##Name, fmi3##Name values[], size_t n_values) \
    NO_VARIABLES(fmi3Set##Name, const fmi3##Name values[], size_t n_values)

ABSENT_TYPE(Float32)
ABSENT_TYPE(Int8)
ABSENT_TYPE(UInt8)
ABSENT_TYPE(Int16)
ABSENT_TYPE(UInt16)
ABSENT_TYPE(UInt32)
ABSENT_TYPE(Int64)
ABSENT_TYPE(UInt64)
ABSENT_TYPE(String)

NO_VARIABLES(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t n_values)
NO_VARIABLES(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t n_values)
NO_VARIABLES(fmi3GetClock, fmi3Clock values[])
NO_VARIABLES(fmi3SetClock, const fmi3Clock values[])
NO_VARIABLES(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
             fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NO_VARIABLES(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NO_VARIABLES(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NO_VARIABLES(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NO_VARIABLES(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

ABSENT(fmi3GetNumberOfVariableDependencies, "dependencies per element", fmi3ValueReference vr,
       size_t *n)
ABSENT(fmi3GetVariableDependencies, "dependencies per element", fmi3ValueReference vr,
       size_t elements[], fmi3ValueReference independents[], size_t their_elements[],
       fmi3DependencyKind kinds[], size_t n)
ABSENT(fmi3GetOutputDerivatives, "derivatives of outputs", const fmi3ValueReference vr[], size_t n,
       const fmi3Int32 orders[], fmi3Float64 values[], size_t n_values)
ABSENT(fmi3ActivateModelPartition, "Scheduled Execution", fmi3ValueReference vr, fmi3Float64 t)

fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) {
    return SERVE(c, ANY_MODE, instance_lacks(c, "structural parameters"));
}

fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) {
    return SERVE(c, ANY_MODE, instance_lacks(c, "structural parameters"));
}

fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) {
    return SERVE(c, ANY_MODE, instance_lacks(c, "discrete states"));
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token,
                                               fmi3String resources, fmi3Boolean visible,
                                               fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment,
                                               fmi3LogMessageCallback log_message,
                                               fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    if (log_message)
        log_message(environment, fmi3Error, "logStatusError",
                    "This FMU has no Scheduled Execution.");
    return NULL;
}
