"""An observer that is to be exported, and the reasons why one cannot be."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing
from fmu_observers.control.controllers.state_space import StateSpaceController
from fmu_observers.control.task import Task
from fmu_observers.fmi.engine import EngineSystem
from fmu_observers.fmi.native.spec import NativeEngine
from fmu_observers.models.system import System
from fmu_observers.observers.base import Observer
from fmu_observers.observers.native.kinds import NativeKind, native_kind_of, observer_spec
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.registry import KINDS
from fmu_observers.runtime.library import Unavailable

# Nothing is allocated in a step, so there is room for a master that steps more often than the log.
SPARE, MIN_LATE_STEPS = 4, 500
MAX_HISTORY = 20_000_000  # numbers


@dataclass(frozen=True, eq=False)
class Control:
    """A controller as it was designed for its task.

    Attributes:
        lagged: whether its moves are taken to reach the plant one step late.
    """

    kind: str
    controller: StateSpaceController
    task: Task
    lagged: bool = False


@dataclass(frozen=True, eq=False)
class ExportedSensor:
    """All that an exported FMU computes. Times are in the observer's unit.

    Attributes:
        first_inputs, first_time: where the inputs start, and what a gain may be designed for.
        period: the usual step, if there is one.
        late_steps: the most steps that the longest delay is known to span.
        packaged: whether it goes into an SSP package, wired to its plant.

    Raises:
        InputError: naming what cannot be exported.
    """

    observer: Observer[Any]
    first_inputs: Array
    first_time: float = 0.0
    period: float | None = None
    late_steps: int = 0
    control: Control | None = None
    packaged: bool = False

    def __post_init__(self) -> None:
        if self.problem.balances:
            raise InputError(
                f"`balances` ({listing(self.problem.balances)}) cannot be exported. Remove "
                "[balances], or reduce the model by them."
            )
        if not isinstance(self._system.engine, NativeEngine):
            raise InputError(
                f"The model {self.problem.model.name} cannot be exported in an observer: its state "
                "cannot be corrected, so it would be simulated again from the start at each "
                "sample. Export the model for Model Exchange; `inspect` says more."
            )
        self._check_starts()
        size, reduced = len(self.problem.priors) + 2, self.observer._reduced
        width = 3 * reduced.plan.columns if reduced else size
        if self.reach and self.capacity * size * width > MAX_HISTORY:
            raise InputError(
                f"A `delay` of {self.reach:g} spans too many steps to be exported: the FMU would "
                f"keep {self.capacity:,} states of the observer. Check its unit, or thin the log."
            )

    @property
    def problem(self) -> Problem:
        return self.observer.problem

    @property
    def reach(self) -> float:
        return longest_delay(self.problem)

    @property
    def capacity(self) -> int:
        """How many rows the FMU keeps. A late sample and a controller's move each add one."""
        sensors = self.problem.sensors.values()
        late = sum(bool(sensor.delay) + bool(sensor.average) for sensor in sensors)
        per_step = 1 + late + bool(self.control)
        steps = max(SPARE * self.late_steps, MIN_LATE_STEPS) if self.reach else 1
        return per_step * (steps + 1) + max(late, len(sensors)) + 1

    @property
    def _system(self) -> EngineSystem:
        """The model's own system, with every input an input."""
        return _in_python(getattr(self.problem.system, "plain", self.problem.system))

    @property
    def engine(self) -> NativeEngine:
        engine = _in_python(getattr(self.problem.system, "inner", self.problem.system)).engine
        assert isinstance(engine, NativeEngine)
        return engine

    @property
    def native_kind(self) -> NativeKind:
        native_kind = native_kind_of(self.observer)
        assert native_kind, "`check_kind` comes first"
        return native_kind

    @cached_property
    def spec(self) -> dict[str, Any]:
        """The observer's, with a start for each unknown that replaces an equation."""
        try:
            spec = observer_spec(self.observer, self.native_kind, self.first_inputs)
        except Unavailable as reason:
            raise InputError(
                f"This {self.native_kind.name} observer cannot be exported: {reason}. Change "
                "that, or use the kind ekf."
            ) from None
        found = self._system.start_unknowns(self.first_inputs, self.first_time)
        own = [found.get(name, np.nan) for name in self.problem.priors]
        return spec | {"start": np.where(np.isnan(spec["start"]), own, spec["start"])}

    def _check_starts(self) -> None:
        """The equation that an unknown replaces is not in the FMU, to give it a start."""
        here = self._system.start_unknowns(self.first_inputs, self.first_time)
        unset = [name for name in here if self.problem.priors[name].start is None]
        if unset and (equations := self.problem.model.equations):
            import casadi as ca

            moving = ca.vertcat(equations.time, equations.vector(self.problem.layout.inputs))
            starts = equations.resolve(ca.vertcat(ca.SX(0, 1), *equations.starts.values()))
            for name in unset:
                value = equations.resolve(equations.vector([name]))
                value = ca.substitute(value, equations.vector(equations.starts), starts)
                if ca.depends_on(value, moving):
                    raise InputError(
                        f"The unknown {name} would start from the first inputs or time, by an "
                        f"equation that cannot be exported. Give it a `start` (now {here[name]:g})."
                    )


def _in_python(system: System) -> EngineSystem:
    system = getattr(system, "reference", system)
    assert isinstance(system, EngineSystem)
    return system


def longest_delay(problem: Problem) -> float:
    """How far back a row reaches: by a sensor's delay and period, then by an input's delay."""
    plan = problem.augmentation
    reach = max(sensor.delay + (sensor.average or 0.0) for sensor in problem.sensors.values())
    return reach + (float(plan.input_delays.max(initial=0.0)) if plan else 0.0)


def check_kind(kind: str) -> None:
    """Refuse a kind of observer that has no C implementation."""
    kinds = [name for name, entry in KINDS.items() if entry.native]
    if kind not in kinds:
        raise InputError(f"The kind {kind} cannot be exported. These can: {listing(kinds)}.")
