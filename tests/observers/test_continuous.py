import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import fmu_observers as fo
from fmu_observers.observers.continuous.estimate import estimate_continuous
from tests import linear
from tests.observers.structured import PASSENGERS, load, shapes_file

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning", PASSENGERS)
LINE = {"p": lambda t: 1 - t}
STILL = {"u": 0}


@pytest.fixture(scope="module")
def shapes():
    with load(shapes_file()) as model:
        yield model


def test_high_gain_equals_the_closed_form(shapes):
    t = np.linspace(0, 2, 11)
    observer = fo.HighGain(shapes, {"p": fo.Sensor()}, states={"p": fo.Prior(2)}, theta=3)
    found = estimate_continuous(observer, t, LINE, STILL)
    np.testing.assert_allclose(found["p"] - (1 - t), (1 - 3 * t) * np.exp(-3 * t), atol=1e-5)


@pytest.mark.parametrize("seen", [[0, 1], [0]])
def test_the_ekf_settles_at_the_kalman_bucy_covariance(linear_model, seen):
    observer = fo.EKF(linear_model, linear.SENSORS, states=linear.STATES)
    found = estimate_continuous(observer, [0, 30], {f"y{i + 1}": 0 for i in seen}, STILL).iloc[-1]
    noises = np.diag(linear.DRIFT**2), np.diag(linear.NOISE[seen] ** 2)
    P = solve_continuous_are(linear.A.T, linear.C[seen].T, *noises)
    assert [found[f"std({n})"] for n in linear.NAMES] == pytest.approx(np.sqrt(P.diagonal()), 1e-5)


def test_dense_samples_approach_the_continuous_high_gain_ekf(shapes):
    options = {"states": {"*": fo.Prior(0, std=0.1, drift=0.1)}, "theta": 4, "decay": 1}
    exact = estimate_continuous(fo.HighGainEKF(shapes, {"p": 0.1}, **options), [0, 1], LINE, STILL)
    dt = 0.004
    sampled = fo.HighGainEKF(shapes, {"p": 0.1 / np.sqrt(dt)}, **options)
    last = [sampled.step(t, STILL, {"p": 1 - t}) for t in dt * np.arange(251)][-1].to_dict()
    for name in ("v", "std(v)", "theta"):
        assert last[name] == pytest.approx(exact[name].iloc[-1], rel=0.02)


def test_kalman_like_equals_the_papers_equations(shapes):
    theta, rho = 2.0, 3.0

    def paper(t, packed):
        x, S, A = packed[:2], packed[2:].reshape(2, 2), np.array([[0, np.cos(t)], [0, 0]])
        dS = -theta * S - A.T @ S - S @ A + np.diag([1, 0])
        return [*(A @ x - rho * np.linalg.inv(S)[0] * (x[0] - np.sin(t))), *dS.ravel()]

    times = np.linspace(0, 4, 5)
    expected = solve_ivp(paper, (0, 4), [0, 4, 0.5, 0, 0, 0.5], t_eval=times, rtol=1e-9, atol=1e-12)
    states = {"k1": fo.Prior(0, std=1), "k2": fo.Prior(4, std=1)}
    observer = fo.KalmanLike(shapes, {"k1": 1}, states=states, forgetting=theta, rho=rho)
    found = estimate_continuous(observer, times, {"k1": np.sin}, {"u": np.cos})
    np.testing.assert_allclose(found[["k1", "k2"]].T, expected.y[:2], atol=1e-4)


def test_the_bank_turns_to_a_fast_member_at_a_jump(linear_model):
    states = {"*": fo.Prior(0, std=1e-3, drift=5e-3)}
    bank = fo.Bank(linear_model, {"y1": 0.05}, states=states, members=2, lifetime=4)
    found = estimate_continuous(bank, [0, 2, 3], {"y1": lambda t: float(t > 2.1)}, STILL)
    assert found["theta"].tolist() == [
        found["theta(1)"][0],
        found["theta(2)"][1],
        found["theta(1)"][2],
    ]
    assert found["theta"][2] > 3


def test_faults(shapes):
    observer = fo.HighGain(shapes, {"p": fo.Sensor()}, theta=3)
    with pytest.raises(fo.InputError, match="`times` must be"):
        estimate_continuous(observer, [1, 0], LINE, STILL)
    with pytest.raises(fo.InputError, match="no measurement 'pp'"):
        estimate_continuous(observer, [0, 1], {"pp": 1}, STILL)
    with pytest.raises(fo.InputError, match="are for samples"):
        estimate_continuous(fo.EKF(shapes, {"p": fo.Sensor(1, delay=1)}), [0, 1], LINE, STILL)
    with pytest.raises(fo.RunError) as failure:
        estimate_continuous(observer, [0, 1, 2], LINE, {"u": lambda t: 0 if t <= 1 else None})
    assert failure.value.partial["time"].tolist() == [0, 1]
