"""Cubic splines after Eilers and Marx, "Flexible smoothing with B-splines and penalties".

Coefficients are in units of the law's size. The penalty on their third differences is a prior,
whose weight is the one that makes the data most likely.
"""

from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array

INTERVALS = 20
SIZE = INTERVALS + 3
# The heaviest still lets a law bend away from a parabola, so that the band allows for it.
WEIGHTS = np.logspace(0, 7, 15)
LOOSE = 0.01  # the inverse standard deviation of a coefficient before any data
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_BENDING = np.diff(np.eye(SIZE), 3, axis=0)


class Basis(NamedTuple):
    """B-splines on even knots from `low` to `high`, of height `size`, and straight beyond."""

    low: float
    high: float
    size: float

    def at(self, argument: float) -> tuple[Array, Array]:
        """The value and the slope of each."""
        width = (self.high - self.low) / INTERVALS
        place = (argument - self.low) / width
        inside = min(max(place, 0.0), INTERVALS)
        first = min(int(inside), INTERVALS - 1)
        s = inside - first
        rows = np.zeros((2, SIZE))
        rows[:, first : first + 4] = [[1, s, s * s, s**3], [0, 1, 2 * s, 3 * s * s]] @ _CUBIC
        return self.size * (rows[0] + (place - inside) * rows[1]), self.size / width * rows[1]

    def matrix(self, arguments: Array) -> Array:
        return np.array([self.at(argument)[0] for argument in arguments.tolist()])


class SplineFit(NamedTuple):
    """Coefficients, a root of their covariance, and the root of the penalty that was chosen."""

    coefficients: Array
    root: Array
    penalty: Array


def fit(design: Array, target: Array) -> SplineFit:
    """Solve design · c ≈ target, whose errors have variance 1. c may hold several splines."""
    data = _triangle(np.column_stack((design, target)))
    weights = np.full(design.shape[1] // SIZE, np.median(WEIGHTS))

    def factors(weights: Array) -> tuple[Array, Array]:
        bending = np.kron(np.diag(np.sqrt(weights)), _BENDING)
        prior = _triangle(bending, LOOSE * np.eye(design.shape[1]))
        return prior, _triangle(data, np.pad(prior, ((0, 1), (0, 1))))

    def surprise(weights: Array) -> float:
        prior, both = (np.abs(factor.diagonal()) for factor in factors(weights))
        return float(both[-1] ** 2 / 2 + np.log(both[:-1] / prior).sum())

    for own in np.eye(len(weights), dtype=bool):
        weights = min((np.where(own, weight, weights) for weight in WEIGHTS), key=surprise)
    prior, both = factors(weights)
    root = np.asarray(np.linalg.inv(both[:-1, :-1]), float)
    return SplineFit(root @ both[:-1, -1], root, prior)


def _triangle(*blocks: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def memory(residuals: Array) -> float:
    """How many residuals in a row count as one: their correlations, summed while positive."""
    spectrum = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    sums = np.fft.irfft(spectrum)[: len(residuals)]
    if not sums[0] > 0:
        return 1.0
    positive = np.logical_and.accumulate(sums > 0)
    return float(2 * sums[positive].sum() / sums[0] - 1)
