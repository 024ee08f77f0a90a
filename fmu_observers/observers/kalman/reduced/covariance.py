"""A covariance as a few directions and a remainder, and the three things that are done to one.

P = S Sᵀ + R. The columns of S hold all that P says about some chosen functionals of the state: with
those as the columns of O, S Sᵀ = P O (Oᵀ P O)⁻¹ Oᵀ P. The remainder R has full rank. It is known by
its diagonal, and by random probes E whose E Eᵀ is R on average. The probes go through the model
beside S, and so show how R fades, grows and reaches the sensors.

runtime/reduced/low_rank.c has the same in C, with the same random numbers.
"""

from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime.constants import RESOLVED_SHARE


@stored_as("LowRank")
class LowRank(NamedTuple):
    """`root` is [S, E], and `remainder` the diagonal of R."""

    root: Array
    remainder: Array


def squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def signs(draw: int, rows: int, columns: int) -> Array:
    """Random ±1/√columns, from the bits of a hash (SplitMix64) of the draw and the row."""
    bits = (np.arange(1, rows + 1, dtype=np.uint64) + np.uint64(draw << 20)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    ones = (bits[:, None] >> np.arange(columns, dtype=np.uint64)) & np.uint64(1)
    return np.asarray((2.0 * ones - 1) / np.sqrt(columns))


def orthonormal(columns: Array) -> Array:
    """By Gram and Schmidt. A column that depends on those before it becomes zero."""
    rows = columns.T.copy()
    for k, row in enumerate(rows):
        size = np.linalg.norm(row)
        for _ in range(2):
            row -= rows[:k] @ row @ rows[:k]
        left = np.linalg.norm(row)
        row *= 1 / left if left > RESOLVED_SHARE * size else 0.0
    return rows.T


def independent(std: Array, functionals: Array, probes: int, draw: int) -> LowRank:
    """The covariance of independent entries."""
    basis, noise = orthonormal(std[:, None] * functionals), signs(draw, len(std), probes)
    root = np.hstack((basis, noise - basis @ (basis.T @ noise)))
    return LowRank(std[:, None] * root, std**2 * np.maximum(1 - squares(basis), 0.0))


def mapped(old: LowRank, root: Array, rank: int) -> LowRank:
    """The covariance after a linear map, which has taken `old.root` to `root`.

    Where a probe's entry has only been scaled, the remainder's is scaled too, which is exact. Only
    what has come from other entries is taken from the probes, with their error of sampling.
    """
    before, after = old.root[:, rank:], root[:, rank:]
    size = squares(before)
    shared = np.einsum("ij,ij->i", before, after)
    factor = np.divide(shared, size, out=np.zeros_like(size), where=size > 0).clip(-1, 1)
    return LowRank(root, np.maximum(squares(after) + factor**2 * (old.remainder - size), 0.0))


def added(first: LowRank, second: LowRank, functionals: Array, draw: int) -> tuple[LowRank, Array]:
    """The sum of two covariances, and the matrix Z by which its S is [S₁, S₂] Z."""
    rank, probes = functionals.shape[1], first.root.shape[1] - functionals.shape[1]
    both = np.hstack((first.root[:, :rank], second.root[:, :rank]))
    kept = orthonormal(both.T @ functionals)
    noise = signs(draw, 2 * rank + 1, probes)
    dropped = noise[1:] - kept @ (kept.T @ noise[1:])
    root = both @ np.hstack((kept, dropped))
    # Turned at random, so that probes which are added again and again do not add up as one.
    turned = np.roll(second.root[:, rank:], draw % probes, axis=1) * np.sign(noise[0])
    root[:, rank:] += first.root[:, rank:] + turned
    lost = np.maximum(squares(both) - squares(root[:, :rank]), 0.0)
    return LowRank(root, first.remainder + second.remainder + lost), kept
