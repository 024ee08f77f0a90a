"""What no amount of data could tell: the null space of the measurements' sensitivities.

The sensitivities are gradients of Lie derivatives where the model has equations and is small,
and else those of simulated samples. Both are taken near the study's start, moved at random so
that no chance coincidence, such as a plant at rest, passes for structure.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.observability.generic_point import (
    GenericPoint,
    Mask,
    exact_starts,
    unit_rows,
)
from fmu_observers.analysis.observability.gradients import lie_gradients
from fmu_observers.analysis.observability.paths import LARGE
from fmu_observers.analysis.observability.sensitivities import Experiment
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing
from fmu_observers.observers.problem import Problem

# Singular values count as zero below the accuracy of their matrix, and past a gap this wide.
# Those of a long chain, such as a column's trays, fall smoothly and leave none.
GAP = 100.0
LIE_FLOOR, EXCHANGE_FLOOR, STEPPING_FLOOR = 1e-11, 1e-6, 1e-4
# Below this a simulated value may be an error of integration, which a finer run brings out.
SUSPECT = 3e-3
# A second look integrates to this tolerance, has this floor, and runs so many times as long.
FINE_TOLERANCE, FINE_FLOOR, LONGER = 1e-11, 1e-7, 10

# Gives the problem again, with a system of that tolerance.
Finer = Callable[[], Problem]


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
    """What is hidden, and what may be.

    Attributes:
        unresolved: counts directions that show too faintly to be told from hidden ones.
        faint: the variables that make up most of those.
        dependent: states that start as given, but then follow what is hidden.
        is_partial: whether states were only checked to act on some sensor.
    """

    groups: tuple[Group, ...]
    unresolved: int = 0
    faint: tuple[str, ...] = ()
    method: str = ""
    dependent: tuple[str, ...] = ()
    is_partial: bool = False

    @property
    def hidden(self) -> list[str]:
        return [*(name for group in self.groups for name in group.names), *self.dependent]

    @property
    def doubt(self) -> tuple[int, int]:
        """Less is better: a direction that any test has seen is there."""
        return sum(group.freedom for group in self.groups) + self.unresolved, self.unresolved


def find_structure(problem: Problem, point: GenericPoint, finer: Finer) -> Structure:
    """By Lie derivatives where they settle it, and else by simulation."""
    gradients = lie_gradients(problem, point)
    if gradients is None:
        lack = problem.model.why_no_equations
        why = f"the model {lack}" if lack else "the Lie derivatives grow too large"
        return by_simulation(problem, point, finer, why)
    matrix = gradients.reshape(-1, len(point.x))
    exact = replace(_of_columns(problem, matrix, LIE_FLOOR)[0], method="Lie derivatives")
    if not any(exact.doubt):
        return exact
    # A switch or a limit may hide at one point what a trajectory shows.
    why = "Lie derivatives at one point did not settle it"
    simulated = by_simulation(problem, point, finer, why)
    if simulated.doubt < exact.doubt:
        return simulated
    return replace(exact, dependent=simulated.dependent)


def by_simulation(problem: Problem, point: GenericPoint, finer: Finer, why: str = "") -> Structure:
    """What seems hidden at first is tried again, more exactly and for longer."""
    method = f"simulation, as {why}"
    floor = EXCHANGE_FLOOR if problem.system.has_derivatives else STEPPING_FLOOR
    if len(point.x) > LARGE:
        method += ". Of so many states, each was only checked to act on some sensor"
        return replace(_of_unknowns(problem, point, floor), method=method, is_partial=True)
    best = _simulated(problem, point, floor, 1)
    if _is_open(best):
        if problem.system.has_derivatives:
            problem = finer()
            floor = FINE_FLOOR if problem.system.tolerance <= FINE_TOLERANCE else floor
            with suppress(RunError):
                best = _simulated(problem, point, floor, 1)
        with suppress(RunError):
            if _is_open(best):
                best = min(best, _simulated(problem, point, floor, LONGER), key=lambda s: s.doubt)
    return replace(best, method=method)


def _is_open(structure: Structure) -> bool:
    """No closer look changes that nothing at all depends on a variable."""
    combined = any(group.freedom < len(group.names) for group in structure.groups)
    return combined or bool(structure.unresolved)


def _simulated(problem: Problem, point: GenericPoint, floor: float, longer: int) -> Structure:
    run = Experiment(problem, point, len(point.x), longer)
    found, null = _of_columns(problem, run.by_transitions(1), floor, lambda: run.by_transitions(3))
    flows = np.array(run.flows)[:, :, _free(problem)]
    moved = np.linalg.norm(flows @ null.T, axis=(0, 2)) / (
        np.linalg.norm(flows, axis=(0, 2)) + 1e-12
    )
    follows = exact_starts(problem) & (moved > SUSPECT) & ~np.isin(_names(problem), found.hidden)
    return replace(found, dependent=tuple(_names(problem)[follows].tolist()))


def _of_columns(
    problem: Problem, matrix: Array, floor: float, finer: Callable[[], Array] | None = None
) -> tuple[Structure, Array]:
    """From a column for each entry of x. A state that drifts unseen is lost, however it starts."""
    names, free = _names(problem), _free(problem)
    found, null = _hidden(names[free], matrix[:, free], floor, finer and (lambda: finer()[:, free]))
    lost = exact_starts(problem) & (problem.drift > 0) & ~_shows(matrix, floor)
    return replace(found, groups=found.groups + _silent(names[lost])), null


def _of_unknowns(problem: Problem, point: GenericPoint, floor: float) -> Structure:
    """Of a large model, whose far states always show faintly, only the unknowns are combined."""
    names, free = _names(problem), _free(problem)
    unknown = free & ~np.isin(names, [state.name for state in problem.model.states])
    run = Experiment(problem, point, int(unknown.sum()))
    reached = run.reaches_a_sensor()
    silent, unknown = _silent(names[(free | (problem.drift > 0)) & ~reached]), unknown & reached
    if unknown.sum() < 2:
        return Structure(silent)
    matrix = run.by_differences(unknown, 1e-2)
    found, _ = _hidden(names[unknown], matrix, floor, lambda: run.by_differences(unknown, 3e-3))
    return replace(found, groups=silent + found.groups)


def _names(problem: Problem) -> NDArray[np.str_]:
    return np.array(list(problem.priors))


def _free(problem: Problem) -> Mask:
    """All but the exact starts, and the unknowns that have no `std` and no `drift`."""
    pinned = (problem.std == 0) & (problem.drift == 0)
    constants = [name for name, order in problem.layout.unknowns.items() if not order]
    return np.asarray(~(pinned & np.isin(_names(problem), constants)) & ~exact_starts(problem))


def _silent(names: NDArray[np.str_]) -> tuple[Group, ...]:
    return (Group(tuple(names.tolist()), len(names)),) if len(names) else ()


def _hidden(
    names: NDArray[np.str_], matrix: Array, floor: float, finer: Callable[[], Array] | None = None
) -> tuple[Structure, Array]:
    """What is hidden from the matrix or shows faintly in it, and rows that span its null space."""
    size, shows = np.linalg.norm(matrix, axis=0), _shows(matrix, floor)
    silent, units = _silent(names[~shows]), np.eye(len(names))
    if not shows.any():
        return Structure(silent), units
    matrix = matrix[:, shows] / size[shows]
    values, vectors = _decompose(matrix)
    floors = np.full(len(values), floor)
    if finer and values[-1] < SUSPECT:
        rough, matrix = matrix, finer()[:, shows] / size[shows]
        rows = min(len(rough), len(matrix))
        values, vectors = _decompose(matrix[:rows])
        errors = np.linalg.norm((rough[:rows] - matrix[:rows]) @ vectors.T, axis=0)
        floors = np.clip(3 * errors, floor, SUSPECT)
    n = len(values)
    first = int(np.flatnonzero(values < floors).min(initial=n))
    gap, rank = max(((values[i - 1] / values[i], i) for i in range(first, n)), default=(0.0, n))
    rank = rank if gap >= GAP else n
    groups = _groups(names[shows], vectors[rank:], 1 / gap) if rank < n else []
    faint = tuple(names[shows][np.linalg.norm(vectors[first:rank], axis=0) > 1e-3].tolist())
    null = np.vstack((units[~shows], unit_rows(vectors[rank:] / size[shows]) @ units[shows]))
    return Structure((*silent, *groups), rank - first, faint), null


def _shows(matrix: Array, floor: float) -> Mask:
    size = np.linalg.norm(matrix, axis=0)
    return np.asarray(size > max(1e-3 * floor**2, 1e-15) * size.max(initial=0.0))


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
