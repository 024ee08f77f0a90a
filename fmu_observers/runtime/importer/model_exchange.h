/* Running a model by our integrator, with its derivatives and events. They come from an FMU by
 * Model Exchange, or straight from the equations of a plant that was built here. */
#ifndef FO_MODEL_EXCHANGE_H
#define FO_MODEL_EXCHANGE_H

#include "modes.h"
#include "plant.h"

typedef struct ModelExchange ModelExchange;

/* Variables of the model as a function of z, with their Jacobian. */
typedef struct {
    ModelExchange *engine;
    size_t count;
    VariableGroup group, along;
    Colouring all, exact, rest;
    bool directional, is_rhs;
    const double *references;  /* of a plant's variables */
    int *first_row, *next_row; /* for each of a plant's unknowns, the list of rows that show it */
} Quantities;

/* An accepted step, with the coefficients of `integrator_interpolate`. */
typedef struct {
    double start, size, *curve;
} Step;

typedef struct {
    StepControl control;
    uint32_t kept;   /* once steps are kept, trials leave no trace */
    uint32_t halved; /* that of the `Discretiser` */
} StepMemory;

struct ModelExchange {
    System *system;
    StepMemory *memory;
    double t; /* of the point that is being evaluated */
    Quantities rhs, outputs;
    Differences differences;
    double *centre; /* for one-sided differences */
    bool *is_unused; /* for each entry of z, whether the outputs last had no slope along it */
    int *colours;

    /* The Jacobian that implicit steps take is compressed if there is a `sparsity`. */
    const Sparsity *sparsity;
    Sparsity plan;
    Quantities sparse_rhs;
    bool is_probed; /* whether its pattern was only seen, and so is checked at each use */

    const PlantEquations *plant;
    double *values, *nonzeros; /* the plant's variables, and one of its Jacobians */
    double *column;            /* of that Jacobian, written out */
    int *written;              /* the references of w */
    VariableGroup inputs;

    Modes modes;

    Integrator integrator;
    Step steps[STRETCH];
    size_t n_steps;
    const double *noise; /* NULL unless the step is being linearised */
    bool linearised;
    bool is_quick;         /* whether it is kept, and the tolerance is not tight */
    bool moves_directions; /* whether `tangent` follows the step instead */
    Tangent tangent;
    double began; /* the time of the step's start */
    Discretisation piece;
    double *point, *z;

    /* events.c */
    Differences across;
    double *g, *arriving, *leaving, *delay, *fired, *anchor, *jump, *sides;
};

/* evaluation.c. A point that the model refuses is moved inside its bounds. */
void evaluation_create(ModelExchange *self, const Spec *spec);
bool evaluation_rhs(void *engine, double t, const double *z, double *f);
bool evaluation_jacobian(ModelExchange *self, const double *z, double t, double *A);
/* The same, with one-sided differences where it takes any. */
bool evaluation_quick_jacobian(ModelExchange *self, const double *z, double t, double *A);
/* As factors.h holds it. `f` is NULL, or the derivatives at z, which spare half the differences. */
bool evaluation_step_jacobian(ModelExchange *self, const double *z, double t, const double *f,
                              double *J);
bool evaluation_outputs(ModelExchange *self, const double *z, double t, double *y);
bool evaluation_output_jacobian(ModelExchange *self, const double *z, double t, double *C);

/* equations.c */
void equations_create(ModelExchange *self, const Spec *spec);
bool equations_hold(ModelExchange *self, const double *u);
void equations_start(ModelExchange *self, const double *z, double t, double *x);
bool equations_rhs(ModelExchange *self, const double *z, double *dx);
bool equations_outputs(ModelExchange *self, const double *z, double *y);
void equations_jacobian(const Quantities *of, const double *z, double *result);

/* events.c */
void events_create(ModelExchange *self);
void step_at(const ModelExchange *self, const Step *step, double elapsed, double *z);

/* The elapsed time just after an indicator first changes sign in the step, or NaN. */
bool events_first_crossing(ModelExchange *self, const Step *step, double t, double *crossing);

/* Fire, in place, and fill `jump` with the transposed matrix that maps deviations across the event.
 * `moves` says whether the event's time depends on the state. */
bool events_fire_linearised(ModelExchange *self, double *z, double t, bool moves);

/* The same, but it maps the directions of `tangent` that have started. */
bool events_fire_tangent(ModelExchange *self, double *z, double t, bool moves);

#endif
