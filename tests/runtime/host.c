/* An observer on an embedded FMU, with no Python in the process.
 *
 *     host SYSTEM_SPEC OBSERVER_SPEC EMBEDDED_SPEC LOG KIND RESOURCES
 *
 * The rows are printed. Then the second half is run again
 * from a copy of the memory, after a row with a NaN input, and must repeat bit for bit. */
#include <dlfcn.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "embedded_fmu.h"
#include "timeline.h"

static char *read_line(FILE *file, Pool *pool) {
    char *line = pool_take(pool, 512, 1);
    if (!fgets(line, 512, file)) return NULL;
    line[strcspn(line, "\n")] = 0;
    return line;
}

/* An entry is its name, its count (negative for texts), and its values, a line each. */
static Entry *read_spec(const char *path, Pool *pool) {
    FILE *file = fopen(path, "r");
    Entry *spec = pool_take(pool, 1000, sizeof(Entry));
    for (Entry *entry = spec; (entry->name = read_line(file, pool)); entry++) {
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

static void free_spec(Entry *spec) {
    for (; spec->name; spec++) free((void *)spec->numbers), free((void *)spec->texts);
}

static int complain(const System *system, const EmbeddedFmu *fmu) {
    char text[2000];
    system_explain(system, text, sizeof text);
    fprintf(stderr, "%s %s\n", text, fmu->log);
    return 1;
}

static int run(Timeline *timeline, const Entry *log, const EmbeddedFmu *fmu, Pool *pool) {
    const Observer *observer = timeline->history.observer;
    System *system = observer->system;
    const size_t rows = log[0].count, half = rows / 2, width = observer->row.size;
    const double *t = log[0].numbers, *u = log[1].numbers, *y = log[2].numbers;
    double *table = pool_numbers(pool, rows * width), *again = pool_numbers(pool, rows * width);
    size_t count;
    double revised;
    double *gaps = pool_numbers(pool, system->n_inputs);
    void *memory = pool_take(pool, system->memory_size, 1);

    if (timeline_run(timeline, 0, half, t, u, y, table) < half) return complain(system, fmu);
    const double *nodes = timeline_nodes(timeline, &count, &revised);
    double *kept = pool_numbers(pool, count * observer->node.size);
    copy(count * observer->node.size, nodes, kept);
    memcpy(memory, system->memory, system->memory_size);
    if (timeline_run(timeline, half, rows, t, u, y, table) < rows) return complain(system, fmu);
    for (size_t i = 0; i < rows * width; i++)
        printf("%.17g%c", table[i], (i + 1) % width ? ' ' : '\n');

    fill(system->n_inputs, NAN, gaps);
    if (timeline_advance(timeline, t[rows - 1] + 1, gaps, y, again)) return 2;
    if (!timeline_replace(timeline, count, kept)) return 2;
    memcpy(system->memory, memory, system->memory_size);
    system_disturbed(system);
    if (timeline_run(timeline, half, rows, t, u, y, again) < rows) return complain(system, fmu);
    return memcmp(table + half * width, again + half * width,
                  (rows - half) * width * sizeof(double))
               ? 3
               : 0;
}

int main(int count, char **arguments) {
    Pool pool = {0};
    EmbeddedFmu fmu = {.library = NULL};
    Entry *specs[4];
    char why[TEXT_SIZE] = "";
    int status = 1;
    if (count != 7) return 4;
    for (int i = 0; i < 4; i++) specs[i] = read_spec(arguments[1 + i], &pool);
    const Kind *kind = dlsym(dlopen(NULL, RTLD_NOW), arguments[5]);
    const bool opened = embedded_open(&fmu, specs[2], arguments[6], &pool);
    System *system = opened ? system_create(specs[0], &fmu.host, why) : NULL;
    Timeline *timeline = system ? timeline_create(kind, specs[1], system, why) : NULL;
    if (timeline) {
        status = run(timeline, specs[3], &fmu, &pool);
        timeline_free(timeline);
    } else {
        fprintf(stderr, "%s%s\n", fmu.log, why);
    }
    system_free(system);
    embedded_close(&fmu);
    for (int i = 0; i < 4; i++) free_spec(specs[i]);
    pool_free(&pool);
    return status;
}
