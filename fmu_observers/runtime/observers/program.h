/* A CasADi function, run from the list of instructions that observers/native/programs.py makes.
 * Each instruction stores its own result, so no compiler can fuse two of them: outward rounding
 * holds whatever -ffp-contract says. */
#ifndef FO_PROGRAM_H
#define FO_PROGRAM_H

#include "spec.h"

typedef struct {
    size_t length; /* 0 for an empty program */
    struct Instruction *code;
    const double *constants;
    double *work;
} Program;

Program program_create(const Spec *spec, const char *name);

/* Matrices are column-major here. The result overlaps no argument. */
void program_run(const Program *self, const double *const *arguments, double *result);

#endif
