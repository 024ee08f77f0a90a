"""Text files in their many shapes."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fmu_observers.common.errors import InputError, ObserverWarning
from fmu_observers.common.findings import collecting_findings
from fmu_observers.logs.formats import delimited
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.logs.summary import summarise_log

pytestmark = pytest.mark.filterwarnings("error")
nan = np.nan
PLAIN = "time,u,y\n0,1,20.5\n1,2,-21.25\n2,3,1200.5\n"
HEAD, BODY = PLAIN.split("\n", 1)
SHAPES = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "cr cr lf": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "blank lines": PLAIN.replace("\n", "\n\n  \n") + ",,\n,,\n",
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": "# time  u  y [m]\n" + BODY.replace(",", "   "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators below the header": HEAD + "\n" + BODY.replace("\n", ",,\n"),
    "quoted": '"' + PLAIN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted commas": 'time,y\n0,"20,5"\n1,"-21,25"\n2,"1.200,5"\n',
    "thousands commas": 'time,y\n0,20.5\n1,-21.25\n2,"1,200.5"\n',
    "thousands spaces": "time;y\n0;20,5\n1;21,25-\n2;1\xa0200,5\n",
    "typography": "time,y\n0,２０.５\n1,−21.25\n2,+1.2005D+03\n",
    "title": "Reactor 3, north; March, 2024, shift B, checked\n\n" + PLAIN,
    "details": "Exported,2024-03-01\nRows,3\nPlant,North\n" + PLAIN,
    "details as wide as the table": "Plant,North\nRows,3\ntime,y\n0,20.5\n1,-21.25\n2,1200.5",
    "date for a title": "2024-03-01\n" + PLAIN,
    "groups above": ",Feed,Tank\n" + PLAIN,
    "descriptions below": HEAD + "\nClock,Feed valve,Tank level\nMin,0,0\n" + BODY,
    "units below": HEAD + "\ns,%,m\n" + BODY,
    "case and spaces": " TIME , U , Y [m] \n" + BODY,
    "remarks": "# logger 2\n" + PLAIN.replace("\n1,", "\n# paused, 5 min\n1,"),
    "repeated header": PLAIN.replace("\n2,", f"\n{HEAD}\n2,"),
    "notes": 'time,note,y\n0,"a, b\nc",20.5\n1,6" pipe,-21.25\n2,"say ""x""",1200.5\n',
    "words after a row": PLAIN.replace("20.5", "20.5,checked"),
    "newest first": "time,y\n2,1200.5\n1,-21.25\n0,20.5\n",
    "tags like dates": "10-FIC-101,21-TIC-2045,y,t\n7,7,20.5,0\n7,7,-21.25,1\n7,7,1200.5,2",
    "footer": PLAIN + "Exported 2024-03-01 10:00:00 by 4711\n",
    "time last": "y,t\n20.5,0\n-21.25,1\n1200.5,2\n",
    "numbered columns": "time,1,2,y\n0,7,7,20.5\n1,7,7,-21.25\n2,7,7,1200.5\n",
    "own time columns": "Time,u,Time,y\n5,1,0,20.5\n6,2,1,-21.25\n,,2,1200.5\n",
    "long": "time,tag,value\n0,y,20.5\n0.5,u,1\n1,y,-21.25\n2,y,1200.5\n",
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("block", [2**21, 7])
def test_every_shape_gives_the_same_signal(read, shape, block, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    log = read(SHAPES[shape])
    assert_array_equal(log.times, [0, 1, 2])
    assert_array_equal(log.values["y"], [20.5, -21.25, 1200.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,y\n", "no rows of data"),
        ("time,yy\n0,1\n", "no column or tag 'y'. Did you mean 'yy'"),
        ("time,y,y\n0,1,2\n", "could be any of"),
        ("time,Y [m],Y (K)\n0,1,2\n", "could be any of"),
        ("u,y\n5,1\n3,2\n", "no time column.*`period`"),
        ("time;y\n0;1,234\n1;2,500\n", "line 2: '1,234'.*1.234 or 1234.*`decimal"),
        ("time;y\n0;987\n1;1.002\n", "line 3: '1.002'.*`decimal"),
        ("time\ty\n0\t987\n1\t1.002\n", "line 3: '1.002'.*`decimal"),
        ("time;u;y\n0;0,5;1.234\n1;0,5;2.345\n", "line 2: '1.234'.*`decimal"),
        ("time,y\n0,20,5\n1,21,5\n", "do not line up.*line 2"),
        ("time,y\n0,1.5\n1,(2.5)\n", r"line 3: '\(2.5\)'"),
        ("time,y\n0,1.5 sacks\n1,2.5 sacks\n", "line 2: '1.5 sacks'.*unit in the header"),
        ("time,y\n0,1.5 kg\n1,2.5 m\n", "changes its unit"),
        ('time,y,note\n0,1,"open\n1,2,x\n2,3,x\n', "line 2: a quotation mark"),
        ("runtime,u,y\n0,1,2\n1,1,2\n2,1,2\nruntime,y,u\n3,2,1\n", "line 5: a second header"),
        (bytes(range(256)) * 4, "not a table"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("time;y\n0;1,234\n1;2\n", {"decimal": ","}, [1.234, 2]),
        ("time;y\n0;1,234\n1;2\n", {"decimal": "."}, [1234, 2]),
        ("time;y\n0;1,234\n1;0,5\n", {}, [1.234, 0.5]),
        ("time;y\n0;1.234\n1;0,5\n", {}, [1234, 0.5]),
        ("time;y\n0;1.234\n0,5;987\n", {}, [1234, 987]),
        ("time;y\n0;1,234\n0,5;2\n", {}, [1.234, 2]),
        ("time,y\n0,1.234\n1,987\n", {}, [1.234, 987]),
        ("time,y\n0,ON\n1,off\n2,True\n3,0\n", {}, [1, 0, 1, 0]),
        ("u,y\non,off\noff,on\n", {"period": 1}, [0, 1]),
        ("time,u,y\n0,1,2\n1,1,2\n2,1,2\ntime,y,u\n3,4,1\n", {}, [2, 2, 2, 4]),
        ("time,y\n0,950 W\n1,1.2 kW\n", {}, [950, 1200]),
        ("time,u,y\n0,1,2\n1,1\n2,1,3\n", {}, [2, nan, 3]),
        ("y\n20,5\n\n21,5\n\n", {"period": 1}, [20.5, nan, 21.5]),
        ("u,y\n1,2\n\n3,4\nTotal,6\n", {"period": 1}, [2, 4]),
        ("u,y\n,2\n3,4\n5,6\n", {"period": 1}, [2, 4, 6]),
        ("time,y\nx,z\ntime,y\n0,1\n", {"header_row": 3}, [1]),
    ],
)
def test_values(read, text, settings, expected):
    assert_array_equal(read(text, **settings).values["y"], expected)


def test_a_mark_proven_far_down_settles_the_first_rows(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 500)
    rows = "".join(f"{i};1.250\n" for i in range(400))
    assert_array_equal(read(f"time;y\n{rows}400;7,5\n").values["y"], [1250] * 400 + [7.5])


def test_words_are_gaps_counted_in_one_warning_for_wanted_columns_only(read):
    text = "time,u,y\n0,Bad,1.5\n1,Bad,I/O Timeout\n2,1,Bad\n3,1,Bad\n4,1,Off\n5,1,-9999\n6,1,inf"
    with pytest.warns(ObserverWarning, match="'y'.* 6 of.*'Bad' 2 times.*line 3") as caught:
        log = read(text, missing=-9999)
    assert len(caught) == 1
    assert_array_equal(log.values["y"], [1.5, *[nan] * 6])


def test_a_row_whose_cells_shifted_is_left_out(read):
    with pytest.warns(ObserverWarning, match="1 of 3 rows.*line 3"):
        log = read("time,y,note\n0,900.5,ok\n1,1,200.5,ok\n2,950.5,ok\n")
    assert_array_equal(log.values["y"], [900.5, 950.5])


def test_empty_fields_that_the_header_leaves_out_are_skipped(read):
    with pytest.warns(ObserverWarning, match="always empty were skipped to find 'y'"):
        log = read("Task\ntime;u;y\n2024-03-01;1;;20.5\n2024-03-02;2;;21.5\n")
    assert_array_equal(log.values["y"], [20.5, 21.5])


def test_a_file_without_a_header_has_numbered_columns(read):
    log = read("0,5\n1,6\n", "column 2", time="column 1", separator=",")
    assert_array_equal(log.values["column 2"], [5, 6])


def test_names_and_units(saved):
    source = saved(
        "t,T [°C],q (l/min),Q,x[1],std(T),Flow (inlet)\n0,1,2,3,4,5,6\n".encode("cp1252")
    )
    names = ["T", "q", "Q", "x[1]", "std(T)", "flow"]
    log = read_log([source], names, optional=["x", "std", "other"])
    assert {name: values[0] for name, values in log.values.items()} == dict(
        zip(names, range(1, 7), strict=True)
    )
    assert log.units == {"T": "°C", "q": "l/min"}
    assert log.origins["T"].endswith("log.csv, column 'T [°C]'")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("time,u,y\n,,degC\n0,1,45\n", "degC"),
        (",u,y\nTime,kg/h,m\n0,1,45\n", "m"),
        ("Tag,y\nDescription,Level\nUnits,m\n2024-03-01,45\n", "m"),
        ("time,y\n0,45%\n", "%"),
        ("time,y (PV)\n0,45\n", None),
    ],
)
def test_places_that_state_a_unit(read, text, unit):
    log = read(text)
    assert (log.values["y"].tolist(), log.units.get("y")) == ([45], unit)


def test_a_temperature_is_never_read_from_the_time_column(read):
    with pytest.raises(InputError, match="no column or tag 'T'"):
        read("t,y\n0,1\n", "T")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Давление", "cp1251"), ("温度", "gbk"), ("温度", "cp932"), ("Prędkość", "cp1250")],
)
def test_the_wanted_name_settles_the_code_page(read, name, encoding):
    assert read(f"time,{name}\n0,7\n".encode(encoding), name).values[name] == [7]


LONG = (
    "TagName;Timestamp;Value;Units;Quality\n"
    "TI-1;2024-03-01 10:00;20,5;degC;{good}\n"
    "TI-1;2024-03-01 10:01;0;degC;{bad}\n"
    "TI-1;2024-03-01 10:02;295,15;K;{good}\n"
    "Batch;2024-03-01 10:03;B-17;;{good}\n"
    "FI-2;2024-03-01 10:01;3;m3/h;{good}\n"
)


@pytest.mark.parametrize(
    ("good", "bad", "settings"),
    [("Good", "Bad", {}), (192, 0, {}), ("192.0", 0, {}), (0, 2147483648, {}), (0, 1, {"good": 0})],
)
def test_long_tables_respect_quality_and_units(read, good, bad, settings):
    with pytest.warns(ObserverWarning, match=f"1 of the samples of 'TI-1'.*'{bad}'"):
        log = read(LONG.format(good=good, bad=bad), "ti-1", "FI-2", **settings)
    assert_array_equal(log.times, [0, 60, 120])
    np.testing.assert_allclose(log.values["ti-1"], [20.5, nan, 22])
    assert_array_equal(log.values["FI-2"], [nan, 3, nan])
    assert log.units == {"ti-1": "degC", "FI-2": "m3/h"}


def test_quality_codes_that_systems_disagree_on_are_refused(read):
    with pytest.raises(InputError, match=r"'0', '1'.*`good"):
        read(LONG.format(good=0, bad=1), "TI-1")
    assert read(LONG.format(good=0, bad=1), "TI-1", quality=False).values["TI-1"][1] == 0


def test_a_wide_table_may_rate_each_signal(read):
    with pytest.warns(ObserverWarning, match="quality is 'Bad'"):
        log = read("time,y,y.Quality,u\n0,1,Good,5\n1,0,Bad,6\n", "y", "u")
    assert_array_equal([log.values["y"], log.values["u"]], [[1, nan], [5, 6]])


def test_summary(saved):
    long = summarise_log(saved(LONG.format(good="Good", bad="Bad")))
    assert (long.columns, long.time, long.rows) == (["TI-1", "Batch", "FI-2"], "Timestamp", 5)
    assert long.units == {"TI-1": "degC", "FI-2": "m3/h"}
    rows = "13.03.2024,10:00,1,,ok\n" * 400 + "13.03.2024,10:01,1,7,ok\n"
    wide = summarise_log(saved("Day,Hour,T [K],lab,note\n" + rows))
    assert (wide.columns, wide.time, wide.rows) == (["T [K]", "lab"], ("Day", "Hour"), 401)
    bare = summarise_log(saved("u,Ts\n1,4\n2,\n"))
    assert (bare.columns, bare.time, bare.period) == (["u"], None, 4)


def test_missing_files_and_folders(tmp_path, saved):
    saved(PLAIN)
    with pytest.raises(InputError, match=r"does not exist\. Did you mean 'log\.csv'"):
        read_log([Source(file=tmp_path / "logs.csv")], ["y"])
    with pytest.raises(InputError, match="is a folder"):
        read_log([Source(file=tmp_path)], ["y"])


@pytest.mark.parametrize(
    "settings",
    [
        {"timezone": "Mars/Olympus"},
        {"encoding": "rot13"},
        {"separator": ";;"},
        {"period": 0},
        {"period": 1, "time": "t"},
        {"time_unit": "kg"},
        {"start": "soon"},
        {"sheets": 1},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match="1 validation error"):
        Source(file="log.csv", **settings)


def test_a_column_of_names_is_numbered_across_files(saved):
    first = saved("time,Batch ID,y\n0,B-17,1\n1,,2\n2,18,3\n", "a.csv")
    log = read_log([first, saved("time,Batch ID\n3,B-17\n", "b.csv")], ["y"], labels=["Batch ID"])
    assert_array_equal(log.values["Batch ID"], [0, nan, 1, 0])
    assert log.labels == {"Batch ID": ["B-17", "18"]}


def test_batches_whose_time_starts_again_follow_each_other(saved):
    online = saved("time,batch,y\n0,A,1\n1,A,2\n2,A,3\n0,B,4\n1,B,5\n", "a.csv")
    lab = saved("time,tag,value,batch\n1,c,7,B\n", "b.csv")
    with pytest.warns(ObserverWarning, match="starts again where 'batch' changes"):
        log = read_log([online, lab], ["y", "c"], labels=["batch"])
    assert_array_equal(log.times, range(5))
    expected = [[1, 2, 3, 4, 5], [nan, nan, nan, nan, 7], [0, 0, 0, 1, 1]]
    assert_array_equal(list(log.values.values()), expected)


@pytest.mark.parametrize(
    "name",
    [
        *("T_in", "T_C", "T_F", "SUBS_A", "MFC_C", "x_bar", "m_s", "r_cm", "Sensor C", "Valve_MV"),
        *("Gas MW", "wall[1].T", "std(T)", "y (S/N 12345)", "y [SN 4711]", "degradation", "T_min"),
    ],
)
def test_names_that_state_no_unit(read, name):
    assert read(f"time;{name}\n0;1\n", name).units == {}


def test_a_letter_among_its_like_is_no_unit(read):
    assert read("time,Temp_B,Temp_C\n0,1,2\n", "Temp_C").units == {}


def rated(heading, good, bad):
    values = [61.2, 61.4, 61.3, 0, 61.6, 61.5, 61.8]
    return f"time,y,{heading}\n" + "".join(
        f"{t},{y},{good if y else bad}\n" for t, y in enumerate(values)
    )


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (rated("Status", 7, 2), "rated-zeros"),
        (rated("y_State", "Online", "Offline"), "rated-zeros"),
        (rated("Xyz", "K", "Z"), "unclear-rating"),
    ],
)
def test_codes_that_mark_zeros_are_named_with_the_setting(read, text, code):
    heading, good = re.match(r"time,y,(\w+)\n0,61.2,(\w+)", text).groups()
    with pytest.warns(ObserverWarning, match=f"'{heading}'.*`good"), collecting_findings() as found:
        assert read(text).values["y"][3] == 0
    assert [finding.code for finding in found] == [code]
    with pytest.warns(ObserverWarning, match="read as gaps"):
        assert np.isnan(read(text, quality={"y": heading}, good=good).values["y"][3])
    assert read(text, quality=False).values["y"][3] == 0


@pytest.mark.parametrize(
    "text", [rated("Pump", "on", "off"), rated("Status", "OK", "High"), rated("Quality", 0.9, 0.2)]
)
def test_columns_that_do_not_rate_samples(read, text):
    assert read(text).values["y"][3] == 0


def test_a_column_that_cycles_without_dividing_the_signal_is_no_key(read):
    rows = "".join(f"{t},{'ABC'[t % 3]},{t % 2},{np.sin(t / 9)},{t % 2 * 9}\n" for t in range(60))
    assert len(read("time,Shift,Pump,y,flow\n" + rows, "y", "flow").times) == 60


def test_two_columns_name_a_signal_and_where_tells_what_there_is(read):
    text = "time,well,filter,value\n0,B2,1,5\n0,B2,2,9\n1,B2,1,6\n1,B2,2,8\n"
    assert_array_equal(read(text, "B2.2", tag=["well", "filter"]).values["B2.2"], [9, 8])
    assert_array_equal(read(text, "B2", where="filter=01").values["B2"], [5, 6])
    with pytest.raises(InputError, match=r"no row fits `where`.*'filter' holds '1', '2'"):
        read(text, "B2", where={"filter": 3})


@pytest.mark.parametrize("second", ["time,y", "time,y,u"])
def test_tables_for_the_same_times_need_the_setting(read, second):
    text = f"Reactor 1\ntime,y\n0,1\n1,2\n2,3\n\nReactor 2\n{second}\n0,7\n1,8\n2,9\n"
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="`table`"):
        read(text)
    assert_array_equal(read(text, table="reactor 2").values["y"], [7, 8, 9])
    assert_array_equal(read(text, table=1).values["y"], [1, 2, 3])


def test_rows_under_a_renamed_header_are_not_lost_silently(read):
    with pytest.warns(ObserverWarning, match="table 2 has a header of its own"):
        assert_array_equal(read("time,y\n0,1\n1,2\n2,3\ntime,z\n3,4\n").times, [0, 1, 2])
