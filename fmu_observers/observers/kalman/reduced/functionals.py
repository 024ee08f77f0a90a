"""The functionals of the state whose covariance a reduced-rank filter keeps whole.

The gain is exact if they span all that later samples can show of the state. So they are the
unknowns, the sensors, and the leading directions of the observability Gramian at the start. Smooth
profiles along the model's arrays follow: these hold most of the other variance, and serve where
there is no Jacobian, or where it changes.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, count, islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.observers.kalman.reduced.gramian import (
    NEGLIGIBLE,
    GramianRoot,
    gramian_of,
    leading,
)
from fmu_observers.observers.kalman.reduced.structure import state_jacobian
from fmu_observers.observers.problem import Problem

# The Gramian's share of the functionals that the unknowns and the sensors leave.
OBSERVED_SHARE = 0.85
# Fewer states of one name are no profile.
MIN_PROFILE = 4
NUMBER = re.compile(r"([0-9]+)")
CHUNK = 64


def choose_functionals(problem: Problem, rank: int, u: Array) -> Array:
    """A column for each, the most needed first, for a run that starts with the inputs `u`."""
    size, own = len(problem.std), _own_states(problem)
    first = [np.eye(1, size, i)[0] for i in own + np.flatnonzero(_uncertain(problem)[own:])[:rank]]
    sensors, gramian = _observed(problem, u)
    wanted = round(OBSERVED_SHARE * max(rank - len(first) - len(sensors), 0))
    names = [state.name for state in problem.system.states[:own]]
    observed = leading(gramian.root, wanted) / _weights(problem)
    rows = chain(first, sensors, observed, _profiles(names, problem.scale))
    functionals = np.zeros((size, rank))
    for place, row in enumerate(islice(_distinct(rows, problem), rank)):
        functionals[:, place] = row
    return functionals


def shows_waves(problem: Problem) -> bool:
    """Whether the sensors see far more directions than a reduced rank could hold."""
    return _observed(problem, np.array([u.start for u in problem.system.inputs]))[1].has_waves


def _own_states(problem: Problem) -> int:
    unknowns = sum(order + 1 for order in problem.layout.unknowns.values())
    return len(problem.std) - unknowns - len(problem.added_states)


def _weights(problem: Problem) -> Array:
    """The uncertainty of each of the model's own states: by its prior, and by its drift as much."""
    std, drift, scale = (
        part[: _own_states(problem)] for part in (problem.std, problem.drift, problem.scale)
    )
    shares = sum(part / scale / ((part / scale).max(initial=0) or 1) for part in (std, drift))
    return np.asarray(scale * (shares + NEGLIGIBLE))


def _observed(problem: Problem, u: Array) -> tuple[Array, GramianRoot]:
    """∂h/∂x and the Gramian at the start; as much of them as the model gives at time 0."""
    weights, inputs = _weights(problem), problem.system.inputs
    sensors, gramians = (
        np.zeros((0, len(problem.std))),
        [GramianRoot(np.zeros((0, len(weights))), False)],
    )
    # A pump that is off hides what lies upstream, so zeros are also replaced.
    running = np.where(u, u, [np.clip(v.scale, v.min, v.max) for v in inputs])
    with suppress(RunError):
        x = problem.start(u, 0.0)
        sensors = _sensor_rows(problem, x, u, 0.0) * _uncertain(problem)
        for point in [u, running][: 2 - bool(u.all())] if len(weights) else ():
            if (jacobian := state_jacobian(problem, x, point, 0.0)) is not None:
                gramians.append(gramian_of(jacobian, sensors[:, : len(weights)], weights))
    roots, waves = zip(*gramians, strict=True)
    return sensors, GramianRoot(np.vstack(roots), any(waves))


def _uncertain(problem: Problem) -> NDArray[np.bool_]:
    """Which entries may have a variance: all but the unknowns that are given exactly."""
    is_open, first = np.ones(len(problem.std), dtype=bool), _own_states(problem)
    for order in problem.layout.unknowns.values():
        entries = slice(first, first + order + 1)
        is_open[entries], first = (problem.std + problem.drift)[entries].any(), entries.stop
    return is_open


def _distinct(rows: Iterator[Array], problem: Problem) -> Iterator[Array]:
    """What each row adds to those before it, if anything. Short rows end in zeros."""
    scale = np.where(problem.std > 0, problem.std, problem.scale)
    basis, found = np.zeros((CHUNK, len(scale))), 0
    for given in rows:
        row = np.pad(given, (0, len(scale) - len(given))) * scale
        size = np.linalg.norm(row)
        for _ in range(2):
            row -= basis[:found] @ row @ basis[:found]
        if (left := np.linalg.norm(row)) > NEGLIGIBLE * size:
            basis = basis if found < len(basis) else np.vstack((basis, basis))
            basis[found] = row / left
            yield basis[found] / scale
            found += 1


def _sensor_rows(problem: Problem, x: Array, u: Array, t: float) -> Array:
    """∂h/∂x for the sensors alone, since the other outputs may be as many as the states."""
    system, size, sensors = problem.system, len(x), len(problem.sensors)
    places = {state.name: i for i, state in enumerate(system.states)}
    rows = np.zeros((sensors, size))
    if all(y.name in places for y in system.outputs[:sensors]):
        rows[range(sensors), [places[y.name] for y in system.outputs[:sensors]]] = 1.0
        return rows
    for first in range(0, size, CHUNK):
        scale = problem.scale[first : first + CHUNK]
        moves = np.eye(size, len(scale), -first) * scale
        rows[:, first : first + CHUNK] = system.output_tangent(x, u, t, moves)[:sensors] / scale
    return rows


def _profiles(names: Sequence[str], scale: Array) -> Iterator[Array]:
    """Cosines over the states whose names differ only in numbers, the smoothest first."""
    families, parts = defaultdict(list), list(map(NUMBER.split, names))
    for place, pieces in enumerate(parts):
        families[tuple(pieces[::2])].append(place)
    grids: list[tuple[list[int], list[Any], Array | float]] = []
    for places in families.values():
        if len(places) >= MIN_PROFILE:
            numbers = np.array([parts[i][1::2] for i in places], dtype=float)
            axes = [np.unique(column, return_inverse=True)[1] for column in numbers.T]
            axes = [axis for axis in axes if axis.any()]
            is_full = np.prod([axis.max() + 1.0 for axis in axes]) <= 2 * len(places)
            grids.append((places, axes if is_full else [np.arange(len(places))], 1.0))
    if others := [i for places in families.values() if len(places) < MIN_PROFILE for i in places]:
        grids.append((others, [np.arange(len(others))], 1 / scale[others]))
    for order in count():
        waves = [(grid, wave) for grid in grids for wave in _waves(grid[1], order)]
        if not waves:
            return
        for (places, axes, factor), wave in waves:
            row = np.zeros(len(names))
            angles = [
                np.pi * k * (a + 0.5) / (a.max() + 1) for k, a in zip(wave, axes, strict=True)
            ]
            row[places] = factor * np.prod(np.cos(angles), axis=0)
            yield row


def _waves(axes: Sequence[Any], order: int) -> Iterator[tuple[int, ...]]:
    """The numbers of half waves along each axis that are as steep as `order` along the longest."""
    lengths = np.array([axis.max() + 1 for axis in axes])
    steps = lengths.max() / lengths
    ranges = (
        range(min(length, int(order / step) + 1))
        for length, step in zip(lengths, steps, strict=True)
    )
    return (wave for wave in product(*ranges) if order - 1 < np.linalg.norm(wave * steps) <= order)
