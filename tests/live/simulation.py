"""The OPC UA service itself, on a simulated clock and with a scripted plant for its connection."""

import io
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from unittest import mock

import numpy as np

from fmu_observers.live.checkpoint.file import Checkpoint
from fmu_observers.live.csv.output import RowWriter
from fmu_observers.live.messages import Messages
from fmu_observers.live.opcua import service
from fmu_observers.live.opcua.nodes import Sample
from fmu_observers.live.sensor import LiveSensor
from tests.live.support import table

START = datetime(2024, 3, 1, tzinfo=UTC)
TANK = """
model Linear
  input Real u(start = 1, unit = "m3/h");
  Real a(start = 1), x(start = 1, unit = "m");
equation
  der(a) = 0.5*(u - a);
  der(x) = 0.2*(a - x);
end Linear;
"""
STUDY = """
model = "linear.mo"
measurements.x = { std = 0.02 }
states."*" = { start = 1, std = 0.3, drift = 0.01 }
[live]
server = "opc.tcp://127.0.0.1:1"
namespace = 2
serve.enabled = false
"""
U, X = 0, 1


class Killed(BaseException):
    pass


class World:
    """Stands for the machine's clock and for the client. `script(world)` runs at each tick."""

    def __init__(self, script, stop, tick=1.0):
        self.script, self.stop, self.tick, self.t = script, stop, tick, 0.0
        self.inbox, self.values, self.archive = deque(), {}, None
        self.is_up, self.is_subscribed, self.enabled = True, False, True
        self.refused, self.nodes, self.writes = set(), {}, []
        self.node_units, self.granted = {}, 0
        self.said, self.seen, self.output, self.sensor = [], [], io.StringIO(), None

    def report(self, channel, value, skew=0.0, fault=""):
        sample = Sample(channel, self.now() + timedelta(seconds=skew), value, fault)
        self.values[channel] = sample
        if self.archive is not None:
            self.archive.append(sample)
        if self.is_subscribed and self.is_up:
            self.inbox.append((self.t, sample))

    def run(self, study, observer, checkpoint=None, stepper=lambda: None):
        """Follow the plant up to `stop`. A script that raises Killed restarts the sensor."""
        self.script(self)
        loop = SimpleNamespace(run=lambda answer: answer)
        with mock.patch.object(service, "PlantClient", lambda *_: self):
            while self.t < self.stop:
                self.sensor = sensor = LiveSensor(
                    study.context, observer, Messages(self.said.append), stepper(), self
                )
                if checkpoint:
                    sensor.resume(checkpoint)
                output = RowWriter(sensor, self.output)
                with suppress(Killed):
                    stopped = lambda: self.t >= self.stop  # noqa: E731
                    service._Service(sensor, loop, output, stopped, lambda rows: None).run()
        return self

    def rows(self):
        rows = table(self.output.getvalue()).query("timestamp != 'timestamp'")
        rows = rows.drop(columns="timestamp").astype(float)
        return rows.drop_duplicates("time", keep="last").set_index("time")

    def statuses(self, first, last):
        return {status for t, status, *_ in self.seen if first <= t <= last}

    def message(self, t):
        return next(message for when, _, message, _ in self.seen if when >= t)

    def now(self):
        return START + timedelta(seconds=self.t)

    def monotonic(self):
        return self.t

    def sleep(self, seconds):
        shown = self.sensor.assess()
        self.seen.append((self.t, shown.status, shown.message, shown.row))
        self.advance()

    def advance(self):
        self.t = round(self.t + self.tick, 9)
        self.script(self)

    def kill(self, seconds=0):
        """From a script: end the sensor without its last steps, and let time pass."""
        self.is_subscribed, self.sensor.health.troubles["connection"] = False, "killed"
        self.inbox.clear()
        for _ in range(round(seconds / self.tick)):
            self.advance()
        raise Killed

    def check(self):
        if not self.is_up:
            raise ConnectionError("it is down")

    connect = check

    def close(self):
        self.is_subscribed = False

    def units(self):
        return self.node_units

    def time(self):
        return self.now()

    def is_enabled(self):
        return self.enabled

    def current(self):
        channels = range(len(self.sensor.channels))
        return [self.values.get(channel, Sample(channel, None, np.nan)) for channel in channels]

    def page(self, channel, start):
        own = sorted((s for s in self.archive or () if s.channel == channel), key=lambda s: s.stamp)
        return [s for s in own if s.stamp < start][-1:] + [
            s for s in own if s.stamp >= start
        ], False

    def subscribe(self, intervals):
        self.is_subscribed = True
        self.inbox += [(self.t, sample) for sample in self.values.values()]
        return [max(interval, self.granted) for interval in intervals]

    def write(self, values):
        self.check()
        taken = {name: value for name, value in values.items() if name not in self.refused}
        self.nodes |= taken
        self.writes += [(self.t, name, value) for name, value in taken.items()]
        return {name: f"Cannot write {name}." for name in values if name not in taken}


class MemoryCheckpoint(Checkpoint):
    """Spares the disk a file for each row: it is written once, when a restart asks for it."""

    saved = None

    def save(self, saved):
        self.saved = saved._replace(counts=dict(saved.counts))

    def load(self, take_over=False):
        if self.saved is None:
            return None
        super().save(self.saved)
        return super().load()
