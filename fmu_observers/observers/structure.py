"""A model's linearisations around its start, from which the structured observers are designed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.variables import Variable
from fmu_observers.models.system import Symbolic, System
from fmu_observers.observers.problem import Problem

POINTS = 12
# Inputs are moved by this share. A tenth of an absolute temperature would reverse heat flows.
INPUT_SHARE = 0.01
# Jacobians from Co-Simulation steps are rough: entries below this share of a row are noise.
ROUGH = 1e-3
Pattern = NDArray[np.bool_]


class OperatingPoint(NamedTuple):
    """A state and inputs at time 0, with A = ∂f/∂x and C = ∂h/∂x of the measurements there."""

    x: Array
    u: Array
    A: Array
    C: Array


@dataclass(frozen=True, eq=False)
class ModelStructure:
    """What is known of a problem's structure.

    Attributes:
        system: a copy of the problem's, so that probing leaves no trace in a run's switches.
        points: the start, then points one prior standard deviation from it.
        depends: which state's rate depends on which state.
        sees: which measurement depends on which state.
        observed: the states that act on a measurement, however indirectly.
    """

    problem: Problem
    system: System
    points: list[OperatingPoint]
    depends: Pattern
    sees: Pattern
    observed: Pattern

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.system.states]

    def natural_rate(self, setting: str) -> float:
        """The model's slowest rate, from which a default for `setting` follows."""
        scale = self.problem.scale
        for point in self.points:
            A = (point.A * scale / scale[:, None])[np.ix_(self.observed, self.observed)]
            rates = np.abs(np.linalg.eigvals(A))
            rates = rates[rates > 1e-6 * rates.max()]
            if len(rates):
                return float(rates.min())
        raise InputError(
            f"The model has no time constant from which to choose `{setting}`. Give that setting."
        )

    def warn_of_unobserved(self) -> None:
        seen = dict(zip(self.names, self.observed, strict=True))
        if hidden := [n for n in self.names if not (seen[n] or n in self.problem.added_states)]:
            warn(
                f"No measurement depends on {listing(hidden)}. Samples cannot correct such a "
                "variable: it follows the model from its `start`."
            )


def find_structure(problem: Problem, u: Array | None = None) -> ModelStructure:
    """Probe around the priors' start, under `u` or else the model's own start inputs."""
    system = problem.fresh_system()
    points = _points(problem, system, u)
    if system.symbolic is not None:
        depends, sees = _written_patterns(system.symbolic, len(problem.sensors))
    else:
        depends = _pattern([p.A * problem.scale for p in points], system) & system.sparsity()
        sees = _pattern([p.C * problem.scale for p in points], system)
    observed = np.asarray(sees.any(axis=0))
    while (more := depends[observed].any(axis=0) & ~observed).any():
        observed = observed | more
    if not observed.any():
        raise InputError(
            "No measurement depends on a state or an unknown at the model's start, so there is no "
            "structure to design this kind from. Measure another variable, or use the kind ekf."
        )
    return ModelStructure(problem, system, points, depends, sees, observed)


def linearise(system: System, outputs: int, x: Array, u: Array, t: float = 0.0) -> OperatingPoint:
    return OperatingPoint(x, u, system.jacobian(x, u, t), system.output_jacobian(x, u, t)[:outputs])


def _points(problem: Problem, system: System, given: Array | None) -> list[OperatingPoint]:
    u = np.nan_to_num([v.start for v in system.inputs]) if given is None else given
    random = np.random.default_rng(0)
    trials = [u, *(_nearby_inputs(system.inputs, u, random) for _ in range(POINTS))]
    std = np.where(problem.std > 0, problem.std, 0.01 * problem.scale)
    points, x, failure = [], None, None
    for index, inputs in enumerate(trials):
        try:
            x = replace(problem, system=system).start(inputs, 0.0) if x is None else x
            step = std * random.choice([-1, 1], len(x)) * random.uniform(0.7, 1, len(x))
            near = _inside(x, step, problem.lower, problem.upper) if index else x
            points.append(linearise(system, len(problem.sensors), near, inputs))
        except RunError as error:
            failure = error
    if not points:
        raise InputError(
            "This kind is designed around the start, where the model fails. Give each state a "
            f"`start` and `std` that the model accepts, or use the kind ekf. {failure}"
        )
    return points


def _inside(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """x + step, short of the bounds, where derivatives tend to vanish."""
    step = np.where(x <= lower, np.abs(step), np.where(x >= upper, -np.abs(step), step))
    return x + np.clip(step, 0.8 * (lower - x), 0.8 * (upper - x))


def _nearby_inputs(inputs: tuple[Variable, ...], u: Array, random: np.random.Generator) -> Array:
    """Inputs keep their sign, unless their declared range holds both."""
    near = u.copy()
    for i, v in enumerate(inputs):
        if v.type != "real":
            continue
        typical = u[i] or (v.scale if v.max > 0 else -v.scale)
        near[i] = typical * random.uniform(1 - INPUT_SHARE, 1 + INPUT_SHARE)
        if -1e30 < v.min < 0 < v.max < 1e30 and not u[i]:
            near[i] *= random.choice([-1, 1])
        near[i] = min(max(near[i], v.min), v.max)
    return near


def _pattern(matrices: list[Array], system: System) -> Pattern:
    sizes = np.abs(matrices)
    noise = 1e-11 if system.has_derivatives else ROUGH
    return np.asarray((sizes > noise * sizes.max(axis=2, keepdims=True)).any(axis=0))


def _written_patterns(symbolic: Symbolic, outputs: int) -> tuple[Pattern, Pattern]:
    import casadi as ca

    depends, sees = (
        np.asarray(ca.DM(ca.jacobian(rows, symbolic.x).sparsity(), 1).full() != 0)
        for rows in (symbolic.f, symbolic.h[:outputs])
    )
    return depends, sees
