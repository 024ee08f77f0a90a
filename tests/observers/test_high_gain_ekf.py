import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import fmu_observers as fo
from fmu_observers.report.bank import disturbances
from tests import linear
from tests.fmi.vendor import vendor_fmu
from tests.observers.structured import follow, last_error, load, shapes_file, truth, untidy

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")
DRIFTS = {"*": fo.Prior(drift=0.01)}


@pytest.fixture(scope="module")
def shapes():
    with load(shapes_file()) as model:
        yield model


def rows(observer, log):
    return np.array([list(e.to_dict().values()) for e in linear.step_through(observer, log)])


@pytest.mark.parametrize("powers", [None, {"b": 1, "c": 2}])
def test_at_theta_1_it_is_the_ekf(linear_model, powers):
    log, options = linear.record(), {"measurements": linear.SENSORS, "states": linear.STATES}
    found = rows(fo.HighGainEKF(linear_model, theta=1, powers=powers, **options), log)
    np.testing.assert_allclose(
        found, rows(fo.EKF(linear_model, **options), log), rtol=1e-9, atol=1e-12
    )
    np.testing.assert_allclose(found[:, 1:4], linear.kalman(log).x, atol=1e-5)


def test_a_bank_at_theta_1_is_the_ekf(linear_model):
    log = linear.record()
    bank = fo.Bank(linear_model, linear.SENSORS, states=linear.STATES, theta=1, lifetime=4)
    found = linear.values(linear.step_through(bank, log))
    np.testing.assert_allclose(found, linear.kalman(log).x, atol=1e-5)


def test_theta_scales_the_noises_as_in_the_paper(shapes):
    theta, dt = 3.0, 0.1
    observer = fo.HighGainEKF(
        shapes, {"p": 0.1}, states=DRIFTS, theta=theta, powers={"p": 1, "v": 2}
    )
    for t in dt * np.arange(150):
        estimate = observer.step(t, {"u": 0}, {"p": 0})
    q1, q2 = (0.01 * theta ** np.array([2, 3])) ** 2
    W = [[q1 * dt + q2 * dt**3 / 3, q2 * dt**2 / 2], [q2 * dt**2 / 2, q2 * dt]]
    R = (0.1 * theta) ** 2
    P = solve_discrete_are(np.array([[1, 0], [dt, 1]]), np.eye(2, 1), np.array(W), np.array([[R]]))
    P = P - np.outer(P[0], P[0]) / (P[0, 0] + R)
    assert [estimate.std["p"], estimate.std["v"]] == pytest.approx(np.sqrt(P.diagonal()), rel=1e-5)


def test_theta_decays_whatever_the_rows(shapes):
    ends = []
    for times in ([0, 2], np.linspace(0, 2, 101)):
        observer = fo.HighGainEKF(shapes, {"p": 0.1}, states=DRIFTS, theta=5, decay=0.5)
        ends.append([observer.step(t, {"u": 0}) for t in times][-1])
    assert ends[0].to_dict()["theta"] == pytest.approx(1 + 4 * np.exp(-1))
    assert ends[0].std["v"] == pytest.approx(ends[1].std["v"], rel=0.01)


def test_in_derivative_coordinates_theta_scales_each_derivative(linear_model):
    observer = fo.HighGainEKF(linear_model, {"y2": 0.1}, states=linear.STATES, theta=2)
    J = np.array([linear.C[1] @ np.linalg.matrix_power(linear.A, k) for k in range(3)])
    expected = np.linalg.solve(J, np.diag([1, 2, 4]) @ J)
    found = observer.method.powers.stretch(2.0, np.zeros(3), np.zeros(1), 0.0)
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize("way", ["equations", "me", "cs"])
def test_the_papers_powers_are_found(way):
    with load("column5", way) as model:
        sensors, unknowns = {"x_top": 0.1, "x_bottom": 0.1}, {"Z_F": fo.Prior(0.45, drift=1e-5)}
        powers = fo.Bank(model, sensors, unknowns=unknowns).method.powers
    assert (powers.states.tolist(), powers.sensors.tolist()) == ([2, 3, 2, 1, 0, 3], [2, 0])


@pytest.mark.parametrize("kind", [fo.HighGainEKF, fo.Bank])
def test_defaults_serve_an_opaque_model_with_gaps(shapes, kind):
    times = np.arange(121) * 0.05
    true = truth(shapes, times, u=1 + 0 * times)
    states = {"angle": fo.Prior(0.3, std=1, drift=0.01), "w": fo.Prior(1, std=1, drift=0.01)}
    with load(shapes_file(), "me") as model:
        estimates = follow(kind(model, {"mix": 0.01}, states=states), untidy(true, ["mix"]))
    assert last_error(estimates, true, ["angle", "w"]) < 1e-3


def test_members_restart_in_turn_even_over_a_long_gap(shapes):
    bank = fo.Bank(shapes, {"p": 0.1}, states=DRIFTS, theta=9, decay=0.4, members=3, lifetime=6)
    for t, ages in [(10, [4, 2, 0]), (12.5, [0.5, 4.5, 2.5]), (27, [3, 1, 5])]:
        row = bank.step(t, {"u": 0}, {"p": 0}).to_dict()
        thetas = [row[f"theta({i})"] for i in (1, 2, 3)]
        assert thetas == pytest.approx(1 + 8 * np.exp(-0.4 * np.array(ages)))
        assert row["theta"] in thetas


def test_a_member_that_the_model_refuses_goes_on_from_the_best(shapes, monkeypatch):
    bank = fo.Bank(shapes, {"p": 0.1}, states=DRIFTS, theta=10, lifetime=100)
    predict = bank.method.predict

    def refusing(member, *step, keep):
        if member.theta > 5:
            raise fo.RunError("refused")
        return predict(member, *step, keep=keep)

    monkeypatch.setattr(bank.method, "predict", refusing)
    bank.step(0, {"u": 0}, {"p": 1})
    with pytest.warns(fo.ObserverWarning, match="strayed"):
        assert bank.step(1, {}, {"p": 0})["v"] == pytest.approx(-1)


def test_only_a_lasting_choice_of_a_fast_member_is_a_disturbance():
    members = np.array([np.full(300, 1.1), np.full(300, 1.4), np.full(300, 4.0)])
    chosen = members[0].copy()
    chosen[20:23], chosen[100:120], chosen[120:140], chosen[150:160] = 4, 4, 1.4, 4
    chosen[220:260] = 1.4
    assert disturbances(chosen, members) == [(100, 159)]


def test_no_drift_is_pointed_out(shapes):
    with pytest.warns(fo.ObserverWarning, match="every `drift` is 0"):
        fo.HighGainEKF(shapes, {"p": 0.1}, theta=3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"theta": 0.5}, "`theta` must be at least 1"),
        ({"theta": 1e7}, "drowns every measurement"),
        ({"decay": -1}, "`decay` must be at least 0"),
        ({"members": 0}, "`members` must be a whole number"),
        ({"powers": {"vv": 1}}, "powers: .*Did you mean 'v'"),
        ({"lifetime": None, "theta": 3}, "no time constant from which to choose `lifetime`"),
    ],
)
def test_bad_settings(shapes, settings, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Bank(shapes, {"p": 0.1}, states=DRIFTS, **{"lifetime": 1} | settings)


@pytest.mark.parametrize("kind", [fo.HighGainEKF, fo.Bank, fo.KalmanLike, fo.HighGain])
def test_defaults_serve_a_vendors_fmu(kind):
    with fo.load(vendor_fmu("Mass_Damper")) as model:
        true = fo.simulate(model, 0.3, 0.004, values={"f": 0})
        states = {"*": fo.Prior(0.3, std=1, drift=0.01)}
        observer = kind(model, {"damper.s_rel": 1e-3}, states=states, parameters={"f": 0})
        assert last_error(follow(observer, true), true, ["damper.s_rel", "damper.v_rel"]) < 1e-3
