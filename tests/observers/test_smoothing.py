from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.observers.kalman import smoother
from fmu_observers.observers.kalman.smoother import smooth
from fmu_observers.observers.records import Signals
from tests import linear
from tests.observers import standard

EXACT = [(fo.EKF, {}), (fo.UKF, {}), (fo.MHE, {"horizon": 3}), (fo.MHE, {"horizon": 1})]
CASES = {
    "usual": (1, linear.STD, linear.NOISE),
    "singular, without drift": (0, np.array([1, 0, 0.4]), linear.NOISE),
    "exact sensor": (1, linear.STD, np.array([0, 0.2])),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("kind", "settings"), EXACT)
def test_equals_the_exact_smoother(linear_model, kind, settings, case):
    drift, std, noise = CASES[case]
    log = linear.record(30)
    exact = standard.posterior(log, drift, std, noise)
    sensors = {"y1": noise[0], "y2": noise[1]}
    observer = kind(linear_model, sensors, states=standard.priors(drift, std), **settings)
    table = smooth(observer, standard.signals(log))
    np.testing.assert_allclose(standard.columns(observer, table), exact.x, atol=1e-6)
    np.testing.assert_allclose(standard.columns(observer, table, "std"), exact.std, atol=1e-6)
    total = standard.columns(observer, table, names=["total"])[:, 0]
    np.testing.assert_allclose(total, exact.x @ linear.TOTAL, atol=1e-6)


@pytest.mark.parametrize("kind", [fo.EnsembleFilter, fo.ParticleFilter])
def test_sampling_comes_near_the_exact_smoother(linear_model, kind):
    log = linear.record(4)
    exact = standard.posterior(log)
    observer = kind(linear_model, linear.SENSORS, states=linear.STATES, members=400)
    table = smooth(observer, standard.signals(log))
    assert (np.abs(standard.columns(observer, table) - exact.x) < 0.35 * exact.std).all()
    np.testing.assert_allclose(standard.columns(observer, table, "std"), exact.std, rtol=0.2)


@pytest.mark.parametrize("delay", [0.3, 0.35])
def test_late_samples_go_to_their_times_and_bad_ones_stay_out(linear_model, delay):
    times = np.arange(16) / 10
    u = np.sin(7 * times)
    y = np.random.default_rng(0).normal(0, [0.03, 0.2], (16, 2)) + np.outer(u, linear.D)
    y[:4, 1], y[5, 0], y[9, 1] = np.nan, 30.0, 9.0
    sensors = {"y1": fo.Sensor(0.05, gate=9), "y2": fo.Sensor(0.2, delay=delay, range=(-9, 9))}
    observer = fo.EKF(linear_model, sensors, states=linear.STATES)
    with pytest.warns(fo.ObserverWarning, match="left out as faults"):
        table = smooth(observer, Signals(times, u[:, None], y))

    fine = SimpleNamespace(times=np.arange(31) / 20, u=u.repeat(2)[:31], y=np.full((31, 2), np.nan))
    y[5, 0] = y[9, 1] = np.nan
    fine.y[::2, 0], fine.y[2 * np.arange(4, 16) - round(20 * delay), 1] = y[:, 0], y[4:, 1]
    exact = standard.posterior(fine)
    np.testing.assert_allclose(standard.columns(observer, table), exact.x[::2], atol=1e-6)
    np.testing.assert_allclose(standard.columns(observer, table, "std"), exact.std[::2], atol=1e-6)


@pytest.mark.parametrize("kind", [fo.UKF, fo.MHE])
def test_a_wrong_start_is_put_right(tmp_path, kind):
    signals, truth = standard.reaction(20)
    with standard.load(tmp_path, standard.REACTION) as model:
        table = smooth(kind(model, {"P": 0.1}, states=standard.reaction_priors(min=0)), signals)
    np.testing.assert_allclose(table[:, 1:3], truth, atol=0.3)


def test_a_long_log_without_drift_does_not_amplify_rounding(linear_model):
    log = linear.record(300)
    observer = fo.EKF(linear_model, linear.SENSORS, states=standard.priors(0))
    table = smooth(observer, standard.signals(log))
    np.testing.assert_allclose(
        standard.columns(observer, table), standard.posterior(log, 0).x, atol=1e-6
    )


def test_bounds_hold_and_a_long_log_changes_nothing(linear_model, monkeypatch):
    states = linear.STATES | {"c": fo.Prior(0, std=0.4, drift=0.3, min=-0.05, max=0.1)}
    observer = fo.EKF(linear_model, linear.SENSORS, states=states)
    signals = standard.signals(linear.record())
    table = smooth(observer, signals)
    assert (table[:, 3].min(), table[:, 3].max()) == (-0.05, 0.1)
    monkeypatch.setattr(smoother, "BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(smoother, "MAX_KEPT", 10)
    np.testing.assert_array_equal(smooth(observer, signals), table)


def test_the_command_keeps_the_columns_and_says_that_it_smoothed(tmp_path, command):
    log = linear.record(20)
    study = linear.write_study(tmp_path, log)
    outputs = ["-o", tmp_path / "smooth.csv", "--report", tmp_path / "smooth.html"]
    assert command("estimate", study, "--smooth", *outputs).status == 0
    smoothed, filtered = pd.read_csv(outputs[1]), fo.Study.load(study).estimate().to_pandas()
    assert list(smoothed) == list(filtered)
    np.testing.assert_allclose(smoothed[linear.NAMES], standard.posterior(log).x, atol=1e-6)
    np.testing.assert_allclose(smoothed["innovation(y1)"], filtered["innovation(y1)"], atol=1e-8)
    assert "ekf, smoothed on 20 rows" in outputs[3].read_text()


def test_a_failure_keeps_the_filtered_rows(tmp_path, monkeypatch):
    def no_space(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(smoother.Shelf, "put", no_space)
    log = linear.record(10)
    with pytest.raises(fo.RunError, match="the rows are the filter's: No space") as caught:
        fo.Study.load(linear.write_study(tmp_path, log)).estimate(smooth=True)
    kept = caught.value.partial
    np.testing.assert_allclose(kept["c"], linear.kalman(log).x[:, 2], atol=1e-6)
    assert kept.facts["observer"] == "ekf"


def test_a_log_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(smoother, "MAX_BYTES", 1000)
    with pytest.raises(fo.InputError, match="at most 5 rows"):
        fo.Study.load(linear.write_study(tmp_path, linear.record(10))).estimate(smooth=True)


def test_a_kind_without_a_noise_model_is_refused(tmp_path, command):
    text = linear.STUDY + '[observer]\nkind = "high-gain-ekf"\ntheta = 2\ndecay = 1\n'
    done = command("estimate", linear.write_study(tmp_path, linear.record(5), text), "--smooth")
    assert done.status == 2
    assert "The kind high-gain-ekf cannot smooth" in " ".join(done.err.split())
