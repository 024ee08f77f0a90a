"""What a study must state for bounds to be guaranteed, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.models.system import Symbolic
from fmu_observers.observers.problem import Problem, derivative_name

MAX_STATES = 300
Gain = Sequence[float] | Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False)
class Assumptions:
    """
    Attributes:
        start: the lower and upper ends of x at the first row.
        limits: the same at all times.
        held: the entries of x with no equation, which may be anywhere within their limits.
        bounds: the largest error of each measurement.
    """

    equations: Symbolic
    start: tuple[Array, Array]
    limits: tuple[Array, Array]
    held: list[int]
    bounds: Array

    @property
    def moving(self) -> list[int]:
        return [i for i in range(len(self.start[0])) if i not in self.held]


def read_assumptions(problem: Problem) -> Assumptions:
    equations = _equations(problem)
    names = list(problem.priors)
    held = [names.index(derivative_name(*unknown)) for unknown in problem.layout.unknowns.items()]
    limits, start = np.array([problem.lower, problem.upper]), np.empty((2, len(names)))
    for i, (name, prior) in enumerate(problem.priors.items()):
        if isinstance(prior.start, tuple):
            start[:, i] = np.clip(prior.start, *limits[:, i])
            if i in held:  # its start stands in for a missing `min` or `max`
                start[:, i] = limits[:, i] = prior.bounds(*start[:, i])
        elif prior.start is None or i >= len(problem.model.states):
            start[:, i] = limits[:, i]
        else:
            start[:, i] = np.nan
        if not np.isfinite(start[:, i]).all():
            raise InputError(_missing_range(problem, name, i in held))
    if drifting := [name for name, prior in problem.priors.items() if prior.drift]:
        warn(
            f"The bounds leave out the `drift` of {listing(drifting)}, since white noise has no "
            "bound. State a disturbance as an unknown with `min` and `max`."
        )
    for name, sensor in problem.sensors.items():
        if sensor.bound is None:
            raise InputError(
                f"The measurement {name} has no `bound`. Give the largest error that it can have."
            )
    bounds = np.array([sensor.bound for sensor in problem.sensors.values()], dtype=float)
    return Assumptions(equations, (start[0], start[1]), (limits[0], limits[1]), held, bounds)


def gain_matrix(gain: Gain, problem: Problem, moving: Sequence[int]) -> Array:
    """K with a row for each entry of x, from one with a row for each that has an equation."""
    names, sensors = list(problem.priors), list(problem.sensors)
    try:
        given = np.array(gain, dtype=float)
    except (TypeError, ValueError):
        given = np.empty(0)
    given = given[:, None] if given.ndim == 1 else given
    if given.shape != (len(moving), len(sensors)) or not np.isfinite(given).all():
        raise InputError(
            f"`gain` needs a row for each state ({listing(names[i] for i in moving)}), with a "
            f"finite number for each measurement ({listing(sensors)}). Or leave it out."
        )
    matrix = np.zeros((len(names), len(sensors)))
    matrix[moving] = given
    return matrix


def _equations(problem: Problem) -> Symbolic:
    if problem.balances:
        raise InputError(
            "The kind interval takes no `balances`: moving its bounds would void their guarantee. "
            "Remove them; a known total can be given as a measurement with a small `bound`."
        )
    if len(problem.priors) > MAX_STATES:
        raise InputError(
            f"There are {len(problem.priors)} states and unknowns; the kind interval takes "
            f"{MAX_STATES}. Use a coarser model, or the kind ekf."
        )
    if (equations := problem.system.symbolic) is None:
        raise InputError(
            f"The kind interval needs the model's explicit equations, and {problem.model.name} "
            f"{problem.model.why_no_equations}: values at points prove nothing about the points "
            "between. Give the model as a .mo file with no events or nonlinear loops, or use the "
            "kind ekf or ukf."
        )
    return equations


def _missing_range(problem: Problem, name: str, held: bool) -> str:
    if not held:
        return (
            f"The kind interval needs a range for the start of {name}. Give it "
            "`start = [low, high]`, with equal ends if it is known exactly."
        )
    table = "unknowns" if name in problem.layout.unknowns else "states"
    return f"The kind interval needs `min` and `max` for {name}. Give both under `{table}`."
