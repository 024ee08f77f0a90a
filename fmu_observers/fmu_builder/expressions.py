"""Dependencies, Jacobians and rounding errors of CasADi expressions."""

from functools import cache

import casadi as ca

from fmu_observers.modelica.graph import applied, column, fold

_CLIPS = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_IF_ELSE_ZERO)
_ROOTS = (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)


def dependencies(expressions: ca.SX, symbols: ca.SX) -> list[list[int]]:
    """For each expression, the indices of the symbols in it.

    A Jacobian's pattern would miss a symbol that only decides a condition.
    """
    found = fold(
        expressions,
        symbols,
        symbol=lambda index: frozenset([index]),
        constant=lambda _: frozenset[int](),
        apply=lambda _, operands: frozenset().union(*operands),
    )
    return [sorted(indices) for indices in found]


def guard_roots(expressions: ca.SX, symbols: ca.SX) -> ca.SX:
    """The same values, in a form whose slope is 0 where `sqrt(max(level, 0))` is flat.

    As written, the chain rule makes that slope infinity times zero.
    """

    def apply(operation: int, operands: list[tuple[ca.SX, bool]]) -> tuple[ca.SX, bool]:
        values, clipped = zip(*operands, strict=True)
        value = applied(operation, *values)
        if operation in _ROOTS and clipped[0]:
            is_flat = values[0] == 0
            if operation != ca.OP_SQRT:
                is_flat = ca.logic_and(is_flat, ca.logic_and(values[1] > 0, values[1] != 1))
            value = ca.if_else(is_flat, 0, value)
        return value, operation in _CLIPS or any(clipped)

    guarded = fold(
        expressions,
        symbols,
        symbol=lambda index: (symbols[index], False),
        constant=lambda number: (ca.SX(number), False),
        apply=apply,
    )
    return column(value for value, _ in guarded)


def jacobian(expressions: ca.SX, symbols: ca.SX) -> ca.SX:
    """The sparse Jacobian. Forward mode keeps NaN in an unused branch of an `if` out of it."""
    return ca.jacobian(expressions, symbols, {"allow_reverse": False})


def rounding_bounds(expressions: ca.SX, unknowns: ca.SX, others: ca.SX) -> ca.SX:
    """How far rounding can move each expression as the unknowns change, in units of the roundoff.

    This is Wilkinson's running error analysis. What holds no unknown is the same at each try.
    """

    def apply(operation: int, operands: list[tuple[ca.SX, ca.SX]]) -> tuple[ca.SX, ca.SX]:
        values, bounds = zip(*operands, strict=True)
        value = applied(operation, *values)
        if operation == ca.OP_IF_ELSE_ZERO:
            return value, applied(operation, values[0], bounds[1])
        slopes = _slopes(operation, len(values)).call(list(values))
        inherited = [
            ca.fabs(slope) * bound
            for slope, bound in zip(slopes, bounds, strict=True)
            if not bound.is_zero() and not slope.is_zero()
        ]
        return value, sum(inherited, ca.fabs(value)) if inherited else ca.SX(0)

    symbols, count = ca.vertcat(unknowns, others), unknowns.numel()
    found = fold(
        expressions,
        symbols,
        symbol=lambda k: (symbols[k], ca.fabs(symbols[k]) if k < count else ca.SX(0)),
        constant=lambda number: (ca.SX(number), ca.SX(0)),
        apply=apply,
    )
    return column(bound for _, bound in found)


@cache
def _slopes(operation: int, arity: int) -> ca.Function:
    operands = [ca.SX.sym("operand") for _ in range(arity)]
    value = applied(operation, *operands)
    return ca.Function("slopes", operands, [ca.densify(jacobian(value, one)) for one in operands])
