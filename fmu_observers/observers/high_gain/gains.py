"""Constant gains for chains, and how fast the error then dies, with samples or without."""

import math
from itertools import product

import numpy as np
from scipy.linalg import expm, schur, solve_continuous_lyapunov

from fmu_observers.common.arrays import Array
from fmu_observers.runtime.constants import STABLE_RADIUS


def binomial_gain(length: int) -> Array:
    """S⁻¹Cᵀ from S + AᵀS + SA = CᵀC, for a chain of integrators: every pole is at −1."""
    return np.array([math.comb(length, j) for j in range(1, length + 1)], dtype=float)


def shifted_gain(A: Array, C: Array, theta: float) -> Array:
    """S⁻¹Cᵀ from θS + AᵀS + SA = CᵀC, over the modes of A that decay slower than θ/2.

    Each such pole λ moves to −θ − λ, and the faster ones stay.
    """
    T, U, slow = schur(A / theta + np.eye(len(A)) / 2, sort=lambda real, _: real > 1e-6)
    if not slow:
        return np.zeros(C.T.shape)
    seen = C @ U[:, :slow]
    S = solve_continuous_lyapunov(T[:slow, :slow].T, seen.T @ seen)
    return np.asarray(theta * U[:, :slow] @ np.linalg.lstsq(S, seen.T, rcond=1e-15)[0])


def tridiagonal_matrix(low: Array, high: Array) -> Array:
    """The S of lemma 1 in Hammouri, Targui and Armanet, grown a row at a time.

    It is positive definite, and AᵀS + SA − 2CᵀC is negative definite, for every chain A whose
    slopes lie between `low` and `high`. That is linear in the slopes, so the corners decide it.
    """
    S = np.ones((1, 1))
    for k in range(1, len(low) + 1):
        needed = 0.0
        for slopes in product(*zip(low[: k - 1], high[: k - 1], strict=True)):
            inverse = np.linalg.inv(-lemma_form(S, np.array(slopes)))
            needed = max(needed, high[k - 1] * (S[-1] @ inverse @ S[-1]) / 2)
        last = np.linalg.inv(S)[-1, -1]
        S = np.pad(S, (0, 1))
        S[k, k - 1] = S[k - 1, k] = -2 * needed
        S[k, k] = 2 * last * S[k, k - 1] ** 2
    return S


def lemma_form(S: Array, slopes: Array) -> Array:
    """AᵀS + SA − 2CᵀC."""
    form = S @ np.diag(slopes, 1)
    form = form + form.T
    form[0, 0] -= 2
    return np.asarray(form)


def tridiagonal_gain(low: Array, high: Array) -> Array:
    """S⁻¹Cᵀ of lemma 1, at the θ that makes the product of its poles 1 for unit slopes."""
    gain = np.linalg.inv(tridiagonal_matrix(low, high))[0]
    return np.asarray(gain / np.abs(gain[-1]) ** (np.arange(1, len(gain) + 1) / len(gain)))


def decay_rate(A: Array, C: Array, gain: Array) -> float:
    """Of the slowest error under continuous measurement; negative if an error grows."""
    loop = A - gain @ C
    return -float(np.linalg.eigvals(loop).real.max()) if np.isfinite(loop).all() else -math.inf


def sample_weights(rates: Array, intervals: Array) -> Array:
    """For how long each sample's innovation counts: ∫ exp(−rate·s) ds over its interval.

    `rates` is the diagonal of CK: the innovation itself would die at that rate under continuous
    correction. So a sample never overshoots its own output, however long the interval.
    """
    spans = np.maximum(rates * intervals, 1e-300)
    return np.asarray(-np.expm1(-spans) / spans * intervals)


def is_stable(A: Array, C: Array, gain: Array, sampled: Array, period: float) -> bool:
    """Whether errors die when the channels where `sampled` is 1 come every `period`.

    The other channels count as continuous.
    """
    weights = sampled * sample_weights((C @ gain).diagonal(), np.full(len(C), period))
    with np.errstate(all="ignore"):
        step = expm((A - gain * (1 - sampled) @ C) * period)
        step = step - gain * weights @ C @ step
    return bool(np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < STABLE_RADIUS)


def longest_period(A: Array, C: Array, gain: Array, sampled: Array, theta: float) -> float:
    """The period, to 5%, up to which `is_stable` holds."""
    low = 0.0
    for period in 1.5 ** np.arange(-20, 18) / theta:
        if not is_stable(A, C, gain, sampled, period):
            for _ in range(4):
                middle = (low + period) / 2
                stable = is_stable(A, C, gain, sampled, middle)
                low, period = (middle, period) if stable else (low, middle)
            return float(low)
        low = period
    return math.inf
