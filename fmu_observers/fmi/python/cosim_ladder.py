"""W from Φ alone, since a Co-Simulation FMU shows no A.

Each perturbed run is read at h, 2h, 4h, ... up to the sample period: the rungs of a ladder. Over
h, which is short against the fastest mode, A = log Φ / h; from there W(2h) = W(h) + Φ(h) W(h)
Φ(h)ᵀ. That is exact while A is constant.

Where it is not, the runs are also read at the ends of equal pieces of the period. The Φ of a piece
follows from those at its ends, in each direction that has not died out by then.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.python.discretise import Discretisation, van_loan
from fmu_observers.runtime.constants import LEAST_TRACE, NEAR_IDENTITY, ROUGH_CHANGE, SAME_PERIOD


class Pieces(NamedTuple):
    """Φ and W over all pieces, the most that one differs from the first, and in how many of them W
    is only guessed."""

    total: Discretisation
    change: float = 0.0
    rough: int = 0


class DoublingLadder(NamedTuple):
    """The scaled Φ at h, 2h, 4h, ... up to the first of some equal `pieces` of `multiple` times h,
    and then at the end of each further piece."""

    h: float
    multiple: int
    pieces: int
    matrices: Array

    def rung(self, k: int) -> Array:
        """Φ at 2ᵏh."""
        first = len(self.matrices) - self.pieces
        return self.matrices[k if k <= first else first + 2 ** (k - first) - 1]

    def first_half(self) -> "DoublingLadder":
        return DoublingLadder(self.h, self.multiple // 2, 1, self.matrices[:-1])

    def unsteadiness(self) -> float:
        """How far the last Φ is from that of a constant A, for a ladder of one piece."""
        if len(self.matrices) < 2:
            return 0.0
        half, whole = self.matrices[-2:]
        error = np.abs(whole - half @ half) / np.abs(whole).max(axis=0, initial=1.0)
        return float(error.max(initial=0.0))

    def reaches(self, dt: float) -> bool:
        return self._multiple_of(dt) < 2 ** self.multiple.bit_length()

    def discretise(self, dt: float, Q: Array, roughness: float) -> Pieces:
        """After a time that it reaches. Entries of Φ below `roughness` may be noise."""
        if (count := self._multiple_of(dt)) != self.multiple:
            return Pieces(self._by_doubling(count, Q))
        if not Q.any():  # W is zero, however A changes
            return Pieces(Discretisation(self.matrices[-1], 0 * Q))
        ends, in_a_piece = self.matrices[-self.pieces :], self.multiple // self.pieces
        total = first = Discretisation(ends[0], self._by_doubling(in_a_piece, Q).covariance)
        identity, trace, most, rough = np.eye(len(Q)), max(LEAST_TRACE, roughness), 0.0, 0
        if self.pieces > 1 and in_a_piece > 1:  # pieces may look alike, yet change within
            half = self.matrices[-self.pieces - 1]
            most = 2 * float(np.abs(_change(half @ half, ends[0], trace)).max(initial=0.0))
        for before, after in pairwise(ends):
            E = _change(first.matrix @ before, after, trace)
            Φ, change = (identity + E) @ first.matrix, float(np.abs(E).max(initial=0.0))
            if (exponent := logarithm(Φ)) is not None:
                piece = van_loan(exponent, in_a_piece * self.h * Q)
            else:  # the noise of a piece passes through half of it, on average
                half = identity + E / 2 * (change < 1)
                piece = Discretisation(Φ, half @ first.covariance @ half.T)
                rough += not change < ROUGH_CHANGE
            total, most = total.then(piece), max(most, change)
        return Pieces(Discretisation(ends[-1], total.covariance), most, rough)

    def _by_doubling(self, count: float, Q: Array) -> Discretisation:
        """After so many first rungs, for a constant A."""
        whole, part, first = int(count), count % 1, self.matrices[0]
        if (exponent := logarithm(first)) is None:  # modes faster than the shortest step
            W = self.h * (first @ Q @ first.T + Q) / 2
            total = Discretisation(np.eye(len(Q)), part * W)
        else:
            W = van_loan(exponent, self.h * Q).covariance
            total = van_loan(part * exponent, part * self.h * Q)
        for k, Φ in enumerate(map(self.rung, range(whole.bit_length()))):
            if whole >> k & 1:
                total = total.then(Discretisation(Φ, W))
            W = Φ @ W @ Φ.T + W
        return total

    def _multiple_of(self, dt: float) -> float:
        count = dt / self.h
        return round(count) if math.isclose(count, round(count), rel_tol=SAME_PERIOD) else count


def _change(expected: Array, found: Array, trace: float) -> Array:
    """The E of found = (I + E) expected, which is zero in the directions that have died out."""
    sizes = np.abs(expected).max(axis=0, initial=1.0)
    expected, missed = expected / sizes, (found - expected) / sizes
    normal = expected @ expected.T + trace**2 * np.eye(len(found))
    return np.linalg.solve(normal, expected @ missed.T).T


def is_near_identity(Φ: Array, radius: float = NEAR_IDENTITY) -> bool:
    """Whether the powers of Φ − I shrink by about the factor `radius` each, or faster."""
    power = np.linalg.matrix_power(Φ - np.eye(len(Φ)), 16)
    return bool(np.abs(power).max(initial=0.0) < radius**16)


def logarithm(Φ: Array) -> Array | None:
    if not is_near_identity(Φ):
        return None
    identity = np.eye(len(Φ))
    # log Φ = 2 artanh S, whose series converges fast.
    term = np.linalg.solve(Φ + identity, Φ - identity)
    total, square = 2 * term, term @ term
    for power in range(3, 23, 2):
        term = term @ square
        total += 2 / power * term
    return total
