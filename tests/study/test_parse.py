import re
from contextlib import suppress
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings, strategies as st

import fmu_observers as fo
from fmu_observers.study.file.parse import parse_study
from fmu_observers.study.file.schema import StudyFile

PATH = Path("s.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[measurments]\nT = 1", "line 2: measurments: there is no such key. Did you mean"),
        ("[states]\na = { std = 1 }\nb = { drfit = 1 }", "line 4: states.b.drfit: there is"),
        ('[inputs]\nq = { colum = "a" }', "Did you mean 'column'"),
        ('data = { file = "a", peroid = 1 }', "Did you mean 'period'"),
        ("[states]\na = { std = -1 }", "line 3: states.a: `std` must be at least 0, not -1"),
        ('[states]\na = { std = "1" }', "states.a.std: expected a valid number, not '1'"),
        ("[states]\na = 1", "states.a: expected a table, such as { start = ... }"),
        ("[states]\na = { start = nan }", "finite number"),
        ("[states]\na = { min = 2, max = 1 }", "low at most high"),
        ("[states]\nx[1] = { std = 1 }", "Put a name with brackets in quotes"),
        ("[parameters]\nk = 1,5", "decimal point"),
        ('data = "C:\\Users\\log.csv"', "backslash"),
        ('[observer]\nkind = "efk"', "Did you mean 'ekf'"),
        ("[observer]\ntheta = 2", "The kind ekf has no setting `theta`"),
        ('time_unit = "kg"', "not a unit of time"),
        ("version = 2\nnew_key = 1", "format version 2"),
    ],
)  # fmt: skip
def test_a_fault_is_named_with_its_place_and_remedy(text, message):
    with pytest.raises(fo.InputError, match=re.escape(message)) as caught:
        parse_study('model = "fcc"\n' + text, PATH)
    assert str(caught.value).startswith("s.toml")


def test_dotted_names_need_no_quotes():
    study = parse_study(
        'model = "m.fmu"\n[parameters]\ntank.wall.k = 2\n[inputs]\npump.q = "FC-1"\n'
        "[measurements]\ntank.level = { std = 1 }\n[states]\ntank.wall.T = { std = 2 }",
        PATH,
    )
    assert study.parameters == {"tank.wall.k": 2}
    assert study.inputs["pump.q"].column == "FC-1"
    assert study.measurements["tank.level"].std == 1
    assert study.states["tank.wall.T"].std == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_opens(tmp_path, encoding):
    text = 'model = "fcc"\r\n[measurements]\r\nT_ra = { unit = "°C" }\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert fo.Study.load(tmp_path / "s.toml").context.content.measurements["T_ra"].unit == "°C"


keys = st.sampled_from([*StudyFile.model_fields, "std", "start", "kind", "file", "range", "a", "*"])
scalars = (
    st.booleans() | st.integers() | st.floats() | st.text("ab\0*/\"'= ", max_size=4) | st.dates()
)
trees = st.recursive(
    scalars, lambda tree: st.lists(scalars, max_size=2) | st.dictionaries(keys, tree, max_size=3)
)


@settings(max_examples=300)
@given(
    st.dictionaries(keys, trees, max_size=3),
    st.text("[]{}=\"'\\\n.,#a1 ", max_size=12) | st.just(""),
)
def test_any_study_gives_a_result_or_a_refusal(content, junk):
    with suppress(fo.InputError):
        assert parse_study(tomlkit.dumps({"model": "fcc"} | content) + junk, PATH).version == 1


def test_studies_of_format_1_open():
    stored = Path(__file__).with_name("stored")
    estimate, interval, loop = (
        fo.Study.load(path).context.content for path in sorted(stored.iterdir())
    )
    assert estimate.measurements["C_sc"].delay == 2
    assert estimate.data[1].sheet == "Coke"
    assert interval.states["x1"].start == (0.001, 0.1)
    assert loop.controller.kind == "lqr"
