"""What the ensemble and particle filters share: a cloud of weighted states, and its prediction."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.findings import FindingKind
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import JointGaussian, SmoothableFilter
from fmu_observers.observers.kalman.points import failed, flows_at, outputs_at, rewind
from fmu_observers.observers.stored import stored_as

MAX_MEMBERS = 1_000_000
MAX_NUMBERS = 20_000_000

TOO_FEW = FindingKind(
    "too-few-members",
    "An ensemble or a particle filter has too few members to hold the uncertainty.",
    "Raise `members`, or use ukf.",
)


@stored_as("Cloud")
class Cloud(NamedTuple):
    """A state per row of `points`, with weights that sum to one.

    Attributes:
        draws: how often random numbers were drawn, which with the seed gives the next ones.
    """

    points: Array
    weights: Array
    draws: int


@dataclass(eq=False, repr=False, kw_only=True)
class SamplingFilter(SmoothableFilter[Cloud]):
    """Each member follows the model, then takes a draw of the step's process noise."""

    members: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        self.members = checks.count("members", self.members, 2, MAX_MEMBERS)
        self.seed = checks.count("seed", self.seed, 0, 2**63 - 1)
        super().__post_init__()
        size = len(self.system.states)
        if self.members * size > MAX_NUMBERS:
            raise InputError(
                f"With {size} states, `members` can be {MAX_NUMBERS // size:,} at most."
            )
        self._uncertain = int(np.count_nonzero(self.problem.std + self.problem.drift))

    def initial(self, u: Array, t: float) -> Cloud:
        rewind(self.system, u, t)
        points = self.problem.start(u, t) + self._normal(0) @ self.problem.prior_root().T
        return Cloud(self._reflect(points), np.full(self.members, 1 / self.members), 1)

    def _predict_jointly(
        self, state: Cloud, u: Array, t: float, dt: float
    ) -> tuple[Cloud, JointGaussian]:
        ends = flows_at(self.system, state.points, u, t, dt)
        state, ends = self._survivors(state, ends, t)
        before = self.belief(state)
        # This step is also the one whose switches the model remembers.
        noise = self.system.transition(before.x, u, t, dt, self._intensity, keep=True).covariance
        kicks = self._normal(state.draws) @ gaussian.matrix_root(noise).T
        after = Cloud(
            self._reflect(self.problem.clip(ends) + kicks), state.weights, state.draws + 1
        )
        return after, JointGaussian(before, self.belief(after))

    def summarize(self, state: Cloud, u: Array, t: float) -> Array:
        values, measured = state.points, len(self.problem.sensors)
        if len(self.system.outputs) > measured:
            state, outputs = self._outputs(state, u, t)
            values = np.hstack((state.points, outputs[:, measured:]))
        x, root = moments(values, state.weights)
        return np.concatenate((x, np.linalg.norm(root, axis=1)))

    def belief(self, state: Cloud) -> Gaussian:
        return moments(state.points, state.weights)

    def _outputs(self, cloud: Cloud, u: Array, t: float) -> tuple[Cloud, Array]:
        return self._survivors(cloud, outputs_at(self.system, cloud.points, u, t), t)

    def _survivors(self, cloud: Cloud, values: Array, t: float) -> tuple[Cloud, Array]:
        """The cloud and its values, with copies of good members in place of failed ones."""
        lost = failed(values)
        if not lost.any():
            return cloud, values
        good = np.flatnonzero(~lost & (cloud.weights > 0))
        if len(good) < max(2, len(lost) / 10):
            raise RunError(
                f"At time {t:g} the model fails for {lost.sum()} of {len(lost)} members. Give "
                "`min` and `max` where the model holds, or a smaller `std` or `drift`."
            )
        rows = np.arange(len(lost))
        rows[lost] = np.resize(good, lost.sum())
        weights = cloud.weights[rows]
        return Cloud(cloud.points[rows], weights / weights.sum(), cloud.draws), values[rows]

    def _random(self, draws: int) -> np.random.Generator:
        return np.random.default_rng([draws, self.seed])

    def _normal(self, draws: int) -> Array:
        """A standard normal row per member, with an exact mean and, if they suffice, covariance."""
        size = len(self.system.states)
        sample = self._random(draws).standard_normal((self.members, size))
        sample -= sample.mean(axis=0)
        if self.members <= 2 * size:
            return sample
        root = np.linalg.cholesky(sample.T @ sample / (self.members - 1))
        return sample @ np.linalg.inv(root).T

    def _reflect(self, points: Array) -> Array:
        """Mirror points at the bounds. Clipping would pile them up there, with no variance left."""
        lower, upper = self.problem.lower, self.problem.upper
        excess = np.maximum(lower - points, points - upper)
        if not (excess > 0).any():
            return points
        width = np.where(upper > lower, upper - lower, np.inf)
        excess = np.maximum(excess, 0.0) % (2 * width)
        depth = np.minimum(excess, 2 * width - excess)
        inward = np.where(points < lower, depth, -depth)
        return self.problem.clip(self.problem.clip(points) + inward)


def moments(values: Array, weights: Array) -> Gaussian:
    """The weighted mean of the rows, and a root of their covariance with a column for each."""
    # Rounding must not carry the mean past a bound that all members sit on.
    mean = np.clip(weights @ values, values.min(axis=0), values.max(axis=0))
    return Gaussian(mean, (values - mean).T * np.sqrt(weights * len(values) / (len(values) - 1)))
