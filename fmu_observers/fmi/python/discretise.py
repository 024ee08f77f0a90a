"""Φ' = AΦ and W' = AW + WAᵀ + Q along a known trajectory, by SciPy's matrix exponential.

That is exact for a constant A, however stiff. A changing A is cut into pieces of two exponentials
each, weighted for fourth order (Blanes and Moan, "Fourth- and sixth-order commutator-free Magnus
integrators for linear and non-linear dynamical systems"). W stays positive semidefinite so.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array

MAX_HALVINGS = 16
# Exponentials and their doublings in one call of `magnus`.
MAX_WORK = 1_000_000


class Discretisation(NamedTuple):
    """Φ and W over some stretch of time."""

    matrix: Array
    covariance: Array

    @classmethod
    def none(cls, size: int) -> "Discretisation":
        return cls(np.eye(size), np.zeros((size, size)))

    def then(self, later: "Discretisation") -> "Discretisation":
        Φ = later.matrix
        return Discretisation(Φ @ self.matrix, Φ @ self.covariance @ Φ.T + later.covariance)

    def unscaled(self, scale: Array) -> "Discretisation":
        """The same for z, where this is for z / scale."""
        Φ, W = self
        return Discretisation(Φ * np.outer(scale, 1 / scale), W * np.outer(scale, scale))


class Runaway(Exception):
    """A changes too wildly to be followed."""


def van_loan(A: Array, Q: Array) -> Discretisation:
    """Φ and W after unit time, for a constant A.

    Van Loan's block exponential overflows for stiff A, so it covers a short time only, and the
    rest is reached by doubling.
    """
    from scipy.linalg import expm  # slow to import, and the C path does not need it

    n, doublings, size = len(A), _doublings(A), np.abs(Q).max(initial=1.0)
    block = np.zeros((2 * n, 2 * n))
    block[:n, :n], block[:n, n:], block[n:, n:] = A, Q / size, -A.T
    top = expm(block * 0.5**doublings)[:n]
    total = Discretisation(top[:, :n], size * top[:, n:] @ top[:, :n].T)
    for _ in range(doublings):
        total = total.then(total)
    return total


def _doublings(A: Array) -> int:
    return max(0, math.frexp(float(np.abs(A).sum(axis=1).max(initial=0.0)))[1] + 1)


def magnus(
    jacobian: Callable[[float], Array], start: float, end: float, Q: Array, tolerance: float
) -> Discretisation:
    """Φ and W from `start` to `end`, for A = jacobian(time), all in scaled coordinates.

    Pieces are halved until they agree with the midpoint rule. They are taken from the end
    backwards, so that an error counts only as far as it survives to the end: fast modes then
    need short pieces near the end alone.
    """
    limit = 10 * tolerance**0.6  # the estimate is of order h³, the error of order h⁵
    total, variances, work = Discretisation.none(len(Q)), None, 0
    pieces = [(start, end, jacobian(start), jacobian(end), 0)]
    while pieces:
        a, b, first, last, depth = pieces.pop()
        h, half = b - a, (a + b) / 2
        middle = jacobian(half)
        rough = van_loan(h * middle, h * Q).then(total)
        if h * (np.abs(first - middle) + np.abs(last - middle)).max(initial=0.0) < tolerance:
            total = rough
            continue
        early = van_loan(h * (3 * first + 4 * middle - last) / 12, h * Q / 2)
        late = van_loan(h * (3 * last + 4 * middle - first) / 12, h * Q / 2)
        fine = early.then(late).then(total)
        if variances is None:
            variances = np.fmin(rough.covariance.diagonal(), 1e30)
        if _difference(fine, rough, np.maximum(variances, total.covariance.diagonal())) <= limit:
            total = fine
        elif depth == MAX_HALVINGS:
            total = rough
        elif (work := work + 6 * (1 + _doublings(h * middle))) > MAX_WORK:  # three for each half
            raise Runaway
        else:
            pieces += [(a, half, first, middle, depth + 1), (half, b, middle, last, depth + 1)]
    return total


def _difference(fine: Discretisation, rough: Discretisation, variances: Array) -> float:
    dΦ, dW = np.abs(fine.matrix - rough.matrix), np.abs(fine.covariance - rough.covariance)
    in_matrix = (dΦ / np.abs(rough.matrix).max(axis=0, initial=1.0)).max()
    return float(in_matrix + (dW.diagonal() / (variances + 1e-6 * variances.max() + 1e-300)).max())
