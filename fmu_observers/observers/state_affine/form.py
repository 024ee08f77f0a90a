"""Whether a model is state-affine up to output injection: x' = A(u, y)x + b(u, y), y = Cx."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmu_observers.common.errors import InputError, RunError, listing
from fmu_observers.observers.high_gain.chains import measured_states
from fmu_observers.observers.structure import ModelStructure, Pattern, linearise

if TYPE_CHECKING:
    import casadi as ca


class Term(NamedTuple):
    """Where a row of f or h is not affine, in which states, and the term if it can be shown."""

    row: int
    states: list[int]
    text: str = ""


# From "f" or "h", its rows and the states in question, to the first term that is not affine.
Finder = Callable[[str, Sequence[int], Sequence[int]], Term | None]


def injected_states(structure: ModelStructure) -> dict[int, int]:
    """The states that must be replaced by their samples to make f affine, each with its sensor.

    States that no measurement depends on are only simulated, so they may have any form.
    """
    find = (_probed_terms if structure.system.symbolic is None else _written_terms)(structure)
    names, sensors = structure.names, list(structure.problem.sensors)
    observed = np.flatnonzero(structure.observed).tolist()
    if term := find("h", range(len(sensors)), observed):
        raise InputError(
            f"The measurement {sensors[term.row]} is not linear in {_described(term, names)}, and "
            "the kind kalman-like needs y = Cx. Use the kind ekf or high-gain-ekf."
        )
    injected = {state: sensor for sensor, state in reversed(measured_states(structure).items())}
    if term := find("f", observed, [i for i in observed if i not in injected]):
        raise InputError(
            f"The model is not state-affine: der({names[term.row]}) is not linear in the "
            f"unmeasured {_described(term, names)}. Name the rate that holds this term under "
            "`unknowns`, measure one of its states, or use the kind ekf or high-gain-ekf."
        )
    # A held sample is only an approximation, so none is injected without need.
    for state in sorted(injected):
        if not find("f", observed, [i for i in observed if i not in injected or i == state]):
            del injected[state]
    return injected


def _described(term: Term, names: Sequence[str]) -> str:
    through = f", through the term {term.text}" if term.text else ""
    return listing(names[i] for i in term.states) + through


def _written_terms(structure: ModelStructure) -> Finder:
    import casadi as ca

    from fmu_observers.observers.state_affine.terms import term_text

    symbolic = structure.system.symbolic
    assert symbolic is not None

    def find(function: str, rows: Sequence[int], states: Sequence[int]) -> Term | None:
        x = symbolic.x[list(states)]
        for row in rows if states else ():
            term = _curved_term(getattr(symbolic, function)[row], x)
            if term is not None:
                inside = [i for i in states if ca.depends_on(term, symbolic.x[i])]
                return Term(row, inside, term_text(term))
        return None

    return find


def _curved_term(expression: "ca.SX", x: "ca.SX") -> "ca.SX | None":
    """A smallest part of the expression that is not affine in x."""
    import casadi as ca

    term, parts = None, [expression]
    while curved := [part for part in parts if ca.depends_on(ca.jacobian(part, x), x)]:
        term = curved[0]
        parts = [term.dep(i) for i in range(term.n_dep())]
    return next(iter(_switches(expression, x)), None) if term is None else term


def _switches(expression: "ca.SX", x: "ca.SX") -> list["ca.SX"]:
    """The comparisons and roundings of x, which have no derivative to give them away."""
    import casadi as ca

    steps = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL)
    parts, pending = {}, [expression]
    while pending:
        part = pending.pop()
        if part.element_hash() not in parts:
            parts[part.element_hash()] = part
            pending += [part.dep(i) for i in range(part.n_dep())]
    return [part for part in parts.values() if part.op() in steps and ca.depends_on(part, x)]


def _probed_terms(structure: ModelStructure) -> Finder:
    """Of an opaque model: move one state at a time, and see which derivatives change."""
    problem, base = structure.problem, structure.points[-1]
    # What counts as a change of a derivative: shares of itself, and of the greatest in its row.
    own, greatest = (1e-5, 1e-7) if structure.system.has_derivatives else (2e-2, 2e-4)
    changes: dict[int, dict[str, Pattern]] = {}
    for k in np.flatnonzero(structure.observed).tolist():
        changes[k] = {"f": np.zeros(base.A.shape, bool), "h": np.zeros(base.C.shape, bool)}
        values = [point.x[k] for point in structure.points]
        for value in (min(values), max(values)):
            x = np.where(np.arange(len(base.x)) == k, value, base.x)
            with suppress(RunError):
                moved = linearise(structure.system, len(base.C), x, base.u)
                for name, before, after in (("f", base.A, moved.A), ("h", base.C, moved.C)):
                    size = np.abs(before) * problem.scale
                    noise = own * size + greatest * size.max(axis=1, keepdims=True)
                    changes[k][name] |= np.abs(after - before) * problem.scale > noise

    def find(function: str, rows: Sequence[int], states: Sequence[int]) -> Term | None:
        for row in rows:
            if curved := [k for k in states if changes[k][function][row, list(states)].any()]:
                return Term(row, curved)
        return None

    return find
