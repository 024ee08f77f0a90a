"""Joint beliefs: of a state and its successor for smoothing, or of a state and its outputs."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.base import Observer, State
from fmu_observers.observers.kalman import gaussian, log_scale
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.records import Correction, Signals

# A direction with a smaller std than this, relative to its states, holds only rounding errors.
RESOLUTION = 1e-10


class JointGaussian(NamedTuple):
    """The corrected belief at one instant, and its prediction for the next.

    The roots share their columns: `before.root · after.rootᵀ` is the cross-covariance.
    """

    before: Gaussian
    after: Gaussian

    @classmethod
    def of(cls, before: Gaussian, x: Array, image: Array, *added: Array) -> "JointGaussian":
        """From the prediction `x`, the image of `before.root`, and roots of further variance."""
        after = np.hstack((image, *added))
        padded = np.zeros((len(before.x), after.shape[1]))
        padded[:, : image.shape[1]] = before.root
        return cls(Gaussian(before.x, padded), Gaussian(x, after))

    @classmethod
    def last(cls, belief: Gaussian) -> "JointGaussian":
        """The joint belief of an instant that has no next one."""
        return cls.of(belief, belief.x, np.zeros_like(belief.root))

    def predicted(self) -> Gaussian:
        """`after`, with a square root."""
        return Gaussian(self.after.x, gaussian.merge_roots(self.after.root))


class SmoothableFilter(Observer[State]):
    """An observer whose prediction also gives a `JointGaussian`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._noise_std = self.problem.noise_std()

    @cached_property
    def _intensity(self) -> Array:
        return np.diag(self.problem.drift**2)

    @abstractmethod
    def _predict_jointly(
        self, state: State, u: Array, t: float, dt: float
    ) -> tuple[State, JointGaussian]:
        """`predict`, and how its result depends on `state`."""

    @abstractmethod
    def belief(self, state: State) -> Gaussian:
        """A state as a normal distribution.

        Args:
            state: as the hooks give it.

        Returns:
            Its mean `x`, its `covariance`, and a `root` of that.
        """

    def state_covariance(self, state: State) -> Array:
        return self.belief(state).covariance

    def predict(self, state: State, u: Array, t: float, dt: float) -> State:
        return self._predict_jointly(state, u, t, dt)[0]

    def _joint_beliefs(self, signals: Signals) -> Iterator[JointGaussian]:
        """The joint belief of each row and the next, with every sample at its row's time."""
        times = signals.times.tolist()
        state = self.initial(signals.inputs[0], times[0])
        for row, (t, u) in enumerate(zip(times, signals.inputs, strict=True)):
            state, _ = self.correct(state, u, t, signals.measurements[row])
            if row + 1 < len(times):
                state, joint = self._predict_jointly(state, u, t, times[row + 1] - t)
                yield joint
        yield JointGaussian.last(self.belief(state))


class GaussianFilter(SmoothableFilter[Gaussian]):
    """A filter whose state is its belief."""

    def initial(self, u: Array, t: float) -> Gaussian:
        return gaussian.prior(self.problem, u, t)

    def belief(self, state: Gaussian) -> Gaussian:
        return state

    def _noise_at(self, x: Array) -> Array:
        """The intensity of the drifts, of which a positive unknown's grows with it."""
        return self._intensity * log_scale.growth(self.problem, self.problem.positive, x) ** 2

    def summarize(self, state: Gaussian, u: Array, t: float) -> Array:
        return gaussian.summarize(self.problem, state, u, t)


def whitener(belief: Gaussian) -> tuple[Array, Array]:
    """(T, V): T turns a deviation into independent standard units, and V = T · root.

    Directions without variance are left out, so Vᵀ T is a pseudo-inverse of the root.
    """
    size = np.linalg.norm(belief.root, axis=1) + np.abs(belief.x)
    size = np.where(size > 1e-150, size, np.inf)
    left, values, right = np.linalg.svd(belief.root / size[:, None], full_matrices=False)
    kept = values > RESOLUTION
    return left.T[kept] / values[kept, None] / size, right[kept]


def update_jointly(
    pair: JointGaussian, y: Array, noise_std: Array, considered: Sequence[int] = ()
) -> tuple[Gaussian, Correction]:
    """The Kalman correction of `pair.before`, where `pair.after` holds the expected samples."""
    state, outputs = pair
    size = len(state.x)
    joint = Gaussian(np.concatenate((state.x, outputs.x)), np.vstack((state.root, outputs.root)))
    selection = np.eye(len(y), size + len(y), size)
    joint, correction = gaussian.update(joint, y, outputs.x, selection, noise_std, considered)
    return Gaussian(joint.x[:size], joint.root[:size]), correction
