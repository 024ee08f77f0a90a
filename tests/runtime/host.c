/* An observer on a carried FMU, with no Python in the process.
 *
 *     host SYSTEM_SPEC OBSERVER_SPEC KIND BINARY RESOURCES
 *
 * The observer's spec also holds the log. The rows are printed. Then the second half is run again
 * from a copy of the memory, after a row with a NaN input, and must repeat bit for bit. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "loader.h"
#include "observer.h"

static char *read_line(FILE *file, Pool *pool) {
    char *line = pool_take(pool, 512, 1);
    if (!fgets(line, 512, file)) return NULL;
    line[strcspn(line, "\n")] = 0;
    return line;
}

/* An entry is its name, its count (negative for texts), and its values, a line each. */
static Spec *read_spec(const char *path, Pool *pool) {
    FILE *file = fopen(path, "r");
    Spec *spec = pool_take(pool, 1000, sizeof(Spec));
    for (Spec *entry = spec; (entry->name = read_line(file, pool)); entry++) {
        const int count = atoi(read_line(file, pool));
        entry->count = (size_t)abs(count);
        /* Exact sizes, so that the sanitizer sees a read past the end. */
        double *numbers = count < 0 ? NULL : malloc(entry->count * sizeof(double));
        const char **texts = count < 0 ? malloc(entry->count * sizeof(char *)) : NULL;
        for (size_t i = 0; i < entry->count; i++) {
            if (texts) texts[i] = read_line(file, pool);
            else numbers[i] = strtod(read_line(file, pool), NULL);
        }
        entry->numbers = numbers, entry->texts = texts;
    }
    fclose(file);
    return spec;
}

static void free_spec(Spec *spec) {
    for (; spec->name; spec++) free((void *)spec->numbers), free((void *)spec->texts);
}

static int complain(const System *system, const Carried *carried) {
    char text[2000];
    system_explain(system, text, sizeof text);
    fprintf(stderr, "%s %s\n", text, carried->log);
    return 1;
}

static int run(Observer *observer, const Spec *spec, const Carried *carried, Pool *pool) {
    System *system = observer->system;
    const size_t rows = spec_find(spec, "times")->count, half = rows / 2;
    const size_t width = spec_find(spec, "columns")->count, size = 2 * observer_node_size(observer);
    const double *t = spec_find(spec, "times")->numbers, *u = spec_find(spec, "inputs")->numbers;
    const double *y = spec_find(spec, "samples")->numbers;
    double *table = pool_numbers(pool, rows * width), *again = pool_numbers(pool, rows * width);
    double *nodes = pool_numbers(pool, size), *kept = pool_numbers(pool, size);
    double *gaps = pool_numbers(pool, system->n_inputs);
    void *memory = pool_take(pool, system->memory_size, 1);

    if (observer_run(observer, nodes, 0, half, t, u, y, table) < half)
        return complain(system, carried);
    copy(size, nodes, kept);
    memcpy(memory, system->memory, system->memory_size);
    if (observer_run(observer, nodes, half, rows, t, u, y, table) < rows)
        return complain(system, carried);
    for (size_t i = 0; i < rows * width; i++)
        printf("%.17g%c", table[i], (i + 1) % width ? ' ' : '\n');

    fill(system->n_inputs, NAN, gaps);
    if (observer_advance(observer, NULL, nodes, t[0], gaps, y, again)) return 2;
    memcpy(system->memory, memory, system->memory_size);
    system_disturbed(system);
    if (observer_run(observer, kept, half, rows, t, u, y, again) < rows)
        return complain(system, carried);
    return memcmp(table + half * width, again + half * width,
                  (rows - half) * width * sizeof(double))
               ? 3
               : 0;
}

int main(int count, char **arguments) {
    Pool pool = {0};
    Carried carried;
    int status = 1;
    if (count != 6) return 4;
    Spec *model = read_spec(arguments[1], &pool), *settings = read_spec(arguments[2], &pool);
    if (carried_open(&carried, model, arguments[4], arguments[5])) {
        System *system = system_create(model, &carried.host);
        Observer *observer = observer_create(observer_kind(arguments[3]), settings, system);
        status = run(observer, settings, &carried, &pool);
        observer_free(observer);
        system_free(system);
    } else {
        fprintf(stderr, "%s\n", carried.log);
    }
    carried_close(&carried);
    free_spec(model);
    free_spec(settings);
    pool_free(&pool);
    return status;
}
