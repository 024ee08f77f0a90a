import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import fmu_observers as fo
from fmu_observers.observers.state_affine.terms import term_text
from tests import linear
from tests.observers.structured import (
    PASSENGERS,
    follow,
    last_error,
    load,
    shapes_file,
    truth,
    untidy,
)

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning", PASSENGERS)
EXACT = fo.Sensor()


@pytest.fixture(scope="module")
def shapes():
    with load(shapes_file()) as model:
        yield model


def test_it_follows_the_papers_recursion_with_gaps_and_uneven_rows(linear_model):
    log, theta = linear.record(), 1.5
    observer = fo.KalmanLike(linear_model, linear.SENSORS, states=linear.STATES, forgetting=theta)
    x, S, last = linear.START, np.diag(linear.STD**-2.0), np.full(2, np.nan)
    expected = []
    for k, (t, u, y) in enumerate(zip(log.times, log.u, log.y, strict=True)):
        if k:
            dt = t - log.times[k - 1]
            phi, gamma, _ = linear.discretise(dt)
            back = expm(-linear.A * dt)
            x, S = phi @ x + gamma * log.u[k - 1], np.exp(-theta * dt) * back.T @ S @ back
        weights = ~np.isnan(y) * np.nan_to_num(theta * (t - last), nan=1) / linear.NOISE**2
        last = np.where(np.isnan(y), last, t)
        S = S + linear.C.T * weights @ linear.C
        error = np.nan_to_num(y - linear.C @ x - linear.D * u)
        x = x + np.linalg.solve(S, linear.C.T @ (weights * error))
        expected.append(x)
        if k == 10:  # from here on S is too ill-conditioned for this plain form
            break
    found = linear.values(linear.step_through(observer, log))
    np.testing.assert_allclose(found[:11], expected, atol=1e-4)


@pytest.mark.parametrize("way", ["equations", "me", "cs"])
def test_output_injection_finds_a_parameter_from_far_off(shapes, way):
    times = np.arange(801) * 0.005
    true = truth(shapes, times, u=1 + 0 * times)
    with load(shapes_file(), way) as model:
        sensors, unknowns = {"angle": EXACT}, {"g": fo.Prior(100)}
        observer = fo.KalmanLike(model, sensors, unknowns=unknowns, forgetting=5)
        assert observer.injected == {2: 0}
        estimates = follow(observer, untidy(true, ["angle"]))
    assert estimates["g"].iloc[-1] == pytest.approx(9.81, rel=0.02)  # a held sample lags
    assert "std(g)" not in estimates


def test_a_sample_is_not_held_through_a_long_gap(shapes):
    times = np.arange(601) * 0.01
    true = truth(shapes, times, u=1 + 0 * times)
    log = true.assign(angle=true["angle"].where(times < 3))
    estimates = follow(fo.KalmanLike(shapes, {"angle": EXACT}, forgetting=5), log)
    assert last_error(estimates, true, ["angle", "w"]) < 0.1


def test_a_coupling_that_changes_sign_is_no_obstacle(shapes):
    times = np.arange(101) * 0.1
    true = truth(shapes, times, u=np.where(times % 4 < 2, 1.0, -1.0))
    observer = fo.KalmanLike(shapes, {"k1": EXACT}, states={"k2": fo.Prior(-5)}, forgetting=2)
    assert last_error(follow(observer, true), true, ["k1", "k2"]) < 1e-6


@pytest.mark.parametrize(
    ("u", "period", "cause"),
    [(1, np.pi, "the samples miss"), (0, 1.0, "inputs are not persistent")],
)
def test_lost_observability_is_reported_with_its_cause(shapes, u, period, cause):
    times = period * np.arange(100)
    observer = fo.KalmanLike(shapes, {"r1": EXACT}, states={"r2": fo.Prior(3)}, forgetting=1)
    log = pd.DataFrame({"time": times, "u": u, "r1": np.sin(u * times)})[: 12 if u else 100]
    with pytest.warns(fo.ObserverWarning, match=f"next to nothing about r2.*{cause}"):
        estimates = follow(observer, log)
    assert estimates["r2"].abs().max() < 3.1


@pytest.mark.parametrize("way", ["equations", "me", "cs"])
def test_other_forms_are_refused_with_the_term(way):
    term = r", through the term sin\(angle\)" if way == "equations" else ""
    with load(shapes_file(), way) as model:
        with pytest.raises(
            fo.InputError, match=rf"der\(w\) is not linear in the unmeasured angle{term}\. .*ekf"
        ):
            fo.KalmanLike(model, {"w": EXACT})
        with pytest.raises(fo.InputError, match="measurement height is not linear in angle"):
            fo.KalmanLike(model, {"height": EXACT})
        with pytest.raises(fo.InputError, match="unmeasured w, c"):
            fo.KalmanLike(model, {"angle": EXACT}, unknowns={"c": fo.Prior(0.3)})


def test_a_term_reads_as_in_modelica():
    s, x = ca.SX.sym("s"), ca.SX.sym("x")
    assert term_text(0.15 * s / (2 + s + s**2)) == "0.15*s/(2 + s + s^2)"
    assert term_text(ca.fmax(s - (x - 1), 0) ** 0.12) == "max(s - (x - 1), 0)^0.12"
    assert term_text(s / (x * ca.exp(-x))) == "s/(x*exp(-x))"


@pytest.mark.parametrize("settings", [{"rho": 0.5}, {"forgetting": 0}])
def test_bad_settings(shapes, settings):
    with pytest.raises(fo.InputError, match=f"`{next(iter(settings))}` must be"):
        fo.KalmanLike(shapes, {"r1": EXACT}, **settings)


@pytest.mark.filterwarnings("ignore:No measurement depends on")
def test_the_admissible_period_of_the_papers_rotation_and_of_integrators(shapes):
    rotation = fo.KalmanLike(shapes, {"r1": fo.Sensor()}, forgetting=1)
    assert rotation.admissible_period({"u": 2}) == pytest.approx(np.pi / 2)
    line = {"measurements": {"p": fo.Sensor()}, "forgetting": 0.5}
    assert fo.KalmanLike(shapes, **line).admissible_period() == np.inf
    # δCS⁻¹Cᵀ settles to 1 − exp(−2θδ), which may reach (2ρ − 1)/ρ².
    found = fo.KalmanLike(shapes, rho=2, **line).admissible_period()
    assert found == pytest.approx(np.log(4), rel=0.002)
