"""Smoothing at a reduced rank.

The error of an estimate is S a and the remainder, where the factors a are standard normal. Later
samples tell of the factors alone, so the pass back is on those, and the remainder stays as it is.
"""

from collections.abc import Iterator

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman.gaussian import matrix_root, merge_roots
from fmu_observers.observers.kalman.reduced.covariance import LowRank
from fmu_observers.observers.kalman.reduced.filter import ReducedFilter
from fmu_observers.observers.kalman.shelf import Shelf
from fmu_observers.observers.records import Signals


class ReducedPasses:
    """As `GaussianPasses`. A record is x, the covariance, the correction and the step's link."""

    def __init__(self, reduced: ReducedFilter) -> None:
        self._filter, size = reduced, len(reduced.problem.std)
        rank, columns = reduced.plan.rank, reduced.plan.columns
        self.shapes = [(size,), (size, columns), (size,), (rank,), (rank, columns), (rank, rank)]

    def forward(self, signals: Signals) -> Iterator[tuple[Array, ...]]:
        reduced, rank, times = self._filter, self._filter.plan.rank, signals.times.tolist()
        state = reduced.initial(signals.inputs[0], times[0])
        for row, (t, u) in enumerate(zip(times, signals.inputs, strict=True)):
            state, _, shift, mixing = reduced.correct(state, u, t, signals.measurements[row])
            record, link = (state.x, *state.covariance), np.zeros((rank, rank))
            if row + 1 < len(times):
                state, link = reduced.predict(state, u, t, times[row + 1] - t)
            yield *record, shift[:rank], mixing[:rank], link

    def sweep_back(self, shelf: Shelf, count: int) -> None:
        rank = self._filter.plan.rank
        # Of the next instant's factors before its correction, given all the samples.
        later_mean, later_root = np.zeros(rank), np.eye(rank)
        for index in reversed(range(count)):
            x, root, remainder, shift, mixing, link = shelf.get(index)
            mean = link @ later_mean
            factors = merge_roots(link @ later_root, matrix_root(np.eye(rank) - link @ link.T))
            smoothed = LowRank(np.hstack((root[:, :rank] @ factors, root[:, rank:])), remainder)
            x, smoothed = self._filter.settle(x, x + root[:, :rank] @ mean, smoothed)
            shelf.put(index, x, *smoothed, shift, mixing, link)
            later_mean = shift + mixing[:, :rank] @ mean
            later_root = merge_roots(mixing[:, :rank] @ factors, mixing[:, rank:])

    def summarize(self, record: list[Array], u: Array, t: float) -> Array:
        return self._filter.summarize(record[0], LowRank(*record[1:3]), u, t)
