"""A soft sensor attached to an OPC UA server, through every break in the connection."""

import concurrent.futures
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import ExitStack
from typing import Any, TextIO

from asyncua import ua

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.live.csv.output import RowWriter
from fmu_observers.live.health import Status
from fmu_observers.live.opcua.client import PlantClient
from fmu_observers.live.opcua.intake import Intake
from fmu_observers.live.opcua.network_thread import NetworkThread, T
from fmu_observers.live.opcua.nodes import Address, Sample, address_of, addresses_of
from fmu_observers.live.opcua.server import Publisher
from fmu_observers.live.sensor import LiveSensor

POLL_SECONDS = 0.05
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 30.0
_BREAKS = (OSError, ua.UaError, concurrent.futures.CancelledError)
_REFUSALS = ("BadUserAccess", "BadIdentity", "BadCertificate", "BadSecurity", "BadUserSignature")


def follow_server(
    sensor: LiveSensor,
    output: TextIO,
    stopped: Callable[[], bool],
    listener: Callable[[Sequence[Array]], None] = lambda rows: None,
) -> None:
    """Run until `stopped`. `listener` hears of every result row, revised ones included."""
    with NetworkThread() as loop, ExitStack() as stack:
        with located(sensor.study.path):
            service = _Service(sensor, loop, RowWriter(sensor, output), stopped, listener)
            service.serve(stack)
        service.run()


class _Service:
    def __init__(
        self,
        sensor: LiveSensor,
        loop: NetworkThread,
        writer: RowWriter,
        stopped: Callable[[], bool],
        listener: Callable[[Sequence[Array]], None],
    ) -> None:
        self._sensor, self._settings, self._run = sensor, sensor.settings, loop.run
        self._writer, self._stopped, self._listener = writer, stopped, listener
        self._writes = self._write_addresses()
        self._plant = PlantClient(
            sensor.study, addresses_of(sensor.channels, self._settings), self._writes
        )
        self._publisher = Publisher(sensor) if self._settings.serve.enabled else None
        self._intake = Intake(sensor)
        self._waiting: list[tuple[float, Sample]] = []
        self._written: dict[str, float] = {}
        self._heard = time.monotonic()
        self._has_connected = False
        self._retry = FIRST_RETRY_SECONDS
        sensor.health.troubles["connection"] = "not connected to the plant"

    def serve(self, stack: ExitStack) -> None:
        if publisher := self._publisher:
            address = self._run(publisher.start(self._health()[1]))
            stack.callback(lambda: self._run(publisher.stop()))
            self._sensor.messages.say(f"Publishing at {address}")

    def run(self) -> None:
        while not self._stopped():
            self._publish()
            try:
                self._attach()
                self._follow()
            except _BREAKS as error:
                self._lose(error)
            except _Refusal as refusal:
                # A server that is starting up may refuse for a while what it allowed before.
                if not self._has_connected:
                    place = f"{self._sensor.study.path}: {self._settings.server}"
                    raise InputError(f"{place}: {refusal}") from None
                self._lose(refusal)
            finally:
                self._run(self._plant.close())
            self._take(self._due(math.inf))
            resume = time.monotonic() + self._retry
            self._retry = min(2 * self._retry, LAST_RETRY_SECONDS)
            while time.monotonic() < resume and not self._stopped():
                self._take([])
                time.sleep(POLL_SECONDS)

    def _attach(self) -> None:
        """Catch up, subscribe, and catch up on the moment between the two."""
        sensor, plant = self._sensor, self._plant
        self._ask(plant.connect())
        self._catch_up()
        if self._stopped():
            return
        self._ask(plant.subscribe())
        self._waiting += [(time.monotonic(), sample) for sample in self._catch_up()]
        sensor.health.counts["reconnections"] += self._has_connected
        self._has_connected, self._written = True, {}
        del sensor.health.troubles["connection"]
        sensor.messages.say(f"Connected to {self._settings.server}")

    def _catch_up(self) -> list[Sample]:
        pages = self._intake.catch_up(
            self._ask(self._plant.current()), lambda *page: self._run(self._plant.page(*page))
        )
        newer: list[Sample] = []
        for samples in pages:
            newer += samples
            self._take([])
            if self._stopped():
                break
        self._take([])
        return newer

    def _follow(self) -> None:
        since = time.monotonic()
        while not self._stopped():
            self._take(self._due(time.monotonic() - self._settings.wait_seconds))
            self._run(self._plant.check())
            self._write()
            if time.monotonic() > since + 1:
                self._retry = FIRST_RETRY_SECONDS
            time.sleep(POLL_SECONDS)

    def _ask(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return self._run(work)
        except InputError as error:
            raise _Refusal(error) from None
        except ua.UaStatusCodeError as error:
            if not (name := ua.StatusCode(error.code).name).startswith(_REFUSALS):
                raise
            raise _Refusal(
                f"The server refuses the connection with {name}. Check `user` and its password, "
                "and that the server trusts `certificate`."
            ) from None

    def _lose(self, error: BaseException) -> None:
        sensor = self._sensor
        sensor.interrupted = bool(sensor.history.rows)
        sensor.health.troubles["connection"] = "not connected to the plant"
        cause = str(error).rstrip(".") or type(error).__name__
        message = f"No connection to {self._settings.server}: {cause}. Trying again."
        sensor.messages.warn("connection", message)

    def _due(self, arrived_by: float) -> list[Sample]:
        """The samples that have waited for their row to fill, and all that are not newer."""
        inbox = self._plant.inbox
        self._waiting += [inbox.popleft() for _ in range(len(inbox))]
        stamps = {s.stamp for arrival, s in self._waiting if arrival <= arrived_by}
        if not stamps:
            return []
        newest = max(filter(None, stamps), default=None)
        due, waiting = [], []
        for arrival, sample in self._waiting:
            if arrival <= arrived_by or (newest and sample.stamp and sample.stamp <= newest):
                due.append(sample)
            else:
                waiting.append((arrival, sample))
        self._waiting = waiting
        return due

    def _take(self, samples: Sequence[Sample]) -> None:
        sensor = self._sensor
        reached = None if sensor.latest is None else sensor.latest[0]
        self._intake.take(samples)
        with located(sensor.study.path):
            rows = sensor.settle()
        if rows and rows[-1][0] != reached:
            self._heard = time.monotonic()
        self._listener(rows)
        self._writer.add(rows)
        self._writer.commit()
        self._publish()

    def _health(self) -> tuple[Status, dict[str, int | str]]:
        sensor, seconds = self._sensor, self._sensor.clock.seconds
        # The plant's clock runs on while it says nothing.
        now = max(sensor.history.newest, 0.0) + (time.monotonic() - self._heard) / seconds
        conditions = sensor.health.conditions(now, self._settings.stale, seconds)
        (status, message), counts = sensor.health.verdict(conditions), sensor.health.counts
        return status, {"status": int(status), "message": message, **conditions, **counts}

    def _publish(self) -> None:
        if self._publisher:
            row = self._sensor.latest
            stamp = None if row is None else self._sensor.clock.stamp(row[0])
            self._run(self._publisher.publish(row, stamp, *self._health()))

    def _write(self) -> None:
        if not self._writes:
            return
        sensor, row = self._sensor, self._sensor.latest
        values = {"health": float(self._health()[0])}
        if row is not None:
            values |= zip(sensor.observer.columns.names, row.tolist(), strict=True)
        changed = {
            name: values[name]
            for name in self._writes
            if math.isfinite(values.get(name, math.nan)) and values[name] != self._written.get(name)
        }
        self._written |= changed
        for fault in self._run(self._plant.write(changed)):
            sensor.messages.warn("write", fault)

    def _write_addresses(self) -> dict[str, Address]:
        names, addresses = [*self._sensor.observer.columns.names, "health"], {}
        for name, text in self._settings.write.items():
            with located(f"live.write.{name}"):
                if name not in names:
                    raise InputError(f"There is no such result. {suggest(name, names)}")
                addresses[name] = address_of(text, self._settings.namespace)
        return addresses


class _Refusal(Exception):
    """The server is there, and does not allow what the study asks."""
