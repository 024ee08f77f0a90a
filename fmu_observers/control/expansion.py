"""First and second derivatives of each stage of a trajectory, from simulations alone."""

from collections.abc import Callable

import numpy as np

from fmu_observers.common.arrays import Array

# Mixed derivatives take a simulation for each pair of variables, so past this many there are none.
MAX_MIXED = 24
# Steps, as fractions of a variable's range. Co-Simulation steps have more noise to rise above.
STEP = {True: 2e-4, False: 1e-3}


def difference_steps(centres: Array, sizes: Array, smooth: bool) -> Array:
    """A large variable may bend within a small range, so the range counts where it is known."""
    return np.asarray(STEP[smooth] * np.maximum(np.ptp(centres, axis=0), 0.1 * sizes))


class Expansion:
    """A quadratic fit around each row of `centres`, from points between `low` and `high`.

    `function` maps points, by stage and point, to results, by stage and point.

    Attributes:
        jacobians: by stage, result and variable.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        centres: Array,
        steps: Array,
        low: Array,
        high: Array,
    ) -> None:
        size = centres.shape[1]
        first = np.where(centres + steps > high, -steps, steps)
        mirrored = (low <= centres - first) & (centres - first <= high)
        first, second = first[..., None], np.where(mirrored, -first, 2 * first)[..., None]
        self._pairs = i, j = np.triu_indices(size if size <= MAX_MIXED else 0, 1)
        near, far = first * np.eye(size), second * np.eye(size)
        offsets = np.hstack((0 * near[:, :1], near, far, near[:, i] + near[:, j]))
        results = function(centres[:, None] + offsets)
        to_near, to_far, to_both = np.split(results[:, 1:] - results[:, :1], [size, 2 * size], 1)
        self._pure = 2 * (to_far / second - to_near / first) / (second - first)
        self._mixed = (to_both - to_near[:, i] - to_near[:, j]) / (first[:, i] * first[:, j])
        self.jacobians: Array = (to_near / first - self._pure * first / 2).transpose(0, 2, 1)

    def hessians(self, weights: Array) -> Array:
        """For each stage, the second derivatives of its results' sum under its `weights`."""
        (i, j), size = self._pairs, self._pure.shape[1]
        hessians = (self._pure @ weights[..., None]) * np.eye(size)
        hessians[:, i, j] = hessians[:, j, i] = (self._mixed @ weights[..., None])[..., 0]
        return np.asarray(hessians)
