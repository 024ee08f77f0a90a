"""`Observer.run` on DataFrames."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmu_observers as fo
from tests import linear

LOG = linear.record(20)
FRAME = pd.DataFrame({"time": LOG.times, "u": LOG.u, "y1": LOG.y[:, 0], "y2": LOG.y[:, 1]})


@pytest.fixture
def observer(linear_model):
    return fo.EKF(linear_model, linear.SENSORS, states=linear.STATES)


@pytest.mark.parametrize(
    "frame",
    [FRAME, FRAME.set_index("time"), FRAME.iloc[:, ::-1].assign(note="x"), FRAME.convert_dtypes()],
    ids=["column", "index", "other columns", "nullable"],
)
def test_a_frame_gives_the_kalman_filters_table(observer, frame):
    table, exact = observer.run(frame), linear.kalman(LOG)
    assert list(table) == list(observer.columns.names)
    assert_allclose(table["time"], LOG.times)
    assert_allclose(table[linear.NAMES], exact.x, atol=1e-5)
    assert_allclose(table["std(a)"], exact.std[:, 0], rtol=1e-4)


def test_dates_count_in_the_observers_time_unit(linear_model):
    observer = fo.EKF(linear_model, linear.SENSORS, states=linear.STATES, time_unit="min")
    dates = pd.date_range("2024-03-31 01:59:55", periods=20, freq="s", tz="Europe/Oslo")
    dated = observer.run(FRAME.drop(columns="time").set_index(dates))
    assert dated.pop("timestamp").tolist() == dates.tolist()
    assert_allclose(dated, observer.run(FRAME.assign(time=np.arange(20) / 60)), atol=1e-9)


def test_an_input_keeps_its_value_in_a_gap(observer):
    gaps = FRAME.assign(u=FRAME["u"].mask(FRAME.index % 3 == 1))
    assert_allclose(observer.run(gaps), observer.run(gaps.assign(u=gaps["u"].ffill())))


def test_a_stated_unit_is_converted():
    with fo.load("tclab") as model, pytest.warns(fo.ObserverWarning, match="converted from K"):
        frame = pd.DataFrame({"time": [0, 1], "Q1": 0, "TS [K]": 296.15})
        assert fo.EKF(model, {"TS": 0.01}).run(frame)["TS"][0] == pytest.approx(23, abs=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (FRAME.drop(columns="u"), "no column for the input u"),
        (FRAME.rename(columns={"y1": "y11"}), "y1.*Did you mean .y11"),
        (FRAME.drop(columns="time"), "time"),
        (FRAME[:0], "DataFrame"),
        ("data.csv", "takes a DataFrame, not str"),
    ],
    ids=["input", "measurement", "time", "empty", "file"],
)
def test_an_unfit_log_is_explained(observer, given, message):
    with pytest.raises(fo.InputError, match=message):
        observer.run(given)


def test_a_failed_run_keeps_its_rows_as_a_frame(linear_model):
    class Failing(fo.EKF):
        def predict(self, state, u, t, dt):
            if t >= LOG.times[4]:
                raise fo.RunError("The pump ran dry.")
            return super().predict(state, u, t, dt)

    with pytest.raises(fo.RunError) as failure:
        Failing(linear_model, linear.SENSORS).run(FRAME)
    assert_allclose(failure.value.partial["time"], LOG.times[:5])
