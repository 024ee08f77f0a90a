"""Joint beliefs: of a state and its successor for smoothing, or of a state and its outputs."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.base import Observer, State
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.records import Correction, Signals

# A direction with less spread than this, relative to its states, holds only rounding errors.
RESOLUTION = 1e-10


class JointGaussian(NamedTuple):
    """The corrected belief at one instant, and its prediction for the next.

    The roots share their columns: `before.root · after.rootᵀ` is the cross-covariance.
    """

    before: Gaussian
    after: Gaussian

    @classmethod
    def of(cls, before: Gaussian, x: Array, carried: Array, *added: Array) -> "JointGaussian":
        """From the prediction `x`, the image of `before.root`, and roots of further spread."""
        after = np.hstack((carried, *added))
        padded = np.zeros((len(before.x), after.shape[1]))
        padded[:, : carried.shape[1]] = before.root
        return cls(Gaussian(before.x, padded), Gaussian(x, after))

    @classmethod
    def last(cls, belief: Gaussian) -> "JointGaussian":
        """The link of an instant that has no next one."""
        return cls.of(belief, belief.x, np.zeros_like(belief.root))

    def predicted(self) -> Gaussian:
        """`after`, with a square root."""
        return Gaussian(self.after.x, gaussian.merge_roots(self.after.root))


class SmoothableFilter(Observer[State]):
    """An observer whose prediction also gives a `JointGaussian`."""

    @abstractmethod
    def link(self, state: State, u: Array, t: float, dt: float) -> tuple[State, JointGaussian]:
        """`predict`, and how its result depends on `state`."""

    @abstractmethod
    def belief(self, state: State) -> Gaussian:
        """The mean and a root of the covariance."""

    def predict(self, state: State, u: Array, t: float, dt: float) -> State:
        return self.link(state, u, t, dt)[0]

    def links(self, signals: Signals) -> Iterator[JointGaussian]:
        """A link for each row, with every sample taken at its row's time."""
        times = signals.times.tolist()
        state = self.initial(signals.inputs[0], times[0])
        for row, (t, u) in enumerate(zip(times, signals.inputs, strict=True)):
            state, _ = self.correct(state, u, t, signals.measurements[row])
            if row + 1 < len(times):
                state, link = self.link(state, u, t, times[row + 1] - t)
                yield link
        yield JointGaussian.last(self.belief(state))


def whitener(belief: Gaussian) -> tuple[Array, Array]:
    """(T, V): T turns a deviation into independent units of spread, and V = T · root.

    Directions without spread are left out, so Vᵀ T is a pseudo-inverse of the root.
    """
    size = np.linalg.norm(belief.root, axis=1) + np.abs(belief.x)
    size = np.where(size > 1e-150, size, np.inf)
    left, spreads, right = np.linalg.svd(belief.root / size[:, None], full_matrices=False)
    kept = spreads > RESOLUTION
    return left.T[kept] / spreads[kept, None] / size, right[kept]


def update_jointly(link: JointGaussian, y: Array, noise_std: Array) -> tuple[Gaussian, Correction]:
    """The Kalman correction of `link.before`, where `link.after` holds the expected samples."""
    state, outputs = link
    size = len(state.x)
    joint = Gaussian(np.concatenate((state.x, outputs.x)), np.vstack((state.root, outputs.root)))
    selection = np.eye(len(y), size + len(y), size)
    joint, correction = gaussian.update(joint, y, outputs.x, selection, noise_std)
    return Gaussian(joint.x[:size], joint.root[:size]), correction
