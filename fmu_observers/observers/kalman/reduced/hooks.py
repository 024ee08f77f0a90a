"""The hooks of a kind whose covariance may be reduced."""

from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import SmoothableFilter
from fmu_observers.observers.kalman.reduced.filter import ReducedBelief, ReducedFilter
from fmu_observers.observers.records import DROPPED_SHARE
from fmu_observers.observers.timeline import Node
from fmu_observers.runtime.constants import MAX_DENSE_STATES


class ReducibleFilter(SmoothableFilter[Any]):
    """It stands first among a kind's bases. After `_reduce`, the state is a `ReducedBelief`."""

    def _reduce(self, reduced: ReducedFilter) -> None:
        self._reduced, self.extras = reduced, (DROPPED_SHARE,)

    def _adopted(self, node: Node[Any], first_inputs: Array) -> Node[Any]:
        """A stored node at this rank, though it may date from when the covariance was whole."""
        if not self._reduced or isinstance(node.after, ReducedBelief):
            return node
        before, after = (
            self._reduced.adopt(self.belief(state), first_inputs)
            for state in (node.before, node.after)
        )
        return node._replace(before=before, after=after)

    def initial(self, u: Array, t: float) -> Any:
        return self._reduced.initial(u, t) if self._reduced else super().initial(u, t)  # type: ignore[safe-super]

    def predict(self, state: Any, u: Array, t: float, dt: float) -> Any:
        if self._reduced:
            return self._reduced.predict(state, u, t, dt)[0]
        return super().predict(state, u, t, dt)

    def summarize(self, state: Any, u: Array, t: float) -> Array:
        if self._reduced:
            summary = self._reduced.summarize(state.x, state.covariance, u, t)
            return np.append(summary, state.dropped_share)
        return super().summarize(state, u, t)  # type: ignore[safe-super]

    def belief(self, state: Any) -> Gaussian:
        if not (self._reduced and isinstance(state, ReducedBelief)):
            return super().belief(state)  # type: ignore[safe-super]
        if (size := len(state.x)) > MAX_DENSE_STATES:
            raise InputError(
                f"The covariance of {size:,} states is too large to write out. Read each `std`, "
                "and give a sum or a difference of states as one of the `formulas`."
            )
        plan, (root, remainder) = self._reduced.plan, state.covariance
        rest = np.diag(np.sqrt(plan.margin * remainder))
        return Gaussian(state.x, np.hstack((root[:, : plan.rank], rest)))
