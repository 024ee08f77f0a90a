import math

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.analysis.comparison.trials import longest_excursion
from tests import linear
from tests.analysis.studies import study

HELD = "model Held Real x(start = 1); output Real y; equation der(x) = 0; y = x; end Held;"


@pytest.fixture
def log():
    return linear.record(50)


@pytest.fixture
def path(tmp_path, log):
    return linear.write_study(tmp_path, log)


def test_errors_on_a_log_are_those_of_the_kalman_filter(path, log):
    exact = linear.kalman(log)
    row = fo.Study.load(path).compare("ekf").to_pandas().loc["ekf"]
    errors = (log.y - exact.predicted)[10:, 0]
    assert row["rmse(y1)"] == pytest.approx(np.sqrt(np.nanmean(errors**2)), rel=1e-5)

    truth = pd.DataFrame(log.x, columns=linear.NAMES).assign(time=log.times)
    truth.to_csv(path.with_name("truth.csv"), index=False)
    path.write_text("truth = 'truth.csv'\n" + linear.STUDY)
    row = fo.Study.load(path).compare("ekf").to_pandas().loc["ekf"]
    errors = (exact.x - log.x)[10:]
    rmse = np.sqrt(np.mean(errors**2, axis=0))
    assert [row[f"rmse({name})"] for name in linear.NAMES] == pytest.approx(rmse, rel=1e-5)
    scales = np.maximum(linear.STD, np.ptp(log.x, axis=0))
    assert row["error"] == pytest.approx(np.sqrt(np.mean((rmse / scales) ** 2)), rel=1e-5)
    assert row["coverage"] == pytest.approx(np.mean(abs(errors) < 2 * exact.std[10:]))


def test_the_exact_filter_is_consistent_on_drawn_plants(path, log):
    white = fo.Study.load(path).compare("ekf", runs=16, workers=1).to_pandas().loc["ekf"]
    expected = np.sqrt(np.mean(linear.kalman(log).std[10:] ** 2, axis=0))
    assert [white[f"rmse({name})"] for name in linear.NAMES] == pytest.approx(expected, rel=0.15)
    assert white["coverage"] == pytest.approx(0.954, abs=0.03)
    assert white["innovation_size"] == pytest.approx(1, abs=0.07)


def test_noise_with_a_long_memory_cannot_be_averaged_away(tmp_path):
    """A constant read 30 times is known to σ/√30 under white noise, and to σ under a bias."""
    (tmp_path / "held.mo").write_text(HELD)
    pd.DataFrame({"time": range(30), "y": 0.0}).to_csv(tmp_path / "data.csv", index=False)
    loaded = study(tmp_path, "held.mo", "[measurements]\ny = 0.01", "data = 'data.csv'")
    white, slow = (
        loaded.compare("ekf", runs=12, workers=1, **noise).to_pandas().loc["ekf"]
        for noise in ({}, {"noise": "ou", "correlation_time": 1e4})
    )
    assert white["rmse(x)"] < 0.004 < 0.006 < slow["rmse(x)"]
    assert slow["coverage"] < 0.7 < white["coverage"]


def test_a_kind_that_refuses_is_a_row_and_settings_go_where_they_fit(path, command):
    path.write_text(linear.STUDY + "[observer]\nkind = 'ensemble'\nmembers = 8")
    table = path.with_name("table.csv")
    done = command(
        "compare", path, "--kinds", "ekf,interval,ensemble,particle", "--set", "particle.members=0",
        "-o", table, "--report", path.with_name("page.html"), "--workers", 1,
    )  # fmt: skip
    rows = pd.read_csv(table).set_index("kind")
    assert done.status == 0
    assert list(rows["runs"]) == [1, 0, 1, 0]
    assert "`members`" in rows.loc["particle", "reason"]
    assert rows.loc["interval", "reason"] in done.out
    assert "RMS error of y1" in path.with_name("page.html").read_text()


@pytest.mark.parametrize(
    ("outside", "expected"),
    [("11000", 2), ("10110", 2), ("00000", 0), ("10111", math.inf), ("11101", 3)],
)
def test_recovery_is_the_longest_excursion(outside, expected):
    assert longest_excursion(np.arange(5.0), np.array(list(outside)) == "1") == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--kinds", "ekf,ukff"], "Did you mean 'ukf'"),
        (["--kinds", ","], "Name the kinds"),
        (["--kinds", "ekf", "--runs", "0"], "`runs`"),
        (["--kinds", "ekf", "--noise", "ou"], "Give `runs`"),
        (["--kinds", "ekf", "--runs", "2", "--noise", "pink"], "no noise 'pink'"),
        (["--kinds", "mhe", "--set", "horizn=3"], "horizon"),
        (["--kinds", "ekf", "-o", "data.csv"], "is an input"),
    ],
)
def test_refusals(path, command, monkeypatch, arguments, message):
    monkeypatch.chdir(path.parent)
    done = command("compare", path, *arguments)
    assert (done.status, message in done.err) == (2, True), done.err
