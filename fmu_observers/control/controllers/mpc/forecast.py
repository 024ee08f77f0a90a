"""What MPC knows of the coming periods, and the model's forecast over them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.control.controllers.base import limits
from fmu_observers.control.controllers.dynamics import Dynamics
from fmu_observers.control.task import Task
from fmu_observers.observers.stored import stored_as

# An economic cost is differentiated twice, which takes a forecast with little noise.
ECONOMIC_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Horizon:
    """One problem. The last five arrays have a row for each period.

    Attributes:
        times: the start of each period, and the end of the last.
        z: as in `Dynamics`, with the inputs before the first move.
        drift: what each period adds to z beyond the model.
        offset: what the controlled variables have beyond the model.
        others: the inputs that are not moved.
        free_moves: the moves of the inputs' references, which cost nothing.
        least, most: the bounds of the constrained variables.
        cost_size: a typical economic cost.
        reserve: the share of each input's rate that the moves after the first leave unused.
    """

    times: Array
    z: Array
    drift: Array
    offset: Array
    others: Array
    setpoints: Array
    free_moves: Array
    least: Array
    most: Array
    cost_size: float = 1.0
    reserve: float = 0.0

    def __len__(self) -> int:
        return len(self.others)

    def periods(self) -> list[tuple[Array, float, float]]:
        """The other inputs, the start and the length of each period."""
        times = self.times.tolist()
        return [(u, t, end - t) for u, t, end in zip(self.others, times, times[1:], strict=False)]


@stored_as("MpcPolicy")
class Policy(NamedTuple):
    """A plan with feedback: in each period, u = inputs + gains·(w − expected).

    Here w is the model's states and the inputs held. Without the feedback, a forecast of an
    unstable plant would leave the plan at the least error.
    """

    inputs: Array
    expected: Array
    gains: Array

    @classmethod
    def open_loop(cls, inputs: Array, size: int) -> "Policy":
        return cls(inputs, np.zeros((len(inputs), size)), np.zeros((*inputs.shape, size)))

    def shifted(self, periods: int, length: int) -> "Policy":
        """The plan as many `periods` later, with its last period repeated up to `length`."""
        rows = np.minimum(np.arange(length) + periods, len(self.inputs) - 1)
        return Policy(*(part[rows] for part in self))


class Forecast(NamedTuple):
    """z at the start and at the end of each period, and the controlled variables at the end."""

    starts: Array
    ends: Array
    outputs: Array


class Forecaster:
    """Runs the model under a policy, within the inputs' limits and rates.

    Attributes:
        outputs: the controlled variables: those with set points, then those with constraints.
        own: the places of w in z.
    """

    def __init__(self, task: Task, period: float) -> None:
        self.outputs = [*task.setpoints, *task.constraints]
        tolerance = ECONOMIC_TOLERANCE if task.economic else None
        self.dynamics = Dynamics(
            task, list(task.actuators), self.outputs, task.cost_variables, tolerance
        )
        self.moved = self.dynamics.augmented_inputs
        self.own = np.append(np.arange(self.dynamics.n), self.moved)
        self.low, self.high, self.max_move = limits(task, list(task.actuators), period)
        self.has_rates = bool(np.isfinite(self.max_move).any())

    def max_moves(self, horizon: Horizon) -> Array:
        """By period and input."""
        shares = np.where(np.arange(len(horizon)), 1 - horizon.reserve, 1.0)
        return np.outer(shares, self.max_move)

    def reachable(self, inputs: Array, held: Array, max_move: Array | None = None) -> Array:
        if self.has_rates:
            most = self.max_move if max_move is None else max_move
            inputs = np.minimum(np.maximum(inputs, held - most), held + most)
        return np.asarray(np.minimum(np.maximum(inputs, self.low), self.high))

    def forecast(self, horizon: Horizon, policy: Policy) -> Forecast:
        flow, own, moved, z = self.dynamics.system.flow, self.own, self.moved, horizon.z
        offsets = policy.inputs - (policy.gains @ policy.expected[..., None])[..., 0]
        starts, ends = np.empty((2, len(horizon), len(z)))
        for start, end, offset, gain, most, period in zip(
            starts,
            ends,
            offsets,
            policy.gains,
            self.max_moves(horizon),
            horizon.periods(),
            strict=True,
        ):
            start[:] = z
            start[moved] = self.reachable(offset + gain.dot(z[own]), z[moved], most)
            z = np.add(flow(start, *period), horizon.drift, out=end)
        return self._with_outputs(horizon, starts, ends)

    def from_starts(self, horizon: Horizon, starts: Array) -> Forecast:
        """Each period from a start of its own, which need not be where the last one ended."""
        flow = self.dynamics.system.flow
        ends = [flow(z, *period) for z, period in zip(starts, horizon.periods(), strict=True)]
        return self._with_outputs(horizon, starts, np.array(ends) + horizon.drift)

    def held(self, horizon: Horizon, forecast: Forecast) -> Array:
        """The inputs before each period's move."""
        return np.vstack((horizon.z[self.moved], forecast.starts[:-1, self.moved]))

    def policy(self, horizon: Horizon, forecast: Forecast, gains: Array) -> Policy:
        expected = np.hstack((forecast.starts[:, : self.dynamics.n], self.held(horizon, forecast)))
        return Policy(forecast.starts[:, self.moved], expected, gains)

    def _with_outputs(self, horizon: Horizon, starts: Array, ends: Array) -> Forecast:
        outputs = self.dynamics.readout.along(ends[:, None], horizon.others, horizon.times[1:])
        return Forecast(starts, ends, outputs[:, 0] + horizon.offset)
