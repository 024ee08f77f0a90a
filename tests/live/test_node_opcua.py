"""The conditions of a plant against another implementation's server, in real time.

Opt in with FMU_OBSERVERS_NODE_MODULES, a `node_modules` folder that holds node-opcua.
"""

import json
import os
import socket
import subprocess
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from asyncua import Client

from fmu_observers.live.opcua.simulated import NAMESPACE
from tests.live.servers import following, session
from tests.live.simulation import STUDY
from tests.live.support import write_study

MODULES = os.environ.get("FMU_OBSERVERS_NODE_MODULES")
pytestmark = [
    pytest.mark.skipif(not MODULES, reason="FMU_OBSERVERS_NODE_MODULES is not set"),
    pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning"),
]
MONTH = 30 * 86400


class NodePlant:
    def __init__(self, process, url):
        self.process, self.url = process, url

    def ask(self, *command):
        print(json.dumps(command), file=self.process.stdin, flush=True)
        assert "done\n" in self.process.stdout

    def set(self, tag, value=None, skew=0.0, quality="Good"):
        value = 1 + 0.02 * self.random.normal() if value is None else value
        self.ask(tag, value, 1000 * (time.time() + skew), quality)

    def play(self, count, tags=("x",), period=0.2, **how):
        for _ in range(count):
            time.sleep(period)
            for tag in tags:
                self.set(tag, **how)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    script, folder = Path(__file__).with_name("node_plant.js"), tmp_path_factory.mktemp("node")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"NODE_PATH": MODULES}
    with subprocess.Popen(["node", script, str(port), folder], env=environment, **pipes) as process:
        try:
            assert "listening\n" in process.stdout
            yield NodePlant(process, f"opc.tcp://127.0.0.1:{port}")
        finally:
            process.kill()


@pytest.fixture
def follow(server, tmp_path, tank_file):
    server.random = np.random.default_rng(1)
    server.set("u", 1.0, -MONTH)
    server.set("x")

    @contextmanager
    def follow(live="", text=STUDY):
        text = text.replace("opc.tcp://127.0.0.1:1", server.url)
        text = text.replace("namespace = 2", f'namespace = "{NAMESPACE}"\nwait_seconds = 0.1')
        study = write_study(tmp_path, tank_file, live, text)
        with following(study) as run:
            run.study, run.text = study, lambda: "\n".join(run.said)
            run.shows = lambda words: run.wait(lambda: words in run.sensor.assessment.message)
            yield run

    return follow


def test_a_tag_that_stamps_each_scan(server, follow):
    with follow('tags.x = "scanned"') as run:
        server.play(4, period=1)
        run.hear("repeats its exact value")
        run.shows("x: filled-sensor")
    with follow('tags.x = "scanned"\nsampling.x = 1') as run:
        server.play(6, period=1)
        run.shows("good")
    used = run.rows().dropna()
    assert 6 <= len(used) <= 8
    once = pd.DataFrame({"time": np.arange(len(used)), "u": 1.0, "x": 1.0})
    expected = run.study.estimate(once)["std(x)"][-1]
    assert used["std(x)"].iloc[-1] == pytest.approx(expected, rel=0.03)


def test_early_stamps(server, follow):
    with follow() as run:
        server.play(5)
        server.play(3, skew=300)
        run.shows("stamped ahead")
        server.play(5)
        run.shows("good")
        server.play(5, value=8.0)
        run.shows("disagrees")
    assert run.rows()["time"].max() < 100 and run.rows()["x"].iloc[-1] > 4


def test_a_slow_clock(server, follow):
    with follow("history = 5") as run:
        server.play(3)
        run.shows("good")
        for _ in range(5):
            server.set("u", 1.0)
            server.play(1, skew=-30)
        run.shows("measured(x): stale")
        server.play(2)
        run.shows("good")


def test_a_sensor_that_is_frozen_from_the_start(server, follow):
    server.set("x", 9.0, -MONTH)
    server.set("u", 1.0)
    with follow() as run:
        server.play(3, ["u"])
        assert run.sensor.assessment[:2] == (1, "measured(x): missing")


def test_refused_and_overflowing_writes(server, follow, loop):
    start = datetime.now(UTC) - timedelta(seconds=32767 - 6)
    live = (
        f'start = {start.isoformat()}\nwrite = {{ x = "out", health = "health", time = "count" }}'
    )
    with session(loop, Client(server.url)) as client, follow(live) as run:
        index = loop.run(client.get_namespace_index(NAMESPACE))
        health = client.get_node(f"ns={index};s=health")
        server.play(2)
        run.wait(lambda: loop.run(health.read_value()) == 0)
        server.ask("refuse", True)
        server.play(1, quality="BadSensorFailure")
        run.shows("health cannot be written")
        server.ask("refuse", False)
        run.wait(lambda: loop.run(health.read_value()) == 1)
        server.play(30)
        run.hear("outside the range of its type, Int16")
        run.shows("time cannot be written")
    assert run.sensor.health.counts["reconnections"] == 0
    assert len(run.rows().dropna()) >= 32


def test_many_tags(server, follow):
    tags = [f"v{i}" for i in range(12)]
    sensors = "".join(f'measurements.{tag} = {{ variable = "x", std = 0.02 }}\n' for tag in tags)
    with follow(text=sensors + STUDY) as run:
        began = time.time()
        for scan in range(1, 11):
            time.sleep(0.3)
            for place, tag in enumerate([*tags, "x"]):
                server.set(tag, skew=began + 0.3 * scan + place / 1000 - time.time())
        run.shows("good")
    assert "gap" not in run.text(), run.text()
    assert len(run.rows()) > 100


def test_a_revised_sampling_interval(follow):
    with follow('tags.x = "slow"') as run:
        run.hear("revised the sampling interval of x to as much as 1 s")


def test_a_tag_without_source_time(follow):
    with follow('tags.x = "unstamped"') as run:
        run.wait(lambda: run.sensor.health.sampled[1] >= 0)
    assert "is bad" not in run.text()


def test_an_engineering_unit(server, follow):
    server.set("millimetres", 1100.0)
    with follow('tags.x = "millimetres"') as run:
        run.hear("converted from mm to m")
        run.shows("good")
    assert run.rows()["x"].iloc[-1] == pytest.approx(1.1, abs=0.01)
