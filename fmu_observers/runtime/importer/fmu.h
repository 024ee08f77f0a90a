/* One instance of an FMU, behind the same calls for FMI 2 and FMI 3. A function that returns false
 * has filled the system's report. */
#ifndef FO_FMU_H
#define FO_FMU_H

#include "engine.h"
#include "fmi2FunctionTypes.h"
#include "fmi3FunctionTypes.h"

/* The functions that are called, besides those that get and set numbers. */
#define FMI_FUNCTIONS(X)                                                                           \
    X(fmi2Reset) X(fmi3Reset) X(fmi2SetupExperiment) X(fmi2SetString) X(fmi3SetString)             \
    X(fmi2EnterInitializationMode) X(fmi3EnterInitializationMode) X(fmi2ExitInitializationMode)    \
    X(fmi3ExitInitializationMode) X(fmi2GetFMUstate) X(fmi3GetFMUState) X(fmi2SetFMUstate)         \
    X(fmi3SetFMUState) X(fmi2FreeFMUstate) X(fmi3FreeFMUState) X(fmi2GetDirectionalDerivative)     \
    X(fmi3GetDirectionalDerivative) X(fmi2EnterEventMode) X(fmi3EnterEventMode)                    \
    X(fmi2NewDiscreteStates) X(fmi3UpdateDiscreteStates) X(fmi2EnterContinuousTimeMode)            \
    X(fmi3EnterContinuousTimeMode) X(fmi2CompletedIntegratorStep) X(fmi3CompletedIntegratorStep)   \
    X(fmi2SetTime) X(fmi3SetTime) X(fmi2SetContinuousStates) X(fmi3SetContinuousStates)            \
    X(fmi2GetContinuousStates) X(fmi3GetContinuousStates) X(fmi2GetDerivatives)                    \
    X(fmi3GetContinuousStateDerivatives) X(fmi2GetEventIndicators) X(fmi3GetEventIndicators)       \
    X(fmi2DoStep) X(fmi3DoStep)
#define FMI_POINTER(name) name##TYPE *name;

/* Variables of one type, moved by one call. */
typedef struct {
    int storage;
    size_t n_references, n_values;
    bool partial;
    unsigned *references;
    void *buffer;
    const char *names;
} Block;

/* Numeric variables of any types. */
typedef struct {
    size_t count, n_blocks;
    Block *blocks;
    int *block_of, *places;
    int *rows;            /* where each variable is in the vector that `group_write` takes */
    const double *values; /* of a group of constants */
    const char *const *names, *const *wanted;
    const Entry *ranges; /* triples of a variable and whole numbers that it may lie between */
} VariableGroup;

/* A state of the FMU, and the stamp of what it stands for. */
typedef struct {
    void *state;
    uint64_t stamp;
} Saved;

typedef struct Fmu {
    System *system;
    bool ready; /* initialised by this system, and without an error since */
    bool resets, forgets_parameters, needs_own_inputs, verified;
    double start_time, tolerance;
    bool released; /* since then, the host may have taken a fresh copy of the binary */
    FMI_FUNCTIONS(FMI_POINTER)
    Function get[N_STORAGES], set[N_STORAGES];
    VariableGroup settings[2], given[2]; /* parameters, then inputs */
    const Entry *string_references[2];
    const char *const *strings[2];
    double *scratch;
    Saved *saved;
    size_t n_saved;
} Fmu;

/* Also sets `system->fmu`. NULL if memory runs out. */
Fmu *fmu_create(System *system, const Spec *spec, size_t n_saved);

bool fmu_check(Fmu *self, int status, const char *what);

/* Whether there is an instance, and the binary has the function. */
bool fmu_can_call(Fmu *self, bool has_function, const char *what);

bool fmu_enter_event(Fmu *self);
bool fmu_set_time(Fmu *self, double t);
bool fmu_set_states(Fmu *self, const double *x);
bool fmu_get_states(Fmu *self, double *x);
bool fmu_get_derivatives(Fmu *self, double *dx);
bool fmu_get_indicators(Fmu *self, double *g, size_t count);

/* To the end of initialisation mode, writing `x` through `states` in the phases whose bits are
 * set in `phases`. */
bool fmu_initialise(Fmu *self, double t, const double *w, const VariableGroup *states,
                    const double *x, int phases);

/* Finish an event, and give the time of the next time event. */
bool fmu_iterate(Fmu *self, double *next_time);
bool fmu_complete_step(Fmu *self, bool *event);
bool fmu_do_steps(Fmu *self, double t, double end, double count);

/* The product with the seed in the buffer of `along`, left in that of `of`. */
bool fmu_directional(Fmu *self, const Block *of, const Block *along);

bool fmu_save(Fmu *self, size_t place, uint64_t stamp);
bool fmu_holds(const Fmu *self, size_t place, uint64_t stamp);
bool fmu_restore(Fmu *self, size_t place);
void fmu_release(Fmu *self);

/* A stamp that changes with `stamp` and with any of the values, and is never 0. */
uint64_t stamped(uint64_t stamp, size_t n, const double *values);

/* variables.c */
void accessors_look_up(Fmu *fmu);
VariableGroup group_create(System *system, const Spec *spec, const char *name);
VariableGroup group_create_constants(System *system, const Spec *spec, const char *name);
bool group_read(Fmu *fmu, const VariableGroup *group, double *values);
bool group_read_finite(Fmu *fmu, const VariableGroup *group, double *values);
bool group_write(Fmu *fmu, const VariableGroup *group, const double *vector);

/* Refuse a value that a Boolean, an integer or an enumeration would silently change. */
bool group_accepts(System *system, const VariableGroup *group, const double *vector);

/* Whether the two vectors differ in the group's variables; and the copying of those. */
bool group_differs(const VariableGroup *group, const double *a, const double *b);
void group_copy(const VariableGroup *group, const double *from, double *to);

#endif
