"""What passes between Python and C is checked, and late samples are replayed alike."""

from typing import NamedTuple

import pytest
from numpy.testing import assert_allclose, assert_equal

from fmu_observers import EKF, UKF, InputError, Prior, RunError, Sensor, load
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import collecting_warnings
from fmu_observers.fmi.native import core
from fmu_observers.observers.kalman import gaussian_c
from fmu_observers.observers.native import timeline
from fmu_observers.observers.native.kinds import NativeKind
from fmu_observers.runtime.library import BoundaryError
from tests.fmi.awkward import awkward
from tests.runtime.support import both, native, untidy_log

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


@pytest.fixture
def model():
    with native(True), load(awkward()) as loaded:
        yield loaded


@pytest.mark.parametrize(
    ("module", "maker", "key"),
    [(core, "system_spec", "scale"), (timeline, "observer_spec", "drift")],
)
@pytest.mark.parametrize(
    "fault", ["is missing", "is unknown", "has the wrong length", "should hold"]
)
def test_a_faulty_entry_is_named(model, monkeypatch, module, maker, key, fault):
    make = getattr(module, maker)

    def faulty(*arguments):
        spec = make(*arguments)
        if fault == "is missing":
            del spec[key]
        elif fault == "is unknown":
            spec[f"x.{key}"] = 1
        else:
            spec[key] = [1.0] * 7 if "length" in fault else ["a", "b"]
        return spec

    monkeypatch.setattr(module, maker, faulty)
    with pytest.raises(BoundaryError, match=f"{key}' {fault}"):
        EKF(model, {"y": 0.1}).step(0)


def test_fields_that_change_places_are_refused(model, monkeypatch):
    class Swapped(NamedTuple):
        root: Array
        x: Array

    monkeypatch.setattr(gaussian_c, "NATIVE", NativeKind(Swapped, gaussian_c.NATIVE.settings, ()))
    with pytest.raises(BoundaryError, match=r"before\.root where C has before\.x"):
        EKF(model, {"y": 0.1}).step(0)


def test_a_state_with_the_right_total_in_the_wrong_fields_is_refused(model):
    observer = EKF(model, {"y": 0.1})
    observer.step(0)
    (node,) = observer.timeline.nodes
    swapped = node.after._replace(x=node.after.root, root=node.after.x)
    with pytest.raises(InputError, match="another kind or size"):
        observer.timeline.nodes = [node._replace(after=swapped)]


def test_a_row_with_other_groups_is_refused(model):
    observer = EKF(model, {"y": 0.1})
    observer.uncertainty_columns = ("lower",)
    with pytest.raises(BoundaryError, match="A result row"):
        observer.step(0)


def test_unix_times_that_go_back_are_told_in_full(model):
    for observer in both(EKF, model, {"y": 0.1}):
        observer.step(1_700_000_060)
        with pytest.raises(InputError, match="from 1700000060 to 1700000000"):
            observer.step(1_700_000_000)


@pytest.mark.parametrize("kind", [EKF, UKF])
@pytest.mark.parametrize(("uneven", "delays"), [(True, (0.07, 0.9)), (False, (0, 0.6))])
def test_late_samples_give_the_same_rows_nodes_and_warnings(model, kind, uneven, delays):
    sensors = {"y": Sensor(0.01, gate=2, delay=delays[0]), "x1": Sensor(0.05, delay=delays[1])}
    setup = {"states": {"*": Prior(std=0.1, drift=0.05)}, "tolerance": 1e-10}
    fast, plain = both(kind, model, sensors, **setup)
    log, told = untidy_log(fast, 9, 0.2, uneven=uneven), []
    assert fast.path == "C"
    for observer in (fast, plain):
        with collecting_warnings() as messages:
            rows = []
            for index, row in enumerate(zip(log.times, log.inputs, log.measurements, strict=True)):
                rows.append(observer.timeline.advance(*row))
                if index % 3 != 1:
                    nodes = observer.timeline.nodes
        told.append((messages, rows, [[n.t, *n.y, *n.before.x, *n.after.x] for n in nodes]))
    assert told[0][0] == told[1][0] != []
    assert_allclose(told[0][1], told[1][1], rtol=1e-4, atol=1e-5)
    assert_allclose(told[0][2], told[1][2], atol=1e-6)
    assert_equal(fast.run(log), told[0][1])


def test_a_replay_that_fails_changes_nothing():
    with native(True), load(awkward("fails strict_root")) as model:
        states = {"x1": Prior(1, std=1, min=-1e9), "x2": Prior(std=0.1)}
        observer = EKF(model, {"x1": Sensor(1e-3, delay=0.25)}, states=states, parameters={"u": 1})
        for t in (0, 0.1, 0.2, 0.3):
            observer.step(t)
        before = observer.timeline.nodes
        with pytest.raises(RunError):
            observer.step(0.4, measurements={"x1": -100.0})
        assert_equal(observer.timeline.nodes, before)
        assert observer.step(0.4, measurements={"x1": 0.9})["x1"] > 0


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_the_work_is_counted_on_both_paths(interface):
    with load(awkward(), interface=interface) as model:
        for observer in both(EKF, model, {"y": 0.1}):
            log = untidy_log(observer, 4, 0.2)
            before = observer.counts
            observer.run(log)
            work = {name: count - before[name] for name, count in observer.counts.items()}
            assert min(work["steps"], work["jacobians"]) >= 3 and work["outputs"] >= 4
            assert work["rhs"] > work["steps"] if interface == "me" else work["rhs"] == 0
