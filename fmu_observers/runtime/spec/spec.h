/* What passes between Python and C: the plain data that configures a system or an observer, the
 * layouts of blocks of numbers, and the memory that these live in. */
#ifndef FO_SPEC_H
#define FO_SPEC_H

#include <stdbool.h>
#include <stddef.h>

#include "constants.h" /* written from runtime/constants.py and messages.py */

/* Marks what Python uses. An exported observer shows only its FMI functions. */
#if defined(_WIN32) && defined(FO_SHARED)
#define FO_API __declspec(dllexport)
#else
#define FO_API
#endif

/* Blocks that are taken during creation and freed together. Zeros make an empty pool. */
typedef struct {
    void *latest;
    bool failed;         /* memory ran out, or a spec is not as it should be */
    char why[TEXT_SIZE]; /* of the first failure */
} Pool;

/* Zeroed memory; or NULL, and `failed` is set. */
void *pool_take(Pool *pool, size_t count, size_t size);
double *pool_numbers(Pool *pool, size_t count);
void pool_free(Pool *pool);

/* A named list of numbers or of texts. An array of these ends with a NULL name, and must outlive
 * what is made from it. */
typedef struct {
    const char *name;
    size_t count;
    const double *numbers;
    const char *const *texts;
} Entry;

/* Entries that are being read. The pool fails if one is missing, has another type or length, or is
 * never read; what is returned is then empty or zero. */
typedef struct {
    const Entry *entries;
    bool *read;
    Pool *pool;
    char prefix[48];
} Spec;

Spec spec_open(const Entry *entries, Pool *pool);

/* The entries whose names begin with `group.`, under the rest of their names. */
Spec spec_group(const Spec *spec, const char *group);

/* Whether all went well. If not, `why` gets the reason, in at most TEXT_SIZE bytes. */
bool spec_close(const Spec *spec, char *why);

size_t spec_count(const Spec *spec, const char *name);
const double *spec_numbers(const Spec *spec, const char *name, size_t count);
const char *const *spec_texts(const Spec *spec, const char *name, size_t count);
double spec_number(const Spec *spec, const char *name);
const char *spec_text(const Spec *spec, const char *name);

/* A list of numbers of any length: as it is, and copied as integers. */
const Entry *spec_list(const Spec *spec, const char *name);
int *spec_integers(const Spec *spec, const char *name);

/* A part of a block, named as in Python, which checks it: see observers/native/layout.py. */
typedef struct {
    const char *name;
    size_t rank, shape[2];
} Field;

#define NUMBER(name) {name, 0, {1, 1}}
#define VECTOR(name, n) {name, 1, {n, 1}}
#define MATRIX(name, rows, columns) {name, 2, {rows, columns}}

/* Fields that lie one after another, `size` numbers in all. Zeros make an empty layout. */
typedef struct {
    const Field *fields;
    size_t count, size;
} Layout;

/* Add fields, up to one without a name. */
void layout_add(Layout *self, Pool *pool, const Field *fields);
#define LAYOUT_ADD(layout, pool, ...)                                                              \
    layout_add(layout, pool, (const Field[]){__VA_ARGS__, NUMBER(NULL)})

/* Fill a struct of nothing but a `double *` for each field, in their order. */
void layout_bind(const Layout *self, double *block, void *pointers);

#endif
