"""`validate`, as users call it."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fmu_observers as fo
from fmu_observers.analysis.validation import arx, scores
from fmu_observers.analysis.validation.targets import targets_of
from fmu_observers.observers.signals import read_frame
from tests import linear

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
PERIOD = 0.1
LAG = """
model Lag
  parameter Real k = 1;
  input Real u(start = 0);
  Real x(start = 0, unit = "m");
equation
  der(x) = k*u - x;
end Lag;
"""


def even_log(rows, seed=0):
    random, (phi, gamma, noise) = np.random.default_rng(seed), linear.discretise(PERIOD)
    u, x = np.repeat(random.normal(size=rows), 7)[:rows], [random.normal(linear.START, linear.STD)]
    for held, kick in zip(u[:-1], random.multivariate_normal([0] * 3, noise, rows), strict=False):
        x.append(phi @ x[-1] + gamma * held + kick)
    y = x @ linear.C.T + np.outer(u, linear.D) + random.normal(0, linear.NOISE, (rows, 2))
    y[random.random(y.shape) < 0.1] = np.nan
    return SimpleNamespace(times=PERIOD * np.arange(rows), u=u, y=y)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def by_key(validation):
    return validation.to_pandas().set_index(["name", "horizon"])


@pytest.fixture
def lag(tmp_path):
    """Makes a study of a first-order lag, and gives it with a log of the plant."""
    (tmp_path / "lag.mo").write_text(LAG)

    def make(text, rows=600, seed=0):
        random, a = np.random.default_rng(seed), np.exp(-PERIOD)
        u = np.repeat(random.uniform(-1, 1, rows), 15)[:rows]
        true = lfilter([0, 1 - a], [1, -a], u)
        log = {
            "time": PERIOD * np.arange(rows),
            "u": u,
            "x": true + random.uniform(-0.02, 0.02, rows),
        }
        (tmp_path / "study.toml").write_text(f'model = "lag.mo"\n{text}')
        lab = np.where(np.arange(rows) % 20 == 10, true, np.nan)
        return fo.Study.load(tmp_path / "study.toml"), pd.DataFrame(log).assign(lab=lab)

    return make


def test_the_scores_of_a_linear_model_are_the_exact_ones(tmp_path, command):
    log, (phi, gamma, noise) = even_log(500), linear.discretise(PERIOD)
    flags = ["--horizon", 0.1, "--horizon", "700ms", "--horizon", 4, "--json"]
    printed = json.loads(command("validate", linear.write_study(tmp_path, log), *flags).out)
    found = {(row["name"], row["horizon"]): row for row in printed["scores"]}
    exact, blind = linear.kalman(log), SimpleNamespace(**vars(log) | {"y": log.y * np.nan})
    free = linear.kalman(blind)
    for horizon, steps in (("free", 0), (0.1, 1), (0.7, 7), (4, 40)):
        x, P = (free.x, free.P) if horizon == "free" else (exact.x[:-steps], exact.P[:-steps])
        for step in range(steps):
            x, P = x @ phi.T + np.outer(log.u[step : step - steps], gamma), phi @ P @ phi.T + noise
        errors = log.y[steps:] - x @ linear.C.T - np.outer(log.u[steps:], linear.D)
        stds = np.sqrt(np.einsum("ij,kjl,il->ki", linear.C, P, linear.C) + linear.NOISE**2)
        for i, name in enumerate(linear.SENSORS):
            row, seen = found.pop((name, horizon)), ~np.isnan(errors[:, i])
            assert row["samples"] == row["possible"] == seen.sum()
            assert row["rmse"] == pytest.approx(rms(errors[:, i]), rel=1e-6)
            assert row["in_band"] == pytest.approx(np.mean((abs(errors) <= 2 * stds)[seen, i]))
            assert row["model"] == pytest.approx(rms((log.y - free.predicted)[steps:, i]), rel=1e-6)
            if steps:
                held = pd.Series(log.y[:, i]).ffill().shift(steps)
                assert row["persistence"] == pytest.approx(rms(log.y[:, i] - held))
                assert row["rmse"] < row["arx"]
    assert not found and printed["passed"] and not printed["findings"]


def test_arx_is_the_plant_on_exact_data_and_is_not_fitted_on_the_run_that_it_scores(lag):
    study, first = lag("measurements.x = 0.01")
    first.loc[:5, "u"] = 0  # ARX takes the plant to have been at rest
    first["x"] = lfilter([0, 0.2, 0.1], [1, -1.2, 0.5], first["u"])
    assert study.validate(first, horizons=[0.1, 3]).to_pandas()["arx"].max() < 1e-5
    # The second plant has the opposite gain, so each run's model is wrong by twice the output.
    both = study.validate(runs=[first, first.assign(x=-first["x"])], horizons=3).to_pandas()
    assert both["run"].tolist() == ["run 1"] * 2 + ["run 2"] * 2
    assert both["arx"].min() > 1.5 * rms(first["x"])


@pytest.mark.parametrize("stride", [1, 3])
def test_arx_forecasts_are_its_recursion_in_each_batch(lag, stride):
    study, log = lag('batch = "lot"\nmeasurements.x = 0.01', rows=300)
    with study.observer() as observer:
        signals = read_frame(observer.problem, log.assign(lot=log.index // 130))[0]
        signals, (target,) = targets_of(observer.problem, signals, {})
        model, form = arx.Arx(observer.problem, [(signals, target)]), arx._Form(stride, 3, 0.01)
    ends = np.array([k for k in range(300) if k % 130 >= 7])
    for end, found in zip(ends, model._values(form, ends - 7, ends), strict=True):
        weights, first = model._weights(form)[end // 60], end // 130 * 130
        y, u = model._y.copy(), model._drivers[:, 0]
        for k in range(end - 6, end + 1):
            lags = [k - lag * stride for lag in range(3)]
            means = [u[np.maximum(j - np.arange(stride), first)].mean() for j in lags]
            y[k] = weights[0] + weights[1::2] @ y[np.maximum(np.subtract(lags, stride), first)]
            y[k] += weights[2::2] @ means
        assert found == pytest.approx(y[end], abs=1e-9)


def test_arx_cannot_read_a_sample_off_a_controller(lag):
    study, log = lag("measurements.x = 0.01")
    log["x"] = np.random.default_rng(0).normal(size=len(log))
    assert by_key(study.validate(log.assign(u=-2 * log["x"]), horizons=0.1))["arx"].min() > 0.9


def test_every_forecast_knows_the_range_of_the_sensor(lag):
    study, log = lag("measurements.x = { std = 0.012, range = [-9, -1.5] }\nstates.x.std = 0.01")
    found = by_key(study.validate(log.assign(x=log["x"] + 5), horizons=1)).loc["x", 1]
    assert found[["rmse", "persistence", "arx", "model"]].max() < 1e-9 and found["in_band"] == 1


def test_arx_knows_a_limit_that_the_samples_show(lag):
    study, log = lag("measurements.x = 0.012")
    run = study.validate(log.assign(x=log["x"].clip(upper=0.2)), horizons=3)._runs[0]
    assert np.nanmax(run.baselines["x", 3]["arx"]) == 0.2


def test_a_wrong_model_loses_in_plain_words(lag):
    study, log = lag("parameters.k = -1\nmeasurements.x = 0.012\nstates.x.drift = 0.05")
    validation = study.validate(log, horizons=[0.1, 1])
    codes = [finding.code for finding in validation.findings]
    assert codes == ["loses-to-persistence", "loses-to-arx", "outside-band"]
    assert "The observer loses to persistence and an ARX model." in str(validation)
    assert not validation.passed


def test_a_biased_sensor_makes_the_estimate_worse_than_the_model_alone(lag, tmp_path):
    withheld = 'lab = { variable = "x", std = 1, unit = "cm", use = "score" }'
    study, log = lag(
        f"states.x = {{ std = 0.01, drift = 1 }}\n[measurements]\nx = 0.012\n{withheld}"
    )
    validation = study.validate(log.assign(x=log["x"] + 0.3, lab=100 * log["lab"]), horizons=1)
    estimate = by_key(validation).loc["lab", 0]
    assert (estimate["samples"], estimate["unit"], estimate["withheld"]) == (30, "cm", True)
    assert estimate["bias"] == pytest.approx(-30, abs=1) and estimate["model"] < 1e-3
    assert ("loses-to-model", "lab") in [(f.code, f.place) for f in validation.findings]
    assert "that baseline knows the earlier samples" in str(validation)
    validation.report(tmp_path / "page.html")
    assert "the model uncorrected" in (tmp_path / "page.html").read_text()
    assert {"estimate", "forecast", "band"} < {trace.name for trace in validation.plot().data}


@pytest.mark.parametrize(
    "kind",
    [
        *('"ukf"', '"ensemble"', '"particle"', '"mhe"', '"high-gain-ekf"', '"bank"', '"interval"'),
        *('"high-gain"\ntheta = 2', '"kalman-like"\nforgetting = 2'),
    ],
)
def test_every_kind_is_scored_with_the_band_that_it_has(lag, kind):
    study, log = lag(
        f"states.x = {{ start = [-0.05, 0.05], drift = {0.01 * ('interval' not in kind)} }}\n"
        "measurements.x = { std = 0.012, bound = 0.02 }\n"
        'measurements.lab = { variable = "x", std = 0.001, delay = 0.25, use = "score" }\n'
        f"[observer]\nkind = {kind}",
        rows=80,
    )
    log["lab"] = (log["lab"].shift(3) - log["u"].shift(3)) * np.exp(-0.05) + log["u"].shift(3)
    found = study.validate(log, horizons=0.5).to_pandas()
    assert found["samples"].tolist() == [75, 80, 4, 4, 4] and found["rmse"].max() < 0.02
    if "\n" in kind:
        assert found["in_band"].isna().all()
    else:
        assert found["in_band"].min() >= (1 if "interval" in kind else 0.9)


def test_a_long_log_is_thinned_and_says_so(lag, monkeypatch):
    monkeypatch.setattr(scores, "SPARE_STEPS", 0)
    study, log = lag("measurements.x = 0.012", rows=4000)
    thinned, whole = (study.validate(log, horizons=1, all_rows=flag) for flag in (False, True))
    assert [by_key(v).loc["x", 1]["samples"] for v in (thinned, whole)] == [1200, 3990]
    assert "1,200 of 3,990" in str(thinned) and "thinned" in str(thinned)
    assert "thinned" not in str(whole)


def test_forecasts_that_fail_are_told_of_and_the_others_are_scored(lag, tmp_path):
    study, log = lag("measurements.x = 0.01\nstates.x = { start = 1, drift = 10 }", rows=100)
    (tmp_path / "lag.mo").write_text(LAG.replace("k*u - x", "x^2"))
    validation = study.validate(log.assign(x=np.where(log["time"] < 5, 1, -1)), horizons=2)
    assert {"forecast-failed", "free-run-failed"} < {f.code for f in validation.findings}
    assert by_key(validation).loc["x", 2][["samples", "possible"]].tolist() == [30, 80]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--horizon", "soon"], "must be a time"),
        (["--horizon", "3kg"], "not a unit of time"),
        (["--horizon", "-1"], "at least 0"),
        (["--horizon", "0"], 'use = "score"'),
        (["--horizon", "1h"], "longer than the log"),
        (["--data", "data.csv", "--run", "data.csv"], "not both"),
        (["--report", "data.csv"], "data.csv"),
    ],
)
def test_bad_flags_are_explained(tmp_path, monkeypatch, command, flags, message):
    monkeypatch.chdir(tmp_path)
    done = command("validate", linear.write_study(tmp_path, even_log(20)), *flags)
    assert done.status == 2 and message in done.err
