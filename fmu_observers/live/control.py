"""The study's controller beside a running plant: advice, moves, and what it does in doubt."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing
from fmu_observers.control.stepper import ControlStepper
from fmu_observers.live.channels import Clock
from fmu_observers.live.checkpoint.values import decode, encode
from fmu_observers.live.gaps import GAP_STEPS, Scans
from fmu_observers.live.history import Row
from fmu_observers.live.messages import Messages
from fmu_observers.observers.base import Observer
from fmu_observers.study.context import StudyContext
from fmu_observers.study.jobs.loop_blocks import control_of

# Rows closer than this share of a step belong to one instant, and a move may be that early.
SLACK = 0.1


def move_name(name: str) -> str:
    return f"move({name})"


class ControlMode(IntEnum):
    ADVISING = 0
    WRITING = 1
    HOLDING = 2


class LiveControl:
    """Follows the result rows, and moves once in each period.

    Attributes:
        names: the columns that it adds to a result row.
        moved: the inputs that it moves.
        is_enabled: asks the plant whether moves may be written; None if they are only advice.
        is_paused: whether the plant is out of reach, so that a move that is due has to wait.
        to_write: moves that have yet to be handed to the plant.
    """

    def __init__(
        self,
        stepper: ControlStepper,
        observer: Observer[Any],
        clock: Clock,
        scans: Scans,
        messages: Messages,
    ) -> None:
        self._stepper, self._clock, self._scans, self._messages = stepper, clock, scans, messages
        self._columns, self._sensors = observer.columns.names, list(observer.problem.sensors)
        self._inputs = [variable.name for variable in observer.system.inputs]
        self.period, self.moved = stepper.periods[0], list(stepper.task.actuators)
        self._readbacks = [self._inputs.index(name) for name in self.moved]
        self.names = [move_name(name) for name in self.moved]
        self.names += [*stepper.setpoints, *stepper.extras, "control"]
        self.is_enabled: Callable[[], bool] | None = None
        self.is_paused, self.is_due = False, False
        self.to_write: dict[str, float] = {}
        self._mode, self._reason = ControlMode.HOLDING, "no move has been due"
        self._told: ControlMode | None = None
        self._moves = dict.fromkeys(self.moved, math.nan)
        self._moved_at = self._held_at = -math.inf
        # Whether the controller's last own move was written, and whether the next follows on it.
        self._was_written: bool | None = None
        self._is_unbroken = False
        self._before_move: dict[str, Any] | None = None

    @property
    def text(self) -> str:
        """What it is doing, and why."""
        return ": ".join(filter(None, (self._mode.name.lower(), self._reason)))

    @property
    def state(self) -> dict[str, Any]:
        """All that it remembers, as JSON data."""
        own = self._moved_at, self._was_written, self._is_unbroken, int(self._mode)
        return {"stepper": encode(self._stepper.state), "own": own, "moves": dict(self._moves)}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self._stepper.state = decode(state["stepper"])
        moved_at, self._was_written, self._is_unbroken, mode = state["own"]
        self._moved_at, self._mode, self._reason = float(moved_at), ControlMode(mode), ""
        self._moves = {name: float(state["moves"][name]) for name in self.moved}

    def keep_to_the_clock(self) -> None:
        """Let no solve take longer than the period."""
        seconds = self.period * self._clock.seconds
        for controller in self._stepper.controllers:
            controller.time_limit = min(controller.time_limit or math.inf, seconds)

    def extended(self, result: Array) -> Array:
        stepper = self._stepper
        own = *self._moves.values(), *stepper.setpoints.values(), *stepper.extras.values()
        return np.append(result, (*own, self._mode))

    def follow(
        self, results: Sequence[Array], rows: Sequence[Row], before: Array | None, doubt: str
    ) -> list[Array]:
        """The results with the controller's columns. `before` is the inputs up to the first row."""
        if rows[-1].t == self._moved_at and self._before_move and not self.is_paused:
            self.state = self._before_move  # advice is given again for a row that has changed
        slack = SLACK * min(self.period, self._scans.usual_step() or self.period)
        extended = []
        for result, row, following in zip(results, rows, [*rows[1:], None], strict=True):
            self._observe(result, row)
            if row.t >= self._moved_at + self.period - slack and not self._is_readback(row):
                self.is_due = True
            is_last = following is None or (not self.is_enabled and following.t > row.t + slack)
            if self.is_due and is_last and not self.is_paused:
                self._move(row, before, doubt)
            extended.append(self.extended(result))
            before = row.u
        return extended

    def idle(self, now: float, u: Array, doubt: str) -> None:
        """Fall back though no row has come, as when the sensors are silent."""
        wait = self.period * (GAP_STEPS if self._is_unbroken else 1)
        is_overdue = now >= max(self._moved_at + wait, self._held_at + self.period)
        if doubt and is_overdue and not self.is_paused:
            self._fall_back(now, dict(zip(self._inputs, u.tolist(), strict=True)), doubt)

    def rewind(self, t: float) -> None:
        """The rows after `t` were dropped, and the plans made from them are void."""
        self._moved_at = self._held_at = t
        self._is_unbroken, self._before_move = False, None

    def note_unwritten(self, why: str) -> None:
        """The plant did not get the last move, so the next starts from what it has."""
        self._is_unbroken, self._was_written = False, None
        self._enter(ControlMode.HOLDING, why)

    def _observe(self, result: Array, row: Row) -> None:
        if not math.isnan(result[1]):
            samples = zip(self._sensors, row.values[len(self._inputs) :].tolist(), strict=False)
            named = dict(zip(self._columns, result.tolist(), strict=True))
            self._stepper.observe(row.t, named, dict(samples))

    def _is_readback(self, row: Row) -> bool:
        present = np.flatnonzero(~np.isnan(row.values))
        return bool(self.is_enabled and len(present) and np.isin(present, self._readbacks).all())

    def _move(self, row: Row, before: Array | None, doubt: str) -> None:
        assert row.u is not None
        stepper, t, u = self._stepper, row.t, row.u.copy()
        if not self.is_enabled:
            self._before_move = self.state
            if before is not None:  # the row's own value holds from t on: the advice replaces it
                u[self._readbacks] = before[self._readbacks]
        inputs = dict(zip(self._inputs, u.tolist(), strict=True))
        is_on_time = t - self._moved_at < GAP_STEPS * max(self.period, self._scans.usual_step())
        self.is_due = False
        if doubt:
            self._fall_back(t, inputs, doubt)
            return
        self._moved_at = t
        writes = bool(self.is_enabled and self.is_enabled())
        follows_on = self._is_unbroken and is_on_time and writes == self._was_written
        try:
            if not follows_on:
                stepper.take_over(t, inputs)
            moves = stepper.move(t, inputs)
        except (RunError, ArithmeticError, np.linalg.LinAlgError) as error:
            self._fall_back(t, inputs, f"the controller failed. {error}")
            return
        for name, actuator in stepper.task.actuators.items():
            # A valve may lag behind its command, whose own steps must keep the rate too.
            last = self._moves[name] if writes and follows_on else inputs[name]
            self._moves[name] = actuator.move(last, moves[name], self.period)
        self._was_written, self._is_unbroken = writes, True
        self.to_write = dict(self._moves) if writes else {}
        if stepper.failure:
            self._enter(ControlMode.HOLDING, f"the solve failed. {stepper.failure}")
        elif self.is_enabled and not writes:
            self._enter(ControlMode.ADVISING, "the enabling tag is not true")
        else:
            self._enter(ControlMode.WRITING if writes else ControlMode.ADVISING)

    def _fall_back(self, t: float, inputs: dict[str, float], why: str) -> None:
        """Go to the safe values, but only with a plant that the controller was in charge of."""
        writes = bool(self.is_enabled and self.is_enabled())
        if writes != self._was_written:
            self._was_written = None
        self._is_unbroken, self._held_at, self.to_write = False, t, {}
        actuators = self._stepper.task.actuators
        for name, actuator in actuators.items():
            if actuator.safe is None or self._was_written is None:
                self._moves[name] = inputs[name]
                continue
            last = self._moves[name] if writes else inputs[name]
            self._moves[name] = actuator.move(last, actuator.safe, self.period)
            if writes:
                self.to_write[name] = self._moves[name]
        # A hold leaves the next move due, so that it is made as soon as the doubt has gone.
        if self._was_written is not None and any(a.safe is not None for a in actuators.values()):
            self._moved_at = t
        self._enter(ControlMode.HOLDING, why)

    def _enter(self, mode: ControlMode, reason: str = "") -> None:
        self._mode, self._reason = mode, reason
        if mode != self._told:
            self._told = mode
            message = f"The controller is {self.text.rstrip('.')}."
            if mode == ControlMode.HOLDING:
                self._messages.warn("control", message)
            else:
                self._messages.say(message)


@contextmanager
def observer_and_controller(
    study: StudyContext, messages: Messages
) -> Iterator[tuple[Observer[Any], ControlStepper | None]]:
    """A controller that cannot run live is left out with a warning, unless it is to write."""
    table, writes = study.content.controller, study.content.live.control
    has_controller = table is not None and table.kind != "none"
    if writes and not has_controller:
        raise InputError(f"{study.path}: [live.control] needs a [controller]. Add one.")
    with ExitStack() as stack:
        stepper, left_out = None, ""
        if has_controller:
            try:
                observer, stepper = stack.enter_context(control_of(study))
                _check_read(study, observer, stepper)
            except InputError as error:
                if writes:
                    raise
                stack.close()
                stepper, left_out = None, str(error)
        if stepper is None:
            observer = stack.enter_context(study.observer())
        if left_out:
            messages.warn("control", f"The [controller] does not run. {left_out}")
        yield observer, stepper


def _check_read(study: StudyContext, observer: Observer[Any], stepper: ControlStepper) -> None:
    content = study.content
    read = {variable.name for variable in observer.problem.model.inputs} | set(content.inputs)
    read -= {*content.parameters, *(n for n, e in content.inputs.items() if e.value is not None)}
    if unread := [name for name in stepper.task.actuators if name not in read]:
        raise InputError(
            f"{study.path}: moves start from the plant's present value of {listing(unread)}, which "
            "is not read. Give its column under [inputs]."
        )
