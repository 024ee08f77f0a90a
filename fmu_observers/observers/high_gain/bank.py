"""A bank of high-gain extended Kalman filters of staggered ages."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.high_gain.ekf import (
    HighGainEKFState,
    ThetaFilter,
    default_theta,
    powers_of,
)
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.records import Correction
from fmu_observers.observers.stored import stored_as
from fmu_observers.observers.structure import find_structure
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MIN_MISFIT, SCORE_MEMORY, THETA_PENALTY

DEFAULT_THETA = 10.0
MAX_MEMBERS = 50
DECAYS_IN_A_LIFE = 5.0  # λ·lifetime
TIME_CONSTANTS_IN_A_LIFE = 4.0


@stored_as("Members")
class BankState(NamedTuple):
    """The filters, and how well each has predicted.

    Attributes:
        scores: each member's recent squared innovations, in units of the sensors' variances.
        samples: the number of samples in a score, as far as they are remembered.
        origin, restarts: the time of the first row, and the number of restarts since.
    """

    filters: tuple[HighGainEKFState, ...]
    scores: Array
    samples: float
    chosen: int
    origin: float
    restarts: int


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class Bank(Observer[BankState], ObserverOptions):
    """Several high-gain EKFs of different ages, of which the one that predicts best is reported.

    Each member's gain θ decays to 1.

    Every lifetime/members, the oldest starts again at θ₀ from the chosen one. A quiet plant is
    so followed by a plain EKF, and a disturbed one by a young, fast member. The results add the
    chosen member's `theta`, and each member's as `theta(1)`, `theta(2)`, ...

    Args:
        Those of every `Observer`, which `help` lists.
        theta: θ₀; by default 10, and less for chains of over four states.
        decay: λ, per time unit; by default 5/lifetime.
        powers: as for `HighGainEKF`.
        members: how many filters run. They share one FMU instance.
        lifetime: of a member; by default 5/decay, or else four of the model's slowest time
            constants.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.Bank(model, {"TS": 0.1}, members=3, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    theta: float = FROM_MODEL
    decay: float = FROM_MODEL
    powers: Mapping[str, float] | None = None
    members: int = 5
    lifetime: float = FROM_MODEL

    def __post_init__(self) -> None:
        super().__post_init__()
        self.members = checks.count("members", self.members, 1, MAX_MEMBERS)
        if self.lifetime is None and self.decay is not None:
            self.lifetime = DECAYS_IN_A_LIFE / checks.number("decay", self.decay, above=0)
        elif self.lifetime is None:
            self.lifetime = TIME_CONSTANTS_IN_A_LIFE / find_structure(self.problem).natural_rate(
                "lifetime"
            )
        self.lifetime = checks.number("lifetime", self.lifetime, above=0)
        found = powers_of(self.problem, self.powers)
        self.theta = default_theta(DEFAULT_THETA, found) if self.theta is None else self.theta
        self.decay = DECAYS_IN_A_LIFE / self.lifetime if self.decay is None else self.decay
        self.method = ThetaFilter(self.problem, found, self.theta, self.decay)
        self.extras = ("theta", *(f"theta({i + 1})" for i in range(self.members)))
        self._spacing = self.lifetime / self.members

    def initial(self, u: Array, t: float) -> BankState:
        belief = gaussian.prior(self.problem, u, t)
        ages = self._spacing * np.arange(self.members)[::-1]
        filters = tuple(
            HighGainEKFState(belief, self.method.decayed(self.method.theta, a)) for a in ages
        )
        return BankState(filters, np.zeros(self.members), 0.0, 0, t, 0)

    def predict(self, state: BankState, u: Array, t: float, dt: float) -> BankState:
        moved: dict[int, HighGainEKFState] = {}
        # The chosen member goes last: its step decides the model's switches.
        for i in sorted(range(self.members), key=lambda i: i == state.chosen):
            try:
                moved[i] = self.method.predict(state.filters[i], u, t, dt, keep=i == state.chosen)
            except RunError:
                if i == state.chosen and not moved:
                    raise
        return self._restarted(self._replacing_failed(state, moved, dt), t + dt)

    def correct(
        self, state: BankState, u: Array, t: float, y: Array
    ) -> tuple[BankState, Correction]:
        corrected, records = {}, {}
        for i in sorted(range(self.members), key=lambda i: i == state.chosen):
            try:
                corrected[i], records[i] = self.method.correct(
                    state.filters[i], u, t, y, judged=i == state.chosen
                )
            except RunError:
                if i == state.chosen and not corrected:
                    raise
        innovations = np.full((self.members, len(y)), np.inf)
        innovations[list(records)] = [record.innovation for record in records.values()]
        scored = self._scored(state, innovations, y)
        record = records.get(state.chosen) or records[min(records)]
        return self._replacing_failed(scored, corrected, 0.0), record

    def state_covariance(self, state: BankState) -> Array:
        return state.filters[state.chosen].belief.covariance

    def summarize(self, state: BankState, u: Array, t: float) -> Array:
        chosen = state.filters[state.chosen]
        summary = gaussian.summarize(self.problem, chosen.belief, u, t)
        return np.concatenate((summary, [chosen.theta], [f.theta for f in state.filters]))

    def _scored(self, state: BankState, innovations: Array, y: Array) -> BankState:
        """Add each member's innovations on the samples `y` to its score, and choose."""
        present, kept = ~np.isnan(y), 1 - 1 / SCORE_MEMORY
        if not present.any():
            return state
        misfits = ((innovations / self.method.noise_std)[:, present] ** 2).sum(axis=1)
        scores, samples = kept * state.scores + misfits, kept * state.samples + int(present.sum())
        return self._choosing(state._replace(scores=scores, samples=samples))

    def _choosing(self, state: BankState) -> BankState:
        """Noise alone often favours a fast member by a hair, so a greater θ must earn its place."""
        excess = np.log([f.theta for f in state.filters]) / math.log(max(self.method.theta, 2))
        typical = max(state.scores.min() / max(state.samples, 1.0), MIN_MISFIT)
        return state._replace(
            chosen=int(np.argmin(state.scores + THETA_PENALTY * typical * excess))
        )

    def _restarted(self, state: BankState, t: float) -> BankState:
        """Restart, from the chosen member, each one whose life has ended by `t`."""
        due = math.floor((t - state.origin) / self._spacing + 1e-9)
        if due <= state.restarts:
            return state
        filters, scores = list(state.filters), state.scores.copy()
        for restart in range(max(state.restarts, due - self.members), due):
            age = max(t - state.origin - (restart + 1) * self._spacing, 0.0)
            theta = self.method.decayed(self.method.theta, age)
            filters[restart % self.members] = HighGainEKFState(
                state.filters[state.chosen].belief, theta
            )
            scores[restart % self.members] = state.scores[state.chosen]
        return self._choosing(state._replace(filters=tuple(filters), scores=scores, restarts=due))

    def _replacing_failed(
        self, state: BankState, sound: dict[int, HighGainEKFState], dt: float
    ) -> BankState:
        """Members that the model refused go on from the best of the `sound` ones."""
        if len(sound) == self.members:
            return state._replace(filters=tuple(sound[i] for i in range(self.members)))
        warn(messages.MEMBER_STRAYED)
        best = min(sorted(sound), key=lambda i: state.scores[i])  # copies tie: the first wins
        filters = tuple(
            sound.get(i)
            or HighGainEKFState(sound[best].belief, self.method.decayed(member.theta, dt))
            for i, member in enumerate(state.filters)
        )
        scores = state.scores[[i if i in sound else best for i in range(self.members)]]
        chosen = state.chosen if state.chosen in sound else best
        return state._replace(filters=filters, scores=scores, chosen=chosen)
