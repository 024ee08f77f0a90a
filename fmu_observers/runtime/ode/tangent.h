/* S' = A S along a known trajectory, for a few directions S. Its cost grows with the nonzeros of A,
 * where that of discretise.h grows with the cube of its size. */
#ifndef FO_TANGENT_H
#define FO_TANGENT_H

#include "discretise.h"
#include "factors.h"

#define TANGENT_STAGES 5

/* `count` columns, by rows. Each begins to move at its start, and those ascend. */
typedef struct {
    size_t count;
    const double *starts; /* NULL if all are 0 */
    double time_factor;   /* the time of A in one unit of `starts` */
    double *values;
} Directions;

/* When a column starts, in the time of A. */
static inline double direction_start(const Directions *self, size_t column) {
    return self->starts ? self->starts[column] * self->time_factor : 0;
}

typedef struct {
    size_t n;
    const Sparsity *sparsity;
    const double *scale;
    double limit;
    Directions directions;
    size_t moving; /* the columns that have started */
    double step;
    size_t steps; /* so far, of those that their error held back */
    /* A at the two ends and the middle of a piece of time, and where it is needed between. */
    double *first, *middle, *last, *between;
    Factors factors[TANGENT_STAGES];
    /* Blocks. The sketch holds random sums of the columns, and stands in for them where errors
     * are estimated. */
    double *sketch, *block, *stages[TANGENT_STAGES];
    double *floors; /* the squared size below which errors in a row count as absolute */
} Tangent;

void tangent_create(Tangent *self, size_t n, const Sparsity *sparsity, const double *scale,
                    double tolerance, Pool *pool);

/* Take the directions that the calls of `tangent_follow` move in place. */
void tangent_begin(Tangent *self, const Directions *directions);

/* Let the columns start that are due by this time. Returns whether any did. */
bool tangent_admit(Tangent *self, double time);

typedef enum { TANGENT_OK, TANGENT_NO_JACOBIAN, TANGENT_RUNAWAY } TangentStatus;

/* From `start` to `end`, which count from `origin` in the time of the directions' starts.
 * `jacobian` writes A as factors.h holds it. */
TangentStatus tangent_follow(Tangent *self, JacobianAt jacobian, void *user, double origin,
                             double start, double end);

#endif
