#include "program.h"

#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Gaps and guaranteed bounds need IEEE arithmetic. Compile without -ffast-math."
#endif

typedef struct Instruction {
    int operation, target, first, second;
} Instruction;

Program program_create(const Spec *spec, const char *name) {
    const Spec part = spec_group(spec, name);
    const Entry *code = spec_list(&part, "code");
    const Program self = {code->count / 4,
                          pool_take(spec->pool, code->count / 4, sizeof(Instruction)),
                          spec_list(&part, "constants")->numbers,
                          pool_numbers(spec->pool, (size_t)spec_number(&part, "cells"))};
    for (size_t k = 0; self.code && k < self.length; k++) {
        const double *row = code->numbers + 4 * k;
        self.code[k] = (Instruction){(int)row[0], (int)row[1], (int)row[2], (int)row[3]};
    }
    return self;
}

void program_run(const Program *self, const double *const *arguments, double *result) {
    double *w = self->work;
#define A w[i->first]
#define B w[i->second]
#define ON(operation, value) case OPERATION_##operation: w[i->target] = (value); break
    for (const Instruction *i = self->code, *end = i + self->length; i < end; i++)
        switch (i->operation) {
            case OPERATION_OUTPUT: result[i->target] = A; break;
            ON(CONST, self->constants[i->first]);
            ON(INPUT, arguments[i->first][i->second]);
            ON(ASSIGN, A);
            ON(ADD, A + B);
            ON(SUB, A - B);
            ON(MUL, A * B);
            ON(DIV, A / B);
            ON(NEG, -A);
            ON(TWICE, 2 * A);
            ON(SQ, A * A);
            ON(INV, 1 / A);
            ON(LT, A < B);
            ON(LE, A <= B);
            ON(EQ, A == B);
            ON(NE, A != B);
            ON(NOT, A == 0);
            ON(AND, A != 0 && B != 0);
            ON(OR, A != 0 || B != 0);
            ON(IF_ELSE_ZERO, A != 0 ? B : 0);
            ON(SIGN, A < 0 ? -1 : A > 0 ? 1 : A);
            ON(FABS, fabs(A));
            ON(FMIN, isnan(B) ? A : A < B ? A : B);
            ON(FMAX, isnan(B) ? A : A > B ? A : B);
            ON(FLOOR, floor(A));
            ON(CEIL, ceil(A));
            ON(FMOD, fmod(A, B));
            ON(REMAINDER, remainder(A, B));
            ON(COPYSIGN, copysign(A, B));
            ON(SQRT, sqrt(A));
            ON(HYPOT, hypot(A, B));
            ON(POW, pow(A, B));
            ON(CONSTPOW, pow(A, B));
            ON(EXP, exp(A));
            ON(EXPM1, expm1(A));
            ON(LOG, log(A));
            ON(LOG1P, log1p(A));
            ON(ERF, erf(A));
            ON(SIN, sin(A));
            ON(COS, cos(A));
            ON(TAN, tan(A));
            ON(ASIN, asin(A));
            ON(ACOS, acos(A));
            ON(ATAN, atan(A));
            ON(ATAN2, atan2(A, B));
            ON(SINH, sinh(A));
            ON(COSH, cosh(A));
            ON(TANH, tanh(A));
            ON(ASINH, asinh(A));
            ON(ACOSH, acosh(A));
            ON(ATANH, atanh(A));
        }
#undef A
#undef B
#undef ON
}
