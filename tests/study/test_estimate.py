import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests import linear

HEATED = """
model Heated
  input Real power(unit = "W", start = 0);
  output Real T(unit = "K", start = 300);
  Real wall(unit = "K", start = 300);
equation
  600*der(T) = wall - T;
  900*der(wall) = 290 - wall + power/100;
end Heated;
"""


def test_a_study_gives_the_exact_filter_under_the_documented_columns(tmp_path):
    log = linear.record()
    result = fo.Study.load(linear.write_study(tmp_path, log)).estimate()
    table, exact = result.to_pandas(), linear.kalman(log)
    np.testing.assert_array_equal(table["time"], log.times)
    np.testing.assert_allclose(table[linear.NAMES], exact.x, atol=1e-5)
    np.testing.assert_allclose(table[["std(a)", "std(b)", "std(c)"]], exact.std, rtol=1e-5)
    innovations = table[["innovation(y1)", "innovation(y2)"]]
    np.testing.assert_allclose(innovations, log.y - exact.predicted, atol=1e-5)
    assert result.verdict.consistent
    assert len(result.plot(["a", "y*"]).data) == 8


def heated(tmp_path, study, table):
    (tmp_path / "heated.mo").write_text(HEATED)
    (tmp_path / "study.toml").write_text('model = "heated.mo"\n' + study)
    return fo.Study.load(tmp_path / "study.toml").estimate(table)


def test_units_of_time_and_of_columns_change_nothing(tmp_path):
    seconds = np.arange(30) * 120.0
    kelvin, watts = 300 + np.sin(seconds / 500), 2000.0 * (seconds > 1000)
    plain = heated(
        tmp_path,
        'measurements.T = { std = 0.1, delay = 240 }\nstates."*" = { std = 2, drift = 0.01 }',
        pd.DataFrame(
            {"time": seconds, "T": np.where(seconds < 240, np.nan, kelvin), "power": watts}
        ),
    )
    fahrenheit = np.where(seconds < 240, np.nan, kelvin * 1.8 - 459.67)
    other = heated(
        tmp_path,
        'time_unit = "h"\ninputs.power = { column = "JI-1", unit = "kW" }\n'
        f'measurements.T = {{ column = "TI-2", std = 0.18, unit = "degF", delay = {240 / 3600} }}\n'
        'states."*" = { std = 2, drift = 0.6 }',
        pd.DataFrame({"time": seconds / 3600, "TI-2": fahrenheit, "JI-1": watts / 1000}),
    )
    for column in ("wall", "std(wall)", "predicted(T)"):
        np.testing.assert_allclose(other[column], plain[column], rtol=1e-6)


def test_a_unit_in_the_header_is_converted_and_dates_are_kept(tmp_path):
    stamps = pd.date_range("2024-03-01", periods=3, freq="min")
    table = pd.DataFrame({"time": stamps, "T [degC]": [26.85] * 3})
    with pytest.warns(fo.ObserverWarning, match="converted from degC to K"):
        result = heated(tmp_path, "inputs.power = 1000\nmeasurements.T = 0.1", table)
    np.testing.assert_allclose(result["T"], 300)
    assert list(result["time"]) == [0, 60, 120]
    assert list(result.to_pandas()["timestamp"]) == list(stamps)
    assert "converted" in result.warnings[0]


def test_a_unit_that_cannot_be_converted_is_refused_until_the_study_settles_it(tmp_path):
    table = pd.DataFrame({"time": [0, 60], "T [PV]": 300.0, "power [Nm3/h]": 1000.0})
    with pytest.raises(fo.InputError, match="Nm3/h, which cannot be converted to W"):
        heated(tmp_path, "measurements.T = 0.1", table)
    result = heated(tmp_path, 'measurements.T = 0.1\ninputs.power.unit = "W"', table)
    np.testing.assert_allclose(result["predicted(T)"], 300)


def test_a_code_for_a_gap_is_warned_of(tmp_path):
    table = pd.DataFrame({"time": [0, 60, 120], "T": [300, -9999, 301], "power": [990, 999, 995]})
    with pytest.warns(fo.ObserverWarning, match="'T' has -9999.0 in 1 of its rows"):
        assert len(heated(tmp_path, "measurements.T = 0.1", table).warnings) == 1


def test_other_files_are_read_as_the_ones_that_they_replace(tmp_path):
    study = """measurements.T = 0.1
    data = [
        { file = "dcs.csv", time_unit = "min" },
        { file = "lab.xlsx", sheet = "A", time_unit = "h" },
        { file = "lab.xlsx", sheet = "B" },
    ]"""
    dcs, lab = tmp_path / "dcs.csv", tmp_path / "new.xlsx"
    dcs.write_text("time,power\n0,1000\n90,1000\n")
    with pd.ExcelWriter(lab) as book:
        for sheet, times in {"A": [0, 1], "B": [5, 6]}.items():
            pd.DataFrame({"time": times, "T": 300}).to_excel(book, sheet_name=sheet, index=False)
    assert list(heated(tmp_path, study, [lab, dcs])["time"]) == [0, 5, 6, 3600, 5400]
    (tmp_path / "all.csv").write_text("time,power,T\n0,1000,300\n")
    with pytest.warns(fo.ObserverWarning, match="without the study's reading settings"):
        heated(tmp_path, study, tmp_path / "all.csv")
    with pytest.warns(fo.ObserverWarning, match=r"settings of dcs\.csv \(time_unit\)"):
        heated(tmp_path, study, [pd.read_csv(dcs), lab])
    with pytest.raises(fo.InputError, match="not dict"):
        heated(tmp_path, study, {"time": [0]})


def test_python_arguments_in_their_everyday_forms(linear_file):
    with fo.load(linear_file) as model:
        observer = fo.EKF(model, {"y1": 0.1}, outputs="*", inputs="gain")
        estimate = observer.step(0, {"u": 1, "gain": 1}, {"y1": pd.NA})
        assert "der(a)" in estimate
        assert np.isnan(estimate.innovation["y1"])
        with pytest.raises(fo.InputError, match="by name"):
            observer.step(1, [1, 1])
        with pytest.raises(fo.InputError, match="list of names"):
            fo.EKF(model, {"y1": 0.1}, inputs={"u": 1.0})


def test_an_input_without_a_column_is_refused(tmp_path):
    with pytest.raises(fo.InputError, match=r"study\.toml: .*no column for the input power"):
        heated(tmp_path, "measurements.T = 0.1", pd.DataFrame({"time": [0, 1], "T": [300, 300]}))


def test_a_gap_in_an_input_holds_its_last_value(tmp_path):
    table = pd.DataFrame({"time": [0, 60, 120, 180], "T": 300.0, "power": [500, 900, 900, 0]})
    gappy = table.assign(power=[500, 900, np.nan, 0])
    results = [heated(tmp_path, "measurements.T = 0.1", each)["wall"] for each in (table, gappy)]
    np.testing.assert_array_equal(*results)


def test_a_result_is_never_written_over_an_input(tmp_path):
    result = fo.Study.load(linear.write_study(tmp_path, linear.record(5))).estimate()
    for name in ("data.csv", "study.toml", "linear.mo"):
        for write in (result.save, result.report):
            with pytest.raises(fo.InputError, match="is an input"):
                write(tmp_path / name)
