"""One equation solved for one unknown, symbolically."""

from collections.abc import Callable

import casadi as ca

from fmu_observers.modelica.flat import Equation

# For each operation and each place of the unknown: the operand, from the result and the other.
_INVERSES: dict[tuple[int, int], Callable[[ca.SX, ca.SX], ca.SX]] = {
    (ca.OP_ADD, 0): lambda result, other: result - other,
    (ca.OP_ADD, 1): lambda result, other: result - other,
    (ca.OP_SUB, 0): lambda result, other: result + other,
    (ca.OP_SUB, 1): lambda result, other: other - result,
    (ca.OP_MUL, 0): lambda result, other: result / other,
    (ca.OP_MUL, 1): lambda result, other: result / other,
    (ca.OP_DIV, 0): lambda result, other: result * other,
    (ca.OP_DIV, 1): lambda result, other: other / result,
    (ca.OP_NEG, 0): lambda result, _: -result,
    (ca.OP_TWICE, 0): lambda result, _: result / 2,
    (ca.OP_INV, 0): lambda result, _: 1 / result,
    (ca.OP_EXP, 0): lambda result, _: ca.log(result),
    (ca.OP_LOG, 0): lambda result, _: ca.exp(result),
    (ca.OP_SINH, 0): lambda result, _: ca.asinh(result),
    (ca.OP_TANH, 0): lambda result, _: ca.atanh(result),
    (ca.OP_SQRT, 0): lambda result, _: ca.if_else(result >= 0, result**2, float("nan")),
    (ca.OP_POW, 1): lambda result, base: ca.log(result) / ca.log(base),
}
_SUMS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)


def solve(equation: Equation, unknown: ca.SX) -> ca.SX | None:
    """The unknown in closed form, or None unless that form is unique and within our reach.

    Operations are undone one by one while the unknown is on one side of them, which keeps the
    author's arithmetic. What is left must be linear in the unknown.
    """
    inner, result = equation.left, equation.right
    if ca.depends_on(result, unknown):
        inner, result = result, inner
        if ca.depends_on(result, unknown):
            inner, result = inner - result, ca.SX(0)
    while not inner.is_symbolic():
        operands = [inner.dep(k) for k in range(inner.n_dep())]
        places = [k for k, operand in enumerate(operands) if ca.depends_on(operand, unknown)]
        if len(places) != 1 or (inner.op(), places[0]) not in _INVERSES:
            return _solve_linear(inner - result, unknown)
        result = _INVERSES[inner.op(), places[0]](result, operands[places[0] - 1])
        inner = operands[places[0]]
    return result


def _solve_linear(residual: ca.SX, unknown: ca.SX) -> ca.SX | None:
    if not is_linear(residual, unknown):
        return None
    slope = ca.densify(ca.jacobian(residual, unknown))
    if slope.is_zero():
        return None
    return -ca.substitute(residual, unknown, ca.SX(0)) / slope


def is_linear(expression: ca.SX, unknown: ca.SX) -> bool:
    """A constant slope is not enough: `u + sign(u)` has one."""
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if node.is_symbolic() or node.element_hash() in seen:
            continue
        seen.add(node.element_hash())
        places = [k for k in range(node.n_dep()) if ca.depends_on(node.dep(k), unknown)]
        if not (
            node.op() in _SUMS
            or (node.op() == ca.OP_MUL and len(places) == 1)
            or (node.op(), places) in ((ca.OP_DIV, [0]), (ca.OP_IF_ELSE_ZERO, [1]))
        ):
            return False
        pending += [node.dep(k) for k in places]
    return True
