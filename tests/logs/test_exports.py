"""Files laid out as historians and loggers write them, with invented tags and values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fmu_observers.common.errors import InputError, collecting_warnings
from fmu_observers.common.units import conversion
from fmu_observers.logs.columns.names import find
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.logs.summary import summarise_log

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::fmu_observers.common.errors.ObserverWarning"
)
FOLDER = Path(__file__).parent / "exports"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
# Nobody could tell which rows of these are meant.
SETTINGS = {
    "two_key_long.csv": ({"where": {"FILTERSET": 1}}, '`where = { "FILTERSET" = "1" }`'),
    "influx_two_series.csv": ({"where": {"room": "lab"}}, '`where = { "room" = "lab" }`'),
    "combitimetable_two.txt": ({"table": "supply"}, "`table`.*'supply', 'load'"),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_gives_its_values(name):
    expected, (settings, _) = EXPECTED[name], SETTINGS.get(name, ({}, ""))
    ((column, values),) = expected["values"].items()
    source = Source(file=FOLDER / name, **settings)
    with collecting_warnings() as messages:
        log = read_log([source], [column])
    assert_allclose(log.times - log.times[0], expected["time_s"], atol=1e-9)
    assert_allclose(log.values[column], np.array(values, float))
    assert len(messages) == (None in values), messages
    if "unit" in expected:
        assert conversion(log.units[column], "K") == conversion(expected["unit"], "K")
    if "first_stamp" in expected:
        assert log.timestamps[0] == pd.Timestamp(expected["first_stamp"])
    offered = summarise_log(source)
    assert offered.has_time and find([column], offered.columns, name)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_refusal_names_the_setting(name):
    with pytest.raises(InputError, match=SETTINGS[name][1]):
        read_log([Source(file=FOLDER / name)], list(EXPECTED[name]["values"]))
