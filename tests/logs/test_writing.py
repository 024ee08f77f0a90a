import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from numpy.testing import assert_array_equal

from fmu_observers.common.errors import InputError
from fmu_observers.logs import write
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.logs.write import write_table


@pytest.mark.parametrize("name", ["out.csv", "out.TSV", "out.parquet"])
def test_results_read_back_exactly(tmp_path, name, monkeypatch):
    monkeypatch.setattr(write, "_CELLS_AT_ONCE", 100)
    random = np.random.default_rng(1)
    values = random.normal(size=200) * 10.0 ** random.integers(-300, 300, 200)
    values[5] = np.nan
    stamps = pd.date_range("2024-10-27 01:00", periods=200, freq="60500ms", tz="Europe/Berlin")
    write_table(pd.DataFrame({"timestamp": stamps, "std(x[1,2])": values}), tmp_path / name)
    log = read_log([Source(file=tmp_path / name)], ["std(x[1,2])"])
    assert_array_equal(log.values["std(x[1,2])"], values)
    assert list(log.timestamps) == list(stamps)


def test_the_text_of_a_table(tmp_path):
    stamps = pd.to_datetime(["2024-03-01 10:00-03:30", None])
    frame = pd.DataFrame({"time": [0.0, 0.1], "timestamp": stamps, "x": [np.nan, -2.5]})
    write_table(frame, tmp_path / "out.csv")
    expected = "time,timestamp,x\n0,2024-03-01T10:00:00-03:30,\n0.1,,-2.5\n"
    assert (tmp_path / "out.csv").read_text() == expected
    write_table(frame[:0], tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "time,timestamp,x\n"


@given(st.text(st.sampled_from(list("=+-@\t\r\n ,;\"'a1é")), min_size=1))
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_names_and_cells_stay_text_in_a_spreadsheet(tmp_path, text):
    write_table(pd.DataFrame({"time": [-1.5], text: [text]}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        (_, name), (number, cell) = csv.reader(file)
    assert number == "-1.5"
    assert name == cell and cell in (text, "'" + text)
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def test_a_refused_or_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": [1.0]})
    with pytest.raises(InputError, match=r"\.xlsx.*\.csv"):
        write_table(frame, tmp_path / "out.xlsx")
    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(write, "_cells", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_table(frame, tmp_path / "out.csv")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out.csv", "old")]
