"""The particle filter, with tempered corrections against collapse."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.common.findings import announce
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import whitener
from fmu_observers.observers.kalman.points import outputs_at
from fmu_observers.observers.kalman.sampling import TOO_FEW, Cloud, SamplingFilter, moments
from fmu_observers.observers.options import ObserverOptions, explained
from fmu_observers.observers.records import Correction

# The share of the particles that the weights must leave effective.
EFFECTIVE = 0.5
MAX_STAGES = 60
# After resampling, particles move until this share of them has, or for this many rounds.
MOVED = 0.75
MAX_MOVES = 8
# With a smaller share of distinct particles than this, the cloud has collapsed.
COLLAPSED = 0.2
MEMBERS_PER_STATE = 20

Fit = Callable[[Array], Array]


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class ParticleFilter(SamplingFilter, ObserverOptions):
    """A particle filter, for beliefs that are far from Gaussian.

    Samples weigh the particles by their likelihood L. Where that would leave less than half of
    them effective, L is applied in powers that sum to one (Musso, Oudjane and Le Gland, "Improving
    regularised particle filters"). Between the powers the particles are resampled, and copies are
    parted by Metropolis moves under L's power so far and a Gaussian fit of the prediction. Precise
    sensors and constant unknowns then leave a cloud rather than one point.

    Args:
        Those of every `Observer`, which `help` lists.
        members: the number of particles.
        seed: the same seed gives the same result.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 30, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.ParticleFilter(model, {"TS": 0.1}, members=99, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    extras = ("effective_members",)

    members: int = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        # No particle can match an exact sensor more closely than the model is integrated.
        exact = [sensor.std == 0 for sensor in self.problem.sensors.values()]
        floors = [10 * self.system.tolerance * y.scale for y in self.system.outputs[: len(exact)]]
        self._noise_std = np.where(exact, floors, self._noise_std)
        members, size = self.members, max(self._uncertain, 1)
        # Moves start at Silverman's bandwidth, which vanishes with more members, and grow to the
        # size that mixes best when one sample needs many stages.
        self._least_move = (4 / (members * (size + 2))) ** (1 / (size + 4)) / math.sqrt(2)
        self._most_move = 1.2 / math.sqrt(size)
        if members < MEMBERS_PER_STATE * size:
            cause = f"{members} particles are too few for {size} uncertain states"
            remedy = f"Raise `members` to {MEMBERS_PER_STATE * size} or more, or use ukf."
            announce(TOO_FEW.found("", f"{cause}, so the bands will be too narrow.", remedy))

    def correct(self, state: Cloud, u: Array, t: float, y: Array) -> tuple[Cloud, Correction]:
        state, outputs = self._outputs(state, u, t)
        expected = moments(outputs[:, : len(y)], state.weights)
        seen = np.flatnonzero(~np.isnan(y))
        std, log_likelihood = self._noise_std[seen], 0.0

        def fit(values: Array) -> Array:
            return -0.5 * (((values[:, seen] - y[seen]) / std) ** 2).sum(axis=1)

        if seen.size:
            state, log_likelihood = self._temper(
                state, fit(outputs), lambda points: fit(outputs_at(self.system, points, u, t))
            )
            log_likelihood -= float(np.log(math.sqrt(2 * math.pi) * std).sum())
        covariance = expected.covariance + np.diag(self._noise_std**2)
        return state, Correction(expected.x, y - expected.x, covariance, log_likelihood)

    def summarize(self, state: Cloud, u: Array, t: float) -> Array:
        return np.append(super().summarize(state, u, t), _effective(state.weights))

    def _temper(self, cloud: Cloud, fits: Array, fit: Fit) -> tuple[Cloud, float]:
        """The cloud under the log-likelihoods `fits`, and the logarithm of their mean."""
        points, weights, draws = cloud
        prior, random = self.belief(cloud), self._random(draws)
        power = evidence = 0.0
        for stage in range(MAX_STAGES):
            step = _bearable_power(weights, fits, 1 - power)
            weights, gain = _weigh(weights, step * fits)
            evidence += gain
            if step == 1 - power:
                break
            power += step
            rows = _resample(weights, random)
            size = min(self._least_move * (1 + stage / 2), self._most_move)
            points, fits = self._move(points[rows], fits[rows], fit, power, prior, size, random)
            weights = np.full(len(points), 1 / len(points))
            if prior.root.any() and len(np.unique(points, axis=0)) < COLLAPSED * len(points):
                cause = "The particles collapsed onto a few points, so the bands are too narrow."
                remedy = "Raise `members`, the drifts or the sensors' `std`, or use ukf."
                announce(TOO_FEW.found("", cause, remedy))
        else:
            evidence += _weigh(weights, (1 - power) * fits)[1]
            warn(
                "Some samples lie too far from every particle, and were used only in part. Give "
                "the sensor a `gate` against outliers, or raise its `std` or the drifts."
            )
        return Cloud(points, weights, draws + 1), evidence

    def _move(
        self,
        points: Array,
        fits: Array,
        fit: Fit,
        power: float,
        prior: Gaussian,
        size: float,
        random: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Metropolis steps along differences of particles, which suit any scale and shape."""
        whiten, count = whitener(prior)[0], len(points)

        def density(points: Array, fits: Array) -> Array:
            return power * fits - 0.5 * (((points - prior.x) @ whiten.T) ** 2).sum(axis=1)

        moved = np.zeros(count, dtype=bool)
        for _ in range(MAX_MOVES):
            first, second = random.integers(count, size=(2, count))
            trials = points + size * (points[first] - points[second])
            inside = (trials == self.problem.clip(trials)).all(axis=1)
            trial_fits = np.full(count, -np.inf)
            trial_fits[inside] = fit(trials[inside])
            taken = -random.exponential(size=count) < density(trials, trial_fits) - density(
                points, fits
            )
            points = np.where(taken[:, None], trials, points)
            fits = np.where(taken, trial_fits, fits)
            moved |= taken
            if moved.mean() >= MOVED:
                break
        return points, fits


def _effective(weights: Array) -> float:
    return float(1 / (weights @ weights))


def _weigh(weights: Array, fits: Array) -> tuple[Array, float]:
    """Weights times exp(fits), scaled to sum to one, and the logarithm of the sum before that."""
    logs = np.log(np.maximum(weights, 1e-300)) + fits
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), float(logs.max() + np.log(weights.sum()))


def _bearable_power(weights: Array, fits: Array, most: float) -> float:
    """The largest power of the likelihood, up to `most`, that leaves enough particles effective."""

    def bearable(power: float) -> bool:
        return _effective(_weigh(weights, power * fits)[0]) >= EFFECTIVE * len(weights)

    if bearable(most):
        return most
    low, high = -120.0, 0.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if bearable(most * 2**middle) else (low, middle)
    return float(most * 2**low)


def _resample(weights: Array, random: np.random.Generator) -> np.ndarray:
    """The rows that systematic resampling keeps."""
    marks = (random.random() + np.arange(len(weights))) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
