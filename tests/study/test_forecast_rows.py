"""`estimate --forecast`."""

import json

import numpy as np
import pandas as pd
import pytest

from tests import linear

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_inputs_follow_the_log_and_then_hold(tmp_path, command, smooth):
    log = linear.record(46, gaps=0)
    log.times, log.y[37:], log.u[40:] = 0.5 * np.arange(46), np.nan, log.u[39]
    exact, study = linear.kalman(log), linear.write_study(tmp_path, log)
    frame = pd.read_csv(tmp_path / "data.csv")[:40]
    dates = pd.Timestamp("2024-03-01 08:00:00+01:00") + pd.to_timedelta(log.times, "s")
    frame.assign(time=dates[:40]).to_csv(tmp_path / "data.csv", index=False)
    printed = json.loads(command("estimate", study, "--forecast", 4.5, "--json", *smooth).out)
    table = pd.read_csv(tmp_path / "estimates.csv")
    assert pd.to_datetime(table["timestamp"]).tolist() == dates.tolist()
    np.testing.assert_allclose(table[linear.NAMES][36:], exact.x[36:], atol=1e-5)
    np.testing.assert_allclose(table["std(b)"][36:], exact.std[36:, 1], atol=1e-5)
    assert (printed["forecast_from"], printed["last"]["time"]) == (18, 22.5)


def test_a_forecast_changes_neither_the_estimates_nor_the_verdict(tmp_path, command):
    study = linear.write_study(tmp_path, linear.record(80))
    plain, before = command("estimate", study), pd.read_csv(tmp_path / "estimates.csv")
    ahead, after = (
        command("estimate", study, "--forecast", "2min"),
        pd.read_csv(tmp_path / "estimates.csv"),
    )
    pd.testing.assert_frame_equal(before, after[:80])
    assert after["time"].iloc[-1] - before["time"].iloc[-1] == pytest.approx(120, abs=1)
    values, rest = plain.out.split("\n\n", 1)
    assert ahead.out.startswith(f"{values}\n\nForecast at time") and ahead.out.endswith(rest)
    assert "more than 1,000,000 rows" in command("estimate", study, "--forecast", 1e9).err
