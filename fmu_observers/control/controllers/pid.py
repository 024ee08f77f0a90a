"""PID loops, each from one estimate to one input."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.control.controllers.base import LinearController, limits
from fmu_observers.control.controllers.state_space import StateSpaceController
from fmu_observers.control.task import Task, pick, setpoint_name

# The derivative is filtered over this fraction of its own time.
DERIVATIVE_FILTER = 0.1


@dataclass(frozen=True)
class Gains:
    """The settings of one PID loop.

    With y the controlled estimate and e = set point − y, the input is
    u = start + gain·(e + ∫e dt/integral_time − derivative_time·y').

    Attributes:
        controls: the name of y.
        gain: negative where more input lowers y.
        integral_time: by default there is no integral action.
        derivative_time: by default there is no derivative action.

    Examples:
        >>> from fmu_observers.control import PID, Gains
        >>> controller = PID({"Q1": Gains("TS", 5, integral_time=120)}, period=10)
    """

    controls: str
    gain: float
    _: KW_ONLY
    integral_time: float = math.inf
    derivative_time: float = 0.0

    def __post_init__(self) -> None:
        checks.number("gain", self.gain)
        checks.number("derivative_time", self.derivative_time, least=0)
        if self.integral_time != math.inf:
            checks.number("integral_time", self.integral_time, above=0)


class PID(LinearController):
    """PID with a filtered derivative of the estimate, and anti-windup by back-calculation.

    While an input is at a limit, its integral tends to that limit over the integral time.

    Args:
        loops: the `Gains` of each input.
        period: the time between moves; by default the loop's step.

    Examples:
        >>> import fmu_observers as fo
        >>> from fmu_observers.control import PID, Actuator, Gains, Loop
        >>> controller = PID({"Q1": Gains("TS", 5, integral_time=120)}, period=10)
        >>> task = {"setpoints": {"TS": 40}, "actuators": {"Q1": Actuator()}}
        >>> with fo.load("tclab") as model:
        ...     observer = fo.EKF(model, {"TS": 0.05})
        ...     record = Loop(model, observer, controller, **task).run(stop=800)
        >>> print(round(record["plant(TS)"][-1]))
        40
    """

    def __init__(self, loops: Mapping[str, Gains], period: float | None = None) -> None:
        super().__init__(period)
        self._loops = dict(loops)

    def design(self, task: Task, period: float) -> StateSpaceController:
        self._check(task)
        inputs = tuple(self._loops)
        controlled = list(dict.fromkeys(gains.controls for gains in self._loops.values()))
        m, p = len(inputs), len(controlled)
        # The memory holds each loop's integral, then its filtered estimate.
        A, B, C = np.zeros((2 * m, 2 * m)), np.zeros((2 * m, 2 * p)), np.zeros((m, 2 * m))
        D, windup, initial = np.zeros((m, 2 * p)), np.zeros((2 * m, m)), np.zeros((2 * m, 2 * p))
        for i, gains in enumerate(self._loops.values()):
            y, lag = controlled.index(gains.controls), m + i
            D[i, [y, p + y]] = -gains.gain, gains.gain
            if share := period / gains.integral_time:
                A[i, i], C[i, i], B[i], windup[i, i] = 1, 1, share * D[i], min(share, 1)
            if gains.derivative_time:
                span = DERIVATIVE_FILTER * gains.derivative_time + period
                A[lag, lag], B[lag, y], initial[lag, y] = 1 - period / span, period / span, 1
                C[i, lag] = gains.gain * gains.derivative_time / span
                D[i, y] -= C[i, lag]
        used = C.any(axis=0)
        return StateSpaceController(
            period,
            (*controlled, *map(setpoint_name, controlled)),
            inputs,
            np.tile(pick(task.first_setpoints, controlled), 2),
            pick(task.inputs, inputs),
            A[np.ix_(used, used)],
            B[used],
            C[:, used],
            D,
            windup[used],
            initial[used],
            *limits(task, inputs, period),
        )

    def _check(self, task: Task) -> None:
        task.check_regulated("PID")
        for name, gains in self._loops.items():
            if name not in task.actuators:
                raise InputError(f"PID: {name} is no actuator. {suggest(name, task.actuators)}")
            if gains.controls not in task.setpoints:
                raise InputError(
                    f"PID: {name} controls '{gains.controls}', which has no set point. "
                    f"{suggest(gains.controls, task.setpoints)}"
                )
