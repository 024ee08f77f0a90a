/* Running a model by our integrator, with its derivatives and events. They come from an FMU by
 * Model Exchange, or straight from the equations of a plant that was built here. */
#ifndef FO_MODEL_EXCHANGE_H
#define FO_MODEL_EXCHANGE_H

#include "modes.h"
#include "plant.h"

/* The trajectory is linearised in stretches of this many steps. */
#define STRETCH 32
#define CROSSING_DEEPEST 10

typedef struct Exchange Exchange;

/* Variables of the model as a function of z, with their Jacobian. */
typedef struct {
    Exchange *exchange;
    size_t count;
    Port port, along;
    Colouring all, exact, rest;
    bool directional;
    int *references;           /* of a plant's variables */
    int *first_row, *next_row; /* for each of a plant's unknowns, the list of rows that show it */
} Quantities;

/* An accepted step, with the coefficients of `integrator_interpolate`. */
typedef struct {
    double start, size, *curve;
} Step;

typedef struct {
    Pace pace;
    uint32_t paced;  /* once steps are kept, trials leave no trace */
    uint32_t halved; /* that of the `Spreader` */
} Pacing;

struct Exchange {
    System *system;
    Pacing *pacing;
    double t; /* of the point that is being evaluated */
    Quantities rates, outputs;
    Differences differences;

    const PlantEquations *plant;
    double *values, *nonzeros; /* the plant's variables, and one of its Jacobians */
    int *written;              /* the references of w */
    Port inputs;

    Modes modes;
    bool needs_completed_step;

    Integrator integrator;
    Step steps[STRETCH];
    size_t n_steps;
    const double *noise; /* NULL unless the step is being linearised */
    bool spread_begun;
    Spread piece;
    double *point, *z;

    /* events.c */
    Colouring dense;
    Differences across;
    double *g, *arriving, *leaving, *delay, *fired, *anchor, *jump;
};

/* evaluation.c. A point that the model refuses is moved inside its bounds. */
void evaluation_create(Exchange *self, const Spec *spec);
bool evaluation_slope(void *exchange, double t, const double *z, double *f);
bool evaluation_jacobian(Exchange *self, const double *z, double t, double *A);
bool evaluation_outputs(Exchange *self, const double *z, double t, double *y);
bool evaluation_output_jacobian(Exchange *self, const double *z, double t, double *C);

/* equations.c */
void equations_create(Exchange *self, const Spec *spec);
bool equations_hold(Exchange *self, const double *u);
void equations_start(Exchange *self, const double *z, double t, double *x);
void equations_rates(Exchange *self, const double *z, double *dx);
void equations_outputs(Exchange *self, const double *z, double *y);
void equations_jacobian(const Quantities *of, const double *z, double *result);

/* events.c */
void events_create(Exchange *self, const Spec *spec);
void step_at(const Exchange *self, const Step *step, double elapsed, double *z);

/* The elapsed time just after an indicator first changes sign in the step, or NaN. */
bool events_first_crossing(Exchange *self, const Step *step, double t, double *crossing);

/* Fire, in place, and fill `jump` with the transposed matrix that maps deviations across the event.
 * `moves` says whether the event's time depends on the state. */
bool events_fire_linearised(Exchange *self, double *z, double t, bool moves);

#endif
