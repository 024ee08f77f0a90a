"""What is known of the coming periods: their times, set points, inputs and bounds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.control.blocks import Signal, value_at
from fmu_observers.control.controllers.base import Values
from fmu_observers.control.controllers.mpc.forecast import Horizon
from fmu_observers.control.task import Task, attribute, pick, setpoint_name, std_name

# In periods: a batch that ends within this has ended.
SHORTEST = 1e-6


class Outlook:
    """Makes each period's `Horizon`, of at most `length` periods."""

    def __init__(
        self,
        task: Task,
        period: float,
        length: int,
        others: Sequence[str],
        preview: bool | Sequence[str],
    ) -> None:
        self._task, self._period, self._length, self._others = task, period, length, others
        signals = {name: point.value for name, point in task.setpoints.items()} | dict(task.signals)
        names = ([*signals] if preview else []) if isinstance(preview, bool) else preview
        for name in names:
            if name not in signals:
                raise InputError(
                    f"`preview` names '{name}', which is no set point, nor an input of the "
                    f"observer that the scenario moves. {suggest(name, signals)}"
                )
        self._known = {name: signals[name] for name in names}
        self._least, self._most, self._back_offs, self._at_end = (
            attribute(task.constraints, key) for key in ("min", "max", "back_off", "at_end")
        )

    def times(self, t: float) -> Array:
        """The start of each period from `t` on, and the end of the last."""
        times, end = t + self._period * np.arange(self._length + 1), self._task.batch_end
        if end is None or times[-1] < end - SHORTEST * self._period:
            return times
        before = times[times < end - SHORTEST * self._period]
        return np.append(before, end)

    def horizon(
        self, times: Array, estimates: Values, z: Array, drift: Array, offset: Array
    ) -> Horizon:
        task, now = self._task, float(times[0])
        setpoints = {name: estimates[setpoint_name(name)] for name in task.setpoints}
        others = {name: estimates[name] for name in self._others}
        return Horizon(
            times,
            z,
            drift,
            offset,
            self._ahead(others, now, times[:-1]),
            self._ahead(setpoints, now, times[1:]),
            self._free_moves(times, estimates),
            *self._bounds(len(times) - 1, estimates),
        )

    def _ahead(self, present: Mapping[str, float], now: float, times: Array) -> Array:
        """The present values, and the known changes from them. So a cascade still has its say."""
        values = np.tile(pick(present, present), (len(times), 1))
        for column, (name, value) in zip(values.T, present.items(), strict=True):
            if name in self._known:
                samples = _sampled(self._known[name], [now, *times.tolist()], value)
                column += samples[1:] - samples[0]
        return values

    def _free_moves(self, times: Array, estimates: Values) -> Array:
        moves = np.zeros((len(times) - 1, len(self._task.actuators)))
        for column, (name, actuator) in zip(moves.T, self._task.actuators.items(), strict=True):
            if actuator.reference is not None:
                middles = [times[0] - self._period / 2, *(times[:-1] + times[1:]) / 2]
                column += np.diff(_sampled(actuator.reference, middles, estimates[name]))
        return moves

    def _bounds(self, length: int, estimates: Values) -> tuple[Array, Array]:
        stds = np.array([estimates.get(std_name(name), 0.0) for name in self._task.constraints])
        margin = np.minimum(self._back_offs * stds, (self._most - self._least) / 2)
        applies = (self._at_end == 0) | (np.arange(length) == length - 1)[:, None]
        return (
            np.where(applies, self._least + margin, -math.inf),
            np.where(applies, self._most - margin, math.inf),
        )


def _sampled(signal: Signal, times: Sequence[float], before: float) -> Array:
    """Where the signal has no value, the one before holds."""
    values = []
    for t in times:
        value = value_at(signal, t)
        values.append(before := before if value is None else value)
    return np.array(values, dtype=float)
