"""Conditions on time that come and go. With no event at their ends, a long step can miss them."""

from collections.abc import Iterator

import casadi as ca

from fmu_observers.modelica.equations import Equations

_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE)
# CasADi takes these for linear, since their derivative is constant.
_JUMPS = (ca.OP_FMOD, ca.OP_FLOOR, ca.OP_CEIL)


def pulsed_states(equations: Equations) -> list[str]:
    """The states whose rate has two conditions on time, or one that is not linear in it."""
    rates = equations.resolve(ca.vertcat(ca.SX(0, 1), *equations.derivatives.values()))
    time, states = equations.time, equations.vector(equations.derivatives)
    if not ca.depends_on(rates, time):
        return []
    return [
        name
        for name, rate in zip(equations.derivatives, ca.vertsplit(rates), strict=True)
        if ca.depends_on(rate, time) and _has_pulse(rate, time, states)
    ]


def _has_pulse(rate: ca.SX, time: ca.SX, states: ca.SX) -> bool:
    margins = [node.dep(0) - node.dep(1) for node in _nodes(rate) if node.op() in _COMPARISONS]
    margins = [m for m in margins if ca.depends_on(m, time) and not ca.depends_on(m, states)]
    return len(margins) > 1 or any(
        not ca.is_linear(margin, time) or any(node.op() in _JUMPS for node in _nodes(margin))
        for margin in margins
    )


def _nodes(expression: ca.SX) -> Iterator[ca.SX]:
    seen, waiting = set(), [expression]
    while waiting:
        node = waiting.pop()
        if node.element_hash() not in seen:
            seen.add(node.element_hash())
            waiting += [node.dep(k) for k in range(node.n_dep())]
            yield node
