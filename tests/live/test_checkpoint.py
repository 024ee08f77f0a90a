import io
import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import fmu_observers as fo
from fmu_observers.live.checkpoint import file as checkpoint
from fmu_observers.live.checkpoint.identity import identity
from fmu_observers.live.csv.stream import follow_stream
from fmu_observers.live.messages import Messages
from fmu_observers.live.sensor import LiveSensor, soft_sensor
from fmu_observers.observers.registry import KINDS
from tests import linear
from tests.fmi.awkward import awkward
from tests.fmi.vendor import vendor_fmu
from tests.live.support import assert_same, log, pipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
# The first 50 rows of `log` under the study of `make_study(SHORT)`.
STORED = Path(__file__).with_name("stored") / "version1.checkpoint"
SHORT = "[live]\nhistory = 3\n"
CHAIN = "model Linear input Real u; Real a, b; equation der(a) = b - a; der(b) = u - b; end Linear;"
SETTINGS = {
    "ensemble": "members = 20",
    "particle": "members = 50",
    "mhe": "horizon = 3",
    "high-gain": "theta = 1",
    "high-gain-ekf": "theta = 2",
    "bank": "theta = 2\nmembers = 2\ndecay = 0.5\nlifetime = 8",
    "kalman-like": "forgetting = 1",
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_goes_on_from_its_checkpoint(tmp_path, kind):
    (tmp_path / "chain.mo").write_text(CHAIN)
    sensor, state = (
        ("bound = 9", "start = [-5, 5]")
        if kind == "interval"
        else ("std = 1", "std = 1, drift = 0.1")
    )
    text = f"""model = "linear.mo"
        measurements.a = {{ column = "y1", {sensor} }}
        states."*" = {{ {state} }}
        {SHORT}[observer]\nkind = "{kind}"\n{SETTINGS.get(kind, "")}"""
    study, data = write_study(tmp_path, tmp_path / "chain.mo", text=text), log(44, gaps=0)
    first = pipe(study, data[:38], tmp_path / "state")
    assert json.loads((tmp_path / "state").read_bytes().split(b"\n")[2])["nodes"]
    second = pipe(study, data, tmp_path / "state")
    assert (second.counts["repeated"], second.counts["gaps"]) == (38, 0)
    assert_same(pd.concat([first.rows, second.rows]), study.estimate(data).to_pandas())


def test_delays_late_samples_and_dates_reach_across_a_restart(make_study, tmp_path):
    study = make_study(
        "[live]\nhistory = 10", text=linear.STUDY.replace("0.2 }", "0.2, delay = 9 }")
    )
    data = log(70)
    data["time"] = pd.Timestamp("2024-03-01T08:00+01:00") + pd.to_timedelta(data["time"], "s")
    pipe(study, data[:60].drop(index=55), tmp_path / "state")
    run = pipe(study, pd.concat([data[55:56], data[63:]]), tmp_path / "state")
    assert "gap from 2024-03-01T08:00:29.500000+01:00 to 2024-03-01T08:00:31.5" in run.said
    assert_same(run.rows[1:], study.estimate(data.drop(index=[60, 61, 62])).to_pandas()[60:])


def test_a_restart_names_the_rows_that_were_saved_and_not_written(make_study, tmp_path):
    class Clogged(io.StringIO):
        def write(self, line):
            if line.startswith("2.0,"):
                raise BrokenPipeError(32, "Broken pipe")

    study, data, state = make_study(), log(12), tmp_path / "state"
    with pytest.raises(fo.RunError), soft_sensor(study.context, state, print) as sensor:
        read = io.BytesIO(data[:8].to_csv(index=False).encode()).read
        follow_stream(sensor, Clogged(), lambda: False, read)
    assert "rows after time 1.5 up to time 3.5" in pipe(study, data[8:10], state).said
    assert "cut short" not in pipe(study, data[10:], state).said


def test_a_single_row_makes_no_gap_of_the_next(make_study, tmp_path):
    study, data = make_study(), log(4)
    pipe(study, data[:1], tmp_path / "state")
    assert pipe(study, data[1:], tmp_path / "state").counts["gaps"] == 0


def test_a_relay_is_rebuilt_by_the_replay_after_a_restart(tmp_path):
    shutil.copy(awkward("relay"), tmp_path / "model.fmu")
    (tmp_path / "study.toml").write_text(
        'model = "model.fmu"\ninputs.u = 0\nmeasurements.x1 = 0.01\n'
        "states.x1 = { std = 0.1, drift = 0.1 }\nlive.history = 60"
    )
    study = fo.Study.load(tmp_path / "study.toml")
    data = fo.simulate(tmp_path / "model.fmu", 6, 0.05)[["time", "x1"]]
    first, second = (pipe(study, part, tmp_path / "state") for part in (data[:105], data[105:]))
    assert "they start afresh at time 1.55" in second.said
    assert_same(pd.concat([first.rows, second.rows]), study.estimate(data).to_pandas(), 1e-5)


def test_version_1_opens_whatever_the_comments_and_paths(make_study, tmp_path):
    make_study()
    (tmp_path / "linear.mo").unlink()
    (tmp_path / "moved.mo").write_text("// a remark\n" + linear.SOURCE.replace(" = ", "="))
    text = linear.STUDY.replace("linear.mo", "moved.mo").replace("std = 1,", "std = 1.0,")
    (tmp_path / "other.toml").write_text("# a remark\n" + text.replace("data.csv", "else.csv"))
    study, data = fo.Study.load(tmp_path / "other.toml"), log()
    run = pipe(study, data[50:], Path(shutil.copy(STORED, tmp_path)))
    assert_same(run.rows, study.estimate(data).to_pandas()[50:])


def test_another_model_or_study_is_refused(make_study, tmp_path):
    path = Path(shutil.copy(STORED, tmp_path))
    with pytest.raises(fo.InputError, match="another study, which differs in: measurements"):
        pipe(make_study(text=linear.STUDY.replace("0.05 }\ny2", "0.06 }\ny2")), "", path)
    study = make_study()
    (tmp_path / "linear.mo").write_text(linear.SOURCE.replace("1.5*b", "1.6*b"))
    with pytest.raises(fo.InputError, match="another model"):
        pipe(study, "", path)
    assert path.read_bytes() == STORED.read_bytes()


def test_other_files_and_newer_versions_are_left_alone(make_study, tmp_path):
    study, path = make_study(), tmp_path / "file"
    for content, message in [
        (b"time,u\n", "not a checkpoint"),
        (STORED.read_bytes().replace(b"checkpoint 1", b"checkpoint 2"), "Upgrade"),
    ]:
        path.write_bytes(content)
        with pytest.raises(fo.InputError, match=message):
            pipe(study, "", path)
        assert path.read_bytes() == content
    with pytest.raises(fo.InputError, match="an input of this run"):
        pipe(study, "", study.path)


def test_a_checkpoint_has_one_user(make_study, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "LOCK_SECONDS", 0)
    study = make_study()
    with (
        soft_sensor(study.context, tmp_path / "state", print),
        pytest.raises(fo.InputError, match="in use"),
    ):
        pipe(study, "", tmp_path / "state")


def test_estimates_go_on_while_the_checkpoint_cannot_be_written(make_study, tmp_path):
    said, path = [], tmp_path / "state"
    with soft_sensor(make_study().context, path, said.append) as sensor:
        path.unlink()
        path.mkdir()
        sensor.put(0.0, log().to_numpy()[0, 1:], {})
        sensor.save()
        assert len(sensor.settle()) == 1
        assert "checkpoint" in sensor.health.undelivered
        path.rmdir()
    assert path.is_file()
    assert "is a folder" in said[0]


@pytest.fixture(scope="module")
def resume(tmp_path_factory, linear_file):
    folder = tmp_path_factory.mktemp("fuzz")
    study = write_study(folder, linear_file, SHORT)
    with study.observer() as observer:
        ours = identity(study.context, observer)

        def resume(content):
            (folder / "state").write_bytes(content)
            sensor = LiveSensor(study.context, observer, Messages(lambda message: None))
            sensor.resume(checkpoint.Checkpoint(folder / "state", ours, observer))
            return sensor

        yield resume


@given(st.integers(0, 10**6), st.integers(0, 10**6), st.binary(max_size=4))
def test_any_damage_is_refused(resume, start, length, junk):
    good = STORED.read_bytes()
    start %= len(good)
    content = good[:start] + junk + good[start + length % len(good) :]
    if content != good:
        with pytest.raises(fo.InputError, match=r"damaged|version"):
            resume(content)


def places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from places(value[key])


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "|O", "<i8", "Node"])
)


@settings(max_examples=150)
@given(st.data())
def test_any_content_under_a_right_checksum_opens_or_is_refused(resume, data):
    document = json.loads(STORED.read_bytes().split(b"\n")[2])
    spots = list(places(document))
    holder, key = spots[data.draw(st.integers(0, len(spots) - 1))]
    others = st.sampled_from([json.dumps(other[name]) for other, name in spots]).map(json.loads)
    holder[key] = data.draw(SCALARS | st.lists(SCALARS, max_size=2) | others)
    try:
        sensor = resume(checkpoint.sealed(json.dumps(document).encode()))
    except fo.InputError as error:
        assert "state" in str(error)
    else:
        sensor.put(30.0, log().to_numpy()[0, 1:], {})
        assert sensor.settle()[-1][0] == 30.0


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_a_vendors_fmu_goes_on_and_is_told_from_another(tmp_path, interface):
    shutil.copy(vendor_fmu("Mass_Damper"), tmp_path / "model.fmu")
    (tmp_path / "study.toml").write_text(
        f'model = "model.fmu"\ninterface = "{interface}"\nparameters.f = 0\n'
        f'measurements."damper.s_rel" = {{ column = "y1", std = 0.1 }}\n{SHORT}'
    )
    study, data = fo.Study.load(tmp_path / "study.toml"), log(40, gaps=0)
    data["time"] /= 500
    runs = [pipe(study, part, tmp_path / "state").rows for part in (data[:36], data[36:])]
    assert_same(pd.concat(runs), study.estimate(data).to_pandas(), 1e-4)
    with zipfile.ZipFile(tmp_path / "model.fmu", "a") as archive:
        archive.writestr("resources/table.txt", "1")
    with pytest.raises(fo.InputError, match="another model"):
        pipe(study, "", tmp_path / "state")
