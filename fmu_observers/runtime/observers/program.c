#include "program.h"

#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Gaps and guaranteed bounds need IEEE arithmetic. Compile without -ffast-math."
#endif

/* In the order of OPERATIONS in programs.py. */
enum {
    OP_CONST, OP_INPUT, OP_OUTPUT, OP_ASSIGN, OP_ADD, OP_SUB, OP_MUL, OP_DIV, OP_NEG, OP_TWICE,
    OP_SQ, OP_INV, OP_LT, OP_LE, OP_EQ, OP_NE, OP_NOT, OP_AND, OP_OR, OP_IF_ELSE_ZERO, OP_SIGN,
    OP_FABS, OP_FMIN, OP_FMAX, OP_FLOOR, OP_CEIL, OP_FMOD, OP_REMAINDER, OP_COPYSIGN, OP_SQRT,
    OP_HYPOT, OP_POW, OP_CONSTPOW, OP_EXP, OP_EXPM1, OP_LOG, OP_LOG1P, OP_ERF, OP_SIN, OP_COS,
    OP_TAN, OP_ASIN, OP_ACOS, OP_ATAN, OP_ATAN2, OP_SINH, OP_COSH, OP_TANH, OP_ASINH, OP_ACOSH,
    OP_ATANH
};

typedef struct Instruction {
    int operation, target, first, second;
} Instruction;

Program program_create(const Spec *spec, const char *name, Pool *pool) {
    const Spec *code = spec_part(spec, name, "code"), *cells = spec_part(spec, name, "cells");
    const Program self = {code->count / 4, pool_take(pool, code->count / 4, sizeof(Instruction)),
                          spec_part(spec, name, "constants")->numbers,
                          pool_numbers(pool, cells->count ? (size_t)cells->numbers[0] : 0)};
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
#define ON(operation, value) case operation: w[i->target] = (value); break
    for (const Instruction *i = self->code, *end = i + self->length; i < end; i++)
        switch (i->operation) {
            case OP_OUTPUT: result[i->target] = A; break;
            ON(OP_CONST, self->constants[i->first]);
            ON(OP_INPUT, arguments[i->first][i->second]);
            ON(OP_ASSIGN, A);
            ON(OP_ADD, A + B);
            ON(OP_SUB, A - B);
            ON(OP_MUL, A * B);
            ON(OP_DIV, A / B);
            ON(OP_NEG, -A);
            ON(OP_TWICE, 2 * A);
            ON(OP_SQ, A * A);
            ON(OP_INV, 1 / A);
            ON(OP_LT, A < B);
            ON(OP_LE, A <= B);
            ON(OP_EQ, A == B);
            ON(OP_NE, A != B);
            ON(OP_NOT, A == 0);
            ON(OP_AND, A != 0 && B != 0);
            ON(OP_OR, A != 0 || B != 0);
            ON(OP_IF_ELSE_ZERO, A != 0 ? B : 0);
            ON(OP_SIGN, A < 0 ? -1 : A > 0 ? 1 : A);
            ON(OP_FABS, fabs(A));
            ON(OP_FMIN, isnan(B) ? A : A < B ? A : B);
            ON(OP_FMAX, isnan(B) ? A : A > B ? A : B);
            ON(OP_FLOOR, floor(A));
            ON(OP_CEIL, ceil(A));
            ON(OP_FMOD, fmod(A, B));
            ON(OP_REMAINDER, remainder(A, B));
            ON(OP_COPYSIGN, copysign(A, B));
            ON(OP_SQRT, sqrt(A));
            ON(OP_HYPOT, hypot(A, B));
            ON(OP_POW, pow(A, B));
            ON(OP_CONSTPOW, pow(A, B));
            ON(OP_EXP, exp(A));
            ON(OP_EXPM1, expm1(A));
            ON(OP_LOG, log(A));
            ON(OP_LOG1P, log1p(A));
            ON(OP_ERF, erf(A));
            ON(OP_SIN, sin(A));
            ON(OP_COS, cos(A));
            ON(OP_TAN, tan(A));
            ON(OP_ASIN, asin(A));
            ON(OP_ACOS, acos(A));
            ON(OP_ATAN, atan(A));
            ON(OP_ATAN2, atan2(A, B));
            ON(OP_SINH, sinh(A));
            ON(OP_COSH, cosh(A));
            ON(OP_TANH, tanh(A));
            ON(OP_ASINH, asinh(A));
            ON(OP_ACOSH, acosh(A));
            ON(OP_ATANH, atanh(A));
        }
#undef A
#undef B
#undef ON
}
