/* A master without Python, for FMI 2 or, with -DFMI=3, FMI 3.
 *
 *     host BINARY TOKEN RESOURCES CALLS < LOG
 *
 * LOG has three lists, each a count and value references: real inputs, Boolean inputs and real
 * outputs. Then come the number of rows, and for each its time, step and inputs. The outputs after
 * each step are printed. A second instance first suffers CALLS random calls, and must then give the
 * same bits, also from a saved state. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) (void *)LoadLibraryA(path)
#define FIND(name) (void (*)(void)) GetProcAddress(library, name)
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define FIND(name) dlsym(library, name)
#endif

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))
#define MOST 4096

static void *library;
static const char *token, *resources;
static long errors, allocations;

#if FMI == 3
#include "fmi3FunctionTypes.h"
#define CALL(name) ((fmi3##name##TYPE *)FIND("fmi3" #name))
#define STATE(verb) CALL(verb##FMUState)
#define DESERIALIZE CALL(DeserializeFMUState)
#define STATE_SIZE CALL(SerializedFMUStateSize)
typedef bool Flag;
typedef fmi3Byte Byte;

static void listen_to(void *user, fmi3Status status, const char *category, const char *message) {
    (void)user, (void)category;
    errors += status == fmi3Error && strlen(message) > 0;
}

static void *create(void) {
    return CALL(InstantiateCoSimulation)("sensor", token, resources, false, false, false, false,
                                         NULL, 0, NULL, listen_to, NULL);
}

static int enter(void *c, double t) { return CALL(EnterInitializationMode)(c, 0, 0, t, 0, 0); }
#define VALUES(verb, type, c, references, n, values) CALL(verb##type)(c, references, n, values, n)
#define REALS(verb, ...) VALUES(verb, Float64, __VA_ARGS__)

static int step(void *c, double t, double h) {
    bool flags[3];
    return CALL(DoStep)(c, t, h, false, flags, flags + 1, flags + 2, &t);
}
#else
#include "fmi2FunctionTypes.h"
#define CALL(name) ((fmi2##name##TYPE *)FIND("fmi2" #name))
#define STATE(verb) CALL(verb##FMUstate)
#define DESERIALIZE CALL(DeSerializeFMUstate)
#define STATE_SIZE CALL(SerializedFMUstateSize)
typedef int Flag;
typedef fmi2Byte Byte;

static void listen_to(void *user, const char *name, fmi2Status status, const char *category,
                      const char *message, ...) {
    (void)user, (void)name, (void)category;
    errors += status == fmi2Error && strlen(message) > 0;
}

static void *create(void) {
    static const fmi2CallbackFunctions callbacks = {listen_to, calloc, free, NULL, NULL};
    return CALL(Instantiate)("sensor", fmi2CoSimulation, token, resources, &callbacks, 0, 0);
}

static int enter(void *c, double t) {
    return CALL(SetupExperiment)(c, 0, 0, t, 0, 0) ? 3 : CALL(EnterInitializationMode)(c);
}
#define VALUES(verb, type, c, references, n, values) CALL(verb##type)(c, references, n, values)
#define REALS(verb, ...) VALUES(verb, Real, __VA_ARGS__)

static int step(void *c, double t, double h) { return CALL(DoStep)(c, t, h, 0); }
#endif

#ifdef __SANITIZE_ADDRESS__
void __sanitizer_malloc_hook(const volatile void *block, size_t size) {
    (void)block, (void)size;
    allocations++;
}
#endif

static struct {
    size_t count;
    unsigned references[MOST];
} reals, flags, outputs, *lists[] = {&reals, &flags, &outputs};
static size_t rows, width;
static double *log_rows, *results;

static double number(void) {
    char word[64];
    CHECK(scanf("%63s", word) == 1);
    return strtod(word, NULL);
}

static void read_log(void) {
    for (int i = 0; i < 3; i++) {
        lists[i]->count = (size_t)number();
        for (size_t k = 0; k < lists[i]->count; k++) lists[i]->references[k] = (unsigned)number();
    }
    rows = (size_t)number();
    width = 2 + reals.count + flags.count;
    log_rows = calloc(rows * width, sizeof(double));
    results = calloc(rows * outputs.count, sizeof(double));
    for (size_t k = 0; k < rows * width; k++) log_rows[k] = number();
}

static void feed(void *c, size_t row) {
    const double *values = log_rows + row * width + 2;
    Flag on[MOST];
    for (size_t k = 0; k < flags.count; k++) on[k] = values[reals.count + k] != 0;
    CHECK(!REALS(Set, c, reals.references, reals.count, values));
    CHECK(!VALUES(Set, Boolean, c, flags.references, flags.count, on));
}

static bool shows(void *c, const double *expected) {
    double found[MOST];
    CHECK(!REALS(Get, c, outputs.references, outputs.count, found));
    return memcmp(found, expected, outputs.count * sizeof(double)) == 0;
}

static void take(void *c, size_t row, bool first) {
    double *result = results + row * outputs.count;
    feed(c, row);
    CHECK(!step(c, log_rows[row * width], log_rows[row * width + 1]));
    if (first) CHECK(!REALS(Get, c, outputs.references, outputs.count, result));
    CHECK(shows(c, result));
}

static unsigned draw(size_t below) {
    static unsigned long long seed = 1;
    seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
    return (unsigned)((seed >> 33) % below);
}

static Byte *serialized(void *c, size_t *size) {
    void *state = NULL;
    CHECK(!STATE(Get)(c, &state) && !STATE_SIZE(c, state, size));
    Byte *bytes = malloc(*size);
    CHECK(!STATE(Serialize)(c, state, bytes, *size) && !STATE(Free)(c, &state));
    return bytes;
}

static void offer_damaged_state(void *c) {
    size_t size;
    void *state = NULL;
    Byte *bytes = serialized(c, &size);
    CHECK(DESERIALIZE(c, bytes, draw(size), &state) == 3);
    bytes[draw(size)] ^= (Byte)(1 << draw(8));
    CHECK(DESERIALIZE(c, bytes, size, &state) == 3 && !state);
    free(bytes);
}

/* A step that fails must say why, and keep the outputs. */
static void try_step(void *c, double t, double h) {
    double before[MOST];
    const bool readable = !REALS(Get, c, outputs.references, outputs.count, before);
    const long known = errors;
    if (step(c, t, h) > 1) CHECK(errors > known && (!readable || shows(c, before)));
}

static void abuse(void *c, long calls) {
    const double h = log_rows[1], odd[] = {NAN, INFINITY, -INFINITY, 0, -1, 1e-300, 0.5, 2, 1e300};
    const unsigned last = outputs.references[outputs.count - 1] + 24;
    void *state = NULL;
    for (double t = 0; calls-- > 0;) {
        const unsigned reference = draw(9) ? draw(last) : -1u - draw(2);
        double value = odd[draw(9)];
        Flag on = (Flag)draw(2);
        switch (draw(24)) {
        case 0: CALL(Reset)(c); break;
        case 1: if (!draw(4)) CALL(Terminate)(c); break;
        case 2: case 3: case 4: enter(c, t); break;
        case 5: case 6: case 7: CALL(ExitInitializationMode)(c); break;
        case 8: case 9: case 10: REALS(Set, c, &reference, 1, &value); break;
        case 11: REALS(Get, c, &reference, 1, &value); break;
        case 12: VALUES(Set, Boolean, c, &reference, 1, &on); break;
        case 13: CHECK(REALS(Get, c, NULL, 1, NULL) == 3); break;
        case 14: STATE(Get)(c, &state); break;
        case 15: STATE(Set)(c, state); break;
        case 16: offer_damaged_state(c); break;
        case 17: try_step(c, t, odd[draw(6)]); break;
        case 18: try_step(c, odd[draw(5)], h); break;
        default: try_step(c, t, h), t += h;
        }
    }
    CHECK(!STATE(Free)(c, &state) && !CALL(Reset)(c));
}

static void start(void *c) { CHECK(!enter(c, log_rows[0]) && !CALL(ExitInitializationMode)(c)); }

int main(int count, char **arguments) {
    size_t size;
    void *state = NULL;
    CHECK(count == 5 && (library = OPEN(arguments[1])));
    token = arguments[2], resources = arguments[3];
    read_log();
    void *one = create(), *two = create();
    CHECK(one && two);
    abuse(two, atol(arguments[4]));
    start(one), start(two);
    const long before = allocations;
    for (size_t row = 0; row < rows / 2; row++) take(one, row, true), take(two, row, false);
    fprintf(stderr, "%ld allocations in steps\n", allocations - before);

    Byte *bytes = serialized(one, &size);
    for (size_t row = rows / 2; row < rows; row++) take(one, row, true);
    CHECK(!CALL(Reset)(two) && !DESERIALIZE(two, bytes, size, &state) && !STATE(Set)(two, state));
    for (size_t row = rows / 2; row < rows; row++) take(two, row, false);

    for (size_t k = 0; k < rows * outputs.count; k++)
        printf("%.17g%c", results[k], (k + 1) % outputs.count ? ' ' : '\n');
    CHECK(!STATE(Free)(two, &state) && !CALL(Terminate)(one));
    CALL(FreeInstance)(one), CALL(FreeInstance)(two);
    free(bytes), free(log_rows), free(results);
    return 0;
}
