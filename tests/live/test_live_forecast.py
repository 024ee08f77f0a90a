"""The forecast in each row of `live`."""

import numpy as np

from fmu_observers.live.page.metrics import metrics_text
from fmu_observers.live.page.state import page_state
from fmu_observers.live.sensor import soft_sensor
from tests import linear
from tests.live.support import assert_same, log, pipe, write_study

AHEAD = "[live]\nforecast = 2\n"


def test_each_row_has_the_exact_forecast_also_after_a_restart(tmp_path, linear_file):
    data, checkpoint = log(20), tmp_path / "kept"
    plain = write_study(tmp_path / "plain", linear_file)
    study = write_study(tmp_path / "ahead", linear_file, AHEAD)
    pipe(plain, data[:8], checkpoint)
    rows, without = pipe(study, data[8:], checkpoint).rows, pipe(plain, data).rows[8:]
    assert_same(rows[without.columns], without)
    run = linear.record(20)
    run.times = data["time"].to_numpy()
    exact, (phi, gamma, noise) = linear.kalman(run), linear.discretise(2)
    x, P = exact.x @ phi.T + np.outer(run.u, gamma), phi @ exact.P @ phi.T + noise
    np.testing.assert_allclose(rows["forecast(total)"], (x @ linear.TOTAL)[8:], atol=1e-5)
    np.testing.assert_allclose(rows["std(forecast(b))"], np.sqrt(P[8:, 1, 1]), atol=1e-5)


def test_the_page_and_the_metrics_show_it(tmp_path, linear_file):
    with soft_sensor(write_study(tmp_path, linear_file, AHEAD).context, None, print) as sensor:
        sensor.put(0.0, np.array([1.0, 0.5, 0.2]), {})
        row = dict(zip(sensor.names, sensor.settle()[-1].tolist(), strict=True))
        sensor.assess()
        state, metrics = page_state(sensor), metrics_text(sensor)
    value, std = row["forecast(a)"], row["std(forecast(a))"]
    assert state["estimates"][0]["forecast"] == [value, value - 2 * std, value + 2 * std]
    assert f'fmu_observers_forecast_std{{variable="a",unit=""}} {std!r}\n' in metrics
    assert "fmu_observers_control{" not in metrics


def test_a_forecast_that_fails_leaves_the_estimates(tmp_path, linear_file):
    study = write_study(tmp_path, linear_file, "[live]\nforecast = 50\n")
    (tmp_path / "linear.mo").write_text(linear.SOURCE.replace("-0.4*a", "0.3 + a^2"))
    done = pipe(study, log(3).assign(time=[0, 0.01, 0.02], y1=9.0, y2=None))
    assert done.rows["a"].notna().all() and done.rows["forecast(a)"].isna().all()
    assert "The forecast failed" in done.said
