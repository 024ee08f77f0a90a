"""One run of a loop: the master that steps every block in order."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, suggest
from fmu_observers.common.journal import MAX_CELLS, new_table, written_rows
from fmu_observers.common.progress import progress
from fmu_observers.control.blocks import Actuator, Signal, Steps, Transmitter, value_at
from fmu_observers.control.controllers.base import Controller
from fmu_observers.control.loop.clock import Schedule
from fmu_observers.control.loop.plant import Process
from fmu_observers.control.loop.record import Record
from fmu_observers.control.loop.sensors import SampledSensor
from fmu_observers.control.task import Task, pick, residual_name, setpoint_name
from fmu_observers.observers.base import Observer


@dataclass(frozen=True, eq=False)
class Wiring:
    """The blocks of a loop. Without an `observer`, controllers see the plant's own values.

    Attributes:
        first: the value at time 0 of each variable that the loop writes to the plant.
    """

    process: Process
    observer: Observer[Any] | None
    controllers: Sequence[Controller]
    task: Task
    transmitters: Mapping[str, Transmitter]
    scenario: Mapping[str, Signal]
    first: Mapping[str, float]


class Cosimulation:
    """A row for each instant at which a block is due, a sample arrives or a signal changes.

    Attributes:
        periods: of each controller.
        seen: what the controllers are given: estimates, inputs, set points and residuals.
    """

    def __init__(self, wiring: Wiring, stop: float, step: float, seed: int) -> None:
        self.wiring, self.stop, self.step = wiring, stop, step
        task = wiring.task
        self.periods = [controller.period or step for controller in wiring.controllers]
        self._setpoints = {setpoint_name(n): point.value for n, point in task.setpoints.items()}
        self._schedule(seed)
        self._driven = dict(wiring.first)
        self._extras = {name: 0.0 for block in wiring.controllers for name in block.extras}
        self._overridden: set[str] = set()
        self._free = {v.name: Actuator(min=v.min, max=v.max) for v in task.problem.system.inputs}
        self._reported = [variable.name for variable in task.problem.reported]
        self.seen = {setpoint_name(name): value for name, value in task.first_setpoints.items()}
        own = wiring.observer.columns.names if wiring.observer else ("time",)
        names = [*own, *task.inputs, *self._setpoints]
        names += [f"measured({name})" for name in self._channels]
        self._unknown = [name for name in wiring.scenario if name not in task.inputs]
        names += [f"plant({name})" for name in (*wiring.process.shown, *self._unknown)]
        self._columns = list(dict.fromkeys([*names, *self._extras]))
        if len(self._ticks) * len(self._columns) > MAX_CELLS:
            raise InputError(f"The result would pass {MAX_CELLS:,} numbers. Take longer periods.")

    def _schedule(self, seed: int) -> None:
        wiring, step = self.wiring, self.step
        signals = [*wiring.scenario.values(), *self._setpoints.values()]
        changes = [t for s in signals if isinstance(s, Steps) for t in s.times.tolist()]
        changes = [t for t in changes if 0 < t < self.stop]
        blocks = wiring.transmitters
        spans = [s for block in blocks.values() for s in (block.period, block.delay) if s]
        self._clock = clock = Schedule(self.stop, [step, *self.periods, *spans, *changes])
        self._due = [clock.every(period) for period in self.periods]
        sensors = wiring.task.problem.sensors
        self._channels = {
            name: SampledSensor(name, block, sensors[name], clock, step, seed)
            for name, block in blocks.items()
        }
        series = [clock.every(step), *self._due]
        series += [s for c in self._channels.values() for s in (c.taken, c.arriving)]
        self._ticks = sorted({clock.last, *map(clock.ticks, changes)}.union(*set(series)))

    def run(self) -> Record:
        wiring = self.wiring
        if wiring.observer:
            wiring.observer.reset()
        for controller, period in zip(wiring.controllers, self.periods, strict=True):
            controller.start(wiring.task, period)
        wiring.process.start(self._written())
        # Only a run on estimates is the result that a crash must not lose.
        shape = len(self._ticks), len(self._columns)
        table = new_table(shape[0], self._columns) if wiring.observer else np.full(shape, np.nan)
        title = "Running the loop" if wiring.observer else "Running on the true state"
        with closing(wiring.process), progress(title, len(table)) as advance:
            try:
                for index, tick in enumerate(self._ticks):
                    table[index] = pick(self._instant(tick, table[:index]), self._columns)
                    advance(1)
            except RunError as error:
                rows = written_rows(table)
                error.partial = self._record(rows) if len(rows) else None
                raise
        return self._record(table)

    def _record(self, table: Array) -> Record:
        return Record(self._columns, table, self.wiring.task, self._unknown)

    def _written(self) -> Array:
        return pick(self._driven, self.wiring.process.driven)

    def _inputs(self) -> dict[str, float]:
        return {name: self._driven[name] for name in self.wiring.task.inputs}

    def _instant(self, tick: int, past: Array) -> dict[str, float]:
        wiring, t = self.wiring, self._clock.time(tick)
        if tick:
            wiring.process.advance(self._written(), t)
        self._follow_signals(t)
        true = wiring.process.read(self._written())
        self._take_samples(tick, t, False, true)
        samples = {name: channel.deliver(tick) for name, channel in self._channels.items()}
        before = self._inputs()
        row = self._estimate(t, true, samples, past)
        self.seen |= before
        for controller, period, due in zip(
            wiring.controllers, self.periods, self._due, strict=True
        ):
            if tick in due:
                self._apply(controller(t, dict(self.seen)), t, period)
        if wiring.observer and self._inputs() != before:
            wiring.observer.step(t, self._inputs())  # the new inputs hold from this same instant
        self._take_samples(tick, t, True, None)
        row |= {f"measured({name})": value for name, value in samples.items()}
        row |= {f"plant({name})": self._driven[name] for name in self._unknown}
        row |= {f"plant({name})": value for name, value in true.items()}
        return row | self._inputs() | {n: self.seen[n] for n in self._setpoints} | self._extras

    def _follow_signals(self, t: float) -> None:
        for signals, values in ((self.wiring.scenario, self._driven), (self._setpoints, self.seen)):
            for name, signal in signals.items():
                if name not in self._overridden and (value := value_at(signal, t)) is not None:
                    values[name] = _finite(value, f"the signal for {name}", t)

    def _take_samples(
        self, tick: int, t: float, delayed: bool, true: Mapping[str, float] | None
    ) -> None:
        """A delayed sample is taken after the move, since that is where the observer puts it."""
        for name, channel in self._channels.items():
            if channel.delayed == delayed and tick in channel.taken:
                true = true or self.wiring.process.read(self._written())
                channel.take(t, true[name])

    def _estimate(
        self, t: float, true: Mapping[str, float], samples: Mapping[str, float], past: Array
    ) -> dict[str, float]:
        """Bring `seen` up to `t`, and give the observer's row."""
        observer, problem = self.wiring.observer, self.wiring.task.problem
        if observer is None:
            if not len(past):  # unknowns that the plant lacks stay at their start
                start = problem.start(pick(self._driven, self.wiring.task.inputs), t)
                self.seen |= dict.fromkeys(self._reported, math.nan)
                self.seen |= dict(zip(problem.priors, start.tolist(), strict=True))
            self.seen |= true
            return {"time": t}
        row = observer.step(t, self._inputs(), samples).to_dict()
        self.seen |= {name: row[name] for name in self._reported}
        for name, sample in samples.items():
            if not math.isnan(row[f"innovation({name})"]) and row.get(f"outlier({name})") != 1:
                estimate, delay = row[name], problem.sensors[name].delay
                if delay and len(past):
                    then = np.searchsorted(past[:, 0], t - delay - 1e-12 * t)
                    estimate = past[min(int(then), len(past) - 1), self._columns.index(name)]
                self.seen[residual_name(name)] = sample - estimate - row.get(f"bias({name})", 0.0)
        return row

    def _apply(self, commands: Mapping[str, float], t: float, period: float) -> None:
        if not isinstance(commands, Mapping):
            raise InputError(f"A controller must return inputs by name, not {commands!r}.")
        actuators = self.wiring.task.actuators
        for name, command in commands.items():
            value = _finite(command, f"the controller's value for {name}", t)
            if name in self._extras:
                self._extras[name] = value
            elif name in self._setpoints:
                self.seen[name] = value
                self._overridden.add(name)
            elif name in self._free and name not in self.wiring.scenario:
                actuator = actuators.get(name) or self._free[name]
                self.seen[name] = actuator.move(self._driven[name], value, period)
                self._driven[name] = self.seen[name]
            else:
                free = [n for n in (*self._free, *self._setpoints) if n not in self.wiring.scenario]
                raise InputError(
                    f"The controller sets '{name}', which is no set point, nor an input that the "
                    f"observer takes and the scenario leaves free. {suggest(name, free)}"
                )


def _finite(value: object, what: str, t: float) -> float:
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise RunError(f"At time {t:g} {what} is {value!r}. It must be a finite number.")
    return float(value)
