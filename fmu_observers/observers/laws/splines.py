"""Cubic splines after Eilers and Marx, "Flexible smoothing with B-splines and penalties".

Coefficients are in units of the law's size. The penalty on their third differences is a prior,
whose weight is the one that makes the data most likely.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array

INTERVALS = 20
SIZE = INTERVALS + 3
# The heaviest still lets a law bend away from a parabola, so that the band allows for it.
WEIGHTS = np.logspace(0, 7, 15)
LOOSE = 0.01  # the inverse standard deviation of a coefficient before any data
_BENDING = np.diff(np.eye(SIZE), 3, axis=0)


@cache
def _unit_splines() -> Callable[..., Array]:
    """The basis on knots 1 apart. SciPy's interpolation is slow to load, and few runs need it."""
    from scipy.interpolate import BSpline

    return BSpline(np.arange(-3.0, INTERVALS + 4), np.eye(SIZE), 3)


class Basis(NamedTuple):
    """B-splines on even knots from `low` to `high`, scaled by `size`, and straight beyond."""

    low: float
    high: float
    size: float

    def at(self, argument: float | Array) -> tuple[Array, Array]:
        """The value and the derivative of each, with a row for each of several arguments."""
        width = (self.high - self.low) / INTERVALS
        place = (np.asarray(argument) - self.low) / width
        inside = place.clip(0, INTERVALS)
        values, derivatives = _unit_splines()(inside), _unit_splines()(inside, 1)
        values += (place - inside)[..., None] * derivatives
        return self.size * values, self.size / width * derivatives

    def matrix(self, arguments: Array) -> Array:
        return self.at(arguments)[0]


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

    def neg_log_evidence(weights: Array) -> float:
        prior, both = (np.abs(factor.diagonal()) for factor in factors(weights))
        return float(both[-1] ** 2 / 2 + np.log(both[:-1] / prior).sum())

    for own in np.eye(len(weights), dtype=bool):
        weights = min((np.where(own, weight, weights) for weight in WEIGHTS), key=neg_log_evidence)
    prior, both = factors(weights)
    root = np.asarray(np.linalg.inv(both[:-1, :-1]), float)
    return SplineFit(root @ both[:-1, -1], root, prior)


def _triangle(*blocks: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def correlation_length(residuals: Array) -> float:
    """How many residuals in a row count as one: their correlations, summed while positive."""
    spectrum = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    sums = np.fft.irfft(spectrum)[: len(residuals)]
    if not sums[0] > 0:
        return 1.0
    positive = np.logical_and.accumulate(sums > 0)
    return float(2 * sums[positive].sum() / sums[0] - 1)
