"""Pontryagin's equations integrated from a costate, arc by arc."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, suggest
from fmu_observers.control.optimal.pontryagin.hamiltonian import Hamiltonian
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.trajectory import Extremal, costate_columns

ROWS = 500
MAX_ARCS = 1000
MAX_EVALUATIONS = 200_000
TOLERANCE = 1e-10
SINGULAR_TOLERANCE = 1e-7


class _Arc(NamedTuple):
    """`switched` are the inputs whose switch ends it."""

    times: Array
    z: Array
    u: Array
    singular: bool
    switched: list[int]


def extremal(problem: Statement, costate: Mapping[str, float], stop: float) -> Extremal:
    for name in costate:
        if name not in problem.states:
            raise InputError(f"`costate` names '{name}', no state. {suggest(name, problem.states)}")
    hamiltonian = Hamiltonian(problem)
    p = _normalised(hamiltonian, problem.vector("costate", costate))
    arcs: list[_Arc] = []
    try:
        _follow(hamiltonian, np.concatenate([problem.start, p, [0.0]]), stop, arcs)
    except RunError as error:
        error.partial = _assemble(hamiltonian, arcs) if arcs else None
        raise
    return _assemble(hamiltonian, arcs)


def _normalised(hamiltonian: Hamiltonian, p: Array) -> Array:
    """With a free duration and no other part for time, the multiple of p on which H is right."""
    problem = hamiltonian.problem
    t, x, u, f = (getattr(problem.symbolic, name) for name in "txuf")
    price_of_time = ca.jacobian(problem.expression(problem.final), t)
    timed = ca.vertcat(f, *map(problem.expression, [problem.running, *problem.target]))
    varies = ca.depends_on(timed, t) or ca.depends_on(price_of_time, ca.vertcat(t, x, u))
    if varies or not problem.free_time:
        return p
    price = float(problem.function(price_of_time)(0, problem.start, problem.default_inputs))

    def least(power: float) -> float:
        z = np.concatenate([problem.start, 10**power * p, [0.0]])
        inputs = hamiltonian.minimiser(0.0, z, hamiltonian.bangs(0.0, z))
        return price + float(hamiltonian.value(0, z, inputs))

    if abs(least(0)) <= TOLERANCE * abs(price) or (not price and not problem.running.names):
        return p
    for reach in range(1, 31):
        if least(-reach) > 0 > least(reach):
            return 10 ** brentq(least, -reach, reach, xtol=1e-14) * p
    raise InputError(
        "With a free duration the Hamiltonian is zero, and no positive multiple of this `costate` "
        "makes it so. The inputs minimise H = cost rate + costate·der(x): check the signs."
    )


def _follow(hamiltonian: Hamiltonian, z: Array, stop: float, arcs: list[_Arc]) -> None:
    problem = hamiltonian.problem
    integrator = _Integrator(hamiltonian, z, stop)
    t, bangs = 0.0, hamiltonian.bangs(0.0, z)
    singular = hamiltonian.is_singular(t, z, SINGULAR_TOLERANCE)
    while t < stop:
        if len(arcs) == MAX_ARCS:
            raise RunError(f"The extremal chatters: it has {MAX_ARCS:,} arcs by time {t:g}.")
        arc = integrator.arc(t, z, bangs, singular)
        arcs.append(arc)
        t, z, bangs = float(arc.times[-1]), arc.z[-1], arc.u[-1].copy()
        upper = problem.high - bangs < bangs - problem.low
        # Also where a singular input saturates: σ then takes the sign of the other bound.
        bangs[arc.switched] = np.where(upper, problem.low, problem.high)[arc.switched]
        singular = not singular and hamiltonian.is_singular(t, z, SINGULAR_TOLERANCE)
        if t < stop and not arc.switched:
            raise RunError(f"The extremal cannot be followed past time {t:g}. Stop it earlier.")


class _Integrator:
    def __init__(self, hamiltonian: Hamiltonian, z: Array, stop: float) -> None:
        self.hamiltonian, self.stop, self.evaluations = hamiltonian, stop, 0
        x_size = hamiltonian.problem.state_scales
        cost_size = np.abs(z[len(x_size) : -1] * x_size).max() or 1.0
        self.size = np.concatenate([x_size, cost_size / x_size, [cost_size]])

    def arc(self, start: float, z: Array, bangs: Array, singular: bool) -> _Arc:
        hamiltonian = self.hamiltonian

        def inputs(t: float, z: Array) -> Array:
            if singular:
                return np.array([hamiltonian.singular_input(t, z)])
            return hamiltonian.minimiser(t, z, bangs)

        def rate(t: float, z: Array) -> Array:
            self.evaluations += 1
            result = np.array(hamiltonian.flow(t, z, inputs(t, z))).ravel()
            if self.evaluations > MAX_EVALUATIONS or not np.isfinite(result).all():
                raise RunError(f"The extremal cannot be followed past time {t:g}. Stop it earlier.")
            return result

        run = solve_ivp(
            rate,
            (start, self.stop),
            z,
            method="LSODA",
            events=self._events(start, bangs, singular),
            dense_output=True,
            rtol=TOLERANCE,
            atol=1e-2 * TOLERANCE * self.size,
            max_step=self.stop / ROWS,
        )
        end = run.t[-1]
        times = np.linspace(start, end, 2 + int(ROWS * (end - start) / self.stop))
        rows = run.sol(times).T if end > start else np.array([z, z])
        u = np.array([inputs(t, row) for t, row in zip(times, rows, strict=True)])
        switched = [i for i, at in zip(hamiltonian.linear, run.t_events, strict=True) if len(at)]
        return _Arc(times, rows, u, singular, switched)

    def _events(self, start: float, bangs: Array, singular: bool) -> list[Callable[..., float]]:
        """For each linear input, a margin that is positive as long as its arc lasts."""
        hamiltonian, problem = self.hamiltonian, self.hamiltonian.problem

        def margin(place: int, i: int) -> Callable[..., float]:
            def event(t: float, z: Array) -> float:
                if t - start <= 1e-9 * self.stop:  # σ is zero here, give or take rounding
                    return 1.0
                if singular:
                    u = hamiltonian.singular_input(t, z)
                    return min(u - problem.low[i], problem.high[i] - u)
                sigma = hamiltonian.switching(t, z)[place]
                return (sigma if bangs[i] == problem.low[i] else -sigma) or 1e-300

            flagged: Any = event
            flagged.terminal, flagged.direction = True, -1
            return event

        return [margin(place, i) for place, i in enumerate(hamiltonian.linear)]


def _assemble(hamiltonian: Hamiltonian, arcs: list[_Arc]) -> Extremal:
    problem, n = hamiltonian.problem, len(hamiltonian.problem.states)
    # The row of a switch belongs to the arc that starts there.
    kept = [(arc.times[:-1], arc.z[:-1], arc.u[:-1]) for arc in arcs[:-1]] + [arcs[-1][:3]]
    times, z, u = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    columns = problem.columns(times, z[:, :n], u) | costate_columns(problem.states, z[:, n:-1])
    columns["hamiltonian"] = np.array(hamiltonian.value.map(len(z))(times, z.T, u.T)).ravel()
    return Extremal(
        columns,
        cost=float(z[-1, -1] + problem.final.along(columns)[-1]),
        switches={
            problem.inputs[i]: [float(arc.times[-1]) for arc in arcs if i in arc.switched]
            for i in hamiltonian.linear
        },
        singular=[(float(arc.times[0]), float(arc.times[-1])) for arc in arcs if arc.singular],
        violations=_violations(problem, columns),
    )


def _violations(problem: Statement, columns: Columns) -> dict[str, float]:
    first: dict[str, float] = {}
    for formula in problem.path:
        values = formula.excess(columns) if formula.equality else formula.along(columns)
        if (values > 0).any():
            row = int(np.argmax(values > 0))
            around = slice(max(row - 1, 0), row + 1)
            time = float(np.interp(0, values[around], columns["time"][around]))
            first[formula.text] = min(time, first.get(formula.text, time))
    return first
