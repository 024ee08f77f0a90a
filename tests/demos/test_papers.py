"""The papers' studies, held to figures computed independently of this package."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

import fmu_observers as fo
from fmu_observers.demos import columns, denitrification
from fmu_observers.demos.catalogue import STUDIES, demo
from fmu_observers.observers.continuous.estimate import estimate_continuous
from fmu_observers.report.bank import disturbances
from tests.runtime.support import native

pytestmark = pytest.mark.filterwarnings(
    "error::fmu_observers.ObserverWarning",
    "ignore:No measurement depends on",
    # The papers choose drifts for calm, so the bands of a stepping unknown are too narrow.
    "ignore:.*what its bands and its `drift` let one expect",
)


def variant(folder, name, *changes):
    text = (STUDIES / f"{name}.toml").read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "variant.toml").write_text(text, encoding="utf-8")
    return fo.Study.load(folder / "variant.toml")


def error(result, folder, name):
    return result[name] - pd.read_csv(folder / "truth.csv")[name].to_numpy()


def rms(values):
    return np.sqrt(np.mean(values**2))


def alarms(result):
    members = np.array([result[f"theta({i})"] for i in range(1, 6)])
    return [result["time"][first] for first, _ in disturbances(result["theta"], members)]


def column12(x, feed):
    L, V, F = 4.69, 5.94, 1.65
    y = 1.65 * x / (1 + 0.65 * x)
    down = np.r_[np.full(7, L), np.full(4, L + F)] * x[:-1] - V * y[1:]
    net = np.r_[0, down] - np.r_[down, 0]
    net[[0, 7, 11]] += -(V - L) * x[0], F * feed, -(L + F - V) * x[11]
    return net / np.r_[5.5, np.full(10, 0.55), 5.5]


def papers_gain(theta):
    gain = np.zeros((13, 2))
    top = [0.7610, 0.2830, 0.1237, 0.0352, 0.0113, 0.0032, 0.0009] * theta ** np.arange(1.0, 8)
    bottom = [0.7610, 0.2830, 0.1237, 0.0351, 0.0111, 0.0029] * theta ** (np.arange(1, 7) * 14 / 11)
    gain[:7, 0], gain[[11, 10, 9, 8, 7, 12], 1] = top, bottom
    return gain


def f(z):
    return np.r_[column12(z[:12], z[12]), 0]


def jacobian(z):
    return np.array([f(z + step) - f(z - step) for step in 1e-5 * np.eye(13)]).T / 2e-5


def papers_observer(theta, times):
    """Z_F by the paper's equations, linear past the bounds, at the plant's steady state."""
    A, gain = jacobian(0.5), papers_gain(theta)

    def slope(t, z):
        inside = np.clip(z, 0, 1)
        return f(inside) + A @ (z - inside) + gain @ ([0.93000585, 0.18748224] - z[[0, 11]])

    return solve_ivp(
        slope, (0, times[-1]), np.full(13, 0.5), "LSODA", times, rtol=1e-8, atol=1e-10
    ).y[12]


def test_column12_follows_the_feed(tmp_path):
    result = demo("column12", tmp_path)
    at_10, after_5, after_10 = np.abs(error(result, tmp_path, "Z_F")[[1000, 2000, 2500]])
    assert at_10 < 1e-3
    assert (after_5, after_10) == pytest.approx((6e-3, 3e-4), rel=0.1)


@pytest.mark.parametrize(("theta", "peaks"), [(3.5, False), (4.8, True)])
def test_column12_in_continuous_form(tmp_path, theta, peaks):
    times = np.linspace(0, 10, 41)
    with variant(tmp_path, "column12", ("theta = 3.5", f"theta = {theta}")).observer() as observer:
        found = estimate_continuous(observer, times, {"x[1]": 0.93000585, "x[12]": 0.18748224})
    np.testing.assert_allclose(found["Z_F"], papers_observer(theta, times), atol=2e-4)
    assert (found["Z_F"].abs().max() > 10) == peaks


def test_column12_with_the_gain_of_the_lemma(tmp_path):
    wrong = np.abs(error(demo("column12-lemma", tmp_path), tmp_path, "Z_F"))
    assert wrong[[1000, 2500, 4000]].max() < 2e-3 and wrong[[2000, 3500]].max() < 0.02


def test_column12_passes_the_noise_that_its_linearised_error_does(tmp_path):
    """The paper calls θ = 3.5 good under noise, and 4.2 too sensitive."""
    assert rms(error(demo("column12-noise", tmp_path), tmp_path, "Z_F")[1000:1500]) < 0.01
    steady = pd.read_csv(tmp_path / "truth.csv").iloc[0]
    z = steady[[*(f"x[{i}]" for i in range(1, 13)), "Z_F"]].to_numpy()
    noise = np.random.default_rng(0).normal(0, [0.014, 0.0025], (16000, 2)) + z[[0, 11]]
    log = pd.DataFrame(noise, columns=["x[1]", "x[12]"]).assign(time=np.arange(16000) / 100)
    found = []
    for theta in (3.5, 4.2):
        gain = papers_gain(theta)
        loop, passed = jacobian(z) - gain @ np.eye(13)[[0, 11]], gain * [0.014, 0.0025]
        expected = solve_continuous_lyapunov(loop, -0.01 * passed @ passed.T)[12, 12] ** 0.5
        study = variant(tmp_path, "column12-noise", ("theta = 3.5", f"theta = {theta}"))
        with study.observer() as observer:
            found.append(observer.run(log)["Z_F"][2000:].std())
        assert found[-1] == pytest.approx(expected, rel=0.2)
    assert found[1] > 3 * found[0]


def column5_figures(result, folder):
    """The time to come within 0.03 of the new feed, and the RMS error before the step."""
    wrong = error(result, folder, "Z_F")
    return 5 * np.flatnonzero(np.abs(wrong[800:]) < 0.03)[0], rms(wrong[:800])


def test_column5_demo_and_its_alarm(tmp_path):
    result = demo("column5", tmp_path)
    delay, noise = column5_figures(result, tmp_path)
    assert delay <= 400 and noise <= 0.01
    assert alarms(result) == [pytest.approx(4150, abs=150)]
    assert np.abs(error(result, tmp_path, "Z_F") / result["std(Z_F)"]).max() > 10
    assert result.verdict.trusted is False
    assert "That happened once" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_column5_shows_its_three_phases_as_in_the_papers_figure_4(tmp_path):
    """The oldest member in calm, the youngest at the step, and young ones while the feed swings."""
    result = demo("column5-periodic", tmp_path)
    t, members = result["time"], np.array([result[f"theta({i})"] for i in range(1, 6)])
    rank = (members < result["theta"]).sum(axis=0)
    assert np.mean(rank[t < 4000] == 0) > 0.9 and rank[(t > 4000) & (t < 4400)].max() == 4
    assert np.mean(rank[t > 7400] >= 2) > 0.7
    assert rms(error(result, tmp_path, "Z_F")[t > 7400]) < 0.1


def test_column5_with_automatic_powers_and_other_noise(tmp_path):
    columns.record_column5(tmp_path, seed=2, stop=4500)
    result = variant(tmp_path, "column5", ("powers =", "# powers =")).estimate()
    delay, noise = column5_figures(result, tmp_path)
    assert delay <= 400 and noise <= 0.01


@pytest.mark.parametrize(
    ("theta", "delays", "noises"),
    [(1, (5200, 5700), (0, 3e-4)), (3, (550, 700), (0.001, 0.003)), (10, (5, 100), (0.07, 0.13))],
)
def test_column5_with_a_fixed_theta(tmp_path, theta, delays, noises):
    columns.record_column5(tmp_path, stop=4000 + delays[1])
    changes = [('"bank"', '"high-gain-ekf"'), ("theta = 10", f"theta = {theta}")]
    changes += [(f"\n{key} =", f"\n# {key} =") for key in ("decay", "members", "lifetime")]
    delay, noise = column5_figures(variant(tmp_path, "column5", *changes).estimate(), tmp_path)
    assert delays[0] <= delay <= delays[1] and noises[0] <= noise <= noises[1]


def test_the_crackers_bank_marks_the_ramp(tmp_path):
    result = demo("fcc-bank", tmp_path)
    hours = result["time"] / 3600
    assert rms(error(result, tmp_path, "C_rc")[hours >= 2]) <= 0.005
    assert rms(error(result, tmp_path, "F_cf")[hours >= 15]) <= 2.6e-5
    assert np.array(alarms(result)) / 3600 == pytest.approx([11], abs=1)


def rate_errors(result, folder):
    late = result["time"] > 3
    return [np.median(np.abs(error(result, folder, name)[late])) for name in ("alpha1", "alpha2")]


def test_denitrification_finds_the_rates(tmp_path, command):
    assert command("demo", "denitrification", "-o", tmp_path).status == 0
    first, second = rate_errors(pd.read_csv(tmp_path / "estimates.csv"), tmp_path)
    assert first <= 0.004 and second <= 0.0013
    shutil.move(tmp_path / "estimates.csv", tmp_path / "demo.csv")
    command("estimate", tmp_path / "study.toml", "-o", tmp_path / "estimates.csv")
    assert (tmp_path / "estimates.csv").read_bytes() == (tmp_path / "demo.csv").read_bytes()


def test_denitrification_converges_in_3_hours_from_the_papers_start(tmp_path):
    result = demo("denitrification-start", tmp_path)
    assert [result[name][0] for name in ("alpha1", "alpha2")] == pytest.approx([1.5, 0.02])
    late = result["time"] > 3
    assert np.abs(error(result, tmp_path, "alpha1") / result["alpha1"])[late].max() < 0.1
    first, second = rate_errors(result, tmp_path)
    assert first <= 0.004 and second <= 0.0013


@pytest.mark.parametrize(
    ("rho", "period", "breaks"), [(1.5, 25, False), (2, 25, True), (3, 25, True), (3, 5, False)]
)
def test_too_great_a_rho_gets_a_message_and_no_garbage(tmp_path, rho, period, breaks):
    denitrification.record(tmp_path, period)
    with warnings.catch_warnings(action="ignore"):
        result = variant(tmp_path, "denitrification", ("rho = 1 ", f"rho = {rho} ")).estimate()
    assert any(f"`rho` = {rho} is too large" in text for text in result.warnings) == breaks
    assert rate_errors(result, tmp_path)[0] < 0.01
    admissible = 60 * float(result.facts["admissible sample period"].split()[2])
    # Each chain has three integrators, so δCS⁻¹Cᵀ settles to 1 − exp(−3θδ).
    assert admissible == pytest.approx(60 * 2 * np.log(rho / (rho - 1)) / (3 * 1.56), rel=0.01)
    assert (period > admissible) == breaks


def test_a_high_gain_that_diverges_on_a_short_log_says_so(tmp_path):
    denitrification.record(tmp_path)
    sparse = pd.read_csv(tmp_path / "data.csv")[::10]
    changes = [
        ('"kalman-like"', '"high-gain"'),
        ("\nforgetting = 1.56", "\ntheta = 0.107"),
        ("\nrho", "\n#"),
    ]
    with warnings.catch_warnings(action="ignore"):
        result = variant(tmp_path, "denitrification", *changes).estimate(sparse)
    assert result["x"][-1] < -1
    assert any("ends far beyond its bounds" in text for text in result.warnings)


def test_the_papers_rho_would_give_garbage_if_it_were_not_lowered(tmp_path, monkeypatch):
    monkeypatch.setattr(fo.KalmanLike, "_safe_rho", lambda self, *_: self.rho)
    denitrification.record(tmp_path)
    with warnings.catch_warnings(action="ignore"), native(False):
        try:
            result = variant(tmp_path, "denitrification", ("rho = 1 ", "rho = 3 ")).estimate()
        except fo.RunError as failure:
            result = failure.partial
    assert np.abs(result["alpha1"]).max() > 10
