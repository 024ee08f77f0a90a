"""Stretches of a series in which something is too frequent or too large to be chance."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array

Mask = NDArray[np.bool_]
# Of a kind of fault, no more stretches than this are told apart.
MAX_STRETCHES = 4


def runs_of(mask: Mask) -> NDArray[np.intp]:
    """A row (first, end) for each run of true entries, where `end` is just past it."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def covered(size: int, first: NDArray[np.intp], end: NDArray[np.intp]) -> Mask:
    """The entries that lie in any of some runs."""
    edges = np.bincount(first, minlength=size + 1) - np.bincount(end, minlength=size + 1)
    return np.cumsum(edges[:size]) > 0


def in_windows(
    values: Array, least: int, most: int, test: Callable[[Array, int], Mask], tight: bool = True
) -> Mask:
    """The entries in windows that pass `test(means, width)`, with widths that double.

    If `tight`, a window must pass even without the narrower ones that passed in it.
    """
    sums, size = np.append(0.0, np.cumsum(values)), len(values)
    marked, width = np.zeros(size, dtype=bool), least
    while width <= min(most, size):
        first = np.append(np.arange(0, size - width, max(width // 8, 1)), size - width)
        first = first[test((sums[first + width] - sums[first]) / width, width)]
        if tight and len(first) and marked.any():
            rest = np.append(0.0, np.cumsum(np.where(marked, 0.0, values)))
            first = first[test((rest[first + width] - rest[first]) / width, width)]
        if len(first):
            marked |= covered(size, first, first + width)
        width *= 2
    return marked


def stretches(mask: Mask, gap: int = 0) -> list[tuple[int, int]]:
    """The first and last entry of each run, joined across short gaps until they are few."""
    runs = runs_of(mask)
    if not len(runs):
        return []
    gaps = runs[1:, 0] - runs[:-1, 1]
    widest = np.argsort(-gaps, kind="stable")[: MAX_STRETCHES - 1]
    cuts = np.sort(widest[gaps[widest] > gap])
    first, end = runs[np.append(0, cuts + 1), 0], runs[np.append(cuts, -1), 1]
    return list(zip(first.tolist(), (end - 1).tolist(), strict=True))
