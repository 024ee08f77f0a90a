"""Unknowns of an FMU whose state can be saved but not set, against the exact Kalman filter."""

import numpy as np
import pytest
from scipy.linalg import expm

from fmu_observers import EKF, UKF, InputError, ObserverWarning, Prior, Sensor, load
from tests.fmi.awkward import SAVES, awkward
from tests.fmi.reference import A, exact_flow, feed

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be corrected")
DT, NOISE = 0.25, 0.01


def sealed(quirks="", flags=SAVES):
    return load(awkward(f"ignores_writes wipes_all_writes {quirks}", interfaces="cs", flags=flags))


def record(u, k=1.0, a=1.0, seed=0):
    """x2 under held inputs, with noise."""
    x, path = np.array([1.0, 0.0]), []
    for held in u:
        path.append(x[1])
        x = exact_flow(x, held, DT, A * [[a, 1], [k, 1]])
    return path + NOISE * np.random.default_rng(seed).standard_normal(len(u))


def track(observer, name, y, u=None):
    rows = [
        observer.step(DT * k, {} if u is None else {"u": u[k]}, {"x2": y[k]}) for k in range(len(y))
    ]
    return np.array([[row[name], row.std[name]] for row in rows]).T


def kalman_filter(y, drift):
    """The estimate and std of an input that is a random walk, from 1 ± 0.5."""
    Φ = expm(np.array([[-1, 0, 1], [1, -0.5, 0], [0, 0, 0]]) * DT)
    x, P, rows = np.array([1.0, 0.0, 1.0]), np.diag([0, 0, 0.25]), []
    for sample in y:
        gain = P[1] / (P[1, 1] + NOISE**2)
        x, P = x + gain * (sample - x[1]), P - np.outer(gain, P[1])
        rows.append((x[2], np.sqrt(P[2, 2])))
        x, P = Φ @ x, Φ @ P @ Φ.T + np.diag([0, 0, drift**2 * DT])
    return np.array(rows).T


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_a_constant_input_is_estimated_as_by_the_exact_filter(kind):
    y = record(np.full(60, 1.4))
    with sealed() as model:
        found = track(kind(model, {"x2": NOISE}, unknowns={"u": Prior(1, std=0.5)}), "u", y)
    np.testing.assert_allclose(found, kalman_filter(y, 0.0), rtol=1e-5)


@pytest.mark.parametrize("quirks", ["", "bad_reset", "hidden_output cached_k"])
def test_constant_parameters_cost_steps_in_proportion_to_the_rows(quirks):
    u = [feed(DT * k) for k in range(400)]
    y, steps = record(u, k=1.7, a=1.3), []
    for rows in (100, 400):
        with sealed(quirks) as model:
            unknowns = {"k": Prior(1.5, std=0.5), "a": Prior(1.2, std=0.3)}
            observer = EKF(model, {"x2": NOISE}, unknowns=unknowns)
            k, std = track(observer, "k", y[:rows], u)[:, -1]
            steps.append(observer.counts["steps"])
    assert abs(k - 1.7) < 3 * std < 0.05
    assert steps[1] < 4.5 * steps[0]


@pytest.mark.parametrize(("drift", "honest"), [(0.003, 1.3), (0.03, 1.3), (0.3, 2.5)])
def test_an_input_that_drifts_is_followed_nearly_as_by_the_exact_filter(drift, honest):
    u = 1.2 + drift * DT**0.5 * np.random.default_rng(1).standard_normal(500).cumsum()
    y, unknowns = record(u), {"u": Prior(1, std=0.5, drift=drift)}
    with sealed() as model:
        observer = EKF(model, {"x2": NOISE}, unknowns=unknowns)
        found, std = track(observer, "u", y)[:, 50:]
    best = kalman_filter(y, drift)[0, 50:]
    error, least = (np.sqrt(np.mean((estimate - u[50:]) ** 2)) for estimate in (found, best))
    assert error < 1.2 * least
    assert error < honest * std.mean()
    assert observer.counts["steps"] < 25 * len(y)


def test_a_drift_that_outruns_the_std_is_doubted():
    with sealed() as model, pytest.warns(ObserverWarning, match="u: It drifts so fast"):
        observer = EKF(model, {"x2": NOISE}, unknowns={"u": Prior(1, std=0.5, drift=3)})
        track(observer, "u", record(np.ones(8)))


def test_a_ramp_is_followed_with_its_slope_beside_a_constant():
    u = 1 + 0.02 * DT * (np.arange(200) + 0.5)
    unknowns = {"u": Prior(1, std=0.1, drift=1e-4, order=1), "bias(x2)": Prior(0, std=0.1)}
    with sealed() as model:
        observer = EKF(model, {"x2": NOISE}, unknowns=unknowns)
        slope, std = track(observer, "der(u)", record(u) + 0.05)[:, -1]
    assert abs(slope - 0.02) < 3 * std < 0.002


def test_late_samples_go_back_to_saved_states():
    y = record(np.full(40, 1.4))
    with sealed() as model:
        sensor = Sensor(NOISE, delay=3 * DT)
        observer = EKF(model, {"x2": sensor}, unknowns={"u": Prior(1, std=0.5)})
        found = track(observer, "u", [np.nan] * 3 + list(y))
    np.testing.assert_allclose(found[:, 3:], kalman_filter(y, 0.0), rtol=1e-5)


@pytest.mark.parametrize(
    ("quirks", "flags", "cause"),
    [
        ("cached_k", SAVES, "takes k only at its start"),
        ("", "", "constants only|count as constant"),
        ("bad_state", SAVES, "constants only|count as constant"),
    ],
)
def test_what_cannot_change_during_a_run_is_said_not_to(quirks, flags, cause):
    with sealed(quirks, flags) as model:
        with pytest.raises(InputError, match=cause):
            EKF(model, {"x2": NOISE}, unknowns={"k": Prior(1, std=0.5, order=1)})
        with pytest.warns(ObserverWarning, match=cause):
            EKF(model, {"x2": NOISE}, unknowns={"k": Prior(1, std=0.5, drift=0.1)})
