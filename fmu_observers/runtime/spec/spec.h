/* The plain data that configures a system or an observer, and the memory that they live in. */
#ifndef FO_SPEC_H
#define FO_SPEC_H

#include <stdbool.h>
#include <stddef.h>

/* Marks what Python calls. An exported observer shows only its FMI functions. */
#if defined(_WIN32) && defined(FO_SHARED)
#define FO_API __declspec(dllexport)
#else
#define FO_API
#endif

/* A named list of numbers or of texts. A spec is an array of these that ends with a NULL name,
 * and must outlive what is made from it. An absent entry counts as an empty one. */
typedef struct {
    const char *name;
    size_t count;
    const double *numbers;
    const char *const *texts;
} Spec;

/* Blocks that are taken during creation and freed together. Zeros make an empty pool. */
typedef struct {
    void *latest;
    bool exhausted;
} Pool;

/* Zeroed memory; or NULL, and `exhausted` is set. */
void *pool_take(Pool *pool, size_t count, size_t size);
double *pool_numbers(Pool *pool, size_t count);
void pool_free(Pool *pool);

const Spec *spec_find(const Spec *spec, const char *name);

/* The entry named `group.part`. */
const Spec *spec_part(const Spec *spec, const char *group, const char *part);

/* The first number of an entry, or 0. */
double spec_number(const Spec *spec, const char *name);

/* A copy of an entry as integers. */
int *spec_integers(const Spec *entry, Pool *pool);

#endif
