"""Dates, clock changes, and several files on one clock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fmu_observers.common.errors import InputError, ObserverWarning
from fmu_observers.common.findings import collecting_findings
from fmu_observers.logs.read import read_log

pytestmark = pytest.mark.filterwarnings("error")
nan = np.nan
STAMPS = pd.DatetimeIndex(["2024-03-01 00:30:15", "2024-03-01 12:05:00", "2024-03-13 23:59:59"])


def table(stamps, heading="stamp"):
    return f"{heading};y\n" + "".join(f"{stamp};{i}\n" for i, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H.%M.%S",
        "%d/%m/%Y, %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%d%b%Y:%H:%M:%S",
        "%d. März %Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d/%m/%Y",
    ],
)
def test_spellings_of_dates(read, pattern):
    log = read(table(STAMPS.strftime(pattern)), unit="min")
    assert list(log.timestamps) == list(STAMPS)
    assert_array_equal(log.times, (STAMPS - STAMPS[0]).total_seconds() / 60)


@pytest.mark.parametrize(
    ("text", "settings", "seconds"),
    [
        ("Date,Time,y\n2024-03-01,23:59:00,1\n,23:59:30,2\n2024-03-02,00:00,3", {}, [0, 30, 60]),
        (table(["01/02/2024", "02/02/2024"]), {"day_first": True}, [0, 86400]),
        (table(["01/02/2024", "02/02/2024"]), {"day_first": False}, [0, 31 * 86400]),
        (table(["24-03-13", "24-03-14"]), {"time_format": "%y-%m-%d"}, [0, 86400]),
        (table([45352.25, 45352.2506944444]), {"time_format": "excel"}, [0, 60]),
        (table([1709287200000, 1709287200500]), {"time_format": "unix-ms"}, [0, 0.5]),
        (table([202403012359, 202403020000]), {"time_format": "%Y%m%d%H%M"}, [0, 60]),
        (table([20240301100000, 20240301100100]), {}, [0, 60]),
        (table([2345, 0, 15, 130], "time"), {"time_format": "%H%M"}, [0, 900, 1800, 6300]),
        (table([0, 10, 20, 30, 40, 50, 100], "time"), {}, [0, 10, 20, 30, 40, 50, 100]),
        ("Date,Hours,y\n2024-03-01,20,1\n2024-03-02,7,2", {}, [0, 86400]),
        (table(["10 s", "2 min"], "time"), {}, [10, 120]),
        (
            "a,b,c,y\n2024,60,2400,1\n2024,61,15,2",
            {"time": ["a", "b", "c"], "time_format": "%Y %j %H%M"},
            [0, 900],
        ),
        (table(["02/28 12:00", "03/01 12:00"]), {"year": 2024}, [0, 2 * 86400]),
        (table(["23:59:59", "00:00:01.5"], "time"), {}, [86399, 86401.5]),
        (table(["0:00:00", "25:00:00"], "elapsed"), {}, [0, 90000]),
        (table(["0 days 23:00:00", "1 days 01:00:00"], "time"), {}, [82800, 90000]),
        (table(["00:30", "01:00"], "time"), {"time_format": "%M:%S"}, [30, 60]),
        (table(["01:58.0", "01:58.5", "01:59.0"], "time"), {}, [118, 118.5, 119]),
        (table(["00:30", "01:00"], "time [hh:mm]"), {}, [1800, 3600]),
        (table([1, 2], "Time [min]"), {}, [60, 120]),
        (table([1, 2], "time_h"), {}, [3600, 7200]),
        (table([1, 2], "elapsed_time_min"), {}, [60, 120]),
        (table([1, 2], "TimeMs"), {}, [0.001, 0.002]),
        (table([1, 2], "t/ms"), {}, [0.001, 0.002]),
        (table([1, 2], "Hours"), {}, [3600, 7200]),
        ("Age,y\nh,kg\n1,5\n2,6\n", {}, [3600, 7200]),
        (table([1, 2], "Time [min]"), {"time_unit": "h"}, [3600, 7200]),
        (table([7, 9], "n"), {"period": 4, "start": 10}, [10, 14]),
        (table([7, 9], "n"), {"period": 4, "time_unit": "min"}, [0, 240]),
        (table([7, 9], "n"), {"time": "N"}, [7, 9]),
        (table(["2024-03-31T01:59+01:00", "2024-03-31T03:00+02:00"]), {}, [0, 60]),
        (table(["2024-03-31 00:59:00Z", "2024-03-30 20:00:00 -0500"]), {}, [0, 60]),
        (table(["2024-10-27 02:59 CEST", "2024-10-27 02:00 CET"]), {}, [0, 60]),
        (
            table(["2024-03-01 10:00", "2024-03-01 11:00"]),
            {"start": "2024-03-01 09:59"},
            [60, 3660],
        ),
    ],
)
def test_times(read, text, settings, seconds):
    assert_array_equal(read(text, **settings).times, seconds)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(["01/01/2024", "01/02/2024"]), "line 3: '01/02/2024'.*`day_first"),
        (table(["13/01/2024", "14/01/2024", "01/15/2024"]), "line 4: '01/15/2024'"),
        (table(["24-03-13", "24-03-14"]), "line 2: '24-03-13'.*year.*`time_format`"),
        (table([45352.25, 45352.26]), 'line 2: 45352.25.*`time_format = "excel"`'),
        (table([830, 845, 900, 915, 930], "time"), '`time_format = "%H%M"`'),
        (table(["10:15", "10:16"], "time"), "line 2: '10:15'.*`time_format"),
        (table([1, 2], "time [samples]"), "'samples'.*`time_unit`"),
        (table(["2024-03-01 10:00Z", "2024-03-01 11:00"]), "line 3.*`timezone`"),
        (table(["2024-02-30", "2024-02-31", "2024-03-01"]), "line 2: '2024-02-30' is not a time"),
        ("taken,analysed,y\n2024-03-01,2024-03-02,1\n", "'taken', 'analysed'.*`time`"),
    ],
)
def test_doubtful_times_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/Berlin", "2024-10-26"),
        ("America/Chicago", "2024-11-02"),
        ("Australia/Sydney", "2024-10-05"),
    ],
)
def test_clock_changes_need_a_zone_and_then_keep_the_steps_even(read, zone, day, minutes):
    stamps = pd.date_range(f"{day} 22:00", periods=40, freq=f"{minutes}min", tz=zone)
    local = stamps.strftime("%Y-%m-%d %H:%M")
    with pytest.raises(InputError, match=r"line \d+.*clock change.*`timezone`"):
        read(table(local))
    for order in (1, -1):
        log = read(table(local[::order]), timezone=zone, unit="min")
        assert_array_equal(log.times, np.arange(40) * minutes)
        assert_array_equal(log.values["y"], np.arange(40)[::order])
        assert list(log.timestamps) == list(stamps)


def test_a_long_table_passes_a_clock_change_tag_by_tag(read):
    stamps = pd.date_range("2024-10-27 01:00", periods=9, freq="30min", tz="Europe/Berlin")
    rows = [f"{tag},{t:%F %R},{i}\n" for tag in "uy" for i, t in enumerate(stamps)]
    log = read("tag,time,value\n" + "".join(rows), "u", "y", timezone="Europe/Berlin", unit="h")
    assert_array_equal([log.values["u"], log.values["y"], 2 * log.times], [range(9)] * 3)


def test_stamps_that_a_zone_skips_or_repeats(read):
    with pytest.raises(InputError, match=r"line 2.*does not exist"):
        read(table(["2024-03-31 02:30"]), timezone="Europe/Berlin")
    with pytest.raises(InputError, match=r"line 2.*occurs twice"):
        read(table(["2024-10-27 02:30", "2024-10-27 09:00"]), timezone="Europe/Berlin")


def test_repeated_times_keep_the_last_sample_of_each_signal(read):
    with pytest.warns(ObserverWarning, match="'y': 1 of the times.*first at 1") as caught:
        log = read("t,u,y\n0,1,5\n0,1,\n1,2,6\n1,,7\n", "u", "y")
    assert len(caught) == 1
    assert_array_equal([log.values["u"], log.values["y"]], [[1, 2], [5, 7]])


def test_unsorted_rows_and_totals(read):
    with pytest.warns(ObserverWarning) as caught:
        log = read("t,y\n0,5\n2,7\n1,6\n3,8\nTotal,26\n")
    assert_array_equal([log.times, log.values["y"]], [[0, 1, 2, 3], [5, 6, 7, 8]])
    assert "line 6: 'Total'" in str(caught[0].message)
    assert "first on line 4" in str(caught[1].message)


def test_files_at_different_rates_share_one_clock(saved):
    online = saved("time,T [degC]\n2024-03-01 10:00,20\n2024-03-01 11:00,21\n", "a.csv")
    later = saved("time,T [K]\n2024-03-01 12:00,295.15\n", "b.csv")
    lab = saved("t [min],c\n0,1\n30,2\n", "c.csv", start="2024-03-01T10:30")
    log = read_log([lab, online, later], ["T", "c"], time_unit="h")
    assert_array_equal(log.times, [0, 0.5, 1, 2])
    np.testing.assert_allclose(log.values["T"], [20, nan, 21, 22])
    assert_array_equal(log.values["c"], [nan, 1, 2, nan])
    assert log.timestamps[1] == pd.Timestamp("2024-03-01 10:30")


def test_times_that_differ_by_rounding_are_one(saved):
    sources = [saved("u\n0\n1\n2\n3\n", "a.csv", period=0.1), saved("t,y\n0.3,9\n", "b.csv")]
    assert_array_equal(read_log(sources, ["u", "y"]).values["y"], [nan, nan, nan, 9])


def test_clocks_that_cannot_be_compared_are_refused(saved):
    local = saved("time,u\n2024-03-01 10:00,1\n", "a.csv")
    utc = saved("time,y\n2024-03-01 09:00Z,2\n", "b.csv")
    with pytest.raises(InputError, match=r"c\.csv has no dates.*`start`"):
        read_log([local, saved("t,y\n0,1\n", "c.csv")], ["u", "y"])
    with pytest.raises(InputError, match=r"a\.csv has dates without a time zone.*`timezone`"):
        read_log([local, utc], ["u", "y"])
    berlin = local.model_copy(update={"timezone": "Europe/Berlin"})
    assert_array_equal(read_log([berlin, utc], ["u", "y"]).times, [0])


def test_files_with_no_time_in_common_get_a_warning(saved):
    sources = [saved("t,u\n0,1\n1,1\n", "a.csv"), saved("t,y\n3600,1\n", "b.csv")]
    with pytest.warns(ObserverWarning, match=r"b\.csv covers the times 3600"):
        read_log(sources, ["u", "y"])


def test_short_names_of_another_case_do_not_continue_a_signal(saved):
    sources = [saved("time,P\n0,1\n1,2\n", "a.csv"), saved("time,p\n1,7\n", "b.csv")]
    assert_array_equal(read_log(sources, ["P"]).values["P"], [1, 2])


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,AM/PM,y\n"
        + "".join(f"2024-03-01,1:0{i}:00,PM,{i}\n" for i in range(4))
        + "2024-03-01,1:05:00,,9\n",
        "Year,Month,Day,Hour,Minute,y\n"
        + "".join(f"2024,3,1,13,{i},{i}\n" for i in range(4))
        + "8096,12,4,52,6,6\n",
    ],
)
def test_one_odd_row_does_not_hide_a_part_of_the_time(read, text):
    with pytest.warns(ObserverWarning, match="line 6.*left out"):
        log = read(text)
    assert list(log.timestamps) == list(pd.date_range("2024-03-01 13:00", periods=4, freq="min"))


def test_dates_without_a_year_need_one_beside_dated_files(saved):
    dated = saved("time,u\n2024-03-18 10:00,1\n2024-03-18 10:01,1\n", "a.csv")
    text = "time,y\n03/18 10:01,2\n"
    with pytest.raises(InputError, match=r"b\.csv has dates without a year.*`year`"):
        read_log([dated, saved(text, "b.csv")], ["u", "y"])
    assert_array_equal(
        read_log([dated, saved(text, "b.csv", year=2024)], ["u", "y"]).times, [0, 60]
    )


def test_losing_most_samples_to_repeated_times_is_a_doubt(read):
    text = "Date,y\n" + "".join(f"2024-03-0{1 + i // 5},{i}.5\n" for i in range(10))
    with pytest.warns(ObserverWarning, match="`time`"), collecting_findings() as found:
        assert_array_equal(read(text).values["y"], [4.5, 9.5])
    assert [(finding.code, finding.doubts) for finding in found] == [("repeated-times", True)]
