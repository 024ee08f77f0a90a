/* An FMI 3 model with arrays and Float32, and only the functions that it needs; see awkward.py. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi3Functions.h"

enum { TIME, X, DX, MATRIX, U, Y, GEAR, ENABLED };

typedef struct {
    double t, x[2], matrix[4];
    float u[2];
    fmi3UInt8 gear;
    bool enabled;
} Model;

static void rhs(const Model *m, const double *x, double *dx) {
    for (int i = 0; i < 2; i++)
        dx[i] = m->matrix[2 * i] * x[0] + m->matrix[2 * i + 1] * x[1] + m->u[i] * m->gear * m->enabled;
}

fmi3Status fmi3Reset(fmi3Instance c) {
    *(Model *)c = (Model){0, {1, 0}, {-1, 0, 1, -0.5}, {0, 0}, 1, true};
    return fmi3OK;
}

static fmi3Instance make(void) {
    Model *m = malloc(sizeof *m);
    return fmi3Reset(m), m;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String path,
    bool visible, bool logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) {
    return make();
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String path,
    bool visible, bool logging, bool events, bool early, const fmi3ValueReference wanted[],
    size_t n, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
    fmi3IntermediateUpdateCallback update) {
    return make();
}

void fmi3FreeInstance(fmi3Instance c) { free(c); }

fmi3Status fmi3SetTime(fmi3Instance c, double t) { return ((Model *)c)->t = t, fmi3OK; }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, bool has_tolerance, double tolerance,
                                       double start, bool has_stop, double stop) {
    return fmi3SetTime(c, start);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return fmi3OK; }
fmi3Status fmi3EnterEventMode(fmi3Instance c) { return fmi3OK; }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return fmi3OK; }

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, bool *again, bool *terminate, bool *nominals,
                                    bool *values, bool *timed, double *next) {
    *again = *terminate = *nominals = *values = *timed = false;
    return fmi3OK;
}

/* Moves whole variables, and insists that the caller has counted their elements. */
static fmi3Status move(Model *m, const fmi3ValueReference vr[], size_t n, void *values,
                       size_t bytes, bool set) {
    double dx[2];
    float y = (float)(2 * m->x[1] + 0.5 * m->u[0]);
    void *places[] = {&m->t, m->x, dx, m->matrix, m->u, &y, &m->gear, &m->enabled};
    size_t sizes[] = {8, 16, 16, 32, 8, 4, 1, 1}, done = 0;
    rhs(m, m->x, dx);
    for (size_t j = 0; j < n; done += sizes[vr[j++]]) {
        if (done + sizes[vr[j]] > bytes) return fmi3Error;
        if (set) memcpy(places[vr[j]], (char *)values + done, sizes[vr[j]]);
        else memcpy((char *)values + done, places[vr[j]], sizes[vr[j]]);
    }
    return done == bytes ? fmi3OK : fmi3Error;
}

#define ACCESS(Type) \
    fmi3Status fmi3Get##Type(fmi3Instance c, const fmi3ValueReference vr[], size_t n, \
                             fmi3##Type values[], size_t count) { \
        return move(c, vr, n, values, count * sizeof *values, false); \
    } \
    fmi3Status fmi3Set##Type(fmi3Instance c, const fmi3ValueReference vr[], size_t n, \
                             const fmi3##Type values[], size_t count) { \
        return move(c, vr, n, (void *)values, count * sizeof *values, true); \
    }
ACCESS(Float64)
ACCESS(Float32)
ACCESS(UInt8)
ACCESS(Boolean)

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const double x[], size_t n) {
    return memcpy(((Model *)c)->x, x, n * sizeof *x), fmi3OK;
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, double x[], size_t n) {
    return memcpy(x, ((Model *)c)->x, n * sizeof *x), fmi3OK;
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, double dx[], size_t n) {
    return rhs(c, ((Model *)c)->x, dx), fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance c, double t, double h, bool final, bool *event,
                      bool *terminate, bool *early, double *reached) {
    Model *m = c;
    int count = (int)ceil(h / 2e-3);
    for (int step = 0; step < count; step++) {
        double dx[2], middle[2];
        rhs(m, m->x, dx);
        for (int i = 0; i < 2; i++) middle[i] = m->x[i] + h / count / 2 * dx[i];
        rhs(m, middle, dx);
        for (int i = 0; i < 2; i++) m->x[i] += h / count * dx[i];
    }
    *event = *terminate = *early = false;
    *reached = m->t = t + h;
    return fmi3OK;
}
