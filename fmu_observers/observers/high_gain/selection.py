"""Which member of the bank is reported, from how well each has predicted."""

import math
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.high_gain.ekf import HighGainEKFState
from fmu_observers.observers.stored import ADDED_LATER, stored_as
from fmu_observers.runtime.constants import (
    EVIDENCE_A_ROW,
    EVIDENCE_NEEDED,
    MAX_MISFIT_RISE,
    MIN_MISFIT,
    MISFIT_MEMORY,
    MISFIT_PRIOR,
    SCORE_MEMORY,
    THETA_PENALTY,
)


@stored_as("Members")
class BankState(NamedTuple):
    """The filters, and how well each has predicted.

    Attributes:
        scores: each member's recent squared innovations, in units of the sensors' variances. In
            the sequential test, the evidence that it predicts better than the chosen one.
        samples: the number of samples in a score or in `misfit`, as far as they are remembered.
        origin, restarts: the time of the first row, and the number of turns to restart since.
        misfit: in the sequential test, the usual squared innovation over its variance; 0 at first.
        due: there too, the time of the next restart.
    """

    filters: tuple[HighGainEKFState, ...]
    scores: Array
    samples: float
    chosen: int
    origin: float
    restarts: int
    misfit: float = ADDED_LATER
    due: float = ADDED_LATER


def tested(state: BankState, misfits: Array, samples: int) -> BankState:
    """Page's cumulative sum test of each member against the chosen one.

    `misfits` are the squared innovations over the chosen member's variances. Half their difference
    is a log-likelihood ratio, whose sum noise alone takes to h about once in eʰ rows at most.
    """
    if not state.misfit:  # the scores may be another selection's, from an older checkpoint
        state = state._replace(scores=0 * state.scores, samples=MISFIT_PRIOR, misfit=1.0)
    usual, own = max(state.misfit, 1.0), misfits[state.chosen]  # a small `std` is no evidence
    scores = np.fmax(state.scores + np.minimum((own - misfits) / (2 * usual), EVIDENCE_A_ROW), 0.0)
    state = state._replace(scores=scores)
    if scores.max() < EVIDENCE_NEEDED / 2:  # or else a step would pass for noise
        count = min(state.samples + 1, MISFIT_MEMORY)
        change = np.fmin(own / samples, MAX_MISFIT_RISE * usual) - state.misfit
        state = state._replace(samples=count, misfit=float(state.misfit + change / count))
    if scores.max() < EVIDENCE_NEEDED:
        return state
    return state._replace(scores=0 * scores, chosen=int(scores.argmax()))


def smoothed(state: BankState, misfits: Array, samples: int, theta: float) -> BankState:
    """Add the `misfits`, in units of the sensors' variances, to the scores, and choose."""
    kept = 1 - 1 / SCORE_MEMORY
    scores, samples_kept = kept * state.scores + misfits, kept * state.samples + samples
    return least_score(state._replace(scores=scores, samples=samples_kept), theta)


def least_score(state: BankState, theta: float) -> BankState:
    """Noise alone often favours a fast member by a hair, so a greater θ must earn its place."""
    excess = np.log([f.theta for f in state.filters]) / math.log(max(theta, 2))
    typical = max(state.scores.min() / max(state.samples, 1.0), MIN_MISFIT)
    return state._replace(chosen=int(np.argmin(state.scores + THETA_PENALTY * typical * excess)))


def latest(state: BankState, misfits: Array) -> BankState:
    """The paper's choice: the least innovation of this row."""
    return state._replace(scores=misfits, chosen=int(misfits.argmin()))
