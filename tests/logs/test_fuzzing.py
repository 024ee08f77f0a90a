"""Any file gives a sound log or a refusal, and a well-formed one gives back what was saved."""

import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from numpy.testing import assert_array_equal

from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.samples import OVERLOADS
from fmu_observers.logs.read import read_log
from fmu_observers.logs.summary import summarise_log

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::fmu_observers.common.errors.ObserverWarning"
)
fuzz = settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])

CELLS = st.sampled_from(
    [
        *(
            "",
            " ",
            "0",
            "1",
            "-2.5",
            "1,234",
            "1.234",
            "1e999",
            "1e300",
            "9" * 30,
            "nan",
            "45352.5",
        ),
        *("time", "t", "y", "Y [K]", "tag", "value", "quality", "unit", "Ts", "[s]", "Total"),
        *("Good", "Bad", "on", '"', '"a,\nb"', "#", "# ", "\x00", "\r", "²", "٣", "=1+1"),
        *("2024-03-31 02:30", "2024-10-27 02:30", "2024-03-01T10:00+01:00", "0001-01-01"),
        *("01/02/2024", "13.02.24", "9999-12-31", "10:15", "23:59:60", "999999:00:00"),
        *(
            "2025",
            "20250318",
            "085900",
            "PM",
            "03/18",
            "02/29 24:00",
            "06:00-06:30",
            "2 kg",
            "1.00:00:00",
        ),
    ]
)
HEADERS = [
    *("time y", "time y x", "date time y", "time tag value quality", "time y status unit"),
    *("year doy time y", "date hour y", "date time ms y", "month day hour y"),
]
SETTINGS = st.sampled_from(
    [
        *([{}] * 6),
        *({"period": 2}, {"period": 1e14}, {"time": "y"}, {"time": ("time", "y")}),
        *({"start": 5}, {"start": "2024-03-31T02:30"}, {"start": "0001-01-01T00:00Z"}),
        *({"timezone": "Europe/Berlin"}, {"day_first": True}, {"time_unit": "d"}),
        *({"time_format": "excel"}, {"time_format": "%d/%m/%Y"}, {"time_format": "%"}),
        *({"header_row": 0}, {"header_row": 2}, {"separator": " "}, {"encoding": "utf-16"}),
        *({"tag": "y", "value": "time"}, {"quality": "y"}, {"decimal": ","}),
        *({"where": {"y": 1}}, {"table": 2}, {"year": 2024}, {"time_format": "%H%M"}),
    ]
)


@st.composite
def tables(draw):
    header = draw(st.sampled_from(HEADERS))
    usual = draw(st.lists(CELLS, min_size=4, max_size=4))
    width = len(header.split())
    like_usual = st.tuples(*(st.just(cell) | CELLS for cell in usual[:width]))
    rows = draw(st.lists(like_usual | st.lists(CELLS, max_size=5), max_size=5))
    rows.insert(draw(st.sampled_from([0, 0, 0, 1])), header.split())
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows))


def check(sources):
    with contextlib.suppress(InputError):
        log = read_log(sources, ["y"], optional=["x"])
        assert len(log.times) and np.isfinite(log.times).all()
        assert (np.diff(log.times) > 0).all()
        assert log.timestamps is None or len(log.timestamps) == len(log.times)
        for values in log.values.values():
            assert values.shape == log.times.shape and not np.isinf(values).any()


@fuzz
@given(st.lists(st.tuples(tables(), SETTINGS), min_size=1, max_size=2))
def test_untidy_tables(saved, files):
    sources = [saved(text, f"{i}.csv", **options) for i, (text, options) in enumerate(files)]
    check(sources)
    with contextlib.suppress(InputError):
        assert summarise_log(sources[0]).rows >= 0


@fuzz
@given(st.sampled_from([b"", b"time,y\n0,", b"\xff\xfe", b"PK\x03\x04", b"PAR1"]), st.binary())
def test_any_bytes(saved, start, rest):
    check([saved(start + rest, "log")])


@pytest.fixture(scope="module")
def binary_files():
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=3), "y": [1.5, 2, 3]})
    sheet = io.BytesIO()
    frame.to_excel(sheet, index=False)
    return [sheet.getvalue(), frame.to_parquet()]


@given(which=st.integers(0, 1), place=st.floats(0, 1), damage=st.binary(max_size=4))
@settings(fuzz, max_examples=60)
def test_damaged_binary_files(saved, binary_files, which, place, damage):
    data = binary_files[which]
    cut = int(place * len(data))
    check([saved(data[:cut] + damage + data[cut + len(damage) :], "log")])


@given(
    values=st.lists(
        st.floats(allow_infinity=False).filter(lambda y: y not in OVERLOADS), min_size=1, max_size=8
    ),
    notes=st.text(st.sampled_from(list('ab ,;\t"\né'))),
    dialect=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (",", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
@settings(fuzz, max_examples=80)
def test_what_was_saved_is_read(saved, values, notes, dialect, encoding, quoting):
    text = io.StringIO()
    rows = [(f"{i}.5", notes, "" if np.isnan(y) else repr(y)) for i, y in enumerate(values)]
    writer = csv.writer(text, delimiter=dialect[0], quoting=quoting)
    writer.writerow(["time", "note", "y [°C]"])
    writer.writerows([cell.replace(".", dialect[1]) for cell in row] for row in rows)
    log = read_log([saved(text.getvalue().encode(encoding))], ["y"])
    assert_array_equal([log.times, log.values["y"]], [np.arange(len(values)) + 0.5, values])
    assert log.units == {"y": "°C"}
