"""A soft sensor attached to an OPC UA server, through every break in the connection."""

import concurrent.futures
from collections.abc import Callable, Coroutine, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TextIO

from asyncua import ua

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, located
from fmu_observers.live.csv.output import RowWriter
from fmu_observers.live.opcua.client import PUBLISH_MILLISECONDS, PlantClient
from fmu_observers.live.opcua.intake import Intake
from fmu_observers.live.opcua.network_thread import NetworkThread, T
from fmu_observers.live.opcua.nodes import Sample, addresses_of
from fmu_observers.live.opcua.server import Publisher
from fmu_observers.live.opcua.stamps import Arrived
from fmu_observers.live.opcua.units import checked_scalings
from fmu_observers.live.opcua.writing import PlantWriter, targets_of
from fmu_observers.live.sensor import LiveSensor

POLL_SECONDS = 0.05
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 30.0
# The server is asked to look at a tag so many times in each of its periods.
LOOKS = 10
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
        output: RowWriter,
        stopped: Callable[[], bool],
        listener: Callable[[Sequence[Array]], None],
    ) -> None:
        self._sensor, self._settings, self._wall = sensor, sensor.settings, sensor.wall
        self._run, self._output, self._stopped, self._listener = loop.run, output, stopped, listener
        self._reads, self._targets = (
            addresses_of(sensor.channels, self._settings),
            targets_of(sensor),
        )
        self._plant = plant = PlantClient(sensor.study, self._reads, self._targets)
        self._writer = PlantWriter(sensor, lambda values: loop.run(plant.write(values)))
        self._publisher = Publisher(sensor) if self._settings.serve.enabled else None
        self._intake = Intake(sensor)
        self._has_connected = False
        self._retry = FIRST_RETRY_SECONDS
        if sensor.control:
            sensor.control.keep_to_the_clock()
            if self._settings.control:
                sensor.control.is_enabled = self._is_enabled
        self._note_connection(False)

    def serve(self, stack: ExitStack) -> None:
        if publisher := self._publisher:
            address = self._run(publisher.start(self._sensor.assess()))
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
                self._leave()
            self._intake.flush(self._arrived())
            self._settle()
            resume = self._wall.monotonic() + self._retry
            self._retry = min(2 * self._retry, LAST_RETRY_SECONDS)
            while self._wall.monotonic() < resume and not self._stopped():
                self._settle()
                self._wall.sleep(POLL_SECONDS)

    def _attach(self) -> None:
        """Catch up, subscribe, and catch up on the moment between the two."""
        sensor, plant = self._sensor, self._plant
        self._ask(plant.connect())
        self._check_units()
        self._catch_up()
        if self._stopped():
            return
        self._subscribe()
        newer = self._catch_up()
        self._intake.receive([(self._wall.monotonic(), sample) for sample in newer])
        sensor.health.counts["reconnections"] += self._has_connected
        self._has_connected = True
        self._writer.forget()
        self._note_connection(True)
        sensor.messages.say(f"Connected to {self._settings.server}")

    def _check_units(self) -> None:
        if self._settings.engineering_units:
            units = self._ask(self._plant.units())
            try:
                scalings = checked_scalings(self._sensor, self._reads, self._targets, units)
            except InputError as error:
                raise _Refusal(error) from None
            self._intake.scalings = scalings

    def _subscribe(self) -> None:
        sensor = self._sensor
        periods = [1e3 * sensor.clock.seconds * (c.sampling.period or 0) for c in sensor.channels]
        # An input's change, unlike a measurement's sample, must not wait for its period.
        asked = [
            0 if c.is_input else p / LOOKS for c, p in zip(sensor.channels, periods, strict=True)
        ]
        granted = self._ask(self._plant.subscribe(asked))
        slow = {
            channel.name: interval
            for channel, period, interval in zip(sensor.channels, periods, granted, strict=True)
            if interval > max(period, PUBLISH_MILLISECONDS)
        }
        if slow:
            sensor.messages.warn(
                "sampling",
                f"The server has revised the sampling interval of {listing(slow)} to as much as "
                f"{max(slow.values()) / 1e3:g} s, so faster changes never come. If that is enough, "
                "give it as the `period` under [live] or [live.sampling].",
            )

    def _catch_up(self) -> list[Sample]:
        plant = self._plant
        by_exception = any(channel.sampling.repeat_after for channel in self._sensor.channels)
        now = self._run(plant.time()) if by_exception else None
        pages = self._intake.catch_up(
            self._ask(plant.current()), lambda *page: self._run(plant.page(*page)), now
        )
        newer: list[Sample] = []
        for samples in pages:
            newer += samples
            self._settle()
            if self._stopped():
                break
        return newer

    def _follow(self) -> None:
        sensor, since = self._sensor, self._wall.monotonic()
        inputs = [channel.name for channel in sensor.channels if channel.is_input]
        while not self._stopped():
            self._run(self._plant.check())
            self._intake.receive(self._arrived())
            self._settle()
            self._writer.write_moves(dict(zip(inputs, self._intake.scalings, strict=False)))
            self._writer.write_results()
            if self._wall.monotonic() > since + 1:
                self._retry = FIRST_RETRY_SECONDS
            self._wall.sleep(POLL_SECONDS)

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

    def _is_enabled(self) -> bool:
        """A break is left for the next check of the connection to find."""
        with suppress(*_BREAKS):
            return self._run(self._plant.is_enabled())
        return False

    def _lose(self, error: BaseException) -> None:
        sensor = self._sensor
        sensor.interrupted = bool(sensor.history.rows)
        self._note_connection(False)
        self._publish()
        cause = str(error).rstrip(".") or type(error).__name__
        message = f"No connection to {self._settings.server}: {cause}. Trying again."
        sensor.messages.warn("connection", message)

    def _leave(self) -> None:
        if "connection" not in self._sensor.health.troubles:
            self._sensor.pause_control(True)
            with suppress(*_BREAKS):
                self._writer.write_farewell()
        self._run(self._plant.close())

    def _note_connection(self, is_up: bool) -> None:
        troubles = self._sensor.health.troubles
        if is_up:
            del troubles["connection"]
        else:
            troubles["connection"] = "not connected to the plant"
        self._sensor.pause_control(not is_up)

    def _arrived(self) -> list[Arrived]:
        inbox = self._plant.inbox
        return [inbox.popleft() for _ in range(len(inbox))]

    def _settle(self) -> None:
        with located(self._sensor.study.path):
            rows = self._sensor.settle()
        self._listener(rows)
        self._output.add(rows)
        self._output.commit()
        self._publish()

    def _publish(self) -> None:
        assessment = self._sensor.assess()
        if self._publisher:
            self._run(self._publisher.publish(assessment))


class _Refusal(Exception):
    """The server is there, and does not allow what the study asks."""
