"""Most tests use a first-order lag, whose likelihood is written out here."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import fmu_observers as fo
from tests import linear

LAG = """
model Lag
  parameter Real gain = 2, factor = 1;
  input Real u(start = 0);
  Real x(unit = "m", start = 0);
equation
  der(x) = -0.2*x + gain*factor*u;
end Lag;
"""
STUDY = """# My lag
model = "lag.mo"
data = [{ file = "data.csv" }]  # last week

[measurements]
x = { std = 300.0, unit = "cm", column = "level" }  # a guess

[states]
"x*" = { std = 1, drift = 0.02 }  # another
"""
DRIFT, NOISE, GAIN, DECAY = 0.2, 0.3, 2.0, np.exp(-0.2)
PUSH, VARIANCE = (1 - DECAY) / 0.2, (1 - DECAY**2) / 0.4


def record(rows, seed=0):
    random = np.random.default_rng(seed)
    u, x = random.normal(size=rows), [random.normal()]
    for held in u[:-1]:
        x.append(random.normal(DECAY * x[-1] + PUSH * GAIN * held, DRIFT * np.sqrt(VARIANCE)))
    return pd.DataFrame({"time": np.arange(rows), "u": u, "level": 100 * random.normal(x, NOISE)})


def minus_log_likelihood(logs, noise, drift, gain):
    total = 0.0
    for log in logs:
        x, P = 0.0, 1.0
        for u, y in zip(log["u"], log["level"] / 100, strict=True):
            S = P + noise**2
            total += 0.5 * ((y - x) ** 2 / S + np.log(2 * np.pi * S))
            x = DECAY * (x + P / S * (y - x)) + PUSH * gain * u
            P = DECAY**2 * P * noise**2 / S + VARIANCE * drift**2
    return total


def write(folder, log, text=STUDY):
    (folder / "lag.mo").write_text(LAG)
    log.to_csv(folder / "data.csv", index=False)
    (folder / "study.toml").write_text(text)
    return fo.Study.load(folder / "study.toml")


def near(text=STUDY):
    return text.replace("300.0", "35.0").replace("0.02", "0.17")


def test_noise_levels_are_recovered_from_a_factor_of_ten_off(tmp_path):
    tuning = write(tmp_path, record(2000)).tune(workers=1)
    for name, truth in {"x.std": 100 * NOISE, "x*.drift": DRIFT}.items():
        fitted = tuning.settings[name]
        assert fitted.value == pytest.approx(truth, rel=0.25)
        assert fitted.low < truth < fitted.high < 1.4 * fitted.low
    assert tuning.after.samples == 400
    assert tuning.after.size == pytest.approx(1, abs=0.1)
    assert tuning.after.rmse["x"] < tuning.before.rmse["x"]


def test_separate_runs_give_scipys_maximum_and_its_curvature(tmp_path):
    logs = [record(60, seed) for seed in (1, 2)]
    study = write(tmp_path, logs[0], near() + "[unknowns]\ngain = { start = 1.5, std = 1 }")
    fitted = list(study.tune(runs=logs, holdout=0, workers=1).settings.values())
    best = minimize(lambda p: minus_log_likelihood(logs, *p), [NOISE, DRIFT, GAIN])
    values = np.array([f.value for f in fitted]) / [100, 1, 1]
    assert minus_log_likelihood(logs, *values) < best.fun + 0.05
    gain = fitted[2]
    assert gain.high - gain.low == pytest.approx(3.92 * np.sqrt(best.hess_inv[2, 2]), rel=0.3)


def test_held_out_rows_do_not_reach_the_fit(tmp_path):
    log = record(50)
    study = write(tmp_path, log, near())
    spoilt = log.assign(level=log["level"].where(log.index < 40, 1e4))
    one = study.tune(log, fix="x.std", workers=1)
    with pytest.warns(fo.ObserverWarning, match="worse than the old"):
        other = study.tune(spoilt, fix="x.std", workers=1)
    assert list(one.settings) == ["x*.drift"]
    assert one.settings["x*.drift"] == other.settings["x*.drift"]
    assert other.after.rmse["x"] > 10 * one.after.rmse["x"]


def test_gated_spikes_do_not_inflate_the_noise(tmp_path):
    log = record(120)
    log.loc[[30, 70], "level"] += 2000
    study = write(tmp_path, log, STUDY.replace("unit =", "gate = 5, unit =").replace("0.02", "0.2"))
    assert study.tune(fix="*.drift", workers=1).settings["x.std"].value == pytest.approx(30, 0.25)


def test_constants_that_hide_in_each_other_are_called_undetermined(tmp_path):
    study = write(tmp_path, record(40), near() + "[unknowns]\ngain = {}\nfactor = { start = 1.2 }")
    with pytest.warns(fo.ObserverWarning, match="do not determine gain.start, factor.start"):
        gain, factor = study.tune(fix=["*.std", "*.drift"], workers=1).settings.values()
    assert gain.value * factor.value == pytest.approx(GAIN, rel=0.1)


def test_the_new_study_differs_in_numbers_and_paths_alone(tmp_path, command):
    text = near() + "\n[unknowns.gain]  # from the data sheet\nstart = 1.8\n"
    study, new = write(tmp_path, record(40), text), tmp_path / "deep" / "er" / "new.toml"
    assert command("tune", study.path, "-o", new, "--workers", 1).status == 0
    assert study.path.read_text() == text
    comments = [
        [line.partition("#")[2] for line in t.splitlines() if "#" in line]
        for t in (text, new.read_text())
    ]
    assert comments[0] == comments[1]
    written = tomllib.loads(new.read_text())
    assert (written["model"], written["data"]) == ("../../lag.mo", [{"file": "../../data.csv"}])
    assert written["measurements"]["x"]["unit"] == "cm"
    assert 15 < written["measurements"]["x"]["std"] < 45
    assert written["unknowns"]["gain"]["start"] == pytest.approx(GAIN, rel=0.1)
    assert fo.Study.load(new).estimate().verdict.consistent


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "study.toml"], "is an input"),
        (["-o", "data.csv"], "is an input"),
        (["-o", "new.toml", "--fix", "x.stf"], "Did you mean 'x.std'"),
        (["-o", "new.toml", "--fix", "*"], "nothing to tune"),
        (["-o", "new.toml", "--holdout", "20"], "share of the rows"),
        (["-o", "new.toml", "--holdout", "0.9"], "too few"),
        (["-o", "new.toml", "--run", "data.csv,absent.csv"], "absent.csv"),
    ],
)
def test_refusals(tmp_path, command, monkeypatch, arguments, message):
    write(tmp_path, record(20))
    monkeypatch.chdir(tmp_path)
    done = command("tune", "study.toml", *arguments)
    assert (done.status, message in done.err) == (2, True), done.err


def test_two_sensors_with_gaps_and_a_drift_are_recovered_from_a_factor_of_ten_off(tmp_path):
    text = linear.STUDY.replace("std = 0.05 }", "std = 0.5 }").replace(
        "std = 0.2 }", "std = 0.02 }"
    )
    path = linear.write_study(tmp_path, linear.record(2000), text.replace("0.1 }", "1 }"))
    fitted = fo.Study.load(path).tune(fix=["b", "c"], workers=1).settings
    values = [fitted[name].value for name in ("y1.std", "y2.std", "a.drift")]
    assert values == pytest.approx([*linear.NOISE, linear.DRIFT[0]], rel=0.25)
