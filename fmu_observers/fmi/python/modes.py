"""A Model Exchange instance held in a known mode, at any point that is asked for."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing
from fmu_observers.fmi.capabilities import ModelExchangeCapabilities
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.initialisation import Initialiser
from fmu_observers.fmi.instance import DISCARD, ERROR, Failure, Instance, Saved
from fmu_observers.fmi.variables import VariableGroup, WrittenGroup
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_EVENT_ROUNDS, MAX_REPLAYED


class Point(NamedTuple):
    t: float
    x: Array
    w: Array


@dataclass(frozen=True, eq=False)
class Mode:
    """What a model remembers outside its states, and how to bring that back.

    Attributes:
        origin: where the model was initialised.
        events: the events since then, or the latest of them if not `complete`.
        signs: which event indicators are positive, as bytes.
        discrete: the values of the discrete variables.
    """

    origin: Point
    events: tuple[Point, ...]
    complete: bool
    signs: bytes
    next_time: float
    discrete: Array
    saved: Saved | None

    @property
    def latest(self) -> Point:
        return self.events[-1] if self.events else self.origin


class ModelExchangeInstance:
    """Keeps the instance in step with `mode`, `u` and the point last placed.

    Anything may have happened to the instance in between: an error, or use by another system.

    Attributes:
        eventful: whether there is more than one mode.
        anchor: a time and state that agree with the mode. Parameters that need event mode are
            written there, so that a trial point sets off no switch.
    """

    def __init__(
        self, instance: Instance, index_map: IndexMap, capabilities: ModelExchangeCapabilities
    ) -> None:
        self.instance, self.index_map, self._capabilities = instance, index_map, capabilities
        self._initialiser = Initialiser(instance, index_map, capabilities)
        self._direct, self._in_event, self._fixed = (
            WrittenGroup(instance, index_map.written, [write == kind for write in index_map.writes])
            for kind in ("direct", "event", "restart")
        )
        rows = self._in_event.rows
        self.switches = rows[[index_map.written[row].causality == "input" for row in rows]]
        self.eventful = capabilities.events or bool(self.switches.size)
        self._discrete = VariableGroup(instance, instance.description.computed("discrete"))
        self._n = index_map.n
        self.u = index_map.start_inputs()
        self.mode: Mode | None = None
        self.anchor = (0.0, np.zeros(index_map.n))
        self._loaded: Mode | None = None
        self._w = np.zeros(len(index_map.writes))
        self._unknowns: bytes | None = None

    def begin(self, t: float, w: Array) -> Mode:
        """Initialise at `t`, and take the mode that this gives."""
        next_time = self._initialise(t, w)
        self.instance.check(self.instance.get_states(), "GetContinuousStates")
        x = self.instance.x.copy()
        self.anchor = (t, x)
        return self._capture(Point(t, x, w), (), True, next_time)

    def select(self, mode: Mode, u: Array) -> None:
        if mode is not self.mode:
            self.mode, self._unknowns = mode, None
            self.anchor = mode.latest.t, mode.latest.x
        if u.tobytes() != self.u.tobytes():
            self.u, self._unknowns = u.copy(), None

    def place(self, z: Array, t: float) -> None:
        instance, n = self.instance, self._n
        unknowns = z[n:].tobytes()
        if unknowns != self._unknowns or instance.owner is not self:
            self._unknowns = None
            self._write(self.index_map.w(z, self.u))
            self._unknowns = unknowns
        instance.time.value = t
        if (status := instance.set_time()) and self._must_start_again(status):
            self._write(self.index_map.w(z, self.u))
            self._move(t, z[:n])
        instance.x[:] = z[:n]
        if status := instance.set_states():
            instance.check(status, "setting the states")

    def _must_start_again(self, status: int) -> bool:
        """FMI lets a model refuse a time before its last event or its last but one step."""
        if status not in (DISCARD, ERROR):
            self.instance.check(status, "SetTime")
            return False
        self.instance.owner = None
        self.instance.running.value &= status == DISCARD
        return True

    def refresh(self) -> None:
        """Make the outputs follow the point last placed."""
        instance, method = self.instance, self._capabilities.output_update
        if method != "nothing":
            instance.check(instance.get_derivatives(), "computing the derivatives")
        if method == "step":
            instance.complete_step()

    def indicators(self, z: Array, t: float) -> Array:
        self.place(z, t)
        return self._indicators().copy()

    def fire(self, z: Array, t: float) -> Array:
        """Handle an event at this point, move to the mode that follows, and return z after it."""
        self.place(z, t)
        mode, point = self.mode, Point(t, z[: self._n].copy(), self.index_map.w(z, self.u))
        assert mode is not None
        self.eventful, self._loaded, self._unknowns = True, None, None
        next_time = self._event(point.w)
        self.instance.check(self.instance.get_states(), "GetContinuousStates")
        after = np.concatenate((self.instance.x, z[self._n :]))
        self.anchor = (t, after[: self._n])
        events = (*mode.events, point)
        complete = mode.complete and len(events) <= MAX_REPLAYED
        self._capture(mode.origin, events[-MAX_REPLAYED:], complete, next_time)
        return after

    def _capture(
        self, origin: Point, events: tuple[Point, ...], complete: bool, next_time: float
    ) -> Mode:
        self.eventful |= math.isfinite(next_time)
        signs = (self._indicators() > 0).tobytes()
        saved = self.instance.save() if self.eventful and self._capabilities.restores else None
        mode = Mode(origin, events, complete, signs, next_time, self._discrete.read(), saved)
        self.mode = self._loaded = mode
        self._unknowns = None
        return mode

    def _indicators(self) -> Array:
        self.instance.check(self.instance.get_indicators(), "GetEventIndicators")
        return self.instance.g

    def _write(self, w: Array) -> None:
        mode = self.mode
        assert mode is not None
        loaded = self.instance.owner is self and self._loaded is mode
        if not loaded or self._fixed.differs(w, self._w):
            self._recall(mode, w)
        # An input that switches the model is written by `fire` alone, so that it is remembered.
        quiet = w.copy()
        quiet[self.switches] = self._w[self.switches]
        if self._in_event.differs(quiet, self._w):
            self.instance.time.value = self.anchor[0]
            if self._must_start_again(self.instance.set_time()):
                self._recall(mode, w)
            self._move(*self.anchor)
            self._write_direct(w)
            self._event(quiet)
            if self.instance.g.size and (self._indicators() > 0).tobytes() != mode.signs:
                self._loaded = None
        self._write_direct(w)

    def _write_direct(self, w: Array) -> None:
        if self._direct.differs(w, self._w):
            rows = self._direct.rows
            self._w[rows] = math.nan
            self._direct.write(w)
            self._w[rows] = w[rows]

    def _move(self, t: float, x: Array) -> None:
        instance = self.instance
        instance.time.value, instance.x[:] = t, x
        instance.check(instance.set_time(), "SetTime")
        instance.check(instance.set_states(), "setting the states")

    def _event(self, w: Array) -> float:
        instance, rows = self.instance, self._in_event.rows
        instance.owner = None  # until it is safely back in continuous time
        # As in the standard's loop: some FMUs switch on what they last evaluated.
        if instance.g.size:
            self._indicators()
        else:
            instance.check(instance.get_derivatives(), "computing the derivatives")
        if instance.interface.needs_completed_step:
            instance.complete_step()
        instance.call("EnterEventMode")
        if self._in_event.differs(w, self._w):
            self._in_event.write(w)
            self._w[rows] = w[rows]
        return self._iterate()

    def _iterate(self) -> float:
        """Finish an event, and return the time of the next time event."""
        instance = self.instance
        for _ in range(MAX_EVENT_ROUNDS):
            again, next_time = instance.update_discrete_states()
            if not again:
                instance.call("EnterContinuousTimeMode")
                instance.owner = self
                return next_time
        raise instance.failure(f"an event does not settle in {MAX_EVENT_ROUNDS} rounds")

    def _initialise(self, t: float, w: Array) -> float:
        self._loaded = self._unknowns = None
        starts = {slot: value for slot, value in self.index_map.starts.items() if slot.has_start}
        try:
            self._initialiser.run(t, w, starts, ("before",))
        except Failure:
            # Some FMUs start at their default time only; Model Exchange can then move the clock.
            if t == self.instance.description.start_time:
                raise
            self._initialiser.run(self.instance.description.start_time, w, starts, ("before",))
        self._w = w.copy()
        return self._iterate()

    def _recall(self, mode: Mode, w: Array) -> None:
        """Bring a mode back, from the saved FMU state or by going through its events again."""
        self._loaded = None
        saved, fixed = mode.saved, self._fixed.rows
        if saved and saved.valid and not self._fixed.differs(w, mode.latest.w):
            if self.instance.owner is not self:
                self._initialise(mode.origin.t, mode.origin.w)
            self.instance.restore(saved)
            self._w = mode.latest.w.copy()
        else:
            first = mode.origin if mode.complete else mode.events[0]
            given = first.w.copy()
            given[fixed] = w[fixed]
            self._initialise(first.t, given)
            for event in mode.events:
                self._move(event.t, event.x)
                self._write_direct(event.w)
                self._event(event.w)
            if mode.events:
                self._verify(mode)
        self._loaded = mode

    def _verify(self, mode: Mode) -> None:
        # After a complete replay, reals differ only as far as changed parameters make them.
        same = np.isclose(self._discrete.read(), mode.discrete, rtol=1e-4, equal_nan=True)
        lost = [
            slot.name
            for slot, kept in zip(self._discrete.slots, same, strict=True)
            if not kept and not (mode.complete and slot.type.startswith(("Real", "Float")))
        ]
        if lost:
            name, unit = self.instance.description.name, self.instance.time_unit
            raise RunError(messages.MODE_LOST % (name, mode.latest.t, unit, listing(lost)))
