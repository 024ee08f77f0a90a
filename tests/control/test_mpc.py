import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

import fmu_observers as fo
from fmu_observers.control import MPC, Actuator, Constraint, Loop, Plant, Setpoint, Transmitter
from fmu_observers.control.loop.assessment import LoopAssessment
from tests import linear
from tests.control.loops import X0, loop_of, observer_of, sampled_poles

H, WANTED, ERROR, MOVE = 0.4, 0.3, 0.1, 0.5
REST = -np.linalg.solve(linear.A, linear.B)
HOLD_A = {"setpoints": {"a": Setpoint(WANTED, ERROR)}, "actuators": {"u": Actuator(scale=MOVE)}}


def riccati():
    """Σ e² + Δu² for ever, in the departure of (x, u held) from rest."""
    phi, gamma, _ = linear.discretise(H)
    A, B = np.block([[phi, gamma[:, None]], [np.zeros(3), 1]]), np.append(gamma, 1)[:, None]
    P = solve_discrete_are(A, B, np.diag([ERROR**-2, 0, 0, 0]), MOVE**-2)
    start = np.append(X0, 0) - WANTED / REST[0] * np.append(REST, 1)
    return A, B, P, np.linalg.solve(MOVE**-2 + B.T @ P @ B, B.T @ P @ A), start


@pytest.mark.parametrize(("interface", "horizon"), [("me", 1), ("me", 6), ("cs", 3)])
def test_without_limits_any_horizon_gives_the_infinite_one(linear_file, interface, horizon):
    A, B, _, K, start = riccati()
    with fo.load(linear_file, interface=interface) as model:
        loop = loop_of(model, MPC(H, horizon=horizon), **HOLD_A)
        record = loop.run(4, true_state=True)
        loop.run(1)
        poles = np.sort_complex(loop.stability().controller)
    moves = [-K @ np.linalg.matrix_power(A - B @ K, k) @ start for k in range(len(record))]
    assert_allclose(record["u"], np.cumsum(moves), atol=2e-4)
    assert_allclose(poles, sampled_poles(A - B @ K, H), rtol=2e-3)


def test_with_limits_the_first_move_is_scipys(linear_model):
    A, B, P, _, start = riccati()
    rest = X0 - start[:3]

    def path(moves):
        states = [start]
        for move in moves:
            states.append(A @ states[-1] + B[:, 0] * move)
        return np.array(states[1:])

    def cost(moves):
        x = path(moves)
        return (
            x[:-1, 0] @ x[:-1, 0] / ERROR**2 + moves @ moves / MOVE**2 + x[-1] @ P @ x[-1]
        ) / 100

    def margins(moves):
        return np.append(0.62 - path(moves)[:, 2] - rest[2], 3 - np.cumsum(moves))

    limits = {"bounds": [(-2, 2)] * 6, "constraints": {"type": "ineq", "fun": margins}}
    best = minimize(cost, np.zeros(6), method="SLSQP", tol=1e-12, **limits)
    assert margins(best.x)[:6].min() < 1e-8
    loop = loop_of(
        linear_model,
        MPC(H, horizon=6),
        setpoints=HOLD_A["setpoints"],
        actuators={"u": Actuator(scale=MOVE, max=3, rate=2 / H)},
        constraints={"c": Constraint(max=0.62)},
    )
    assert loop.run(H, true_state=True)["u"][0] == pytest.approx(best.x[0], abs=1e-4)


def test_a_constraint_gives_way_at_the_start_and_then_wins_over_the_set_point(linear_model):
    record = loop_of(
        linear_model, MPC(H, horizon=12), constraints={"a": Constraint(max=0.25)}, **HOLD_A
    ).run(30, true_state=True)
    assert record["plant(a)"][0] == 1
    assert not record["solve_failed"].any()
    assert record["plant(a)"][15:].max() < 0.25 + 1e-5
    assert record["plant(a)"][-1] == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(("adaptation", "offset"), [(None, False), (np.inf, True)])
def test_a_wrong_model_leaves_no_offset_even_without_unknowns(linear_model, adaptation, offset):
    record = Loop(
        Plant(linear_model, parameters={"gain": 1.1}),
        observer_of(linear_model, {"a": 0.3}),
        MPC(H, horizon=6, adaptation_time=adaptation),
        sensors={"a": Transmitter(0)},
        **HOLD_A,
    ).run(60)
    error = abs(record["plant(a)"][-1] - WANTED)
    assert error > 0.02 if offset else error < 1e-4


@pytest.mark.parametrize(("safe", "applied"), [(-0.5, -0.5), (None, 0.25)])
def test_a_failed_solve_applies_a_safe_input_and_says_so(tmp_path, safe, applied):
    """The model has no value from time 2 on, which the horizon reaches at once."""
    (tmp_path / "m.mo").write_text(
        "model M input Real u; Real x(start=0); equation der(x) = u - x*sqrt(2 - time); end M;"
    )
    with fo.load(tmp_path / "m.mo") as model:
        loop = Loop(
            model,
            fo.EKF(model, {"x": 0.1}),
            MPC(0.5, horizon=8),
            setpoints={"x": 1},
            actuators={"u": Actuator(start=0.25, safe=safe)},
        )
        with pytest.warns(fo.ObserverWarning, match="no plan at time 0, and applied a safe input"):
            record = loop.run(1)
    assert record["u"].tolist() == [applied] * 3
    assert record["solve_failed"].all()
    assert "MPC had no plan in 3 rows" in str(LoopAssessment(record))
