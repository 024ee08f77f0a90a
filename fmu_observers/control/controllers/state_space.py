"""The run-time form of PID and LQR: plain arrays, and one step."""

from dataclasses import dataclass

import numpy as np

from fmu_observers.common.arrays import Array


@dataclass(frozen=True, eq=False)
class StateSpaceController:
    """A sampled linear controller with limits. With s the `signals` minus their `origin`:

        v  = u_ss + C·c + D·s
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

    def step(self, memory: Array | None, signals: Array, held: Array) -> tuple[Array, Array]:
        """(c⁺, u) from c, which is None at the first step."""
        s = signals - self.origin
        c = self.initial @ s if memory is None else memory
        v = self.u_ss + self.C @ c + self.D @ s
        u = np.clip(np.clip(v, held - self.max_move, held + self.max_move), self.low, self.high)
        return self.A @ c + self.B @ s + self.windup @ (u - v), u
