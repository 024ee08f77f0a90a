"""Which path runs, and that `run` and `step` keep their promises on the fast one."""

import copy
import gc
import itertools
import pickle
import signal
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fmu_observers import EKF, UKF, HighGain, InputError, Prior, RunError, Sensor, load
from fmu_observers.common import progress
from fmu_observers.common.journal import journaling, recover
from fmu_observers.observers.records import Signals
from fmu_observers.runtime import library
from tests.fmi.awkward import SAVES, awkward, exported_by
from tests.runtime.support import both, native, untidy_log

DRIFTING = {"states": {"*": Prior(std=0.1, drift=0.05)}}


@pytest.fixture(autouse=True)
def switched_on():
    with native(True):
        yield


@pytest.fixture
def model():
    with load(awkward(shows=["switches"])) as loaded:
        yield loaded


def steps(observer, log):
    names = [variable.name for variable in observer.system.inputs]
    rows = zip(log.times, log.inputs, log.measurements, strict=True)
    estimates = (
        observer.step(t, dict(zip(names, u, strict=True)), {"y": y[0]}) for t, u, y in rows
    )
    return np.array([list(estimate.to_dict().values()) for estimate in estimates])


def test_the_path_says_what_runs_where_and_why(model):
    class Cautious(EKF):
        def predict(self, state, u, t, dt):
            return state

    assert EKF(model, {"y": 0.1}).path == "C"
    assert EKF(model, {"y": Sensor(0.1, delay=1)}).path == "C"
    assert type("Renamed", (EKF,), {})(model, {"y": 0.1}).path == "C"
    subclassed, patched = Cautious(model, {"y": 0.1}), EKF(model, {"y": 0.1})
    patched.predict = subclassed.predict
    for observer in (subclassed, patched):
        assert observer.path.startswith("Python, with the model in C")
        observer.step(0, {"u": 0, "gear": 1, "enabled": 1})
        assert observer.step(5)["x1"] == 1
    with native(False):
        assert EKF(model, {"y": 0.1}).path == "Python (FMU_OBSERVERS_NATIVE is 0)"


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
def test_re_simulation_stays_in_python():
    with load(exported_by("Simulink")) as model:
        observer = EKF(model, {"y": 0.1}, unknowns={"k": Prior(std=0.1)})
    assert observer.path == "Python (the model is simulated again at each sample)"


def test_without_a_compiler_python_runs(model, tmp_path, monkeypatch):
    fast = EKF(model, {"y": 0.1}, **DRIFTING)
    log = untidy_log(fast, 4, 0.2)
    monkeypatch.setenv("FMU_OBSERVERS_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(library, "_load", library._load.__wrapped__)
    observer = EKF(model, {"y": 0.1}, **DRIFTING)
    assert observer.path.startswith("Python (CC is 'no-such-compiler'")
    assert_allclose(observer.run(log), fast.run(log), atol=1e-5)


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_steps_and_repeated_runs_give_the_same_bits(model, kind):
    observer = kind(model, {"y": Sensor(0.01, gate=2)}, **DRIFTING)
    log = untidy_log(observer, 30, 0.2)
    table = observer.run(log)
    assert_array_equal(steps(observer, log), table)
    assert_array_equal(observer.run(log), table)


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_nodes_pass_between_the_paths_and_through_pickles(model, kind):
    fast, reference = both(kind, model, {"y": 0.01}, tolerance=1e-10, **DRIFTING)
    log = untidy_log(fast, 10, 0.2)
    steps(fast, log[:5])
    nodes, clone = fast.timeline.nodes, pickle.loads(pickle.dumps(fast))
    untouched, rest = copy.deepcopy(nodes), steps(fast, log[5:])
    np.testing.assert_equal(nodes, untouched)
    reference.timeline.nodes = fast.timeline.nodes = nodes
    for observer in (fast, reference, clone):
        assert_allclose(steps(observer, log[5:]), rest, atol=1e-6)
    fast.timeline.nodes = reference.timeline.nodes
    assert fast.step(9.0)["x1"] == pytest.approx(reference.step(9.0)["x1"], abs=1e-8)


def test_a_failed_run_keeps_its_rows_in_the_error_and_in_the_journal(tmp_path):
    with load(awkward("fails")) as model:
        log = untidy_log(EKF(model, {"y": 0.1}), 400, 0.01, uneven=False)
        observer = EKF(model, {"y": 0.1}, parameters={"t_fail": 3.005})
        with journaling(tmp_path, tmp_path / "out.csv"), pytest.raises(RunError) as caught:
            observer.run(log)
        assert "the pump ran dry" in str(caught.value) and len(caught.value.partial) == 300
        assert_array_equal(recover(tmp_path)[2], observer.run(log[:300]))


def test_a_long_run_shows_progress_and_can_be_interrupted(model):
    counts = []

    @contextmanager
    def display(title, total):
        def advance(count):
            counts.append(count)
            if sum(counts) > 100:
                raise KeyboardInterrupt

        yield advance

    log = Signals(np.arange(1e5), np.ones((100_000, 3)), np.zeros((100_000, 1)))
    token = progress.display.set(display)
    try:
        with pytest.raises(KeyboardInterrupt):
            EKF(model, {"y": 0.1}).run(log)
    finally:
        progress.display.reset(token)
    assert 100 < sum(counts) < 1000


def test_a_gate_without_a_noise_model_is_refused_at_the_first_row():
    with load(awkward()) as model:
        for observer in both(HighGain, model, {"y": Sensor(0.1, gate=3)}, theta=5):
            with pytest.raises(InputError, match="Remove `gate`"):
                observer.step(0.0, inputs={"u": 0.0}, measurements={"y": 0.0})


def test_ctrl_c_inside_a_callback_is_not_lost(monkeypatch):
    with load(awkward("bad_reset cached_k")) as model:
        observer = UKF(model, {"y": 0.1}, unknowns={"k": Prior(std=0.1)})
        log, instance = untidy_log(observer, 50, 0.1), model.instances.shared("me")
        restart, calls = instance.restart, itertools.count()

        def interrupted():
            if next(calls) == 40:
                signal.raise_signal(signal.SIGINT)
            restart()

        monkeypatch.setattr(instance, "restart", interrupted)
        # A shell's background job starts with the signal ignored.
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                observer.run(log)
        finally:
            signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize(
    ("quirks", "interface", "setup", "inputs", "t"),
    [
        ("", "me", {}, {"gear": 1.5}, 1),
        ("", "cs", {}, {"enabled": 2}, 1),
        ("", "me", {"inputs": ["pumps"]}, {"pumps": 3}, 1),
        ("", "me", {}, {}, -1),
        ("", "me", {"parameters": {"a": -1e3}, "states": {"*": Prior(0, std=1)}}, {}, 1),
        ("fixed_step", "cs", {}, {}, 0.07),
        ("root", "me", {"states": {"x1": Prior(-1, min=-9)}}, {}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
def test_faults_read_as_in_python_and_change_nothing(quirks, interface, setup, inputs, t):
    with load(awkward(quirks, shows=["switches"]), interface=interface) as model:
        told = []
        for observer in both(EKF, model, {"y": 0.1}, **setup):
            observer.step(0, {"u": 0})
            before = observer.timeline.nodes
            with pytest.raises((InputError, RunError)) as caught:
                observer.step(t, inputs, {"y": 0.0})
            np.testing.assert_equal(observer.timeline.nodes, before)
            told.append((caught.type, str(caught.value).partition(" The FMU's log")[0]))
    assert told[0] == told[1]


def test_sigma_points_that_fail_give_the_same_warning():
    said = []
    with load(awkward("fails strict_root")) as model:
        states = {"x1": Prior(0.5, std=1, min=-9), "x2": Prior(std=0.1)}
        for observer in both(UKF, model, {"y": 0.1}, states=states, parameters={"u": 1}):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                observer.step(0)
                said.append((observer.step(0.1)["x1"], {str(w.message) for w in caught}))
    assert said[0][1] == said[1][1] != set() and said[0][0] == pytest.approx(said[1][0], abs=1e-6)


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_observers_on_both_paths_share_one_instance(interface):
    with load(awkward("relay", flags=SAVES), interface=interface) as model:
        observers = [*both(EKF, model, {"y": 0.01}), EKF(model, {"y": 0.01}, parameters={"k": 2})]
        log = untidy_log(observers[0], 8, 0.3)
        alone = [observer.run(log) for observer in observers]
        mixed = [[steps(observer, log[k : k + 1])[0] for observer in observers] for k in range(8)]
        assert_allclose(np.swapaxes(mixed, 0, 1), alone, rtol=1e-3, atol=1e-4)
        observers.clear()
        gc.collect()
        EKF(model, {"y": 0.01})
        assert len(model.instances.shared(interface).borrowers) == 1


@pytest.mark.parametrize("source", [awkward, lambda: "column12"])
def test_a_closed_model_is_refused(source):
    with load(source()) as model:
        observer = EKF(model, {model.states[0].name: 0.1})
        log = untidy_log(observer, 2, 0.1)
    with pytest.raises(InputError, match="is closed"):
        observer.run(log)


def test_a_log_of_the_wrong_width_is_refused(model):
    with pytest.raises(InputError, match="shapes"):
        EKF(model, {"y": 0.1}).run(Signals(np.arange(3.0), np.ones((3, 3)), np.ones((3, 2))))
