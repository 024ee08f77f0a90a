/* What plant.c shares with plant_events.c. */
#ifndef FO_PLANT_WORK_H
#define FO_PLANT_WORK_H

#include "plant.h"

/* Results that are computed on demand, and kept until a known changes. */
enum {
    STARTS = 1,
    DERIVATIVES = 2,
    COMPUTED = 4,
    BY_STATE = 8,
    BY_SETTING = 16,
    MEMORY_STARTS = 32,
    INDICATORS = 64
};

typedef struct {
    unsigned current;
    const char *failure; /* of the last loop that could not be solved */
    size_t n_failures;   /* of loops, in this step */
    Integrator integrator;
    struct EventWork *events;
    double *by_state, *by_setting; /* the nonzeros of the two Jacobians */
    double *scratch;               /* a value per variable */
    double storage[];
} Work;

static inline const PlantEquations *equations_of(const Context *context) {
    return context->component->definition;
}

static inline Reference first_setting(const Context *context) {
    return FIRST_STATE + (Reference)context->component->n_states;
}

/* These two return false, and log nothing, if a loop cannot be solved. The second evaluates at the
 * instance's own values, unless `part` is current. */
bool plant_evaluate(const Context *context, Generated function, double t, const double *x,
                    double *result);
bool plant_update(Context *context, unsigned part, Generated function, double *result);

/* Until initialisation ends, a state follows its start expression unless it has been written. */
void plant_update_starts(Context *context);

/* The integrator, ready for a step. */
Integrator *plant_integrator(Context *context);

bool plant_fail_in_loop(Context *context);
bool plant_fail_in_step(Context *context, IntegratorStatus status);

#endif
