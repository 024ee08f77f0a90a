"""What no amount of data could tell: the null space of the measurements' sensitivities.

The sensitivities are gradients of Lie derivatives where the model has equations and is small,
and else those of simulated samples. Both are taken near the study's start, moved at random so
that no chance coincidence, such as a plant at rest, passes for structure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.gradients import lie_gradients
from fmu_observers.analysis.paths import linearise, time_constants
from fmu_observers.analysis.probes import Probe
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing
from fmu_observers.observers.problem import Problem

# Singular values count as zero below the accuracy of their matrix, and past a gap this wide.
# Those of a long chain, such as a column's trays, fall smoothly and leave none.
GAP = 300.0
LIE_FLOOR, EXCHANGE_FLOOR, STEPPING_FLOOR = 1e-11, 1e-6, 1e-4


@dataclass(frozen=True)
class Group:
    """Variables that can move together in `freedom` ways with no effect on any measurement."""

    names: tuple[str, ...]
    freedom: int

    def explain(self, unknowns: Sequence[str]) -> str:
        names = listing(self.names)
        if self.freedom == len(self.names):
            return f"No measurement depends on {names}."
        choice = [name for name in self.names if name in unknowns]
        remedy = "Add a sensor."
        if len(choice) >= self.freedom:
            remedy = f"Fix {self.freedom} of {listing(choice)} under [parameters], or add a sensor."
        return f"{names} show only in combination: a change in one can hide in the others. {remedy}"


@dataclass(frozen=True)
class Structure:
    """`unresolved` counts directions that show too faintly to be told from hidden ones."""

    groups: tuple[Group, ...]
    unresolved: int
    method: str

    @property
    def hidden(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    @property
    def freedom(self) -> int:
        return sum(group.freedom for group in self.groups)


def find_structure(problem: Problem, probe: Probe) -> Structure:
    """By Lie derivatives where they settle it, and else by simulation."""
    gradients = lie_gradients(problem, probe)
    if gradients is None:
        opaque = problem.model.equations is None
        why = "the FMU carries no equations" if opaque else "the Lie derivatives grow too large"
        return by_simulation(problem, probe, why)
    exact = _structure(problem, gradients.reshape(-1, len(probe.x)), LIE_FLOOR, "Lie derivatives")
    if not exact.freedom + exact.unresolved:
        return exact
    # A switch or a limit may hide at one point what a trajectory shows.
    simulated = by_simulation(problem, probe, "Lie derivatives at one point did not settle it")
    shows_more = simulated.freedom + simulated.unresolved < exact.freedom + exact.unresolved
    return simulated if shows_more else exact


def by_simulation(problem: Problem, probe: Probe, why: str = "") -> Structure:
    """From samples of a run whose steps grow from the fastest time constant to the slowest."""
    n = len(probe.x)
    fast, slow = time_constants(problem, probe.x, probe.inputs[0], probe.t) or (probe.span,) * 2
    end = max(min(3 * slow, 100 * probe.span), probe.span / 20, fast)
    end = min(end, max(2000 * fast, probe.span / 20))  # stiff models pay for each step
    count = 24 + 2 * n
    first = max(0.2 * min(fast, probe.period), 1e-6 * end)
    times = probe.t + np.append(0, np.geomspace(first, end, count))
    inputs = probe.inputs[np.arange(count + 1) // 3 % len(probe.inputs)]
    steps = linearise(problem, times, inputs, probe.x)
    if len(steps) <= count // 2:
        raise RunError(
            f"The model fails by time {times[len(steps)]:g} when it is run from near the study's "
            "start. Give the states and unknowns a `start` at which it runs."
        )
    flow, rows = np.diag(problem.scale), []
    scales = np.array([output.scale for output in problem.system.outputs])[: len(probe.sensors)]
    for step in steps:
        flow = step.matrix @ flow
        if not np.abs(flow / problem.scale[:, None]).max() < 1e8:
            break  # an unstable mode would drown the others
        rows.append((step.jacobian[: len(scales)] @ flow / scales[:, None])[probe.sensors])
    floor = EXCHANGE_FLOOR if problem.system.continuous else STEPPING_FLOOR
    return _structure(problem, np.vstack(rows), floor, f"simulation, as {why}")


def _structure(problem: Problem, matrix: Array, floor: float, method: str) -> Structure:
    names = np.array(list(problem.priors))
    unknown = np.isin(names, list(problem.layout.unknowns))
    known = unknown & (problem.std == 0) & (problem.drift == 0)
    names, unknown, matrix = names[~known], unknown[~known], matrix[:, ~known]
    size = np.linalg.norm(matrix, axis=0)
    silent = size <= 1e-3 * floor**2 * size.max(initial=0.0)
    groups = [Group(tuple(names[silent].tolist()), int(silent.sum()))] if silent.any() else []
    names, unknown, matrix = names[~silent], unknown[~silent], matrix[:, ~silent] / size[~silent]
    null, error, unresolved = _null_space(matrix, floor)
    if unresolved and not len(null) and unknown.any():
        # Unknowns that hide in each other do so however faintly the states show.
        null, error, _ = _null_space(matrix[:, unknown], floor)
        names, unresolved = names[unknown], max(unresolved - len(null), 0)
    return Structure((*groups, *_groups(names, null, error)), unresolved, method)


def _null_space(matrix: Array, floor: float) -> tuple[Array, float, int]:
    """Its rows, their accuracy, and how many more singular values lie below the floor."""
    n = matrix.shape[1]
    if not n:
        return np.empty((0, 0)), 0.0, 0
    _, values, vectors = np.linalg.svd(np.vstack((matrix, np.zeros((n, n)))), full_matrices=False)
    values = np.maximum(values / values[0], 1e-16)
    faint = int(np.count_nonzero(values < floor))
    gaps = [(values[i - 1] / values[i], i) for i in range(n - faint, n)]
    gap, rank = max(gaps, default=(0.0, n))
    if gap < GAP:
        return vectors[n:], 0.0, faint
    return vectors[rank:], 1 / gap, faint - (n - rank)


def _groups(names: NDArray[np.str_], null: Array, error: float) -> list[Group]:
    if not len(null):
        return []
    from scipy.sparse.csgraph import connected_components

    share = np.linalg.norm(null, axis=0)
    least = min(max(30 * error, 1e-7), 0.02)
    taking_part = np.flatnonzero(share > least)
    directions = null[:, taking_part] / share[taking_part]
    links = np.abs(directions.T @ directions)
    count, labels = connected_components(links > 0.02, directed=False)
    members = [taking_part[labels == label] for label in range(count)]
    groups = [Group(tuple(names[m].tolist()), round(float(share[m] @ share[m]))) for m in members]
    return [group for group in groups if group.freedom]
