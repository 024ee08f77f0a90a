/* One instance of an FMU, behind the same calls for FMI 2 and FMI 3; the twin of fmi/instance.py,
 * fmi/variables.py and fmi/initialisation.py. A function that returns false has filled the system's report. */
#ifndef FO_FMU_H
#define FO_FMU_H

#include "engine.h"

/* In the order of TYPES in fmi/native/variables.py. FMI 2's Boolean is a FLAG. */
typedef enum {
    FLOAT64,
    FLOAT32,
    INT8,
    UINT8,
    INT16,
    UINT16,
    INT32,
    UINT32,
    INT64,
    UINT64,
    BOOLEAN,
    FLAG
} Storage;

typedef enum {
    FMI_RESET,
    FMI_SETUP,
    FMI_ENTER_INITIALIZATION,
    FMI_EXIT_INITIALIZATION,
    FMI_SET_STRING,
    FMI_GET_STATE,
    FMI_SET_STATE,
    FMI_FREE_STATE,
    FMI_DIRECTIONAL,
    FMI_ENTER_EVENT,
    FMI_UPDATE,
    FMI_ENTER_CONTINUOUS,
    FMI_COMPLETED,
    FMI_SET_TIME,
    FMI_SET_STATES,
    FMI_GET_STATES,
    FMI_DERIVATIVES,
    FMI_INDICATORS,
    FMI_STEP,
    FMI_FUNCTIONS
} Call;

/* When states are written, as bits. */
enum { PHASE_BEFORE = 1, PHASE_DURING = 2, PHASE_AFTER = 4 };

/* Variables of one type, moved by one call. */
typedef struct {
    Storage storage;
    size_t n_references, n_values;
    bool partial;
    unsigned *references;
    void *buffer;
    Function get, set;
    const char *names;
} Block;

/* Numeric variables of any types. */
typedef struct {
    size_t count, n_blocks;
    Block *blocks;
    int *block_of, *places;
    int *rows;            /* where each variable is in the vector that `port_write` takes */
    const double *values; /* the constants of a port of settings */
    const char *const *names, *const *wanted;
    const Spec *ranges; /* triples of a variable and whole numbers that it may lie between */
} Port;

/* A state of the FMU, and the stamp of what it stands for. */
typedef struct {
    void *state;
    uint64_t stamp;
} Saved;

typedef struct Fmu {
    System *system;
    int major;
    bool ready; /* initialised by this system, and without an error since */
    bool resets, verified;
    double start_time;
    Function functions[FMI_FUNCTIONS];
    Port settings[2], given[2]; /* parameters, then inputs */
    const Spec *strings[2], *string_references[2];
    double *scratch;
    Saved *saved;
    size_t n_saved;
} Fmu;

/* Also sets `system->fmu`. NULL if memory runs out. */
Fmu *fmu_create(System *system, const Spec *spec, size_t n_saved);

bool fmu_check(Fmu *self, int status, const char *what);

/* The instance, if `function` can be called on it. */
void *fmu_instance(Fmu *self, Function function, const char *what);

/* A function of the instance alone, and one that takes an array. */
bool fmu_call(Fmu *self, Call call);
bool fmu_move(Fmu *self, Call call, const double *values, size_t count);

bool fmu_set_time(Fmu *self, double t);

/* To the end of initialisation mode, writing `x` through `states` in `phases`. */
bool fmu_initialise(Fmu *self, double t, const double *w, const Port *states, const double *x,
                    int phases);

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
Port port_create(System *system, const Spec *spec, const char *name);
bool port_read(Fmu *fmu, const Port *port, double *values);
bool port_read_finite(Fmu *fmu, const Port *port, double *values);
bool port_write(Fmu *fmu, const Port *port, const double *vector);

/* Refuse a value that a Boolean, an integer or an enumeration would silently change. */
bool port_accepts(System *system, const Port *port, const double *vector);

/* Whether the two vectors differ in the port's variables; and the copying of those. */
bool port_differs(const Port *port, const double *a, const double *b);
void port_copy(const Port *port, const double *from, double *to);

#endif
