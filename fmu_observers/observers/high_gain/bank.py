"""A bank of high-gain extended Kalman filters of staggered ages."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, suggest, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.high_gain import selection as selections
from fmu_observers.observers.high_gain.choice import GainRule, own_states
from fmu_observers.observers.high_gain.ekf import (
    HighGainEKFState,
    ThetaFilter,
    default_theta,
    powers_of,
)
from fmu_observers.observers.high_gain.selection import BankState
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Correction
from fmu_observers.observers.structure import find_structure
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import DECAYS_IN_A_LIFE, EVIDENCE_TO_LIVE_ON, SELECTIONS

DEFAULT_THETA = 10.0
MAX_MEMBERS = 50
TIME_CONSTANTS_IN_A_LIFE = 4.0
# The disturbance that a chosen gain is made for, as a share of the estimate, if the prior is less.
DISTURBANCE = 0.1
# The youngest member must outrun a step where one is expected, and not blame the other variables.
WATCHED_WEIGHT, OTHER_WEIGHT = 6.0, 0.25
HORIZONS_IN_A_DECAY = 2.0


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class Bank(Observer[BankState], ObserverOptions):
    """Several high-gain EKFs of different ages, of which the one that predicts best is reported.

    Each member's gain θ decays to 1.

    Every lifetime/members, the oldest starts again at θ₀ from the chosen one. A quiet plant is
    so followed by a plain EKF, and a disturbed one by a young, fast member. The results add the
    chosen member's `theta`, and each member's as `theta(1)`, `theta(2)`, ...

    Without `theta`, the gain and its decay are chosen at each restart, from the sensors' noise,
    their periods and the model; `chosen` gives the latest.

    Args:
        Those of every `Observer`, which `help` lists.
        theta: θ₀. Where the data cannot choose it, as with `powers` or another `selection`, it is
            10 by default, and less for chains of over four states.
        decay: λ, per time unit; by default 5/lifetime.
        powers, curvature: as for `HighGainEKF`.
        members: how many filters run. They share one FMU instance.
        lifetime: of a member; by default 5/decay, or else, with `theta`, four of the model's
            slowest time constants.
        selection: "sequential" keeps the chosen member, and never restarts it, until another has
            clearly predicted better, so a quiet plant gets the EKF's own estimates. "smoothed"
            takes the least recent innovations, and is the default if `theta` is given. "latest"
            takes the least innovation of each row, as the paper does.

    Attributes:
        spacing: the time between restarts; 0 where it follows from the chosen decay.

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
    selection: Literal["sequential", "smoothed", "latest"] = FROM_MODEL
    curvature: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.members = checks.count("members", self.members, 1, MAX_MEMBERS)
        if self.selection is None:
            self.selection = "sequential" if self.theta is None else "smoothed"
        if self.selection not in SELECTIONS:
            hint = suggest(str(self.selection), SELECTIONS)
            raise InputError(f"There is no `selection` '{self.selection}'. {hint}")
        from_data = self.theta is None and self.powers is None and self.decay != 0
        from_data &= self.selection == "sequential"
        timed = self.lifetime is not None or self.decay is not None
        self.lifetime = self._lifetime(needed=not from_data)
        self.decay = DECAYS_IN_A_LIFE / self.lifetime if self.decay is None else self.decay
        self.spacing = self.lifetime / self.members if timed or not from_data else 0.0
        decay = checks.number("decay", self.decay, least=0) if timed else 0.0
        rule = _rule(self.problem, decay) if from_data else None
        found = powers_of(self.problem, self.powers, self.curvature, needed=not from_data)
        self.theta = default_theta(DEFAULT_THETA, found) if self.theta is None else self.theta
        self.method = ThetaFilter(self.problem, found, self.theta, self.decay, rule, self.curvature)
        self.extras = ("theta", *(f"theta({i + 1})" for i in range(self.members)))

    def _lifetime(self, needed: bool) -> float:
        if self.lifetime is not None:
            return checks.number("lifetime", self.lifetime, above=0)
        if self.decay is not None:
            return DECAYS_IN_A_LIFE / checks.number("decay", self.decay, above=0)
        with suppress(*() if needed else (InputError,)):
            return TIME_CONSTANTS_IN_A_LIFE / find_structure(self.problem).natural_rate("lifetime")
        return math.inf

    def initial(self, u: Array, t: float) -> BankState:
        filters = [self.method.initial(u, t)] * self.members
        if self.selection != "sequential":
            young, ages = self.method.started(filters[0], u, t), range(self.members)[::-1]
            filters = [self._aged(young, self.spacing * age) for age in ages]
        return BankState(tuple(filters), np.zeros(self.members), 0.0, 0, t, 0, 0.0, t)

    def predict(self, state: BankState, u: Array, t: float, dt: float) -> BankState:
        moved: dict[int, HighGainEKFState] = {}
        # The chosen member goes last: its step decides the model's switches.
        for i in sorted(range(self.members), key=lambda i: i == state.chosen):
            try:
                moved[i] = self.method.predict(state.filters[i], u, t, dt, keep=i == state.chosen)
            except RunError:
                if i == state.chosen and not moved:
                    raise
        state = self._replacing_failed(state, moved, dt)
        if self.selection == "sequential":
            return self._restarted_in_turn(state, u, t + dt)
        return self._restarted(state, t + dt)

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
        record = records.get(state.chosen) or records[min(records)]
        expected = record.covariance.diagonal() if self.selection == "sequential" else None
        scored = self._scored(state, innovations, y, expected)
        return self._replacing_failed(scored, corrected, 0.0), record

    def state_covariance(self, state: BankState) -> Array:
        return state.filters[state.chosen].belief.covariance

    def chosen_settings(self, state: BankState) -> dict[str, float]:
        gain = state.filters[state.restarts % self.members].gain
        if not gain.theta:
            return {}
        lifetime = self.spacing * self.members or DECAYS_IN_A_LIFE / gain.decay
        return {"theta": gain.theta, "decay": gain.decay, "lifetime": lifetime}

    def summarize(self, state: BankState, u: Array, t: float) -> Array:
        chosen = state.filters[state.chosen]
        summary = gaussian.summarize(self.problem, chosen.belief, u, t)
        return np.concatenate((summary, [chosen.theta], [f.theta for f in state.filters]))

    def _aged(self, member: HighGainEKFState, age: float) -> HighGainEKFState:
        return member._replace(theta=self.method.theta_after(member, age))

    def _scored(
        self, state: BankState, innovations: Array, y: Array, variances: Array | None = None
    ) -> BankState:
        """Choose by each member's innovations, in units of `variances` or else the sensors'."""
        present = ~np.isnan(y)
        if not (samples := int(present.sum())):
            return state
        variances = self.method.noise_std**2 if variances is None else variances
        misfits = (innovations**2 / variances)[:, present].sum(axis=1)
        if self.selection == "sequential":
            return selections.tested(state, misfits, samples)
        if self.selection == "latest":
            return selections.latest(state, misfits)
        return selections.smoothed(state, misfits, samples, self.method.theta)

    def _restarted(self, state: BankState, t: float) -> BankState:
        """Restart, from the chosen member, each one whose life has ended by `t`."""
        due = math.floor((t - state.origin) / self.spacing + 1e-9)
        if due <= state.restarts:
            return state
        filters, scores = list(state.filters), state.scores.copy()
        young = state.filters[state.chosen]._replace(theta=self.method.theta)
        for restart in range(max(state.restarts, due - self.members), due):
            age = max(t - state.origin - (restart + 1) * self.spacing, 0.0)
            filters[restart % self.members] = self._aged(young, age)
            scores[restart % self.members] = state.scores[state.chosen]
        state = state._replace(filters=tuple(filters), scores=scores, restarts=due)
        smoothed = self.selection == "smoothed"
        return selections.least_score(state, self.method.theta) if smoothed else state

    def _restarted_in_turn(self, state: BankState, u: Array, t: float) -> BankState:
        """The turn passes over the chosen member, and one that is on its way to be chosen."""
        youngest = state.filters[state.restarts % self.members]
        if self.method.rule and youngest.periods.shortest == math.inf:
            return state
        if t < state.due and not self.method.needs_gain(youngest):
            return state
        for turn in range(state.restarts + 1, state.restarts + self.members + 1):
            i = turn % self.members
            if i != state.chosen and state.scores[i] < EVIDENCE_TO_LIVE_ON:
                filters, scores = list(state.filters), state.scores.copy()
                filters[i], scores[i] = self.method.started(filters[state.chosen], u, t), 0.0
                spacing = self.spacing or DECAYS_IN_A_LIFE / self.members / filters[i].gain.decay
                due = t + spacing * (1 - 1e-6)  # so that rounding does not decide the row
                return state._replace(filters=tuple(filters), scores=scores, restarts=turn, due=due)
        return state

    def _replacing_failed(
        self, state: BankState, sound: dict[int, HighGainEKFState], dt: float
    ) -> BankState:
        """Members that the model refused go on from the best of the `sound` ones."""
        if len(sound) == self.members:
            return state._replace(filters=tuple(sound[i] for i in range(self.members)))
        if not self.method.rule or state.chosen not in sound:
            warn(messages.MEMBER_STRAYED)
        if self.selection != "sequential":
            best = min(sorted(sound), key=lambda i: state.scores[i])  # copies tie: the first wins
        else:
            best = state.chosen if state.chosen in sound else min(sound)
        filters = tuple(
            sound.get(i)
            or self._aged(member, dt)._replace(
                belief=sound[best].belief, periods=sound[best].periods
            )
            for i, member in enumerate(state.filters)
        )
        scores = state.scores[[i if i in sound else best for i in range(self.members)]]
        chosen = state.chosen if state.chosen in sound else best
        return state._replace(filters=filters, scores=scores, chosen=chosen)


def _rule(problem: Problem, decay: float) -> GainRule:
    watched = disturbed(problem)
    weights = np.where(watched, WATCHED_WEIGHT, OTHER_WEIGHT) * own_states(problem)
    return GainRule(DISTURBANCE, watched.astype(float), weights, HORIZONS_IN_A_DECAY, decay)


def disturbed(problem: Problem) -> NDArray[np.bool_]:
    """Where steps are expected: on the unknowns, or else on the hidden states, or else on all."""
    measured = [sensor.variable or name for name, sensor in problem.sensors.items()]
    unknowns, own = (
        np.isin(list(problem.priors), list(problem.layout.unknowns)),
        own_states(problem),
    )
    hidden = own & ~np.isin(list(problem.priors), measured)
    return unknowns if unknowns.any() else hidden if hidden.any() else own
