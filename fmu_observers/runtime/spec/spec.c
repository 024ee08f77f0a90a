#include "spec.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Blocks start on a cache line, which vector instructions reward. */
#define LINE 64

static const Spec absent = {"", 0, NULL, NULL};

void *pool_take(Pool *pool, size_t count, size_t size) {
    const size_t header = sizeof(void *) + LINE;
    void **block = count < (SIZE_MAX - header) / size ? calloc(1, header + count * size) : NULL;
    if (!block) {
        pool->exhausted = true;
        return NULL;
    }
    *block = pool->latest;
    pool->latest = block;
    return (char *)(block + 1) + LINE - (uintptr_t)(block + 1) % LINE;
}

double *pool_numbers(Pool *pool, size_t count) { return pool_take(pool, count, sizeof(double)); }

void pool_free(Pool *pool) {
    void **block = pool->latest; /* the pool may itself lie in a block */
    while (block) {
        void **earlier = *block;
        free(block);
        block = earlier;
    }
}

const Spec *spec_find(const Spec *spec, const char *name) {
    for (; spec->name; spec++)
        if (strcmp(spec->name, name) == 0) return spec;
    return &absent;
}

const Spec *spec_part(const Spec *spec, const char *group, const char *part) {
    const size_t length = strlen(group);
    for (; spec->name; spec++)
        if (strncmp(spec->name, group, length) == 0 && spec->name[length] == '.' &&
            strcmp(spec->name + length + 1, part) == 0)
            return spec;
    return &absent;
}

double spec_number(const Spec *spec, const char *name) {
    const Spec *entry = spec_find(spec, name);
    return entry->count ? entry->numbers[0] : 0;
}

int *spec_integers(const Spec *entry, Pool *pool) {
    int *integers = pool_take(pool, entry->count, sizeof(int));
    for (size_t i = 0; integers && i < entry->count; i++) integers[i] = (int)entry->numbers[i];
    return integers;
}
