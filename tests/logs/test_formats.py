"""Workbooks, Parquet, DataFrames and the measured logs."""

from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fmu_observers.common.errors import InputError, ObserverWarning
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.logs.summary import summarise_log

nan = np.nan


@pytest.fixture
def workbook(tmp_path):
    def save(sheets, corner=(1, 1), **settings):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row, cells in enumerate(rows, corner[0]):
                for column, cell in enumerate(cells, corner[1]):
                    sheet.cell(row, column, cell)
        book.save(tmp_path / "log.xlsx")
        return Source(file=tmp_path / "log.xlsx", **settings)

    return save


@pytest.mark.parametrize("header_row", [None, 5])
def test_a_lab_workbook(workbook, header_row):
    lab = [
        ["Samples of batch 7"],
        [],
        ["Date", "Time", "cX"],
        [None, None, "g/l"],
        [date(2024, 3, 1), time(8, 30), 1.234],
        [date(2024, 3, 1), time(9, 30), "2,5"],
        [datetime(2024, 3, 2), time(8, 30), "n.d."],
    ]
    source = workbook({"Notes": [["Checked"]], "Lab": lab}, (3, 2), header_row=header_row)
    with pytest.warns(ObserverWarning, match=r"sheet 'Lab'.*'n\.d\.' once.*row 9"):
        log = read_log([source], ["cX"], time_unit="h")
    assert_array_equal([log.times, log.values["cX"]], [[0, 1, 24], [1.234, 2.5, nan]])
    assert log.units == {"cX": "g/l"}


def test_error_cells_are_counted_gaps(workbook):
    rows = [["t", "x", "y"], [0, "#REF!", 1.5], [1, 7, "#N/A"], [2, 7, "#DIV/0!"], [3, 7, 4]]
    source = workbook({"Notes": [["Checked"]], "A & B": rows}, (3, 27))
    with pytest.warns(ObserverWarning, match=r"'y'.* 2 of its.*'#N/A' once, '#DIV/0!' once.*row 5"):
        assert_array_equal(read_log([source], ["y"]).values["y"], [1.5, nan, nan, 4])


def test_sheets_that_both_hold_the_signal_need_the_setting(workbook):
    sheets = {"March": [["t", "y"], [0, 1], [1, 2]], "April": [["t", "y"], [0, 3], [1, 4]]}
    with pytest.raises(InputError, match=r"'March', 'April'.*`sheet`"):
        read_log([workbook(sheets)], ["y"])
    with pytest.raises(InputError, match="Did you mean 'April'"):
        read_log([workbook(sheets, sheet="Apri")], ["y"])
    assert_array_equal(read_log([workbook(sheets, sheet="april")], ["y"]).values["y"], [3, 4])


def test_a_stray_cell_far_away_is_refused_before_loading(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9000"] = "t", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        read_log([Source(file=tmp_path / "far.xlsx")], ["y"])


@pytest.mark.parametrize("as_parquet", [False, True])
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-27 01:30", periods=3, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-01-02", periods=3, freq="h", name="when", unit="ns"),
        pd.to_timedelta([0, 1, 2], unit="h"),
        pd.Index([0, 60, 120], name="time [min]"),
    ],
)
def test_typed_tables(tmp_path, index, as_parquet):
    frame = pd.DataFrame(
        {
            "y": pd.array([1, None, 3], "Int64"),
            "pump": [True, False, True],
            "valve": pd.Categorical(["on", "off", None]),
            "text": ["0.5", None, " 2"],
        },
        index,
    )
    frame.to_parquet(tmp_path / "log.parquet")
    source = Source(file=tmp_path / "log.parquet") if as_parquet else frame
    log = read_log([source], list(frame), time_unit="h")
    assert_array_equal(log.times, [0, 1, 2])
    expected = [[1, nan, 3], [1, 0, 1], [1, 0, nan], [0.5, nan, 2]]
    assert_array_equal(list(log.values.values()), expected)
    if isinstance(index, pd.DatetimeIndex):
        assert list(log.timestamps) == list(index)


def test_a_frame_is_left_as_it_was():
    frame = pd.DataFrame({"time": [0.0, 1.0], "y": [np.inf, 2.0], "z": [1.234, "3"]})
    before = frame.copy(deep=True)
    with pytest.warns(ObserverWarning, match="'inf' once"):
        log = read_log([frame], ["y", "z"])
    assert_array_equal([log.values["y"], log.values["z"]], [[nan, 2], [1.234, 3]])
    pd.testing.assert_frame_equal(frame, before)


FEDBATCH = {"sep": ";", "encoding": "latin-1"}
MEASURED = {
    "tanks/dataBenchmark.csv": {"usecols": range(4)},
    "tclab/tclab_step_test.csv": {"index_col": 0},
    "tclab/tclab_sine_test_5min_period.csv": {"index_col": 0},
    "building/dataset_simulation.csv": {"index_col": 0},
    "fedbatch/offline.csv": FEDBATCH | {"index_col": 0, "usecols": [0, *range(2, 7)]},
    "fedbatch/online.CSV": FEDBATCH | {"index_col": 0, "skiprows": [1, 2], "decimal": ","},
    "fedbatch/CO2.dat": FEDBATCH
    | {"index_col": 0, "skiprows": 2, "header": None, "usecols": [0, 2, 4]},
}


@pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")
@pytest.mark.parametrize("name", MEASURED)
def test_measured_logs_read_as_pandas_reads_them_when_told_how(measured_data, name):
    path = measured_data / name
    expected = pd.read_csv(path, **MEASURED[name])
    expected = expected.groupby(level=0, sort=False).last()
    found = summarise_log(Source(file=path))
    log = read_log([Source(file=path, period=found.period)], found.columns)
    np.testing.assert_allclose(np.column_stack(list(log.values.values())), expected, rtol=1e-12)
    if log.timestamps is None:
        np.testing.assert_allclose(log.times, expected.index * (found.period or 1), rtol=1e-14)
    else:
        stamps = pd.to_datetime(expected.index, dayfirst="fedbatch" in name)
        assert list(log.timestamps) == list(stamps)


@pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")
def test_the_fedbatch_files_agree_on_the_age_of_the_run(measured_data):
    names = ("online.CSV", "offline.csv", "CO2.dat")
    sources = [Source(file=measured_data / "fedbatch" / name) for name in names]
    log = read_log(sources, ["Age", "t", "Concentration", "TEMP"], time_unit="h")
    assert log.units == {"Age": "h", "Concentration": "Vol.%", "TEMP": "°C"}
    for age in (log.values["Age"], log.values["t"]):
        assert np.nanmax(np.abs(age - log.times)) < 1e-7


def test_a_sheet_with_two_tables(workbook):
    rows = [["t", "u"], [0, 1], [1, 2], [2, 3], [], ["Lab"], ["t", "y"], [0.5, 7], [2, 8]]
    log = read_log([workbook({"Run": rows})], ["u", "y"])
    assert_array_equal(list(log.values.values()), [[1, nan, 2, 3], [nan, 7, nan, 8]])
