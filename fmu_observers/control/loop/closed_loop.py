"""A plant, sensors, an observer, controllers and actuators, wired by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, listing, located, warn
from fmu_observers.control.blocks import (
    Actuator,
    Constraint,
    Setpoint,
    Signal,
    Transmitter,
    value_at,
)
from fmu_observers.control.controllers.base import Controller, Feedback, Function
from fmu_observers.control.loop import sensors as sensing
from fmu_observers.control.loop.cosimulation import Cosimulation, Wiring
from fmu_observers.control.loop.plant import Plant, Process
from fmu_observers.control.loop.record import Record
from fmu_observers.control.task import make_task
from fmu_observers.models.model import Model
from fmu_observers.observers.base import Observer
from fmu_observers.observers.problem import Problem

if TYPE_CHECKING:
    from fmu_observers.control.loop.stability import Stability

Controllers = Controller | Function | Sequence[Controller | Function] | None


class Loop:
    """A simulated plant under a controller that acts on an observer's estimates.

    Times are in the observer's time unit, and values in its model's units.

    At each instant the order is: scenario and set points, plant, sensors, observer, and each
    controller that is due with its actuators. The plant then steps to the next instant.

    Args:
        plant: a `Plant`, or just its model, which may be the observer's own.
        observer: any observer; its measurements are the sensors of the loop.
        controller: a `Controller`, a function of (time, estimates) that gives inputs by name,
            a list of these in their order, or None for open loop.
        setpoints: a number, a function of time or a `Setpoint` for each controlled variable.
        actuators: the inputs that PID, LQR and MPC move, and the limits of any input.
        constraints: the bounds that MPC keeps on other variables.
        sensors: how measurements differ from what the observer assumes.
        scenario: a signal for any input or parameter of the plant. The observer is told those
            that it takes as inputs; the others are unmeasured disturbances.
        running_cost: a formula of model variables, as in "price*Q", whose integral MPC minimises.
        final_cost: likewise, at the end of the batch or of each plan. Negate what you maximise.
        batch_end: the time past which MPC does not plan, so that its horizon shrinks.

    Attributes:
        task: the set points, actuators and constraints, with their defaults filled in.
        process: the plant under the observer's names and units.

    Examples:
        >>> import fmu_observers as fo
        >>> from fmu_observers.control import LQR, Actuator, Loop
        >>> controller = LQR(period=10)
        >>> task = {"setpoints": {"TS": 40}, "actuators": {"Q1": Actuator()}}
        >>> with fo.load("tclab") as model:
        ...     observer = fo.EKF(model, {"TS": 0.05})
        ...     loop = Loop(model, observer, controller, **task)
        ...     record = loop.run(stop=800)
        ...     print(loop.stability().stable)
        True
        >>> print(round(record["plant(TS)"][-1]))
        40
    """

    def __init__(
        self,
        plant: Plant | Model,
        observer: Observer[Any],
        controller: Controllers = None,
        *,
        setpoints: Mapping[str, Signal | Setpoint] | None = None,
        actuators: Mapping[str, Actuator] | None = None,
        constraints: Mapping[str, Constraint] | None = None,
        sensors: Mapping[str, Transmitter] | None = None,
        scenario: Mapping[str, Signal] | None = None,
        running_cost: str | None = None,
        final_cost: str | None = None,
        batch_end: float | None = None,
    ) -> None:
        if not isinstance(plant, Plant | Model) or not isinstance(observer, Observer):
            raise InputError("A loop takes a model from `load` or a `Plant`, then an observer.")
        self.observer = observer
        problem, scenario = observer.problem, dict(scenario or {})
        listed = controller if isinstance(controller, Sequence) else [controller]
        controllers = [
            c if isinstance(c, Controller) else Feedback(c) for c in listed if c is not None
        ]
        if controllers and (both := [name for name in actuators or {} if name in scenario]):
            raise InputError(
                f"Both the scenario and the controller move {listing(both)}. Keep one of the two."
            )
        process = Process(plant if isinstance(plant, Plant) else Plant(plant), problem, scenario)
        first = _first_values(process, scenario)
        self.process = process
        blocks = setpoints or {}, actuators or {}, constraints or {}
        self.task = make_task(
            problem, first, *blocks, scenario, running_cost, final_cost, batch_end
        )
        first = {n: process.default(n) for n in process.driven} | first | dict(self.task.inputs)
        transmitters = sensing.completed(sensors or {}, problem)
        _warn_of_unsimulated(problem, self.task.actuators)
        self._wiring = Wiring(
            process, observer, controllers, self.task, transmitters, scenario, first
        )
        self._last: Cosimulation | None = None

    def run(
        self, stop: float, step: float | None = None, *, seed: int = 0, true_state: bool = False
    ) -> Record:
        """Run from time 0, with the observer reset and the controllers started anew.

        Args:
            stop: the time at which the run ends.
            step: the longest time between rows, and the period of blocks that have none; by
                default the shortest period of a controller or a sensor.
            seed: of the sensors' noise.
            true_state: give the controllers the plant's own values in place of estimates.

        Returns:
            A `Record` with a row for each instant.

        Raises:
            RunError: with the `Record` up to the failure as `partial`.
        """
        stop = checks.number("stop", stop, above=0)
        step = self._default_step() if step is None else checks.number("step", step, above=0)
        seed = checks.count("seed", seed, 0, 2**63)
        wiring = self._wiring
        if true_state:
            if self.hidden_states:
                raise InputError(
                    f"The plant has no {listing(self.hidden_states)}, so there is no true state "
                    "to run on. Give its own names for them under `names`."
                )
            wiring = replace(wiring, observer=None)
        self._last = None
        run = Cosimulation(wiring, stop, step, seed)
        record = run.run()
        self._last = None if true_state else run
        return record

    @property
    def hidden_states(self) -> list[str]:
        """The states and controlled variables of the observer's model that the plant lacks."""
        task = self.task
        needed = [*(x.name for x in task.problem.model.states), *task.setpoints, *task.constraints]
        return [name for name in dict.fromkeys(needed) if not self.process.has(name)]

    def stability(self) -> "Stability":
        """Linearise the loop where the last run ended.

        Returns:
            The poles of the `plant`, the `controller` and the `observer`, and whether the loop
            is `stable`.
        """
        from fmu_observers.control.loop.stability import stability

        if self._last is None:
            raise InputError("Poles are taken at the end of a run on estimates. Call `run` first.")
        return stability(self._last)

    def _default_step(self) -> float:
        blocks: list[Controller | Transmitter] = [*self._wiring.controllers]
        blocks += self._wiring.transmitters.values()
        periods = [block.period for block in blocks if block.period]
        if not periods:
            raise InputError("No block has a `period`. Give the controller one, or give a `step`.")
        return min(periods)


def _warn_of_unsimulated(problem: Problem, moved: Mapping[str, Actuator]) -> None:
    if problem.augmentation is None:
        return
    features = problem.augmentation.features
    if features.doses or features.batch is not None:
        warn("A loop has no log, so it runs as one batch and without doses.")
    if late := [n for n, entry in features.inputs.items() if entry.delay and n in moved]:
        warn(
            f"The plant and the observer have the `delay` of {listing(late)}, but no controller "
            "is designed for it. Keep the loop slow beside that delay."
        )


def _first_values(process: Process, scenario: Mapping[str, Signal]) -> dict[str, float]:
    first = {}
    for name in process.driven:
        with located(f"scenario {name}"):
            value = value_at(scenario[name], 0.0) if name in scenario else None
            value = process.given(name) if value is None else value
            if value is not None:
                first[name] = checks.number("value", value)
    return first
