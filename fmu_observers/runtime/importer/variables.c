/* Reading and writing a fixed list of an FMU's variables as one vector of doubles. */
#include <stdio.h>

#include "fmu.h"

enum { BLOCK_FIELDS = 4 };

static Function accessor(System *system, int major, const char *verb, const char *type) {
    char name[64];
    snprintf(name, sizeof name, "fmi%d%s%s", major, verb, type);
    return system->host.lookup(system->host.user, name);
}

Port port_create(System *system, const Spec *spec, const char *name) {
    Pool *pool = &system->pool;
    const Spec *blocks = spec_part(spec, name, "blocks");
    const double *references = spec_part(spec, name, "references")->numbers;
    const int major = (int)spec_number(spec, "major");
    Port port = {.count = spec_part(spec, name, "names")->count,
                 .n_blocks = blocks->count / BLOCK_FIELDS,
                 .blocks = pool_take(pool, blocks->count / BLOCK_FIELDS, sizeof(Block)),
                 .block_of = spec_integers(spec_part(spec, name, "block_of"), pool),
                 .places = spec_integers(spec_part(spec, name, "places"), pool),
                 .rows = spec_integers(spec_part(spec, name, "rows"), pool),
                 .values = spec_part(spec, name, "values")->numbers,
                 .names = spec_part(spec, name, "names")->texts,
                 .wanted = spec_part(spec, name, "wanted")->texts,
                 .ranges = spec_part(spec, name, "ranges")};
    for (size_t b = 0; port.blocks && b < port.n_blocks; b++) {
        const double *fields = blocks->numbers + BLOCK_FIELDS * b;
        const char *type = spec_part(spec, name, "types")->texts[b];
        Block *block = port.blocks + b;
        *block = (Block){.storage = (Storage)fields[0],
                         .n_references = (size_t)fields[1],
                         .n_values = (size_t)fields[2],
                         .partial = fields[3] != 0,
                         .references = pool_take(pool, (size_t)fields[1], sizeof(unsigned)),
                         .buffer = pool_numbers(pool, (size_t)fields[2]),
                         .get = accessor(system, major, "Get", type),
                         .set = accessor(system, major, "Set", type),
                         .names = spec_part(spec, name, "listings")->texts[b]};
        for (size_t i = 0; block->references && i < block->n_references; i++)
            block->references[i] = (unsigned)*references++;
    }
    return port;
}

static bool transfer(Fmu *fmu, const Block *block, bool writing) {
    const Function function = writing ? block->set : block->get;
    void *instance = fmu_instance(fmu, function, block->names);
    char what[400];
    if (!instance) return false;
    const int status =
        fmu->major == 2
            ? ((int (*)(void *, const unsigned *, size_t, void *))function)(
                  instance, block->references, block->n_references, block->buffer)
            : ((int (*)(void *, const unsigned *, size_t, void *, size_t))function)(
                  instance, block->references, block->n_references, block->buffer, block->n_values);
    if (status == 0) return true;
    snprintf(what, sizeof what, "%s %s", writing ? "writing" : "reading", block->names);
    return fmu_check(fmu, status, what);
}

static double load(const Block *block, int place) {
    switch (block->storage) {
    case FLOAT64: return ((const double *)block->buffer)[place];
    case FLOAT32: return ((const float *)block->buffer)[place];
    case INT8: return ((const int8_t *)block->buffer)[place];
    case UINT8: return ((const uint8_t *)block->buffer)[place];
    case INT16: return ((const int16_t *)block->buffer)[place];
    case UINT16: return ((const uint16_t *)block->buffer)[place];
    case INT32: return ((const int32_t *)block->buffer)[place];
    case UINT32: return ((const uint32_t *)block->buffer)[place];
    case INT64: return (double)((const int64_t *)block->buffer)[place];
    case UINT64: return (double)((const uint64_t *)block->buffer)[place];
    case BOOLEAN: return ((const uint8_t *)block->buffer)[place];
    case FLAG: return ((const int *)block->buffer)[place];
    }
    return NAN;
}

static void store(const Block *block, int place, double value) {
    switch (block->storage) {
    case FLOAT64: ((double *)block->buffer)[place] = value; break;
    case FLOAT32: ((float *)block->buffer)[place] = (float)value; break;
    case INT8: ((int8_t *)block->buffer)[place] = (int8_t)value; break;
    case UINT8: ((uint8_t *)block->buffer)[place] = (uint8_t)value; break;
    case INT16: ((int16_t *)block->buffer)[place] = (int16_t)value; break;
    case UINT16: ((uint16_t *)block->buffer)[place] = (uint16_t)value; break;
    case INT32: ((int32_t *)block->buffer)[place] = (int32_t)value; break;
    case UINT32: ((uint32_t *)block->buffer)[place] = (uint32_t)value; break;
    case INT64: ((int64_t *)block->buffer)[place] = (int64_t)value; break;
    case UINT64: ((uint64_t *)block->buffer)[place] = (uint64_t)value; break;
    case BOOLEAN: ((uint8_t *)block->buffer)[place] = (uint8_t)value; break;
    case FLAG: ((int *)block->buffer)[place] = (int)value; break;
    }
}

bool port_read(Fmu *fmu, const Port *port, double *values) {
    for (size_t b = 0; b < port->n_blocks; b++)
        if (!transfer(fmu, port->blocks + b, false)) return false;
    for (size_t i = 0; i < port->count; i++)
        values[i] = load(port->blocks + port->block_of[i], port->places[i]);
    return true;
}

bool port_read_finite(Fmu *fmu, const Port *port, double *values) {
    return port_read(fmu, port, values) &&
           require_finite(fmu->system, port->count, values, port->names);
}

bool port_accepts(System *system, const Port *port, const double *vector) {
    const size_t count = port->ranges->count;
    bool allowed = false;
    for (size_t k = 0; k < count; k += 3) {
        const double *range = port->ranges->numbers + k;
        const size_t i = (size_t)range[0];
        const double value = vector[port->rows[i]];
        allowed |= value >= range[1] && value <= range[2] && value == floor(value);
        if (k + 3 < count && range[3] == range[0]) continue;
        if (!allowed)
            return system_fail(system, FAULT_INPUT, "'%s' cannot be %g: it must be %s.",
                               port->names[i], value, port->wanted[i]);
        allowed = false;
    }
    return true;
}

bool port_write(Fmu *fmu, const Port *port, const double *vector) {
    if (!port_accepts(fmu->system, port, vector)) return false;
    for (size_t b = 0; b < port->n_blocks; b++) /* FMI 3 moves an array only as a whole */
        if (port->blocks[b].partial && !transfer(fmu, port->blocks + b, false)) return false;
    for (size_t i = 0; i < port->count; i++)
        store(port->blocks + port->block_of[i], port->places[i], vector[port->rows[i]]);
    for (size_t b = 0; b < port->n_blocks; b++)
        if (!transfer(fmu, port->blocks + b, true)) return false;
    return true;
}

bool port_differs(const Port *port, const double *a, const double *b) {
    for (size_t i = 0; i < port->count; i++)
        if (a[port->rows[i]] != b[port->rows[i]]) return true;
    return false;
}

void port_copy(const Port *port, const double *from, double *to) {
    for (size_t i = 0; i < port->count; i++) to[port->rows[i]] = from[port->rows[i]];
}
