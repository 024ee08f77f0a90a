#include "spec.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Blocks start on a cache line, which vector instructions reward. */
#define LINE 64

static const Entry absent = {"", 0, NULL, NULL};

void *pool_take(Pool *pool, size_t count, size_t size) {
    const size_t header = sizeof(void *) + LINE;
    void **block = count < (SIZE_MAX - header) / size ? calloc(1, header + count * size) : NULL;
    if (!block) {
        if (!pool->failed) strcpy(pool->why, MESSAGE_NO_MEMORY);
        pool->failed = true;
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

static const Entry *refuse(const Spec *spec, const char *name, const char *fault) {
    Pool *pool = spec->pool;
    if (!pool->failed)
        snprintf(pool->why, sizeof pool->why, "the entry '%s%s' %s", spec->prefix, name, fault);
    pool->failed = true;
    return &absent;
}

Spec spec_open(const Entry *entries, Pool *pool) {
    size_t count = 0;
    while (entries[count].name) count++;
    return (Spec){entries, pool_take(pool, count, sizeof(bool)), pool, ""};
}

Spec spec_group(const Spec *spec, const char *group) {
    Spec part = *spec;
    const size_t length = strlen(part.prefix);
    snprintf(part.prefix + length, sizeof part.prefix - length, "%s.", group);
    return part;
}

bool spec_close(const Spec *spec, char *why) {
    for (size_t i = 0; spec->read && spec->entries[i].name; i++)
        if (!spec->read[i]) refuse(spec, spec->entries[i].name, "is unknown");
    if (spec->pool->failed) strcpy(why, spec->pool->why);
    return !spec->pool->failed;
}

static const Entry *find(const Spec *spec, const char *name) {
    const size_t length = strlen(spec->prefix);
    for (const Entry *entry = spec->entries; spec->read && entry->name; entry++) {
        if (strncmp(entry->name, spec->prefix, length) || strcmp(entry->name + length, name))
            continue;
        spec->read[entry - spec->entries] = true;
        return entry;
    }
    return refuse(spec, name, "is missing");
}

size_t spec_count(const Spec *spec, const char *name) { return find(spec, name)->count; }

const Entry *spec_list(const Spec *spec, const char *name) {
    const Entry *entry = find(spec, name);
    return entry->texts ? refuse(spec, name, "should hold numbers") : entry;
}

const double *spec_numbers(const Spec *spec, const char *name, size_t count) {
    const Entry *entry = spec_list(spec, name);
    if (entry->count == count) return entry->numbers;
    refuse(spec, name, "has the wrong length");
    return pool_numbers(spec->pool, count);
}

const char *const *spec_texts(const Spec *spec, const char *name, size_t count) {
    const Entry *entry = find(spec, name);
    if (entry->count == count && (entry->texts || !count)) return entry->texts;
    return refuse(spec, name, "has the wrong number of texts")->texts;
}

double spec_number(const Spec *spec, const char *name) {
    const double *numbers = spec_numbers(spec, name, 1);
    return numbers ? *numbers : 0;
}

const char *spec_text(const Spec *spec, const char *name) {
    const char *const *texts = spec_texts(spec, name, 1);
    return texts ? *texts : "";
}

int *spec_integers(const Spec *spec, const char *name) {
    const Entry *entry = spec_list(spec, name);
    int *integers = pool_take(spec->pool, entry->count, sizeof(int));
    for (size_t i = 0; integers && i < entry->count; i++) integers[i] = (int)entry->numbers[i];
    return integers;
}

void layout_add(Layout *self, Pool *pool, const Field *fields) {
    size_t more = 0;
    for (; fields[more].name; more++) self->size += fields[more].shape[0] * fields[more].shape[1];
    Field *all = pool_take(pool, self->count + more, sizeof(Field));
    if (!all) return;
    for (size_t i = 0; i < self->count; i++) all[i] = self->fields[i];
    for (size_t i = 0; i < more; i++) all[self->count++] = fields[i];
    self->fields = all;
}

void layout_bind(const Layout *self, double *block, void *pointers) {
    for (size_t i = 0; i < self->count; i++) {
        memcpy((char *)pointers + i * sizeof block, &block, sizeof block);
        block += self->fields[i].shape[0] * self->fields[i].shape[1];
    }
}
