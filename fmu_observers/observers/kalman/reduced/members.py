"""An ensemble with fewer members than states."""

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman.points import failed, flows_at
from fmu_observers.observers.kalman.reduced.filter import ReducedBelief, ReducedFilter

# Members that bounds keep nearer than this to the estimate, in standard deviations, show only the
# errors of integration.
MIN_REACH = 0.01


class ReducedEnsemble(ReducedFilter):
    """A reduced-rank filter whose directions go through the model as members.

    These are placed anew at each step, with just the mean and the covariance of the directions. So
    they have no errors of sampling, which would correlate states that have nothing in common.
    """

    def _stepped(self, state: ReducedBelief, u: Array, t: float, dt: float) -> tuple[Array, Array]:
        problem, rank, x, root = self.problem, self.plan.rank, state.x, state.covariance.root
        angles = np.outer(np.arange(1, rank + 1), np.arange(rank + 1) + 0.5) * np.pi / (rank + 1)
        pattern = np.sqrt(2) * np.cos(angles)  # its rows are orthogonal, with mean 0 and variance 1
        offsets = (root[:, :rank] @ pattern).T
        room = np.where(offsets > 0, problem.upper - x, x - problem.lower)
        is_out = np.abs(offsets) > room
        reach = (room[is_out] / np.abs(offsets[is_out])).min(initial=1.0)
        if reach < MIN_REACH:
            return super()._stepped(state, u, t, dt)
        ends = flows_at(problem.system, problem.clip(x + reach * offsets), u, t, dt)
        if failed(ends).any():
            return super()._stepped(state, u, t, dt)
        # This step is also the one whose switches the model remembers.
        probes = problem.system.tangent(x, u, t, dt, root[:, rank:], keep=True)[1]
        mean = ends.mean(axis=0)
        return mean, np.hstack(((ends - mean).T @ pattern.T / ((rank + 1) * reach), probes))
