"""The longest sample period that the Kalman-like observer admits, before any sample has come."""

import math

import numpy as np
from scipy.linalg import expm, schur

from fmu_observers.common.arrays import Array

# The range of θ·period that is searched.
SHORTEST, LONGEST = 1e-4, 40.0


def admissible_period(A: Array, C: Array, theta: float, rho: float) -> float:
    """For constant A and C, with each measurement in units of its weight; infinite if any serves.

    Samples must not miss an oscillation (Nadri's example 9), and the S that they settle to must
    meet condition (18). Modes that decay faster than θ/2 get no gain, and do not count.
    """
    T, U, slow = schur(A + theta / 2 * np.eye(len(A)), sort=lambda real, _: real > 1e-6 * theta)
    if not slow:
        return math.inf
    T, seen = T[:slow, :slow], C @ U[:, :slow]
    frequency = float(np.linalg.eigvals(T).imag.max())
    # Rounding gives a chain of integrators a slow oscillation, far beyond the range.
    aliased = math.pi / frequency if frequency * LONGEST > math.pi * theta else math.inf
    low, high = SHORTEST / theta, min(0.999 * aliased, LONGEST / theta)
    if rho == 1 or rho**2 * _share(T, seen, high) <= 2 * rho - 1:
        return aliased
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        holds = rho**2 * _share(T, seen, middle) <= 2 * rho - 1
        low, high = (middle, high) if holds else (low, middle)
    return low


def _share(T: Array, seen: Array, period: float) -> float:
    """‖δCS⁻¹Cᵀ‖, where S sums δCᵀC over all past samples, moved to the present and forgotten."""
    back, root = expm(-T * period), seen
    for _ in range(40):
        root, back = np.asarray(np.linalg.qr(np.vstack((root, root @ back)), mode="r")), back @ back
    sizes = np.maximum(np.linalg.norm(root, axis=0), 1e-300)
    return float(np.linalg.norm(seen / sizes @ np.linalg.pinv(root / sizes, 1e-10), 2) ** 2)
