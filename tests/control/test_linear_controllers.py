import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_are

import fmu_observers as fo
from fmu_observers.control import LQR, PID, Actuator, Gains, Loop, Plant, Setpoint, Steps
from tests import linear
from tests.control.loops import X0, loop_of, observer_of, sampled_poles

STEADY = -np.linalg.solve(linear.A, linear.B)  # the state at rest under u = 1


def test_pid_is_the_textbook_recursion(linear_model):
    gain, Ti, Td, h = 3.0, 1.5, 0.4, 0.1
    record = loop_of(
        linear_model,
        PID({"u": Gains("a", gain, integral_time=Ti, derivative_time=Td)}),
        setpoints={"a": Steps([(2, 0.2)], start=0)},
        actuators={"u": Actuator(min=-0.5, max=1.5, rate=8, start=0.5)},
    ).run(5, h)
    integral, derivative, u, before, expected = 0.5, 0, 0.5, record["a"][0], []
    for y, r in zip(record["a"], record["setpoint(a)"], strict=True):
        derivative = (Td / 10 * derivative - gain * Td * (y - before)) / (Td / 10 + h)
        v = gain * (r - y) + integral + derivative
        u = np.clip(np.clip(v, u - 8 * h, u + 8 * h), -0.5, 1.5)
        integral, before = integral + h / Ti * (gain * (r - y) + u - v), y
        expected.append(u)
    assert_allclose(record["u"], expected, atol=1e-12)
    assert {-0.5, 1.5} <= set(expected)


@pytest.mark.parametrize(
    "controller", [PID({"u": Gains("a", 1, integral_time=1)}), LQR(integral_time=2)]
)
def test_an_input_leaves_its_limit_as_soon_as_the_set_point_allows(linear_model, controller):
    record = loop_of(
        linear_model,
        controller,
        setpoints={"a": Setpoint(Steps([(5, 3), (60, 0)], start=0), 0.3)},
        actuators={"u": Actuator(min=-1, max=1, scale=1)},
    ).run(64, 0.25, true_state=True)
    assert set(record["u"][(record["time"] > 20) & (record["time"] < 60)]) == {1}
    assert record["u"][record["time"] > 60.5].max() < 1
    assert record["u"][-1] < 0.7


def test_lqr_is_the_riccati_solution(linear_model):
    h, Ti, error, effort, wanted = 0.2, 3.0, 0.1, 0.7, 0.3
    loop = loop_of(
        linear_model,
        lqr := LQR(h, integral_time=Ti),
        setpoints={"a": Setpoint(wanted, error)},
        actuators={"u": Actuator(scale=effort)},
    )
    record = loop.run(3, true_state=True)
    phi, gamma, _ = linear.discretise(h)
    A, B = block_diag(phi, 1), np.append(gamma, 0)[:, None]
    A[3, 0] = h / Ti
    P = solve_discrete_are(A, B, np.diag([1, 0, 0, 1]) / error**2, effort**-2)
    K = np.linalg.solve(effort**-2 + B.T @ P @ B, B.T @ P @ A)
    u_ss = wanted / STEADY[0]
    start = np.append(X0 - u_ss * STEADY, 0)
    exact = [u_ss - K @ np.linalg.matrix_power(A - B @ K, k) @ start for k in range(len(record))]
    assert lqr.trim["u"] == pytest.approx(u_ss)
    assert_allclose(record["u"], np.ravel(exact), atol=1e-5)
    loop.run(1)
    poles = np.sort_complex(loop.stability().controller)
    assert_allclose(poles, sampled_poles(A - B @ K, h), rtol=1e-5)


@pytest.mark.parametrize("name", ["a", "y1"])
def test_integral_action_removes_the_offset_of_a_wrong_model(linear_model, name):
    record = loop_of(
        linear_model,
        LQR(0.25, integral_time=2),
        Plant(linear_model, parameters={"gain": 1.2}),
        setpoints={name: Setpoint(0.3, 0.2)},
        actuators={"u": Actuator(scale=1)},
    ).run(50, true_state=True)
    assert record[f"plant({name})"][-1] == pytest.approx(0.3, abs=1e-4)


def test_without_an_integral_set_points_and_known_inputs_are_fed_forward(linear_model):
    loop = Loop(
        linear_model,
        observer_of(linear_model, inputs=["gain"]),
        LQR(0.25, integral_time=np.inf),
        setpoints={"a": Setpoint(Steps([(1, 0.202)], start=0.2), 0.2)},
        actuators={"u": Actuator(scale=1)},
        scenario={"gain": Steps([(2, 0.808)])},
    )
    assert loop.run(40, true_state=True)["plant(a)"][-1] == pytest.approx(0.202, abs=2e-5)


@pytest.mark.parametrize("start", [(2, 3), (0.2, 4.5), (4.9, 0.1)])
def test_trim_finds_the_unstable_point(start):
    with fo.load("chemostat") as model:
        states = {name: fo.Prior(value) for name, value in zip("sx", start, strict=True)}
        observer = fo.EKF(model, {"x": 0.01}, states=states, parameters={"inhibition": 1})
        task = Loop(model, observer, setpoints={"s": 3}, actuators={"D": Actuator(min=0.01)}).task
        (lqr := LQR()).start(task, 3600)
    assert lqr.trim == pytest.approx({"s": 3, "x": 2, "D": 0.45 / 14})


@pytest.mark.parametrize(
    ("controller", "setpoints", "message"),
    [
        (LQR(), {"a": 5}, "No steady state was found with a = 5 and u within limits"),
        (LQR(), {"a": 0, "b": 0}, "cannot hold 2 set points"),
        (PID({"u": Gains("b", 1)}), {"a": 0}, "has no set point"),
    ],
)
def test_an_impossible_design_is_refused(linear_model, controller, setpoints, message):
    loop = loop_of(linear_model, controller, setpoints=setpoints, actuators={"u": Actuator(max=1)})
    with pytest.raises(fo.InputError, match=message):
        loop.run(1, 0.5)
