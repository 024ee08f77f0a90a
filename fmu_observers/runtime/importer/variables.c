/* Reading and writing a fixed list of an FMU's variables as one vector of doubles. */
#include <stdio.h>

#include "fmu.h"

enum { BLOCK_FIELDS = 4 };

/* Each storage with the standard's name for it. */
#define FMI2_TYPES(X) X(FLOAT64, Real) X(INT32, Integer) X(FLAG, Boolean)
#define FMI3_TYPES(X)                                                                              \
    X(FLOAT64, Float64) X(FLOAT32, Float32) X(INT8, Int8) X(UINT8, UInt8) X(INT16, Int16)          \
    X(UINT16, UInt16) X(INT32, Int32) X(UINT32, UInt32) X(INT64, Int64) X(UINT64, UInt64)          \
    X(BOOLEAN, Boolean)
#define TRANSFER(major, storage, Type, ...)                                                        \
    case STORAGE_##storage:                                                                        \
        return (int)(writing ? ((fmi##major##Set##Type##TYPE *)function)(__VA_ARGS__)              \
                             : ((fmi##major##Get##Type##TYPE *)function)(__VA_ARGS__));
#define ARRAYS instance, block->references, block->n_references, block->buffer
#define TRANSFER2(storage, Type) TRANSFER(2, storage, Type, ARRAYS)
#define TRANSFER3(storage, Type) TRANSFER(3, storage, Type, ARRAYS, block->n_values)
#define LOAD(storage, Type) case STORAGE_##storage: return (double)((fmi3##Type *)buffer)[place];
#define STORE(storage, Type)                                                                       \
    case STORAGE_##storage: ((fmi3##Type *)buffer)[place] = (fmi3##Type)value; break;
#define LOOK_UP(major, storage, Type)                                                              \
    fmu->get[STORAGE_##storage] = host->lookup(host->user, "fmi" #major "Get" #Type);              \
    fmu->set[STORAGE_##storage] = host->lookup(host->user, "fmi" #major "Set" #Type);
#define LOOK_UP2(storage, Type) LOOK_UP(2, storage, Type)
#define LOOK_UP3(storage, Type) LOOK_UP(3, storage, Type)

void accessors_look_up(Fmu *fmu) {
    const Host *host = &fmu->system->host;
    if (fmu->system->major == 2) {
        FMI2_TYPES(LOOK_UP2)
    } else {
        FMI3_TYPES(LOOK_UP3)
    }
}

VariableGroup group_create(System *system, const Spec *spec, const char *name) {
    Pool *pool = &system->pool;
    const Spec part = spec_group(spec, name);
    const size_t count = spec_count(&part, "names"), n_blocks = spec_count(&part, "listings");
    const double *blocks = spec_numbers(&part, "blocks", BLOCK_FIELDS * n_blocks);
    const double *references = spec_list(&part, "references")->numbers;
    const char *const *listings = spec_texts(&part, "listings", n_blocks);
    VariableGroup group = {.count = count,
                           .n_blocks = n_blocks,
                           .blocks = pool_take(pool, n_blocks, sizeof(Block)),
                           .block_of = spec_integers(&part, "block_of"),
                           .places = spec_integers(&part, "places"),
                           .rows = spec_integers(&part, "rows"),
                           .names = spec_texts(&part, "names", count),
                           .wanted = spec_texts(&part, "wanted", count),
                           .ranges = spec_list(&part, "ranges")};
    for (size_t b = 0; !pool->failed && b < n_blocks; b++) {
        const double *fields = blocks + BLOCK_FIELDS * b;
        Block *block = group.blocks + b;
        *block = (Block){.storage = (int)fields[0],
                         .n_references = (size_t)fields[1],
                         .n_values = (size_t)fields[2],
                         .partial = fields[3] != 0,
                         .references = pool_take(pool, (size_t)fields[1], sizeof(unsigned)),
                         .buffer = pool_numbers(pool, (size_t)fields[2]),
                         .names = listings[b]};
        for (size_t i = 0; block->references && i < block->n_references; i++)
            block->references[i] = (unsigned)*references++;
    }
    return group;
}

VariableGroup group_create_constants(System *system, const Spec *spec, const char *name) {
    const Spec part = spec_group(spec, name);
    VariableGroup group = group_create(system, spec, name);
    group.values = spec_numbers(&part, "values", group.count);
    return group;
}

static int call_accessor(const System *system, Function function, const Block *block,
                         bool writing) {
    void *instance = *system->host.instance;
    if (system->major == 2) switch (block->storage) { FMI2_TYPES(TRANSFER2) }
    else switch (block->storage) { FMI3_TYPES(TRANSFER3) }
    return fmi3Error;
}

static bool transfer(Fmu *fmu, const Block *block, bool writing) {
    char what[400];
    const Function function = (writing ? fmu->set : fmu->get)[block->storage];
    if (!fmu_can_call(fmu, function != NULL, block->names)) return false;
    const int status = call_accessor(fmu->system, function, block, writing);
    if (status == fmi3OK) return true;
    snprintf(what, sizeof what, "%s %s", writing ? "writing" : "reading", block->names);
    return fmu_check(fmu, status, what);
}

static double load(const Block *block, int place) {
    void *buffer = block->buffer;
    switch (block->storage) {
        FMI3_TYPES(LOAD)
    default: return ((fmi2Boolean *)buffer)[place];
    }
}

static void store(const Block *block, int place, double value) {
    void *buffer = block->buffer;
    switch (block->storage) {
        FMI3_TYPES(STORE)
    default: ((fmi2Boolean *)buffer)[place] = (fmi2Boolean)value;
    }
}

bool group_read(Fmu *fmu, const VariableGroup *group, double *values) {
    for (size_t b = 0; b < group->n_blocks; b++)
        if (!transfer(fmu, group->blocks + b, false)) return false;
    for (size_t i = 0; i < group->count; i++)
        values[i] = load(group->blocks + group->block_of[i], group->places[i]);
    return true;
}

bool group_read_finite(Fmu *fmu, const VariableGroup *group, double *values) {
    return group_read(fmu, group, values) &&
           require_finite(fmu->system, group->count, values, group->names);
}

bool group_accepts(System *system, const VariableGroup *group, const double *vector) {
    const size_t count = group->ranges->count;
    bool allowed = false;
    for (size_t k = 0; k < count; k += 3) {
        const double *range = group->ranges->numbers + k;
        const size_t i = (size_t)range[0];
        const double value = vector[group->rows[i]];
        allowed |= value >= range[1] && value <= range[2] && value == floor(value);
        if (k + 3 < count && range[3] == range[0]) continue;
        if (!allowed)
            return system_fail(system, FAULT_INPUT, MESSAGE_NOT_WHOLE, group->names[i], value,
                               group->wanted[i]);
        allowed = false;
    }
    return true;
}

bool group_write(Fmu *fmu, const VariableGroup *group, const double *vector) {
    if (!group_accepts(fmu->system, group, vector)) return false;
    for (size_t b = 0; b < group->n_blocks; b++) /* FMI 3 moves an array only as a whole */
        if (group->blocks[b].partial && !transfer(fmu, group->blocks + b, false)) return false;
    for (size_t i = 0; i < group->count; i++)
        store(group->blocks + group->block_of[i], group->places[i], vector[group->rows[i]]);
    for (size_t b = 0; b < group->n_blocks; b++)
        if (!transfer(fmu, group->blocks + b, true)) return false;
    return true;
}

bool group_differs(const VariableGroup *group, const double *a, const double *b) {
    for (size_t i = 0; i < group->count; i++)
        if (a[group->rows[i]] != b[group->rows[i]]) return true;
    return false;
}

void group_copy(const VariableGroup *group, const double *from, double *to) {
    for (size_t i = 0; i < group->count; i++) to[group->rows[i]] = from[group->rows[i]];
}
