"""The points of a law's graph among an observer's result rows, and the curve through them."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.observers.laws.law import Law
from fmu_observers.observers.laws.points import MIN_POINTS, law_from_points
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Columns

# The share of the rows in which an observer is taken to be converging.
TRANSIENT = 0.05
# An argument has moved if its range is this many times its estimate's standard deviation.
MIN_RANGE = 20.0
# While samples come: the bounds on the rows of the transient, and the most points that are kept.
# At that many, each of so many stretches of the argument is thinned to its share of half.
MIN_TRANSIENT, MAX_TRANSIENT = 10, 100
MAX_KEPT, STRETCHES = 2000, 100


class Graph(NamedTuple):
    """Estimates of an unknown and of its argument, with standard deviations that may be 0."""

    arguments: Array
    values: Array
    argument_stds: Array
    stds: Array


def graph_of(problem: Problem, columns: Columns, table: Array, name: str) -> Graph:
    groups, argument = columns.groups, str(problem.priors[name].function_of)
    if "lower" in groups:
        raise InputError('Bounds give no points of a graph. Set `kind = "ekf"`.')
    if argument == name:
        raise InputError("It cannot be a function of itself. Correct `function_of`.")
    parts = ((group, n) for group in ("value", "std") for n in (argument, name))
    return Graph(*(table[:, groups[g][n]] if g in groups else 0 * table[:, 0] for g, n in parts))


def sampled_rows(columns: Columns, table: Array) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(table[:, list(columns.groups["innovation"].values())]).all(axis=1))


def is_held(problem: Problem, columns: Columns, name: str) -> bool:
    """An unknown that cannot move traces a level line, whatever its law."""
    return "std" in columns.groups and not (
        problem.priors[name].drift or problem.layout.unknowns[name]
    )


def curve_through(
    problem: Problem, name: str, graph: Graph, settled: NDArray[np.bool_]
) -> tuple[Law, NDArray[np.bool_]]:
    """The law of the `settled` points, and which of all have a precise enough argument."""
    a, argument = graph.arguments, str(problem.priors[name].function_of)
    if settled.sum() < MIN_POINTS:
        raise InputError(f"That takes more than {MIN_POINTS} rows with samples.")
    placed = graph.argument_stds <= np.ptp(a[settled]) / MIN_RANGE
    rows = placed & settled
    if rows.sum() < MIN_POINTS or np.ptp(a[rows]) <= 1e-9 * np.abs(a).max():
        raise InputError(
            f"{argument} moves too little, beside the error of its estimate. Use a log in which it "
            "varies more, or measure it better."
        )
    variables = {variable.name: variable for variable in problem.reported}
    low, high = problem.priors[name].bounds(variables[name].min, variables[name].max)
    variable = replace(variables[name], min=low, max=high)
    points = a[rows], graph.values[rows], graph.stds[rows]
    return law_from_points(variable, variables[argument], *points), placed


class GrowingLaws:
    """The laws so far, from result rows that come one by one, in bounded memory.

    Attributes:
        points: for each unknown, rows of a time, a count of the rows before, and a `Graph` entry.
    """

    def __init__(self, problem: Problem, columns: Columns) -> None:
        self._problem, self._columns = problem, columns
        self.points: dict[str, list[list[float]]] = {
            name: []
            for name, prior in problem.priors.items()
            if prior.function_of not in (None, name)
            and "lower" not in columns.groups
            and not is_held(problem, columns, name)
        }

    def add(self, row: Array) -> None:
        """A row replaces those at its time and later, as when a late sample has changed them."""
        if not self.points or not sampled_rows(self._columns, row[None])[0]:
            return
        for name, points in self.points.items():
            while points and points[-1][0] >= row[0]:
                points.pop()
            graph = graph_of(self._problem, self._columns, row[None], name)
            count = points[-1][1] + 1 if points else 0.0
            if np.isfinite(graph).all():
                points.append([float(row[0]), count, *np.ravel(graph).tolist()])
            if len(points) >= MAX_KEPT:
                points[:] = _thinned(np.array(points)).tolist()

    def laws(self) -> dict[str, Law]:
        """Those whose argument has moved enough."""
        laws = {}
        for name, points in self.points.items():
            with suppress(InputError):
                table = np.array(points).reshape(-1, 6)
                graph = Graph(*table[:, 2:].T)
                laws[name] = curve_through(self._problem, name, graph, _settled(table))[0]
        return laws


def _settled(points: Array) -> NDArray[np.bool_]:
    counts = points[:, 1]
    return counts >= np.clip(TRANSIENT * counts.max(initial=0), MIN_TRANSIENT, MAX_TRANSIENT)


def _thinned(points: Array) -> Array:
    """So a plant that rests for months does not crowd out what it showed elsewhere."""
    points = points[_settled(points)]
    edges = np.linspace(points[:, 2].min(), points[:, 2].max(), STRETCHES + 1)[1:-1]
    stretches, share = np.searchsorted(edges, points[:, 2]), MAX_KEPT // 2 // STRETCHES
    kept = np.zeros(len(points), dtype=bool)
    for stretch in np.unique(stretches):
        rows = np.flatnonzero(stretches == stretch)
        kept[rows[np.linspace(0, len(rows) - 1, share).round().astype(int)]] = True
    return points[kept]
