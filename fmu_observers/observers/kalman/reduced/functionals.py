"""The functionals of the state whose covariance a reduced-rank filter keeps whole.

The gain is exact if they span all that later samples can show of the state. So they are the
unknowns, the sensors, and the leading directions of the observability Gramian at the start. Smooth
profiles along the model's arrays follow: these hold most of the other variance, and serve where
there is no Jacobian, or where it changes.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import chain, count, islice, product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.observers.kalman.reduced.covariance import squares
from fmu_observers.observers.kalman.reduced.structure import state_jacobian
from fmu_observers.observers.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# The Gramian's share of the functionals that the unknowns and the sensors leave: by Model
# Exchange, and by Co-Simulation, where the Jacobian is a guess.
OBSERVED_SHARE, GUESSED_SHARE = 0.85, 0.5
# Its shifts fall by this factor, at most so many times, and each serves for so many steps.
SHIFT_FACTOR, MAX_SHIFTS, STEPS_A_SHIFT = 8.0, 10, 7
# A direction that weighs less than this share of the first is left out.
NEGLIGIBLE = 1e-5
# Fewer states of one name are no profile.
MIN_PROFILE = 4
NUMBER = re.compile(r"([0-9]+)")
CHUNK, SENSORS_AT_A_TIME = 64, 8


def choose_functionals(problem: Problem, rank: int, u: Array) -> Array:
    """A column for each, the most needed first, for a run that starts with the inputs `u`."""
    system, size = problem.system, len(problem.std)
    unknowns = sum(order + 1 for order in problem.layout.unknowns.values())
    own = size - unknowns - len(problem.added_states)
    is_open = _uncertain(problem, own)
    first = [np.eye(1, size, i)[0] for i in own + np.flatnonzero(is_open[own:])[:rank]]
    observed: list[Array] = []
    with suppress(RunError):  # a model that fails at time 0 is left with the profiles
        x = problem.start(u, 0.0)
        sensors = _sensor_rows(problem, x, u, 0.0)
        sensors[:, own:] *= is_open[own:]
        first += list(sensors)
        share = OBSERVED_SHARE if system.has_derivatives else GUESSED_SHARE
        if own and (wanted := round(share * (rank - len(first)))) > 0:
            parts = [
                part
                for jacobian in _jacobians(problem, x, u)
                for part in _gramian_roots(jacobian, sensors[:, :own], problem.std, problem.drift)
            ]
            observed = list(_leading(parts, wanted))
    profiles = _profiles([state.name for state in system.states[:own]], problem.scale)
    functionals = np.zeros((size, rank))
    for place, row in enumerate(islice(_distinct(chain(first, observed, profiles), problem), rank)):
        functionals[:, place] = row
    return functionals


def _uncertain(problem: Problem, own: int) -> NDArray[np.bool_]:
    """Which entries may have a variance: all but the unknowns that are given exactly."""
    is_open, first = np.ones(len(problem.std), dtype=bool), own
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


def _jacobians(problem: Problem, x: Array, u: Array) -> "list[csc_array]":
    """Under `u`, and with its zeros replaced: a pump that is off hides what lies upstream."""
    found = [state_jacobian(problem, x, u, 0.0)]
    if problem.system.has_derivatives and not u.all():
        running = [np.clip(v.scale, v.min, v.max) for v in problem.system.inputs]
        with suppress(RunError):
            found.append(state_jacobian(problem, x, np.where(u, u, running), 0.0))
    return [jacobian for jacobian in found if jacobian is not None]


def _gramian_roots(
    jacobian: "csc_array", sensors: Array, std: Array, drift: Array
) -> Iterator[tuple[Array, Array]]:
    """For each sensor, rows that are a root of its Gramian; and the same by the states' sizes.

    This is the ADI iteration from the fastest rate down, so no time scale need be known.
    """
    size, rates = jacobian.shape[0], np.abs(jacobian.diagonal())
    if not 0 < (fastest := rates.max(initial=0) or abs(jacobian).max()) < np.inf:
        return
    shifts = 0.4 * fastest / SHIFT_FACTOR ** np.arange(MAX_SHIFTS)
    weights = np.sqrt(std[:size] ** 2 + drift[:size] ** 2 / max(np.median(rates), shifts[-1]))
    weights += NEGLIGIBLE * weights.max() * (weights == 0) + (not weights.any())
    # In units of the weights, where the size of a direction is its norm.
    scaled = (jacobian.T * weights[:, None] * (1 / weights)).tocsc()
    solver = cache(partial(_solver, scaled))
    sensors = sensors[sensors.any(axis=1)] * weights
    for first in range(0, len(sensors), SENSORS_AT_A_TIME):
        left = sensors[first : first + SENSORS_AT_A_TIME]
        left, rows, total = left / np.linalg.norm(left, axis=1, keepdims=True), [], np.zeros(1)
        for shift in np.repeat(shifts, STEPS_A_SHIFT):
            if (solve := solver(shift)) is None:
                continue
            step = solve(left.T).T
            left = left - 2 * shift * step
            # An unstable mode must not drown the others.
            shrink = 1 / np.sqrt(np.maximum(sizes := squares(left), 1.0))[:, None]
            left *= shrink
            rows.append(np.sqrt(shift) * shrink * step)
            total = total + squares(rows[-1])
            if (sizes < NEGLIGIBLE**2 * shift * total).all():
                break
        for root in np.stack(rows, axis=1) if rows else ():
            if 0 < (whole := np.linalg.norm(root)) < np.inf:
                root = _leading([(root / whole,) * 2], len(root))
                yield root / weights, root


def _solver(matrix: "csc_array", shift: float) -> Callable[[Array], Array] | None:
    """For shift I − matrix; None if the shift is the rate of an unstable mode."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        return splu(shift * eye_array(matrix.shape[0], format="csc") - matrix).solve
    except RuntimeError:
        return None


def _leading(parts: Sequence[tuple[Array, Array]], most: int) -> Array:
    """The combinations of the parts' rows that are largest by their weighted rows."""
    if not parts:
        return np.zeros((0, 0))
    rows, weighted = (np.vstack(part) for part in zip(*parts, strict=True))
    values, vectors = np.linalg.eigh(weighted @ weighted.T)
    return np.asarray(vectors[:, values > NEGLIGIBLE**2 * values[-1]].T[::-1][:most] @ rows)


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
