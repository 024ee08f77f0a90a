"""Dependencies and Jacobians of CasADi expressions, where CasADi's own are not enough."""

import casadi as ca

from fmu_observers.modelica.graph import fold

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
        value = (ca.SX.unary if len(values) == 1 else ca.SX.binary)(operation, *values)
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
    return ca.vertcat(ca.SX(0, 1), *(value for value, _ in guarded))


def jacobian(expressions: ca.SX, symbols: ca.SX) -> ca.SX:
    """The sparse Jacobian. Forward mode keeps NaN in an unused branch of an `if` out of it."""
    return ca.jacobian(expressions, symbols, {"allow_reverse": False})
