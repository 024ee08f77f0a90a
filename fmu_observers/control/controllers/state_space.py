"""The run-time form of PID and LQR: plain arrays, and one step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.stored import stored_as

# What is left after each period of a bias that no integral could take up.
FADING = 0.95


@stored_as("LinearControl")
class LinearState(NamedTuple):
    """The memory c, and the bias b that lets a controller take over without a bump."""

    memory: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class StateSpaceController:
    """A sampled linear controller with limits. With s the `signals` minus their `origin`:

        v  = u_ss + C·c + D·s + b
        u  = v, kept within `max_move` of the inputs held, then within `low` and `high`
        c⁺ = A·c + B·s + windup·(u − v),  from c = initial·s at the first step

    Attributes:
        signals: names of estimates, of inputs as held before the move, and `setpoint(NAME)`.
        inputs: the names of u.
        u_ss: the inputs at the steady state.
        max_move: the largest move in one period.
    """

    period: float
    signals: tuple[str, ...]
    inputs: tuple[str, ...]
    origin: Array
    u_ss: Array
    A: Array
    B: Array
    C: Array
    D: Array
    windup: Array
    initial: Array
    low: Array
    high: Array
    max_move: Array

    def step(
        self, state: LinearState | None, signals: Array, held: Array
    ) -> tuple[LinearState, Array]:
        """The next state and u. The state is None at the first step."""
        s = signals - self.origin
        c, bias = state or (self.initial @ s, np.zeros_like(held))
        v = self.u_ss + self.C @ c + self.D @ s + bias
        u = np.clip(np.clip(v, held - self.max_move, held + self.max_move), self.low, self.high)
        return LinearState(self.A @ c + self.B @ s + self.windup @ (u - v), FADING * bias), u

    def matched(self, signals: Array, held: Array) -> LinearState:
        """The state from which the next step leaves the inputs as they are `held`."""
        s = signals - self.origin
        c, integrals = self.initial @ s, np.diag(self.A) == 1
        gap = held - self.u_ss - self.C @ c - self.D @ s
        taken = np.linalg.lstsq(self.C[:, integrals], gap)[0]
        c[integrals] += taken
        return LinearState(c, gap - self.C[:, integrals] @ taken)
