"""Gaussian beliefs in square-root form: P = root · rootᵀ stays positive whatever the rounding.

Each step here treats every state in proportion to its own size, so a result does not change
when a state is rescaled; nominals set the rest (integration errors, differences, noise floors).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman import log_scale
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime.constants import RESOLVED_SHARE


@stored_as("Gaussian")
class Gaussian(NamedTuple):
    x: Array
    root: Array

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T


def prior(problem: Problem, u: Array, t: float) -> Gaussian:
    """The belief before any sample."""
    return Gaussian(problem.start(u, t), problem.prior_root())


def matrix_root(covariance: Array) -> Array:
    """A square root of a covariance that may be singular or badly scaled."""
    size = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    divisor = np.where(size > 0, size, 1.0)
    correlation = covariance / divisor / divisor[:, None]
    np.fill_diagonal(correlation, 1.0)
    if not np.isfinite(correlation).all():
        return np.full_like(covariance, np.nan)
    try:
        return size[:, None] * np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        return size[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def merge_roots(*roots: Array) -> Array:
    """A square, lower-triangular root of the sum of the covariances."""
    return np.asarray(np.linalg.qr(np.hstack(roots).T, mode="r")).T


def propagate(root: Array, matrix: Array, noise: Array) -> Array:
    """A root of Φ P Φᵀ + W."""
    return merge_roots(matrix @ root, matrix_root(noise))


def update(
    belief: Gaussian,
    y: Array,
    predicted: Array,
    jacobian: Array,
    noise_std: Array,
    considered: Sequence[int] = (),
) -> tuple[Gaussian, Correction]:
    """The Kalman correction by the samples in `y` that are not NaN, one at a time (Potter).

    The gain is the one that would be best if the `considered` entries were exact. The covariance
    is that of the error which it leaves, given that they are not.
    """
    innovation = y - predicted
    seen = jacobian @ belief.root
    covariance = seen @ seen.T + np.diag(noise_std**2)
    shift, root, log_likelihood = np.zeros_like(belief.x), _given(belief.root, considered), 0.0
    inherited = belief.root - root if considered else None
    for channel in np.flatnonzero(~np.isnan(y)):
        row, std = jacobian[channel], noise_std[channel]
        residual = innovation[channel] - row @ shift
        gain, root, variance = condition(root, row @ root, std)
        shift = shift + gain * residual
        if inherited is not None:
            shown = row @ inherited
            inherited, variance = inherited - np.outer(gain, shown), variance + shown @ shown
        log_likelihood -= 0.5 * (residual**2 / variance + np.log(2 * math.pi * variance))
    correction = Correction(predicted, innovation, covariance, float(log_likelihood))
    return Gaussian(belief.x + shift, root if inherited is None else root + inherited), correction


def _given(root: Array, known: Sequence[int]) -> Array:
    """A root of the covariance given the `known` entries, orthogonal to what it leaves out."""
    own = root.copy() if known else root
    for i in known:
        if np.linalg.norm(own[i]) > RESOLVED_SHARE * np.linalg.norm(root[i]):
            own = condition(own, own[i], 0.0)[1]
        own[i] = 0.0
    return own


def without_noise(predicted: Array, y: Array) -> Correction:
    """The record of a method that has no noise model."""
    return Correction(predicted, y - predicted, np.full((len(y), len(y)), np.nan), math.nan)


def settle(problem: Problem, before: Array, belief: Gaussian) -> Gaussian:
    """A belief that was corrected from the estimate `before`: in bounds, and off the log scale."""
    x, root = constrain(belief, *log_scale.bounds_about(problem, before), problem.considered)
    if not problem.positive.any():
        return Gaussian(x, root)
    x = problem.clip(log_scale.from_logarithms(problem, before, x))
    return Gaussian(x, log_scale.growth(problem, before, x)[:, None] * root)


def constrain(
    belief: Gaussian, lower: Array, upper: Array, considered: Sequence[int] = ()
) -> Gaussian:
    """Move the estimate inside its bounds, taking correlated states along.

    The worst violation, in standard deviations, is pinned to its bound, until none is left.
    The covariance stays: a bound that was hit is no measurement.
    """
    x, root = belief
    if ((x >= lower) & (x <= upper)).all():
        return belief
    floor, root = RESOLVED_SHARE * np.linalg.norm(root, axis=1), _given(root, considered)
    for _ in range(len(x)):
        gap = np.clip(x, lower, upper) - x
        std = np.linalg.norm(root, axis=1)
        badness = np.divide(np.abs(gap), std, out=np.zeros_like(x), where=std > floor)
        worst = int(np.argmax(badness))
        if not badness[worst] > 0:
            break
        gain, root, _ = condition(root, root[worst], 0.0)
        x = x + gain * gap[worst]
    return Gaussian(np.clip(x, lower, upper), belief.root)


def summarize(problem: Problem, belief: Gaussian, u: Array, t: float) -> Array:
    """The reported variables and their standard deviations, outputs by linearisation."""
    values, root = belief
    measured = len(problem.sensors)
    if len(problem.system.outputs) > measured:
        jacobian = problem.system.output_jacobian(belief.x, u, t)[measured:]
        values = np.concatenate((values, problem.system.output(belief.x, u, t)[measured:]))
        root = np.vstack((root, jacobian @ root))
    return np.concatenate((values, np.sqrt(np.einsum("ij,ij->i", root, root))))


def condition(root: Array, seen: Array, std: float) -> tuple[Array, Array, float]:
    """Gain, new root and innovation variance for one scalar sample, with `seen` = c · root."""
    variance = np.float64(seen @ seen + std**2)
    gain = root @ seen / variance
    return gain, root - np.outer(gain / (1 + std / np.sqrt(variance)), seen), variance
