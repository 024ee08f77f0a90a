"""Threads that share a loaded model get what they would get one after another."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fmu_observers import EKF, Prior, load
from fmu_observers.models.model import Layout
from fmu_observers.observers.records import Signals
from tests.fmi.awkward import SAVES, awkward

GAINS = (0.1, 0.5, 1.0, 3.0)
ONCE = 'canBeInstantiatedOnlyOncePerProcess="true"'


@pytest.fixture(autouse=True, params=["1", "0"], ids=["c", "python"])
def rows(request, monkeypatch):
    """Enough rows on each path for threads to meet, which they are made to do often."""
    monkeypatch.setenv("FMU_OBSERVERS_NATIVE", request.param)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield 200 if request.param == "1" else 12
    sys.setswitchinterval(interval)


def assert_same_in_threads(path, interface, work):
    with load(path, interface=interface) as model:
        alone = [work(model, k) for k in GAINS]
    with load(path, interface=interface) as model, ThreadPoolExecutor(len(GAINS)) as pool:
        together = list(pool.map(lambda k: work(model, k), GAINS))
    assert_array_equal(together, alone)
    assert not np.allclose(alone[0], alone[1])


@pytest.mark.parametrize(
    ("interface", "quirks", "flags"),
    [("me", "", ""), ("me", "relay", SAVES), ("cs", "", SAVES), ("cs", "once", ONCE)],
)
def test_observers(rows, interface, quirks, flags):
    times = 0.1 * np.arange(rows)
    log = Signals(times, np.cos(times)[:, None], np.sin(times)[:, None])

    def estimate(model, k):
        states = {"*": Prior(std=1, drift=0.1)}
        stepped, run = (EKF(model, {"y": 0.1}, states=states, parameters={"k": k}) for _ in "12")
        steps = [stepped.step(t, {"u": np.cos(t)}, {"y": np.sin(t)})["x2"] for t in times]
        return np.append(steps, run.run(log))

    assert_same_in_threads(awkward(quirks, flags=flags), interface, estimate)


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_simulations(rows, interface):
    def simulate(model, k):
        with model.simulation(Layout(["u"], ["y"], values={"k": k}), [0.0]) as run:
            return [run.advance([np.cos(row)], 0.1) or run.read([0.0]) for row in range(rows)]

    assert_same_in_threads(awkward("once", flags=ONCE), interface, simulate)
