"""Each remedy is followed as it is written, and the result is then trusted and right."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, lsim

from tests.analysis.studies import study
from tests.live.support import pipe

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
ROWS = 600
LAG = """
model Lag
  parameter Real gain = 1, push = 0;
  input Real u;
  Real x(start = 0), apart(start = 1);
  output Real a = x, b = x, c = x;
equation
  der(x) = 0.5*(gain*u + push - x);
  der(apart) = 0;
end Lag;
"""
DECAY = np.exp(-0.5)


@pytest.fixture
def lag(tmp_path):
    (tmp_path / "lag.mo").write_text(LAG)
    return lambda body, drift=0.1: study(tmp_path, "lag.mo", f"states.x.drift = {drift}\n{body}")


def record(seed=0, drift=0.1, u=0.0, rows=ROWS):
    """The exact response to a held input, and a log with three sensors."""
    random = np.random.default_rng(seed)
    pushes = (1 - DECAY) * u + drift * np.sqrt(1 - DECAY**2) * random.normal(size=rows)
    x = lfilter([0, 1], [1, -DECAY], pushes)
    noise = {name: x + 0.1 * random.normal(size=rows) for name in "abc"}
    return x, pd.DataFrame({"time": np.arange(rows), "u": u, **noise})


def doubt(result, code):
    assert result.verdict.trusted is False
    assert result.verdict.records[0].code == code
    return result.verdict.records[0].remedy


def assert_cured(result, x):
    assert result.verdict.trusted, result.verdict
    assert 0.75 < np.sqrt(np.mean(((result["x"] - x) / result["std(x)"]) ** 2)) < 1.25


def test_repeats_are_ignored_and_tune_fits_no_noise_to_them(lag, tmp_path):
    x, log = record()
    log["a"] = log["a"].where(log.index % 3 == 0).ffill()
    plain = lag("measurements.a = 0.1")
    assert 'repeats = "ignore"' in doubt(plain.estimate(log), "filled-sensor")
    assert_cured(lag("measurements.a = { std = 0.1, repeats = 'ignore' }").estimate(log), x)
    tuning = lag("measurements.a = 0.3").tune(log, fix=["x.drift"], workers=1)
    assert tuning.settings["a.std"].value == pytest.approx(0.1, rel=0.2)
    assert_cured(tuning.save(tmp_path / "tuned.toml").estimate(log), x)


def test_correlations_are_stated(lag):
    x, log = record(drift=0.3)
    for name in "bc":
        log[name] = x + 0.9 * (log["a"] - x) + np.sqrt(0.19) * (log[name] - x)
    sensors = "measurements = { a = 0.1, b = 0.1, c = 0.1 }\n"
    lines = re.findall("`(.*?)`", doubt(lag(sensors, 0.3).estimate(log), "correlated-noise"))
    assert_cured(lag(sensors + "\n".join(["[correlations]", *lines]), 0.3).estimate(log), x)


def test_a_smooth_input_is_interpolated(lag):
    u = np.sin(np.arange(ROWS) / 3)
    x, log = record(drift=0.02)
    response = lsim(([0.5], [1, 0.5]), u, np.arange(ROWS, dtype=float))[1]
    x, log = x + response, log.assign(u=u, a=log["a"] + response)
    verdict = lag("measurements.a = 0.1", 0.02).estimate(log).verdict
    assert verdict.trusted is False and 'interpolate = "linear"' in verdict.findings[0]
    cured = lag("measurements.a = 0.1\ninputs.u = { interpolate = 'linear' }", 0.02)
    assert_cured(cured.estimate(log), x)


def test_a_noisy_input_is_given_its_std(lag):
    u = np.sin(np.arange(ROWS) / 20)
    x, log = record(drift=0.02, u=u)
    log["u"] += np.random.default_rng(1).normal(0, 0.3, ROWS)
    verdict = lag("measurements.a = 0.1", 0.02).estimate(log).verdict
    std = re.search(r"`std` under \[inputs\], of about ([\d.]+\d)", str(verdict))[1]
    cured = lag(f"measurements.a = 0.1\ninputs.u = {{ std = {std} }}", 0.02).estimate(log)
    assert_cured(cured, x)
    assert cured.verdict.hidden["b"].rests_on == "sensors"


def test_a_gate_goes_and_what_changed_gets_a_drift(lag):
    _, log = record(drift=0.02, u=1.0 * (np.arange(ROWS) > 300))
    log["u"] = 0.0
    remedy = doubt(
        lag("measurements.a = { std = 0.1, gate = 4 }", 0.02).estimate(log), "gate-holds"
    )
    assert "remove the `gate`" in remedy
    cured = lag("measurements.a = 0.1\nunknowns.push = { drift = 0.1 }", 0.02).estimate(log)
    assert cured.verdict.trusted and cured["push"][-1] == pytest.approx(1, abs=0.3)


def test_each_hidden_variable_is_told_what_it_rests_on(lag):
    """The steady variances of a scalar Kalman filter, and of its model alone."""
    verdict = lag("measurements.a = 0.1", 0.3).estimate(record(drift=0.3, rows=1500)[1]).verdict
    variance = 0.0
    for _ in range(99):
        variance = 1 / (1 / (DECAY**2 * variance + 0.09 * (1 - DECAY**2)) + 100)
    assert verdict.hidden["x"] == ("sensors", pytest.approx(1 - variance / 0.09, abs=1e-3))
    assert verdict.hidden["apart"] == ("model", 0)
    assert "The sensors vouch for x, b, c. The model alone gives apart" in str(verdict)


def test_live_names_a_frozen_sensor_while_it_is_frozen(lag):
    log = record(rows=1500)[1]
    log.loc[1400:, "a"] = log["a"][1400]
    warnings = pipe(lag("measurements.a = 0.1"), log).said.splitlines()[:-1]
    assert len(warnings) == 1 and "a: from time 1401 to" in warnings[0] and "frozen" in warnings[0]


def test_a_bank_that_follows_a_step_unseen_is_told_a_drift(lag):
    _, log = record(drift=0.001, u=1.0 * (np.arange(ROWS) > 400))
    body = "measurements.a = 0.1\nobserver = {{ kind = 'bank', theta = 30, lifetime = 50 }}\n"
    body += "unknowns.push = {{ std = 0.1, drift = {} }}"
    remedy = doubt(lag(body.format(1e-3), 1e-3).estimate(log.assign(u=0)), "moved-too-far")
    cured = lag(body.format(remedy.split()[-1][:-1]), 1e-3).estimate(log.assign(u=0))
    errors = (cured["push"] - log["u"]) / cured["std(push)"]
    assert cured.verdict.trusted and np.sqrt(np.mean(errors**2)) < 1.5
