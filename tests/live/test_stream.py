import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import fmu_observers as fo
from fmu_observers.live.csv.stream import follow_stream
from fmu_observers.live.sensor import soft_sensor
from tests import linear
from tests.live.support import assert_same, log, pipe, write_study
from tests.observers.structured import shapes_file

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
DELAYED = linear.STUDY.replace("std = 0.2 }", "std = 0.2, delay = 1.25, gate = 3 }")
shared = settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])


def with_data(entry):
    return linear.STUDY.replace('"data.csv"', f'{{ file = "data.csv", {entry} }}')


@pytest.mark.parametrize("text", [linear.STUDY, DELAYED])
def test_rows_are_those_of_estimate(make_study, text):
    study, data = make_study("[live]\nhistory = 5", text=text), log(100)
    data.loc[[0, 1, 40], "u"] = np.nan
    assert_same(pipe(study, data).rows, study.estimate(data).to_pandas(), 1e-12)


FILES = {
    "decimal commas": ("", "t;u;y1;y2\n0;1,5;0,25;1\n0,5;1,234;Bad;2,5\n1;1.234,5;0,5;\n"),
    "remarks and units": ("", "Plant 4\nt\tu\ty1\ty2\nmin\t-\t-\t-\n0\t1\t0.25\t1\n1\t1\t0.5\t2\n"),
    "switch": ("", "time,u,y1,y2\n0,on,1.5,1\n1,off,Off,2\n2,on,1,2\n"),
    "code for a gap": ("missing = -999", "time,u,y1,y2\n0,1,1,1\n1,-999,-999,2\n"),
    "period": ("period = 0.5", "u,y1,y2\n1,1,1\n2,0,2\n1,0,1\n"),
    "quality": ("", "time,u,y1,y1 quality,y2\n0,1,1,Good,1\n1,1,9,Bad,2\n2,1,0,Good,1\n"),
    "long": ("", "time,tag,value\n0,u,1\n0,y1,1\n0,other,7\n1,y2,2\n1,u,0\n2,y1,0.5\n"),
    "AM and PM": (
        "",
        "Date,Time,AM/PM,u,y1,y2\n03/18/2025,12:59:59,PM,1,1,1\n03/18/2025,1:00:01,PM,1,0,1\n",
    ),
    "parts": (
        "",
        "Year,Month,Day,Hour,Min,Sec,ms,u,y1,y2\n2024,12,31,23,59,59,500,1,1,1\n"
        "2025,1,1,0,0,0,250,1,0,1\n",
    ),
    "signals named like parts": ("", "time,h,m,u,y1,y2\n0,1,2,1,1,1\n1,1,2,1,0,1\n"),
    "packed time of day": ("", "time,u,y1,y2\n095959,1,1,1\n100001,1,0,1\n"),
    "no year": ("year = 2024", "time,u,y1,y2\n12/31 23:59:59,1,1,1\n01/01 00:00:01,1,0,1\n"),
    "marks": ("", "time,u,Sts_00,y1,Sts_01,y2,Sts_02\n0,1,,1,,1,\n1,1,,0,E,2,\n2,1,,1,,1,\n"),
    "validity": (
        "",
        "VarName;Time;VarValue;Validity\nu;0;1;1\ny1;0;1,5;1\ny2;0;1;1\ny1;1;0;0\ny2;1;2;1\n",
    ),
    "units in cells": ("", "time,u,y1,y2\n0,1,1.5 m,1\n1,1,0.5 m,2\n"),
    "where": ('where = { rig = "a" }', "time,rig,u,y1,y2\n0,a,1,1,1\n0,b,9,9,9\n1,a,1,0,1\n"),
    "line break in a name": ("", 'time,u,"y1\n[m]",y2\n0,1,1,1\n1,1,0,1\n'),
    "unix": ('time_format = "unix"', "time,u,y1,y2\n1700000000,1,1,1\n1700000002,1,0,1\n"),
    "midnight": ("", "time,u,y1,y2\n23:59:58,1,1,1\n23:59:59,1,0,1\n00:00:01,1,0,1\n"),
    "day first": ("", "time,u,y1,y2\n31/03/2024 23:59:59,1,1,1\n01/04/2024 00:00:01,1,0,1\n"),
    "clock change": (
        'timezone = "Europe/Berlin"',
        "time,u,y1,y2\n2024-10-27 01:59:00,1,1,1\n2024-10-27 02:25:00,1,1,1\n"
        "2024-10-27 02:50:00,1,0,1\n2024-10-27 02:10:00,1,0,2\n2024-10-27 03:00:00,1,0,2\n",
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_stream_is_read_like_a_file(make_study, tmp_path, name):
    entry, text = FILES[name]
    study = make_study(text=with_data(entry) if entry else linear.STUDY)
    (tmp_path / "data.csv").write_text(text)
    expected = study.estimate().to_pandas()
    rows = pipe(study, text).rows.drop_duplicates("time", keep="last")
    assert_same(rows, expected)
    if "timestamp" in expected:
        assert list(pd.to_datetime(rows["timestamp"], utc=True)) == list(
            pd.to_datetime(expected["timestamp"], utc=True)
        )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,rig,u,y1,y2\n0,a,1,1,1\n0,b,9,9,9\n1,a,1,0,1\n", '`where = { "rig" = "a" }`'),
        ("time,u,y1,y2\n0,1,1,1\n1,1,0,1\ntime,u,y2,y1\n2,9,9,9\n", "another table"),
    ],
)
def test_rows_of_another_series_are_left_out_by_name(make_study, text, said):
    study = make_study()
    run = pipe(study, text)
    assert said in run.said
    assert_same(run.rows, pipe(study, "time,u,y1,y2\n0,1,1,1\n1,1,0,1\n").rows)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_units_and_encodings(tmp_path, encoding):
    text = "time [min],R_c,R_ai,T_tf [°C],T_ra\r\n0,290,28,219.65,521\r\n1,290,28,220,521.5\r\n"
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    (tmp_path / "study.toml").write_text(
        'model = "fcc"\ndata = "data.csv"\n[measurements]\nT_ra = { std = 0.1, unit = "degC" }'
    )
    study = fo.Study.load(tmp_path / "study.toml")
    assert_same(pipe(study, text.encode(encoding)).rows, study.estimate().to_pandas(), 1e-12)


@pytest.mark.parametrize("text", [linear.STUDY, DELAYED])
@settings(shared, max_examples=3)
@given(seed=st.integers(0, 1000))
def test_the_order_of_arrival_does_not_matter(make_study, text, seed):
    study, data = make_study("[live]\nhistory = 45", text=text), log(100)
    random = np.random.default_rng(seed)
    samples = data.melt("time", var_name="tag").dropna()
    samples = pd.concat([samples, samples.sample(20, random_state=seed)])
    lateness = np.where(random.random(len(samples)) < 0.1, random.uniform(0, 20, len(samples)), 0)
    run = pipe(study, samples.iloc[np.argsort(samples["time"].to_numpy() + lateness)])
    assert run.rows["time"].is_monotonic_increasing
    assert (run.counts["repeated"], run.counts["too_old"]) == (20, 0)
    assert_same(run.rows.tail(1), study.estimate(data).to_pandas().tail(1))


def test_a_sample_past_the_history_is_reported_and_an_input_holds_from_there(make_study):
    study, data = make_study("[live]\nhistory = 2"), log(120, gaps=0)
    data.loc[1:, "u"] = np.nan
    old = pd.DataFrame({"time": [0.25], "u": [5.0], "y1": [50.0]})
    run = pipe(study, pd.concat([data[:50], old, data[50:]]))
    assert run.counts["too_old"] == 1
    assert "u, y1 for time 0.25 are older" in run.said
    data.loc[1, "u"] = 5.0
    assert_same(run.rows.tail(1), study.estimate(data).to_pandas().tail(1), 1e-4)


def test_bad_lines_are_reported_and_change_nothing(make_study):
    study, data = make_study(), log(20)
    lines = data.to_csv(index=False).encode().splitlines()
    junk = [b"4.2,1", b"4.2,1,2,3,4", b"soon,1,2,3", b'4.2,"1,2,3', b"\xff\x00", b"9e9,1,2,3"]
    run = pipe(study, b"\n".join([*lines[:10], *junk, b"", lines[0], b"7" * 2**21, *lines[10:]]))
    assert_same(run.rows, study.estimate(data).to_pandas(), 1e-12)
    assert run.counts["malformed"] == 7
    assert "line 11 has 2 cells" in run.said
    assert "2 more such as" in run.said


def test_gaps_are_reported_and_a_long_one_is_believed(make_study):
    study, data = make_study(), log(30).drop(index=10)
    data.loc[20:, "time"] += 600
    run = pipe(study, data)
    assert "gap from time 4.5 to time 5.5" in run.said
    assert run.counts["gaps"] == 2
    assert_same(run.rows, study.estimate(data).to_pandas())


def test_a_row_that_is_stamped_early_waits_for_its_time(make_study):
    study, data = make_study(), log(90).drop(index=80)
    data.loc[10, "time"] = 40
    run = pipe(study, data)
    assert "time 40 lies far ahead of those around it, and waits" in run.said
    assert_same(run.rows, study.estimate(data.sort_values("time")).to_pandas())


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_batches_whose_time_starts_again_follow_in_turn(make_study, tmp_path, layout):
    study = make_study(text='batch = "lot"\n' + linear.STUDY)
    data = log(30, gaps=0).assign(time=np.arange(30) % 10 / 2, lot=np.repeat(["A", "B", "C"], 10))
    if layout == "long":
        data = data.melt(["time", "lot"], var_name="tag").sort_values(
            ["lot", "time"], kind="stable"
        )
    data.to_csv(tmp_path / "data.csv", index=False)
    runs = [pipe(study, part, tmp_path / "state") for part in (data[: len(data) // 2], data)]
    rows = pd.concat([run.rows for run in runs]).drop_duplicates("time", keep="last")
    assert_same(rows, study.estimate().to_pandas())


def test_rows_that_are_added_to_a_file_do_not_repeat_its_header(make_study, tmp_path):
    def add(study, rows):
        with (
            soft_sensor(study.context, tmp_path / "state", print, take_over=True) as sensor,
            (tmp_path / "out.csv").open("a", newline="") as output,
        ):
            read = io.BytesIO(rows.to_csv(index=False).encode()).read
            follow_stream(sensor, output, lambda: False, read)

    study, data = make_study(), log(12)
    for first in (0, 3):
        add(study, data[first : first + 3])
    assert_same(pd.read_csv(tmp_path / "out.csv"), study.estimate(data[:6]).to_pandas())
    for first in (6, 9):
        add(make_study("[unknowns]\ngain = { std = 1 }"), data[first : first + 3])
    assert (tmp_path / "out.csv").read_text().count("time,") == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,u,y1,yy2\n0,1,1,1\n", "no column 'y2'. Did you mean 'yy2'"),
        ("u,y1,y2\n1,1,1\n", "one time column"),
        ("time,u,y1,y2\n03/04/2024 10:00,1,1,1\n", "day_first"),
        ("time,u,y1,y2\n0,,1,1\n1,,1,1\n", "no value of u"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(make_study, text, message):
    with pytest.raises(fo.InputError, match=message):
        pipe(make_study(), text)


@settings(shared, max_examples=40)
@given(
    st.sampled_from(["", "time,u,y1,y2\n", "time,u,y1,y2\n2024-01-01 00:00:00,1,1,1\n"]),
    st.lists(
        st.lists(
            st.sampled_from(["0", "1.5", "", "1e400", "2024-01-01T00:00:09Z", "1:30", '"', "y1"])
            | st.text(max_size=4),
            min_size=3,
            max_size=4,
        ),
        max_size=5,
    ),
)
def test_any_text_gives_rows_or_a_refusal(make_study, head, rows):
    try:
        run = pipe(make_study(), head + "\n".join(map(",".join, rows)))
    except fo.InputError as error:
        assert "standard input" in str(error)
    else:
        assert run.rows["time"].is_monotonic_increasing


def test_the_sensor_outlives_a_failure_of_the_model(tmp_path):
    (tmp_path / "tank.mo").write_text(
        "model Tank input Real q(start=1); Real h(start=1); equation der(h)=sqrt(q)-h; end Tank;"
    )
    (tmp_path / "study.toml").write_text(
        'model = "tank.mo"\n[measurements]\nh = 0.1\n[states]\nh = { std = 1, drift = 0.1 }'
    )
    data = pd.DataFrame({"time": np.arange(12.0), "q": 4.0, "h": 2.0})
    data.loc[4, "q"] = -1
    run = pipe(fo.Study.load(tmp_path / "study.toml"), data)
    assert "The model failed at time 5. The row before it was left out." in run.said
    assert run.counts["failures"] == 1
    assert run.rows["h"][4:].to_numpy() == pytest.approx(2, abs=1e-3)


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
def test_a_high_gain_is_designed_for_the_first_inputs(tmp_path):
    text = """model = "linear.mo"
        measurements.k1 = {}
        observer = { kind = "high-gain", theta = 2 }"""
    study = write_study(tmp_path, shapes_file(), text=text)
    data = pd.DataFrame({"time": np.arange(100) / 10, "u": -20.0}).eval("k1 = -60 * time")
    rows = pipe(study, data).rows
    assert rows["k2"].iloc[-1] == pytest.approx(3, abs=1e-3)
    assert_same(rows, study.estimate(data).to_pandas())
