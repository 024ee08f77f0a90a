"""Most tests use the first-order lag of benchmarks/calibration.py, whose truth is known."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import fmu_observers as fo
from benchmarks.calibration import LAB, STUDY, TRUTH, coverage, record, write
from fmu_observers.analysis.tuning import fisher_scoring

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
NOISE = ["*.std", "*.drift"]
KNOWN = STUDY.replace("0.05", "0.2").replace("x = 0.1", "x = 0.3")
ONCE = {"workers": 1, "starts": 1}


def log(seed=0, rows=150, **options):
    return record(np.random.default_rng(seed), rows, **options)


def codes(tuning):
    return {finding.code for finding in tuning.findings}


def static(folder, output, unknowns, **more):
    """A model whose output is a function of the constants and the inputs u and v."""
    (folder / "static.mo").write_text(
        "model Static parameter Real a = 1, b = 1; input Real u, v; Real x(start = 0);"
        f"output Real y; equation der(x) = 0; y = x + {output}; end Static;"
    )
    lines = ['model = "static.mo"', "measurements.y = 0.1", "states.x.std = 0", unknowns]
    (folder / "study.toml").write_text("\n".join([*lines, *more.values()]))
    return fo.Study.load(folder / "study.toml")


def regression(rows=60):
    random = np.random.default_rng(0)
    u = random.normal(1, 0.3, rows)
    v = u + random.normal(0, 0.02, rows)
    return pd.DataFrame({"time": range(rows), "u": u, "v": v, "y": random.normal(2 * u - v, 0.1)})


def test_intervals_hold_the_truth(tmp_path):
    counts = coverage(tmp_path, "next sample", 4)
    assert sum(counts[name] for name in TRUTH) >= 14


@pytest.mark.parametrize(
    "table",
    ["unknowns = { a.std = 50, b.std = 50 }", "[unknowns.a]\nstd = 50\n[unknowns.b]\nstd = 50"],
)
def test_the_written_study_has_the_covariance_of_least_squares(tmp_path, table):
    data = regression()
    X = data[["u", "v"]].to_numpy()
    tuning = static(tmp_path, "a*u + b*v", table).tune(data, fix="y.std", holdout=0, **ONCE)
    exact = 0.01 * np.linalg.inv(X.T @ X)
    np.testing.assert_allclose(tuning.covariance, exact, rtol=1e-3)
    tuned = tuning.save(tmp_path / "tuned.toml")
    with tuned.observer() as observer:
        first = observer.step(0, {"u": 1, "v": 1})
    written = first.covariance.loc[["a", "b"], ["a", "b"]].to_numpy()
    # Whitening shows the combination that is known a hundred times better than either constant.
    np.testing.assert_allclose(np.linalg.eigvals(np.linalg.solve(exact, written)), 1, atol=0.05)
    gap = X @ ([first["a"], first["b"]] - np.linalg.lstsq(X, data["y"])[0])
    assert gap @ gap / 0.01 < 0.05
    again = tuned.tune(data, fix="y.std", holdout=0, **ONCE)
    np.testing.assert_allclose(again.covariance, exact, rtol=0.05)


def test_constants_that_hide_in_each_other_keep_their_prior_along_that_line(tmp_path):
    study = static(tmp_path, "(a + b)*u", "unknowns = { a.std = 2, b.std = 2 }")
    tuning = study.tune(regression(), fix="y.std", holdout=0, **ONCE)
    covariance = tuning.covariance.to_numpy()
    assert np.sqrt(covariance.diagonal()) == pytest.approx([np.sqrt(2)] * 2, rel=0.02)
    assert np.sqrt(covariance.sum()) == pytest.approx(0.1 / np.sqrt(60), rel=0.1)
    assert "undetermined" in codes(tuning)


def test_a_positive_constant_is_found_from_a_thousand_times_too_much(tmp_path):
    study = static(tmp_path, "a*u - v", "unknowns.a = { start = 2e3, std = 2e3, positive = true }")
    a = study.tune(regression(), holdout=0, workers=1).settings["a.start"]
    assert 1.95 < a.low < 2 < a.high < 2.05
    assert a.value**2 == pytest.approx(a.low * a.high)


def test_further_starts_find_a_better_maximum_and_say_so(tmp_path):
    u = np.linspace(0, 2.5, 60)
    data = pd.DataFrame({"time": u, "u": u, "v": 0, "y": np.sin(6 * u)})
    study = static(tmp_path, "sin(a*u)", "unknowns.a = { start = 2, std = 2, min = 0 }")
    one, many = (study.tune(data, fix="y.std", holdout=0, workers=1, starts=n) for n in (1, 4))
    assert abs(one.settings["a.start"].value - 6) > 2
    assert many.settings["a.start"].value == pytest.approx(6, abs=0.01)
    assert "starts-disagree" in codes(many)


def test_the_interval_covers_two_values_that_fit_alike(tmp_path):
    study = static(tmp_path, "a^2*u - v", "unknowns.a = { start = 0.2, std = 2 }")
    tuning = study.tune(regression(), holdout=0, workers=1)
    assert tuning.settings["a.start"].low < -1.4 and tuning.settings["a.start"].high > 1.4
    assert "starts-disagree" in codes(tuning)


def test_a_search_that_is_cut_short_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(fisher_scoring, "MAX_ROUNDS", 1)
    assert "not-converged" in codes(write(tmp_path).tune(log(), **ONCE))


def test_a_withheld_value_settles_what_no_sensor_sees(tmp_path):
    lab = 'measurements.lab = { formula = "b*v", std = 0.01, use = "score", delay = 2 }'
    data = regression()
    data["lab"] = 1.3 * data["v"].shift(2).where(data.index % 10 == 5)
    study = static(tmp_path, "a*u", "unknowns = { a.std = 1, b.std = 1 }", lab=lab)
    tuning = study.tune(data, holdout=0, **ONCE)
    b = tuning.settings["b.start"]
    assert b.value == pytest.approx(1.3, abs=1e-3)
    assert b.std == pytest.approx(0.01 * 1.3 / np.sqrt((data["lab"] ** 2).sum()), rel=0.2)
    assert tuning.after.rmse["lab"] < 0.01 < tuning.before.rmse["lab"]
    result = tuning.save(tmp_path / "tuned.toml").estimate(data)
    assert result["std(b)"][-1] == pytest.approx(b.std, rel=0.05)


def test_a_dense_sensor_with_correlated_errors_is_given_coloured_noise(tmp_path):
    runs = [log(seed, 300, colour=1) for seed in range(3)]
    tuning = write(tmp_path, STUDY + LAB).tune(runs=runs[:2], holdout_runs=runs[2:], **ONCE)
    assert "coloured-noise" in codes(tuning)
    for name, truth in (TRUTH | {"bias(x).correlation_time": 40}).items():
        assert tuning.settings[name].low < truth < tuning.settings[name].high, name
    assert tuning.after.rmse["lab"] < 0.5 and tuning.after.in_band["lab"] > 0.8
    assert "bias(x)" in tuning.save(tmp_path / "tuned.toml").estimate(runs[2]).to_pandas()


def test_a_dense_sensor_that_is_off_does_not_outvote_the_lab(tmp_path):
    data = regression(400).assign(lab=lambda d: 1.5 * d["u"].where(d.index % 20 == 0))
    lab = 'measurements.lab = { formula = "a*u", std = 0.03 }\nunknowns."bias(y)".std = 0'
    tuning = static(tmp_path, "a*u", "unknowns.a.std = 1", lab=lab).tune(data, fix="*.std", **ONCE)
    assert "outvoted" in codes(tuning)
    assert tuning.settings["a.start"].value == pytest.approx(1.5, abs=0.06)  # by the plain fit 1.15


def test_coloured_noise_is_proposed_and_widens_the_interval(tmp_path):
    data = regression(2500).assign(u=1.0)
    data["y"] = 2 + np.convolve(np.random.default_rng(1).normal(size=2500), np.ones(8), "same")
    tuning = static(tmp_path, "a*u", "unknowns.a.std = 9").tune(data, holdout=0, **ONCE)
    assert '"bias(y)" = { std =' in "".join(tuning.warnings)
    assert tuning.settings["a.start"].std == pytest.approx(8 / np.sqrt(2500), rel=0.25)


def test_a_fit_to_a_horizon_forecasts_better_where_the_model_is_too_simple(tmp_path):
    u = np.repeat(np.random.default_rng(0).normal(size=15), 20)
    slow, fast = (
        np.convolve(u, np.r_[0, a * d ** np.arange(299)])[:300] for a, d in ((0.1, 0.97), (1, 0.2))
    )
    data = pd.DataFrame({"time": range(300), "u": u, "x": slow + fast})
    study = write(tmp_path, STUDY.replace("x = 0.1", "x = 0.01"))

    def errors(k, gain):
        x = data["x"].to_numpy()[:-20]
        for step in range(20):
            x = np.exp(-k) * x - np.expm1(-k) / k * gain * u[step : step - 20]
        return x - data["x"].to_numpy()[20:]

    fits = [study.tune(data, fix="x.std", horizon=h, holdout=0, **ONCE) for h in ((), 20)]
    constants = [[fit.settings[f"{name}.start"].value for name in ("k", "gain")] for fit in fits]
    constants.append(least_squares(lambda p: errors(*p), [0.2, 1]).x)
    next_sample, ahead, least = (np.sqrt(np.mean(errors(*p) ** 2)) for p in constants)
    assert ahead < 1.02 * least < 0.95 * next_sample
    assert fits[1].after.ahead["x", 20] == pytest.approx(ahead, rel=0.02)


@pytest.mark.parametrize("in_batches", [False, True])
def test_each_run_has_its_own_unknown_and_start(tmp_path, in_batches):
    gains = [1.0, 2.0, 3.0]
    runs = [log(seed, 100, gain=gain) for seed, gain in enumerate(gains)]
    text = KNOWN.replace("1.5, std = 1", "1.5, std = 1, per_run = true")
    text = text.replace("states.x = { std = 1,", 'states."x*" = { per_run = true, std = 1,')
    given = {"runs": runs}
    if in_batches:
        lots = [run.assign(lot=i, time=run["time"] + 200 * i) for i, run in enumerate(runs)]
        text, given = text + 'batch = "lot"\n', {"data": pd.concat(lots)}
    tuning = write(tmp_path, text).tune(**given, fix=NOISE, holdout=0, **ONCE)
    for run, gain in enumerate(gains, 1):
        assert tuning.settings[f"gain.start[{run}]"].value == pytest.approx(gain, abs=0.2)
        first = np.random.default_rng(run - 1).normal(size=12)[-1]
        assert tuning.settings[f"x.start[{run}]"].value == pytest.approx(first, abs=0.6)
    tuned = tuning.save(tmp_path / "tuned.toml")
    entry = tomllib.loads(tuned.path.read_text())["unknowns"]["gain"]
    assert (entry["start"], entry["std"]) == pytest.approx((2, 1.15), abs=0.15)
    assert tuned.estimate(log(9, gain=0.5).assign(lot=1))["gain"][-1] == pytest.approx(0.5, abs=0.2)


def test_held_out_rows_and_runs_change_nothing_that_is_written(tmp_path):
    study = write(tmp_path, KNOWN + LAB + 'inputs.u.interpolate = "linear"\n')
    data = log(rows=60).assign(u=lambda d: d["u"].where(d.index % 5 == 0))
    spoilt = data.copy()
    spoilt.loc[48:, ["u", "x", "lab"]] = 77.0
    texts = []
    for given, other in ((data, log(1, 30)), (spoilt, 50 * log(2, 30))):
        tuning = study.tune(given, holdout=0.2, holdout_runs=[other], fix=NOISE, horizon=3, **ONCE)
        texts.append(tuning.save(tmp_path / "tuned.toml").path.read_text())
    assert texts[0] == texts[1] != study.path.read_text()


def test_the_command_holds_out_a_run_that_is_also_named_among_the_others(tmp_path, command):
    study, files = write(tmp_path, KNOWN), [tmp_path / f"{name}.csv" for name in "ab"]
    for seed, file in enumerate(files):
        log(seed, 60 + seed).to_csv(file, index=False)
    common = ["tune", study.path, "--holdout-run", files[1], "--horizon", 3, "--workers", 1]
    one, two = tmp_path / "one.toml", tmp_path / "two.toml"
    done = command(*common, "--starts", 1, "--run", files[0], "-o", one)
    assert "61 held-out samples" in done.out and "RMSE of x, 3 s ahead" in done.out
    command(*common, "--starts", 1, "--run", files[0], "--run", files[1], "-o", two)
    assert one.read_text() == two.read_text()
    for arguments, message in [
        (["--run", files[1], "-o", one], "Every run is held out"),
        (["--run", files[0], "-o", files[1]], "is an input"),
        (["--run", files[0], "-o", one, "--horizon", 50], "more than half"),
        (["--run", files[0], "-o", one, "--starts", 0], "starts"),
    ]:
        done = command(*common, *arguments)
        assert (done.status, message in done.err) == (2, True), done.err
