"""The base of every controller, and any Python function as one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.control.controllers.state_space import StateSpaceController
from fmu_observers.control.task import Task, attribute, pick
from fmu_observers.models.differences import central_differences

# The column that is 1 while a controller applies a safe input in place of its own.
FAILED = "solve_failed"
Values = Mapping[str, float]
Function = Callable[[float, Values], Values]


class LinearisedController(NamedTuple):
    """A controller near a point: c⁺ = Ac + Bs and u = Cc + Ds.

    If it is `constrained`, that holds only as long as the same limits and constraints bind.
    """

    signals: Sequence[str]
    inputs: Sequence[str]
    A: Array
    B: Array
    C: Array
    D: Array
    constrained: bool = False

    @classmethod
    def static(
        cls, signals: Sequence[str], inputs: Sequence[str], gain: Array
    ) -> "LinearisedController":
        empty = np.zeros((0, 0)), np.zeros((0, len(signals))), np.zeros((len(inputs), 0))
        return cls(signals, inputs, *empty, gain)


class Controller(ABC):
    """The base of every controller: a block from estimates to inputs.

    To add one, write `__call__`, and `start` if it has a memory to clear. It is given, by name,
    the observer's estimates, the inputs as they are held, and each `setpoint(NAME)`. It returns
    new values for any inputs, set points (for a cascade) and `extras`; the rest stay.

    Args:
        period: the time between its moves; by default the loop's step.

    Attributes:
        extras: the names of its own result columns.
        state: all that it remembers between moves, as a value that a checkpoint can hold.
        failure: why its last move was a safe one in place of its own; empty if it was not.
        time_limit: the seconds that a move may take, for a controller that iterates.

    Examples:
        >>> from fmu_observers.control import Controller
        >>> class Thermostat(Controller):
        ...     def __call__(self, t, estimates):
        ...         return {"Q1": 100 if estimates["TS"] < estimates["setpoint(TS)"] else 0}
        >>> Thermostat(period=5)(0, {"TS": 22, "setpoint(TS)": 40})
        {'Q1': 100}
    """

    period: float | None = None
    extras: tuple[str, ...] = ()
    state: Any = None
    failure: str = ""
    time_limit: float | None = None

    def __init__(self, period: float | None = None) -> None:
        self.period = None if period is None else checks.number("period", period, above=0)

    def start(self, task: Task, period: float) -> None:  # noqa: B027 (optional)
        """Get ready for a run from time 0.

        Args:
            task: the loop's set points, actuators and constraints, and the observer's problem.
            period: the time between this controller's moves in the run.
        """

    def take_over(self, t: float, estimates: Values) -> None:  # noqa: B027 (optional)
        """Get ready to start from the inputs as they are held, without a bump.

        Args:
            t: the time of the next move.
            estimates: what `__call__` will be given then.
        """

    @abstractmethod
    def __call__(self, t: float, estimates: Values) -> Values: ...

    def local_law(self, t: float, estimates: Values) -> LinearisedController | None:
        """Linearise the controller at the end of a run, for `Loop.stability`.

        Args:
            t: the time.
            estimates: what `__call__` would be given.

        Returns:
            The matrices of c⁺ = Ac + Bs and u = Cc + Ds, or None if it has no linearisation.
        """
        return None


class Feedback(Controller):
    """A controller made from a function without memory.

    Args:
        function: from (time, estimates by name) to inputs by name.
        period: the time between its moves; by default the loop's step.

    Examples:
        >>> from fmu_observers.control import Feedback
        >>> heater = Feedback(lambda t, estimates: {"Q1": 5 * (40 - estimates["TS"])}, period=10)
        >>> heater(0, {"TS": 30})
        {'Q1': 50}
    """

    def __init__(self, function: Function, period: float | None = None) -> None:
        super().__init__(period)
        if not callable(function):
            raise InputError(f"A controller is a function of (time, estimates), not {function!r}.")
        self._function = function

    def start(self, task: Task, period: float) -> None:
        self._task = task

    def __call__(self, t: float, estimates: Values) -> Values:
        return self._function(t, estimates)

    def local_law(self, t: float, estimates: Values) -> LinearisedController | None:
        problem = self._task.problem
        inputs = [name for name in self(t, estimates) or () if name in self._task.inputs]
        variables = {v.name: v for v in (*problem.reported, *problem.system.inputs)}

        def moves(values: Array) -> Array:
            point = {**estimates, **dict(zip(variables, values.tolist(), strict=True))}
            return pick({**estimates, **self(t, point)}, inputs)

        steps = 1e-6 * np.array([variable.scale for variable in variables.values()])
        try:
            gains = central_differences(moves, pick(estimates, list(variables)), steps)
        except (ArithmeticError, ValueError, TypeError):  # a point beside the function's domain
            return None
        return LinearisedController.static(list(variables), inputs, gains)


class LinearController(Controller):
    """A controller whose `design` gives a `StateSpaceController`, which is all that runs."""

    @abstractmethod
    def design(self, task: Task, period: float) -> StateSpaceController:
        """Work out the controller's matrices.

        Args:
            task: the loop's set points, actuators and constraints, and the observer's problem.
            period: the time between moves.

        Returns:
            The sampled linear controller, with its limits.
        """

    def start(self, task: Task, period: float) -> None:
        self.state_space = self.design(task, period)
        self.state = None

    def take_over(self, t: float, estimates: Values) -> None:
        linear = self.state_space
        self.state = linear.matched(pick(estimates, linear.signals), pick(estimates, linear.inputs))

    def __call__(self, t: float, estimates: Values) -> Values:
        linear = self.state_space
        signals, held = pick(estimates, linear.signals), pick(estimates, linear.inputs)
        self.state, u = linear.step(self.state, signals, held)
        return dict(zip(linear.inputs, u.tolist(), strict=True))

    def local_law(self, t: float, estimates: Values) -> LinearisedController:
        linear = self.state_space
        return LinearisedController(
            linear.signals, linear.inputs, linear.A, linear.B, linear.C, linear.D
        )


def limits(task: Task, names: Sequence[str], period: float) -> tuple[Array, Array, Array]:
    """The least and the greatest value of the named inputs, and their largest move in a period."""
    actuators = {name: task.actuators[name] for name in names}
    low, high, rate = (attribute(actuators, key) for key in ("min", "max", "rate"))
    return low, high, rate * period
