"""What is written to the plant: results and health until they are there, and moves if enabled."""

import math
from collections.abc import Callable, Mapping

from fmu_observers.common.errors import InputError, listing, located, suggest
from fmu_observers.live.control import move_name
from fmu_observers.live.health import Status
from fmu_observers.live.opcua.nodes import Address, address_of
from fmu_observers.live.sensor import LiveSensor

RETRY_SECONDS = 1.0
# Writes values by name, and says why it could not for those that failed.
Write = Callable[[Mapping[str, float]], Mapping[str, str]]


def targets_of(sensor: LiveSensor) -> dict[str, Address]:
    """The node of each result that the study writes, and of each move under its column's name."""
    settings, control, targets = sensor.settings, sensor.control, {}
    names = [*sensor.observer.columns.names, "health", *(["control"] if control else [])]
    names += sensor.forecast.names
    for name, text in settings.write.items():
        with located(f"live.write.{name}"):
            if control and name in map(move_name, control.moved):
                raise InputError("Moves need an enabling tag. Name their nodes in [live.control].")
            if name not in names:
                raise InputError(f"There is no such result. {suggest(name, names)}")
            targets[name] = address_of(text, settings.namespace)
    if control and settings.control:
        with located("live.control.write"):
            if set(settings.control.write) != set(control.moved):
                raise InputError(
                    f"Give a node for each input that the controller moves, and for no other: "
                    f"{listing(control.moved)}."
                )
            for name, text in settings.control.write.items():
                targets[move_name(name)] = address_of(text, settings.namespace)
    return targets


class PlantWriter:
    """Only a write that succeeded counts. A result that was refused is tried again."""

    def __init__(self, sensor: LiveSensor, write: Write) -> None:
        self._sensor, self._write = sensor, write
        self._written: dict[str, float] = {}
        self._retry_at: dict[str, float] = {}
        self._says_good = False

    def forget(self) -> None:
        """A server that has restarted may have lost what was written."""
        self._written = {}

    def write_results(self) -> None:
        """Bad news goes before the values, and good news after them."""
        sensor = self._sensor
        if not sensor.settings.write:
            return
        if status := sensor.assess().status:
            self._send({"health": status})
        # Values must not go on arriving beside a `health` that is stuck at good.
        if sensor.latest is not None and not (self._says_good and self._is_doubted()):
            self._send(dict(zip(sensor.names, sensor.latest.tolist(), strict=True)))
        self._send({"health": sensor.assess().status})

    def write_farewell(self) -> None:
        """The values stay in the plant when the sensor stops, and must not pass for fresh."""
        self._retry_at.pop("health", None)
        self._send({"health": max(self._sensor.assess().status, Status.UNCERTAIN)})

    def write_moves(self, scalings: Mapping[str, tuple[float, float]]) -> None:
        """Moves are in the unit in which their inputs are read, and are never sent late."""
        control = self._sensor.control
        if not (control and control.is_enabled and control.to_write):
            return
        moves, control.to_write = control.to_write, {}
        if not control.is_enabled():  # it may have turned false during the solve
            control.note_unwritten("the enabling tag is not true")
            return
        values = {move_name(n): (u - scalings[n][1]) / scalings[n][0] for n, u in moves.items()}
        if faults := self._write(values):
            control.note_unwritten(f"the plant refuses {listing(faults)}")
        self._tell("moves", faults)

    def _is_doubted(self) -> bool:
        return bool(self._sensor.health.doubts(self._sensor.assessment.conditions))

    def _send(self, values: Mapping[str, float]) -> None:
        now = self._sensor.wall.monotonic()
        due = {
            name: float(values[name])
            for name in self._sensor.settings.write
            if math.isfinite(values.get(name, math.nan))
            and (values[name] != self._written.get(name))
            and now >= self._retry_at.get(name, now)
        }
        if not due:
            return
        faults = self._write(due)
        for name, value in due.items():
            if name in faults:
                self._written.pop(name, None)
                self._retry_at[name] = now + RETRY_SECONDS
            else:
                self._written[name] = value
                self._says_good = value == Status.GOOD if name == "health" else self._says_good
            self._tell(name, {name: faults[name]} if name in faults else {})

    def _tell(self, topic: str, faults: Mapping[str, str]) -> None:
        undelivered = self._sensor.health.undelivered
        for name, fault in faults.items():
            self._sensor.messages.warn(f"write {name}", fault)
        if faults:
            undelivered[f"write {topic}"] = f"{listing(faults)} cannot be written to the plant"
        else:
            undelivered.pop(f"write {topic}", None)
