"""The kinds that are designed from the model give the same rows and words in C as in Python."""

import pickle
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fmu_observers as fo
from fmu_observers import Bank, HighGain, HighGainEKF, IntervalObserver, KalmanLike, Prior, Sensor
from fmu_observers.common.errors import Error, collecting_warnings
from fmu_observers.observers.native import timeline
from fmu_observers.observers.native.kinds import native_kind_of, observer_spec
from fmu_observers.observers.native.layout import flattened
from fmu_observers.observers.records import Signals
from tests.fmi.awkward import SAVES, awkward
from tests.fmi.vendor import vendor_fmu
from tests.observers.structured import load, shapes_file
from tests.runtime.support import both, native, untidy_log
from tests.runtime.test_host import host, run  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
SETTINGS = {
    HighGain: {"theta": 3.0},
    HighGainEKF: {"theta": 3.0, "decay": 2.0},
    Bank: {"theta": 4.0, "members": 3, "lifetime": 0.4},
    KalmanLike: {"forgetting": 3.0, "rho": 1.5},
}
STATES = {"*": Prior(std=0.1, drift=0.02)}
BOXES = {"*": Prior((-1.1, 1.1)), "angle": Prior((0.9, 1.1)), "w": Prior((-0.1, 0.1))}
kinds = pytest.mark.parametrize("kind", SETTINGS)
ways = pytest.mark.parametrize("way", ["equations", "me", "cs"])


@pytest.fixture(scope="module")
def shapes():
    with load(shapes_file()) as model:
        yield model


def assert_same_rows(observer, table, expected):
    scales = np.tile(
        [v.scale for v in observer.problem.reported], 1 + len(observer.uncertainty_columns)
    )
    estimates = slice(1, 1 + len(scales))
    assert_allclose(table[:, estimates] / scales, expected[:, estimates] / scales, 0, 1e-6)
    assert_allclose(table, expected, rtol=1e-3, atol=1e-4)


def assert_paths_agree(kind, model, sensors, period=0.05, rows=10, **setup):
    setup = {"tolerance": 1e-10, "states": STATES, **SETTINGS.get(kind, {}), **setup}
    fast, reference = both(kind, model, sensors, **setup)
    assert fast.path == "C" and reference.path.startswith("Python (")
    log = untidy_log(fast, rows, period)
    assert_same_rows(fast, fast.run(log), reference.run(log))
    return fast


@kinds
@ways
def test_two_chains_of_unequal_length(kind, way):
    with load(shapes_file(), way) as model:
        sensors, unknowns = {"doubled": 0.02, "angle": 0.01}, {"a": Prior(0.2, std=0.1, drift=0.1)}
        assert_paths_agree(kind, model, sensors, rows=6, unknowns=unknowns, outputs=["height"])


@pytest.mark.parametrize("kind", [HighGain, HighGainEKF, Bank])
@ways
def test_derivative_coordinates(kind, way):
    with load(shapes_file(), way) as model:
        fast = assert_paths_agree(kind, model, {"mix": 0.01, "p": 0.01}, rows=5)
    assert (len(native_kind_of(fast).settings(fast)["coordinates.lie.code"]) > 0) == (
        way == "equations"
    )


@kinds
@pytest.mark.parametrize("interface", ["me", "cs"])
def test_a_vendors_fmu(kind, interface):
    with fo.load(vendor_fmu("MassSpringSubSystem1"), interface=interface) as model:
        assert_paths_agree(kind, model, {"x1": 0.01}, rows=5)


@pytest.mark.parametrize("kind", [HighGain, HighGainEKF, Bank])
def test_a_relay(kind):
    with fo.load(awkward("relay", flags=SAVES)) as model:
        assert_paths_agree(kind, model, {"y": 0.01}, 0.2)


@kinds
def test_bounds_that_are_hit(kind, shapes):
    states = {"p": Prior(2, std=0.5, drift=0.1), "v": Prior(0, std=1, drift=1, min=-0.8)}
    assert_paths_agree(kind, shapes, {"p": 0.01}, rows=20, states=states)


@pytest.mark.parametrize(
    ("sensors", "settings"),
    [
        (["angle"], {}),
        (["mix", "height"], {"unknowns": {"c": Prior(min=0.2, max=0.4)}}),
        (["mix"], {"gain": [0, 0, 2, 1, 0, 0, 0, 0]}),
    ],
)
def test_guaranteed_bounds_are_the_same_to_the_bit(shapes, sensors, settings):
    sensors = {name: Sensor(0.002, bound=0.02) for name in sensors}
    fast, reference = both(
        IntervalObserver, shapes, sensors, states=BOXES, outputs=["doubled"], **settings
    )
    log = untidy_log(fo.EKF(shapes, sensors), 10, 0.05)
    log = Signals(log.times - log.times[0], log.inputs, log.measurements)
    assert fast.path == "C"
    np.testing.assert_array_equal(fast.run(log), reference.run(log))


def plain_log(times, u, *samples):
    columns = [np.broadcast_to(column, len(times)).astype(float) for column in (u, *samples)]
    return Signals(np.array(times, float), columns[0][:, None], np.column_stack(columns[1:]))


def told(observer, log):
    with collecting_warnings() as messages:
        try:
            observer.run(log)
        except Error as error:
            messages.append(f"{type(error).__name__}: {error}")
    return sorted(messages)


T = np.arange(200) * 0.1
BOUNDED = {"p": Sensor(bound=0.1)}
TROUBLES = {
    "too sparse": (HighGain, {"p": 0.1}, {"theta": 10}, plain_log(5 * T, 1, 0)),
    "no sample": (HighGain, {"p": 0.1, "k1": 0.1}, {"theta": 8}, plain_log(T, 1, 0, np.nan)),
    "changed sign": (HighGain, {"k1": 0.1}, {"theta": 5}, plain_log(T, np.sign(0.55 - T), 0)),
    "at this operating": (HighGain, {"k1": 0.1}, {"theta": 5}, plain_log(T, 1 + 19 * (T > 0), 0)),
    "stays beyond": (
        HighGain,
        {"p": 0.1},
        {"theta": 5, "states": {"v": Prior(1, min=0)}},
        plain_log(T, 1, -T),
    ),
    "Remove `gate`": (HighGain, {"p": Sensor(0.1, gate=3)}, {"theta": 5}, plain_log(T, 1, 0)),
    "`rho` = 3": (KalmanLike, {"p": 0.1}, {"forgetting": 5, "rho": 3}, plain_log(T[:30], 1, 0)),
    "samples miss": (
        KalmanLike,
        {"r1": 0.1},
        {"forgetting": 1},
        plain_log(10 * np.pi * T[:12], 1, 0),
    ),
    "not persistent": (KalmanLike, {"r1": 0.1}, {"forgetting": 9}, plain_log(T[:50], 0, 0)),
    "no state within": (IntervalObserver, BOUNDED, {"states": BOXES}, plain_log(T, 1, 9 * T)),
    "takes w past": (
        IntervalObserver,
        BOUNDED,
        {"states": BOXES | {"w": Prior((0, 0), min=-0.1)}},
        plain_log(T, 1, np.nan),
    ),
}


@pytest.mark.parametrize("words", TROUBLES)
def test_trouble_is_told_in_the_same_words(shapes, words):
    kind, sensors, settings, log = TROUBLES[words]
    fast, reference = (told(o, log) for o in both(kind, shapes, sensors, **settings))
    assert fast == reference and any(words in message for message in fast)


def rows_reached(observer, log):
    try:
        return observer.run(log)
    except fo.RunError as error:
        return error.partial


def test_members_that_the_fmu_refuses_even_when_scores_tie(tmp_path):
    path = tmp_path / "edge.mo"
    path.write_text(
        "model Edge input Real u; Real x(start = 1); output Real y; "
        "equation der(x) = u - 0.1*sqrt(x); y = sqrt(x); end Edge;"
    )
    setup = {"states": {"x": Prior(std=0.001, drift=0.002)}, "theta": 100, "tolerance": 1e-10}
    with fo.load(path) as model, collecting_warnings() as messages:
        for random in map(np.random.default_rng, range(4)):
            setup |= {"lifetime": random.uniform(0.3, 4), "members": int(random.integers(1, 6))}
            fast, reference = both(Bank, model, {"y": 0.01}, **setup)
            y = random.uniform(0.2, 1.2, 15)
            y[random.random(15) < 0.2] = np.nan
            log = plain_log(np.cumsum(random.uniform(0, 0.3, 15)), 0, y)
            assert_same_rows(fast, rows_reached(fast, log), rows_reached(reference, log))
    assert "strayed" in messages[0]


def make(kind, model, **changes):
    if kind is IntervalObserver:
        return kind(model, {"mix": Sensor(0.002, bound=0.3)}, states=BOXES)
    sensors = {"angle" if kind is KalmanLike else "mix": 0.01, "p": 0.01}
    return kind(model, sensors, states=STATES, tolerance=1e-10, **SETTINGS[kind] | changes)


def shapes_of(state):
    return (type(state), *map(shapes_of, state)) if isinstance(state, tuple) else np.shape(state)


def swing(observer):
    return untidy_log(fo.EKF(observer.problem.model, observer.problem.sensors), 8, 0.02)


@pytest.mark.parametrize("kind", [*SETTINGS, IntervalObserver])
def test_a_state_passes_between_the_paths(shapes, kind):
    with native(False):
        reference = make(kind, shapes)
    with native(True):
        fast = make(kind, shapes)
    log = swing(fast)
    rows = list(zip(log.times, log.inputs, log.measurements, strict=True))
    for row in rows[:4]:
        fast.timeline.advance(*row)
    fresh = reference.initial(*rows[0][1::-1])
    assert shapes_of(fast.timeline.nodes[-1].after) == shapes_of(fresh)
    reference.timeline.nodes = pickle.loads(pickle.dumps(fast.timeline.nodes))
    for row in rows[4:6]:
        reference.timeline.advance(*row)
    fast.timeline.nodes = reference.timeline.nodes
    found = np.array([fast.timeline.advance(*row) for row in rows[6:]])
    assert_same_rows(fast, found, fast.run(log)[6:])


@pytest.mark.parametrize("kind", [*SETTINGS, IntervalObserver])
def test_a_program_of_its_own_under_sanitizers(host, tmp_path, shapes, kind):  # noqa: F811
    with native(True):
        observer = make(kind, shapes)
    expected = observer.run(log := swing(observer))
    done = run(host, tmp_path, observer, log)
    assert done.returncode == 0, done.stderr
    assert_same_rows(observer, np.loadtxt(done.stdout.splitlines()), expected)


def exported(observer, log, first_inputs=None, **tuned):
    """The rows and the last state, from the spec alone."""
    kind = native_kind_of(observer)
    spec = observer_spec(observer, kind, first_inputs)
    assert set(tuned) <= set(kind.tunable) <= set(spec)
    with mock.patch.object(timeline, "observer_spec", return_value=spec | tuned):
        runner = timeline.NativeTimeline(observer)
    runner._prepare = lambda u, t: None
    rows = zip(log.times, log.inputs, log.measurements, strict=True)
    return np.array([runner.advance(*row) for row in rows]), flattened(runner.nodes[-1])


@kinds
def test_a_tuned_speed_acts_as_the_setting_does(shapes, kind):
    name = "forgetting" if kind is KalmanLike else "theta"
    with native(True):
        slow, quick = (make(kind, shapes, **{name: value}) for value in (6.0, 9.0))
    log = swing(slow)
    (table, node), (expected, expected_node) = (
        exported(slow, log, **{name: 9}),
        exported(quick, log),
    )
    assert_same_rows(slow, table, expected)
    assert_allclose(node, expected_node, rtol=1e-6, atol=1e-6)
    assert not np.allclose(table, slow.run(log), equal_nan=True)
    with pytest.raises(fo.InputError, match=f"`{name}` must be"):
        exported(slow, log, **{name: -1})


def test_an_export_is_designed_for_the_logs_first_inputs(shapes):
    log = plain_log(T[:20], 500, 500 * T[:20])
    fast, reference = both(HighGain, shapes, {"k1": 0.1}, states={"k2": Prior(3)}, theta=5)
    with collecting_warnings() as messages:
        assert_same_rows(fast, exported(fast, log, log.inputs[0])[0], reference.run(log))
        exported(fast, plain_log(T[:2], 400, 0), log.inputs[0])
        assert not messages
        exported(fast, plain_log(T[:2], 1, 0), log.inputs[0])
    assert "designed for inputs far from" in messages[0]
    assert (flattened(fast.design_for(np.ones(1))) == flattened(fast.design)).all()
