"""One run of a loop: the master that steps every block in order."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.journal import MAX_CELLS, new_table, written_rows
from fmu_observers.common.progress import progress
from fmu_observers.control.blocks import Signal, Steps, Transmitter, value_at
from fmu_observers.control.controllers.base import Controller
from fmu_observers.control.loop.clock import Schedule
from fmu_observers.control.loop.plant import Process
from fmu_observers.control.loop.record import Record
from fmu_observers.control.loop.sensors import SampledSensor
from fmu_observers.control.loop.surroundings import StatedNoise, Surroundings
from fmu_observers.control.stepper import ControlStepper, finite
from fmu_observers.control.task import Task, pick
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
        control: the controllers, with what they were last given.
    """

    def __init__(self, wiring: Wiring, stop: float, step: float, seed: int) -> None:
        self.wiring, self.stop, self.step = wiring, stop, step
        task = wiring.task
        self.periods = [controller.period or step for controller in wiring.controllers]
        self._schedule(seed)
        self._driven = dict(wiring.first)
        self._plant = Surroundings(wiring.process, task.problem, wiring.scenario)
        self._noise = StatedNoise(task.problem, wiring.transmitters, seed)
        self.control = ControlStepper(task, wiring.controllers, self.periods)
        own = wiring.observer.columns.names if wiring.observer else ("time",)
        names = [*own, *task.inputs, *self.control.setpoints]
        names += [f"measured({name})" for name in self._channels]
        self._unknown = [name for name in wiring.scenario if name not in task.inputs]
        names += [f"plant({name})" for name in (*wiring.process.shown, *self._unknown)]
        self._columns = list(dict.fromkeys([*names, *self.control.extras]))
        if len(self._ticks) * len(self._columns) > MAX_CELLS:
            raise InputError(f"The result would pass {MAX_CELLS:,} numbers. Take longer periods.")

    def _schedule(self, seed: int) -> None:
        wiring, step = self.wiring, self.step
        signals = [*wiring.scenario.values(), *(p.value for p in wiring.task.setpoints.values())]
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
        wiring.process.start(self._written())
        # Only a run on estimates is the result that a crash must not lose.
        shape = len(self._ticks), len(self._columns)
        table = new_table(shape[0], self._columns) if wiring.observer else np.full(shape, np.nan)
        title = "Running the loop" if wiring.observer else "Running on the true state"
        with closing(wiring.process), progress(title, len(table)) as advance:
            try:
                for index, tick in enumerate(self._ticks):
                    table[index] = pick(self._instant(tick), self._columns)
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

    def _instant(self, tick: int) -> dict[str, float]:
        wiring, t = self.wiring, self._clock.time(tick)
        if tick:
            self._plant.advance(self._written(), t)
        self._follow_scenario(t)
        self._noise.next_instant()
        true = self._plant.read(self._written())
        self._take_samples(tick, t, False, true)
        samples = {name: channel.deliver(tick) for name, channel in self._channels.items()}
        before = self._inputs()
        row = self._estimate(t, true, samples)
        self._driven |= self.control.move(t, before, [tick in due for due in self._due])
        moved = {name: value for name, value in self._inputs().items() if value != before[name]}
        if wiring.observer and moved:  # the new inputs hold from this same instant
            wiring.observer.step(t, self._noise.logged(moved))
        self._take_samples(tick, t, True, None)
        row |= {f"measured({name})": value for name, value in samples.items()}
        row |= {f"plant({name})": self._driven[name] for name in self._unknown}
        row |= {f"plant({name})": value for name, value in true.items()}
        return row | self._inputs() | self.control.setpoints | self.control.extras

    def _follow_scenario(self, t: float) -> None:
        for name, signal in self.wiring.scenario.items():
            if (value := value_at(signal, t)) is not None:
                self._driven[name] = finite(value, f"the signal for {name}", t)

    def _take_samples(
        self, tick: int, t: float, delayed: bool, true: Mapping[str, float] | None
    ) -> None:
        """A delayed sample is taken after the move, since that is where the observer puts it."""
        for name, channel in self._channels.items():
            if channel.delayed == delayed and tick in channel.taken:
                true = true or self._plant.read(self._written())
                channel.take(t, self._noise.sample(name, self._plant.sensed(name, true)))

    def _estimate(
        self, t: float, true: Mapping[str, float], samples: Mapping[str, float]
    ) -> dict[str, float]:
        """Bring what the controllers see up to `t`, and give the observer's row."""
        observer, problem = self.wiring.observer, self.wiring.task.problem
        if observer is None:
            if not t:  # unknowns that the plant lacks stay at their start
                start = problem.start(pick(self._driven, self.wiring.task.inputs), t)
                self.control.see(t, {variable.name: math.nan for variable in problem.reported})
                self.control.see(t, dict(zip(problem.priors, start.tolist(), strict=True)))
            self.control.see(t, true)
            return {"time": t}
        inputs = self._noise.logged(self._inputs())
        row = observer.step(t, inputs, self._noise.with_stds(samples)).to_dict()
        self.control.observe(t, row, samples)
        return row
