"""What no amount of data could tell: the null space of the measurements' sensitivities.

The sensitivities are gradients of Lie derivatives where the model has equations and is small,
and else those of simulated samples. Both are taken near the study's start, moved at random so
that no chance coincidence, such as a plant at rest, passes for structure.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.observability.generic_point import GenericPoint, Mask
from fmu_observers.analysis.observability.gradients import lie_gradients
from fmu_observers.analysis.observability.paths import LARGE
from fmu_observers.analysis.observability.sensitivities import Experiment
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing
from fmu_observers.observers.problem import Problem

# Singular values count as zero below the accuracy of their matrix, and past a gap this wide.
# Those of a long chain, such as a column's trays, fall smoothly and leave none.
GAP = 100.0
LIE_FLOOR, EXCHANGE_FLOOR, STEPPING_FLOOR = 1e-11, 1e-6, 1e-4
# Below this a simulated value may be an error of integration, which a finer run brings out.
SUSPECT = 3e-3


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


def find_structure(problem: Problem, point: GenericPoint) -> Structure:
    """By Lie derivatives where they settle it, and else by simulation."""
    gradients = lie_gradients(problem, point)
    if gradients is None:
        opaque = problem.model.equations is None
        why = "the FMU carries no equations" if opaque else "the Lie derivatives grow too large"
        return by_simulation(problem, point, why)
    free = _free(problem)
    matrix = gradients.reshape(-1, len(free))[:, free]
    exact = Structure(*_hidden(_names(problem)[free], matrix, LIE_FLOOR), "Lie derivatives")
    if not exact.freedom + exact.unresolved:
        return exact
    # A switch or a limit may hide at one point what a trajectory shows.
    simulated = by_simulation(problem, point, "Lie derivatives at one point did not settle it")
    shows_more = simulated.freedom + simulated.unresolved < exact.freedom + exact.unresolved
    return simulated if shows_more else exact


def by_simulation(problem: Problem, point: GenericPoint, why: str = "") -> Structure:
    """Of a large model, whose far states always show faintly, only the unknowns are combined."""
    names, free, method = _names(problem), _free(problem), f"simulation, as {why}"
    floor = EXCHANGE_FLOOR if problem.system.has_derivatives else STEPPING_FLOOR
    if len(names) <= LARGE:
        run = Experiment(problem, point, len(names))
        matrix = run.by_transitions(1)[:, free]
        return Structure(
            *_hidden(names[free], matrix, floor, lambda: run.by_transitions(3)[:, free]), method
        )
    method += ". Of so many states, each was only checked to act on some sensor"
    unknown = free & ~np.isin(names, [state.name for state in problem.model.states])
    run = Experiment(problem, point, int(unknown.sum()))
    reached = run.reaches_a_sensor()
    silent, unknown = _silent(names[free & ~reached]), unknown & reached
    if unknown.sum() < 2:
        return Structure(silent, 0, method)
    matrix = run.by_differences(unknown, 1e-2)
    groups, faint = _hidden(
        names[unknown], matrix, floor, lambda: run.by_differences(unknown, 3e-3)
    )
    return Structure(silent + groups, faint, method)


def _names(problem: Problem) -> NDArray[np.str_]:
    return np.array(list(problem.priors))


def _free(problem: Problem) -> Mask:
    """All but the unknowns that the study pins, with no `std` and no `drift`."""
    pinned = (problem.std == 0) & (problem.drift == 0)
    constants = [name for name, order in problem.layout.unknowns.items() if not order]
    return np.asarray(~(pinned & np.isin(_names(problem), constants)))


def _silent(names: NDArray[np.str_]) -> tuple[Group, ...]:
    return (Group(tuple(names.tolist()), len(names)),) if len(names) else ()


def _hidden(
    names: NDArray[np.str_], matrix: Array, floor: float, finer: Callable[[], Array] | None = None
) -> tuple[tuple[Group, ...], int]:
    """The groups in the matrix's null space, and the count of further, faint directions."""
    size = np.linalg.norm(matrix, axis=0)
    shows = size > max(1e-3 * floor**2, 1e-15) * size.max(initial=0.0)
    silent = _silent(names[~shows])
    if not shows.any():
        return silent, 0
    matrix = matrix[:, shows] / size[shows]
    values, vectors = _decompose(matrix)
    floors = np.full(len(values), floor)
    if finer and values[-1] < SUSPECT:
        rough, matrix = matrix, finer()[:, shows] / size[shows]
        rows = min(len(rough), len(matrix))
        values, vectors = _decompose(matrix[:rows])
        errors = np.linalg.norm((rough[:rows] - matrix[:rows]) @ vectors.T, axis=0)
        floors = np.clip(3 * errors, floor, SUSPECT)
    n, faint = len(values), np.flatnonzero(values < floors)
    first = int(faint.min(initial=n))
    gap, rank = max(((values[i - 1] / values[i], i) for i in range(first, n)), default=(0.0, n))
    if gap < GAP:
        return silent, n - first
    return silent + tuple(_groups(names[shows], vectors[rank:], 1 / gap)), rank - first


def _decompose(matrix: Array) -> tuple[Array, Array]:
    """A singular value, no less than rounding, and a right vector for each column."""
    padded = np.vstack((matrix, np.zeros((matrix.shape[1],) * 2)))
    _, values, vectors = np.linalg.svd(padded, full_matrices=False)
    return np.maximum(values, 1e-15), vectors


def _groups(names: NDArray[np.str_], null: Array, error: float) -> list[Group]:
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
