"""Studies as engineers write them: windows, units, withheld sensors, and what is refused."""

import re

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests.augmented.exact import distance, solve, study_with, untidy_log
from tests.export.support import tanks_log, tanks_study, write_study
from tests.fmi.awkward import awkward

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
LAG = """
model Lag
  parameter Real K = 1.5, tau = 2;
  input Real u(unit = "kg", start = 0);
  Real x(unit = "kg", start = 0);
equation
  der(x) = (K*u - x)/tau;
end Lag;
"""


@pytest.fixture(scope="module")
def lag(tmp_path_factory):
    path = tmp_path_factory.mktemp("lag") / "lag.mo"
    path.write_text(LAG)
    return {"model": str(path), "states": {"x": {"std": 1, "drift": 0.1}}}


def test_stds_and_doses_are_converted_as_differences(lag, tmp_path):
    log = pd.DataFrame({"time": [0, 1, 2], "u": 0.0, "x": [1, 2, 1], "s": 0.1, "d": [2, None, 0]})
    keys = {"measurements": {"x": {"std": {"column": "s"}}}, "doses": {"x": "d"}}
    expected = write_study(tmp_path, log, **lag, **keys).estimate().to_pandas()
    grams = (log * [1, 1, 1e3, 1e3, 1e3]).rename(columns={"x": "x [g]", "d": "d [g]"})
    pd.testing.assert_frame_equal(
        write_study(tmp_path, grams, **lag, **keys).estimate().to_pandas(), expected
    )


def test_a_zero_reading_with_a_share_of_noise_is_doubted(lag, tmp_path):
    log = pd.DataFrame({"time": [0, 1], "u": 1.0, "x": [0, 1]})
    result = write_study(tmp_path, log, **lag, measurements={"x": {"std": "5%"}}).estimate()
    assert "exact-zero" in [finding.code for finding in result.verdict.records]


@pytest.mark.parametrize("dated", [False, True])
def test_a_window_leaves_rows_out_but_keeps_the_input_then_held(study_of, dated):
    log = untidy_log(input_gaps=True).assign(time=np.arange(24.0))
    assert np.isnan(log["u"][5])
    expected = study_of(study_with(), log.assign(u=log["u"].ffill())[5:21]).estimate().to_pandas()
    window = [5, 20]
    if dated:
        log["time"] = pd.Timestamp("2024-03-01 08:00") + pd.to_timedelta(log["time"], "s")
        window = [log["time"][5].to_pydatetime(), "2024-03-01 08:00:20"]
    table = study_of(study_with({"window": window}), log).estimate().to_pandas()
    pd.testing.assert_frame_equal(table[expected.columns], expected)


def test_a_scored_sensor_is_read_and_reported_but_never_used(study_of):
    scored = {
        "lab": {"variable": "gain", "std": 0.1, "use": "score"},
        "mix": {"formula": "a + 2*c - y2/2", "use": "score"},
    }
    log = untidy_log()
    result = study_of(study_with({"measurements": scored}), log).estimate()
    table = result.to_pandas()
    assert distance(table, solve(study_with(), log).filtered) < 1e-6
    assert "innovation(lab)" not in table and (table["gain"] == 0.8).all()
    np.testing.assert_allclose(table["mix"], table["a"] + 2 * table["c"] - table["y2"] / 2)
    np.testing.assert_allclose(result.run.signals.scored["mix"], log["mix"])


def test_a_formula_has_a_bias_of_its_own(linear_model):
    sensors = {"mix": fo.Sensor(1e-3, formula="a*b")}
    setup = {"states": {"*": fo.Prior(std=0)}, "unknowns": {"bias(mix)": fo.Prior(std=9)}}
    estimate = fo.EKF(linear_model, sensors, **setup).step(0, {"u": 0}, {"mix": 2})
    assert (estimate["mix"], estimate["bias(mix)"]) == pytest.approx((-0.5, 2.5))


def test_a_covariance_with_the_added_states_starts_the_next_run(linear_model):
    setup = {"inputs": {"u": fo.Input(std=0.3)}}
    first = fo.EKF(linear_model, {"y1": 0.1}, **setup).step(0, {"u": 0}, {"y1": 1})
    second = fo.EKF(linear_model, {"y1": 0.1}, covariance=first.covariance, **setup).step(
        0, {"u": 0}
    )
    assert (second.std["a"], second.std["noise(u)"]) == pytest.approx((first.std["a"], 0.3))


@pytest.mark.parametrize("kind", ["high-gain", "kalman-like", "bank", "interval"])
def test_designed_kinds_take_what_they_can_on_both_paths(tmp_path, monkeypatch, kind):
    from fmu_observers.observers.native import timeline

    noise = {"bound": 0.7} if kind == "interval" else {"std": 0.01}
    ramp = {} if kind == "interval" else {"interpolate": "linear"}
    keys = {
        "measurements": {"y": {"formula": "2*x2 + u/2", "repeats": "ignore", **noise}},
        "inputs": {"u": {"delay": 0.1, **ramp}},
        "doses": {"x1": "dose"} if kind in ("high-gain", "bank") else {},
    }
    log = tanks_log().assign(dose=np.where(np.arange(25) == 23, 0.5, 0))
    with tanks_study(tmp_path, kind, log=log, **keys).observer() as observer:
        assert observer.path == "C"
        fast = observer.run(log)
        monkeypatch.setattr(timeline, "native_kind_of", lambda observer: None)
        pd.testing.assert_frame_equal(observer.run(log), fast, atol=1e-6)
    assert not keys["doses"] or fast["x1"].diff().iloc[-1] > 0.3


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_an_fmu_without_equations_gives_what_the_equations_do(tmp_path, interface):
    keys = {
        "measurements": {"y": {"std": 0.05, "average": 0.1, "overlap": 3}},
        "inputs": {"u": {"interpolate": "linear", "std": 0.1}},
    }
    expected = tanks_study(tmp_path, **keys).estimate().to_pandas()
    study = tanks_study(tmp_path, model=awkward(), interface=interface, tolerance=1e-7, **keys)
    columns = ["x1", "x2", "std(x1)", "std(x2)"]
    np.testing.assert_allclose(study.estimate().to_pandas()[columns], expected[columns], atol=1e-4)


def sensor(**keys):
    return {"measurements": {"y1": keys}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (sensor(formula="__import__('os').getcwd()"), "no function '__import__'"),
        (sensor(formula="a + bb"), "no variable 'bb'"),
        (sensor(formula="a + time"), "not of `time`"),
        (sensor(formula="a", variable="a"), "either `variable` or `formula`"),
        (sensor(std="sigma"), 'a share such as "5%", or { column = "NAME" }'),
        (sensor(std={"column": "sigmas"}), "no column or tag 'sigmas'"),
        (sensor(wrap=7, range=[0, 7]), "`wrap` has no `range`"),
        (sensor(floor=1), "`floor` is for a `std` that is a share"),
        (sensor(average=3), "than its `overlap` allows"),
        (sensor(formula="sqrt(b - 1)"), "the formula of y1, or its slope, has no finite value"),
        ({"correlations": {"y1, y3": 0.5}}, "no sensor 'y3'"),
        ({"correlations": {"y1, y2": 1.0}}, "between -1 and 1"),
        ({"doses": {"y1": "dose"}}, "doses.y1: a dose is added to a state"),
        ({"inputs": {"u": {"value": 1, "std": 1}}}, "constant `value` has no"),
        ({"window": [100, 200]}, "No row lies in the `window`"),
        ({"window": ["2024-01-01 00:00", 9]}, "has a date, but the data have none"),
        ({"batch": "lot", "observer": {"kind": "high-gain"}}, "HighGain cannot use the `batch`"),
        (sensor(wrap=7) | {"observer": {"kind": "interval"}}, "cannot use the `wrap` of y1"),
    ],
)
def test_what_cannot_work_is_refused_by_name(study_of, keys, message):
    with pytest.raises(fo.Error, match=re.escape(message)):
        study_of(study_with(keys), untidy_log()).estimate()
