"""Φ' = AΦ and W' = AW + WAᵀ + Q along a known trajectory.

Matrix exponentials make the result exact for a constant A, however stiff. A changing A is met
by the fourth-order commutator-free Magnus method (Blanes and Moan, "Fourth- and sixth-order
commutator-free Magnus integrators for linear and non-linear dynamical systems").
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array

DEEPEST = 16
# Exponentials and their doublings in one call of `along`.
MAX_WORK = 1_000_000
# From A at the start, middle and end: the two half steps of the method, and the midpoint rule.
_MAGNUS = np.array([[3, 4, -1], [-1, 4, 3], [0, 12, 0]]) / 12
_SHARES = np.array([0.5, 0.5, 1.0])[:, None, None]
_PADE = (1.0, 1 / 2, 5 / 44, 1 / 66, 1 / 792, 1 / 15840, 1 / 665280)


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


class Runaway(Exception):
    """A changes too wildly to be followed."""


def van_loan(A: Array, Q: Array) -> Discretisation:
    """Φ and W after unit time, for a matrix or a stack of them.

    Van Loan's block exponential overflows for stiff A, so it covers a short time only, and the
    rest is reached by doubling.
    """
    n = A.shape[-1]
    doublings = _doublings(A)
    block = np.zeros((*A.shape[:-2], 2 * n, 2 * n))
    block[..., :n, :n], block[..., :n, n:], block[..., n:, n:] = A, Q, -A.mT
    block *= 0.5**doublings
    identity, square = np.eye(2 * n), block @ block
    fourth = square @ square
    even = identity + _PADE[2] * square + fourth @ (_PADE[4] * identity + _PADE[6] * square)
    odd = block @ (_PADE[1] * identity + _PADE[3] * square + _PADE[5] * fourth)
    exponential = np.linalg.solve(even - odd, even + odd)
    Φ = exponential[..., :n, :n]
    W = exponential[..., :n, n:] @ Φ.mT
    for _ in range(doublings):
        W = Φ @ W @ Φ.mT + W
        Φ = Φ @ Φ
    return Discretisation(Φ, W)


def _doublings(A: Array) -> int:
    return max(0, math.frexp(float(np.abs(A).sum(axis=-1).max(initial=0.0)))[1] + 1)


def along(
    jacobian: Callable[[float], Array], start: float, end: float, Q: Array, tolerance: float
) -> Discretisation:
    """Φ and W from `start` to `end`, for A = jacobian(time), all in scaled coordinates.

    Pieces are halved until they agree with the midpoint rule. They are taken from the end
    backwards, so that an error counts only as far as it survives to the end: fast modes then
    need short pieces near the end alone.
    """
    limit = 10 * tolerance**0.6  # the estimate is of order h³, the error of order h⁵
    total: Discretisation | None = None
    variances, work = None, 0
    pieces = [(start, end, jacobian(start), jacobian(end), 0)]
    while pieces:
        a, b, first, last, depth = pieces.pop()
        half = (a + b) / 2
        middle = jacobian(half)
        if np.abs(first - middle).max() + np.abs(last - middle).max() < tolerance / (b - a):
            piece, error = van_loan((b - a) * middle, (b - a) * Q), 0.0
        else:
            piece, rough = _magnus(np.array([first, middle, last]), Q, b - a)
            if variances is None:
                variances = np.fmin(rough.covariance.diagonal(), 1e30)
            error = _difference(piece, rough, total, variances)
            if depth == DEEPEST and not error <= limit:
                piece, error = rough, 0.0
        if error <= limit:
            total = piece if total is None else piece.then(total)
        else:
            work += 6 * (1 + _doublings((b - a) * middle))  # three for each half
            if work > MAX_WORK:
                raise Runaway
            pieces += [(a, half, first, middle, depth + 1), (half, b, middle, last, depth + 1)]
    assert total is not None
    return total


def _magnus(samples: Array, Q: Array, h: float) -> tuple[Discretisation, Discretisation]:
    exponents = (h * _MAGNUS @ samples.reshape(3, -1)).reshape(samples.shape)
    Φ, W = van_loan(exponents, h * _SHARES * Q)
    return Discretisation(Φ[0], W[0]).then(Discretisation(Φ[1], W[1])), Discretisation(Φ[2], W[2])


def _difference(
    fine: Discretisation, rough: Discretisation, later: Discretisation | None, variances: Array
) -> float:
    dΦ, dW = fine.matrix - rough.matrix, fine.covariance - rough.covariance
    Φ = rough.matrix
    if later is not None:
        dΦ, dW, Φ = later.matrix @ dΦ, later.matrix @ dW @ later.matrix.T, later.matrix @ Φ
        variances = np.maximum(variances, later.covariance.diagonal())
    in_matrix = (np.abs(dΦ) / np.abs(Φ).max(axis=0, initial=1.0)).max()
    in_variance = (np.abs(dW.diagonal()) / (variances + 1e-6 * variances.max() + 1e-300)).max()
    return float(in_matrix + in_variance)
