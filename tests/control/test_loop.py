from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

import fmu_observers as fo
from fmu_observers.control import (
    LQR,
    MPC,
    PID,
    Actuator,
    Controller,
    Feedback,
    Gains,
    Loop,
    Plant,
    Setpoint,
    Steps,
    Transmitter,
)
from tests import linear
from tests.control.loops import X0, loop_of, observer_of, sampled_poles, true_states
from tests.fmi.vendor import vendor_fmu

K = np.array([0.5, 1.0, 0.3])


def feedback(t, estimates):
    return {"u": -K @ [estimates[name] for name in linear.NAMES]}


def test_on_the_true_state_the_loop_is_the_sampled_system(linear_model):
    record = loop_of(linear_model, feedback).run(4, 0.2, true_state=True)
    phi, gamma, _ = linear.discretise(0.2)
    exact = [np.linalg.matrix_power(phi - np.outer(gamma, K), k) @ X0 for k in range(21)]
    assert_allclose(true_states(record), exact, atol=1e-7)
    assert_allclose(record["u"], -np.array(exact) @ K, atol=1e-7)


def test_the_controller_sees_the_kalman_filter_and_nothing_true(linear_model):
    seen = []

    def spy(t, estimates):
        seen.extend(estimates)
        return feedback(t, estimates)

    record = loop_of(linear_model, spy).run(4, 0.2)
    u = record["u"]
    # The samples were taken before each move, and the textbook's see the row's own input.
    y = np.column_stack([record["measured(y1)"], record["measured(y2)"]])
    y += np.outer(np.diff(u, prepend=0), linear.D)
    exact = linear.kalman(SimpleNamespace(times=record["time"], u=u, y=y))
    assert_allclose(u, -exact.x @ K, atol=1e-6)
    assert not [name for name in seen if name.startswith(("plant", "measured"))]


def test_poles_are_those_of_the_gain_and_of_the_riccati_equation(linear_model):
    loop = loop_of(linear_model, feedback)
    loop.run(30, 0.2)
    found, (phi, gamma, noise), C = loop.stability(), linear.discretise(0.2), linear.C
    R = np.diag(linear.NOISE**2)
    P = solve_discrete_are(phi.T, C.T, noise, R)
    error = phi - phi @ P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C)
    assert_allclose(np.sort_complex(found.plant), np.sort_complex(np.linalg.eigvals(linear.A)))
    for poles, matrix in ((found.controller, phi - np.outer(gamma, K)), (found.observer, error)):
        assert_allclose(np.sort_complex(poles), sampled_poles(matrix, 0.2), rtol=1e-4)
    assert found.stable


def test_an_unstable_loop_is_called_so(linear_model):
    loop = loop_of(linear_model, lambda t, x: {"u": 20 * x["a"]})
    loop.run(1, 0.2)
    assert loop.stability().stable is False


def test_blocks_run_at_their_own_periods(linear_model):
    record = loop_of(
        linear_model,
        Feedback(lambda t, x: {"u": t}, period=0.3),
        sensors={"y2": Transmitter(period=0.5)},
        scenario={"gain": Steps([(0.45, 2)])},
    ).run(1, 0.2)
    times = [0, 0.2, 0.3, 0.4, 0.45, 0.5, 0.6, 0.8, 0.9, 1]
    assert record["time"].tolist() == times
    assert record["u"].tolist() == [0, 0, 0.3, 0.3, 0.3, 0.3, 0.6, 0.6, 0.9, 0.9]
    assert record["time"][~np.isnan(record["measured(y2)"])].tolist() == [0, 0.5, 1]
    assert record["plant(gain)"].tolist() == [0.8] * 4 + [2] * 6


@pytest.mark.parametrize("delay", [0.4, 0.25])
def test_a_delayed_sample_fits_where_the_observer_puts_it(linear_model, delay):
    exact = {name: fo.Prior(x, std=1e-3) for name, x in zip(linear.NAMES, X0, strict=True)}
    observer = observer_of(linear_model, {"y1": fo.Sensor(0.01, delay=delay)}, states=exact)
    record = Loop(linear_model, observer, feedback, sensors={"y1": Transmitter(0)}).run(3, 0.2)
    arrived = ~np.isnan(record["measured(y1)"])
    assert record["time"][arrived][0] == delay
    assert abs(record["innovation(y1)"][arrived]).max() < 1e-6  # y1 depends on u directly


def test_a_delay_that_the_observer_lacks_is_warned_of(linear_model):
    with pytest.warns(fo.ObserverWarning, match="delay of 1, but the observer assumes 0"):
        loop_of(linear_model, sensors={"y1": Transmitter(delay=1)})


def test_runs_are_seeded(linear_model):
    loop = loop_of(linear_model, PID({"u": Gains("a", 1, integral_time=2)}), **HOLD_A)
    first, again, other = (loop.run(2, 0.2, seed=seed).table for seed in (3, 3, 4))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


HOLD_A = {"setpoints": {"a": 0.5}, "actuators": {"u": Actuator()}}


def test_blocks_of_ones_own_and_a_cascade(linear_model):
    class Outer(Controller):
        extras = ("calls",)

        def start(self, task, period):
            self.calls = 0

        def __call__(self, t, estimates):
            self.calls += 1
            return {"setpoint(a)": 2 * t, "calls": self.calls}

    class Stuck(Transmitter):
        def reader(self, seed):
            return lambda t, value: 0.25

    class Whole(Actuator):
        def move(self, held, command, dt):
            return round(command)

    inner = Feedback(lambda t, x: {"u": x["setpoint(a)"] + 0.2})
    blocks = {"setpoints": {"a": 0}, "actuators": {"u": Whole()}, "sensors": {"y2": Stuck()}}
    record = loop_of(linear_model, [Outer(1), inner], **blocks).run(2, 0.5)
    assert record["u"].tolist() == [0, 0, 2, 2, 4]
    assert record["calls"].tolist() == [1, 1, 2, 2, 3]
    assert set(record["measured(y2)"]) == {0.25}


def test_a_plant_with_other_names_and_units(tmp_path):
    sources = {
        "model": 'input Real Tin(unit="K", start=300); Real T(unit="K", start=300);'
        "equation der(T) = Tin - T;",
        "plant": 'input Real feed(unit="degC"); Real T(unit="degC", start=20);'
        "equation der(T) = feed - T;",
    }
    for name, body in sources.items():
        (tmp_path / f"{name}.mo").write_text(f"model M {body} end M;")
    with fo.load(tmp_path / "model.mo") as model, fo.load(tmp_path / "plant.mo") as plant:
        observer = fo.EKF(model, {"T": 0.1})
        with pytest.raises(fo.InputError, match=r"no variable 'Tin'.*`names`"):
            Loop(plant, observer)
        loop = Loop(Plant(plant, names={"Tin": "feed"}), observer, scenario={"Tin": 350})
        record = loop.run(2, 0.5)
    assert_allclose(record["plant(T)"], 350 - 56.85 * np.exp(-record["time"]), atol=1e-5)


def test_limits_beyond_the_models_own_are_refused_with_those():
    with fo.load("batch-reactor") as model, pytest.raises(fo.InputError, match="own, -1 to 1"):
        Loop(model, fo.EKF(model, {"T": 1}), actuators={"u": Actuator(min=5, max=6)})


def test_a_failed_run_keeps_its_rows(linear_model):
    loop = loop_of(linear_model, lambda t, x: {"u": 1.0 if t < 1 else np.nan})
    with pytest.raises(fo.RunError, match="At time 1 the controller's value for u is nan") as error:
        loop.run(2, 0.25)
    assert error.value.partial["time"].tolist() == [0, 0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("controller", "blocks", "message"),
    [
        (lambda t, x: {"U": 1}, {}, "Did you mean 'u'"),
        (lambda t, x: 1.0, {}, "inputs by name"),
        (None, {"sensors": {"y3": Transmitter()}}, "no measurement"),
        (None, {"scenario": {"gian": 1}}, "Did you mean 'gain'"),
        (None, {"actuators": {"gain": Actuator()}}, "cannot be moved"),
        (None, {"setpoints": {"a": Steps([(1, 1)])}}, "no value at time 0"),
        (feedback, HOLD_A | {"scenario": {"u": 1}}, "Both the scenario and the controller"),
        (MPC(), {}, "needs a set point"),
    ],
)
def test_bad_wiring_is_refused(linear_model, controller, blocks, message):
    with pytest.raises(fo.InputError, match=message):
        loop_of(linear_model, controller, **blocks).run(1, 0.5)


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
@pytest.mark.parametrize(
    ("interface", "controller"),
    [("me", LQR(integral_time=3)), ("me", MPC(horizon=8)), ("cs", LQR(integral_time=3))],
)
def test_a_vendor_fmu_as_plant_and_as_model(interface, controller):
    """An undamped mass between two springs, moved by the far end of one: at rest x2 = 2·x1."""
    with fo.load(vendor_fmu("MassSpringSubSystem1"), interface=interface) as model:
        observer = fo.EKF(
            model,
            {"x1": 1e-3},
            states={"*": fo.Prior(0, std=1, drift=1e-3)},
            parameters={"k1": 1, "k2": 1, "m1": 1},
        )
        loop = Loop(
            model,
            observer,
            controller,
            setpoints={"x1": Setpoint(0.3, 0.1)},
            actuators={"x2": Actuator(min=-2, max=2, scale=0.3)},
        )
        record = loop.run(20, 0.4)
        stability = loop.stability()
    assert record["plant(x1)"][-5:] == pytest.approx(0.3, abs=0.01)
    assert record["x2"][-10:].mean() == pytest.approx(0.6, abs=0.02)
    assert_allclose(stability.plant, [2**0.5 * 1j, -(2**0.5) * 1j], atol=5e-3)
    assert stability.stable
