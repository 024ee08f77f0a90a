"""What an importer sees of an exported FMU, and what is refused."""

import zipfile
from contextlib import closing

import fmpy
import numpy as np
import pytest
from lxml import html

from fmu_observers import InputError
from fmu_observers.common.units import conversion
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import ModelDescription
from tests.export.support import (
    TANKS,
    Slave,
    distance,
    exported,
    log_of,
    replayed,
    tanks_log,
    tanks_study,
    unpacked,
    write_study,
)
from tests.fmi.awkward import SUFFIX, awkward, binary, description, exported_by, zipped

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    study = tanks_study(tmp_path_factory.mktemp("tanks"))
    return study, exported(study)


@pytest.fixture
def make(tanks):
    with unpacked(tanks[1]) as make:
        yield make


def test_variables_have_units_descriptions_and_no_feedthrough(tanks):
    model = fmpy.read_model_description(tanks[1])
    found = {v.name: (v.causality, v.unit) for v in model.modelVariables}
    assert {
        "time": ("independent", "s"),
        "u": ("input", "m/h"),
        "measured(y)": ("input", "m"),
        "valid(y)": ("input", None),
        "std(x1)": ("output", "m"),
        "corrected(x1)": ("output", "m"),
        "status": ("output", None),
        "noise_std(y)": ("parameter", "m"),
        "drift(x1)": ("parameter", "(m)/h^0.5"),
    }.items() <= found.items()
    assert all(v.description for v in model.modelVariables)
    assert all(output.dependencies == [] for output in model.outputs)
    assert next(v.start for v in model.modelVariables if v.name == "valid(y)") == "true"


def test_it_runs_in_simulate_fmu(tanks):
    values = {"u": 1.0, "measured(y)": 4.5}
    result = fmpy.simulate_fmu(str(tanks[1]), stop_time=30 * 3600, start_values=values)
    assert (result["x1"][0], result["std(x1)"][0]) == (0.7, 0.3)
    assert (result["x1"][-1], result["x2"][-1]) == pytest.approx((1, 2))


def test_a_reset_and_steps_of_no_length_leave_no_trace(tanks, make):
    log, slave = log_of(tanks[0]), make(**{"drift(x1)": 3.0})
    slave.replay(log, 3600)
    slave.fmu.reset()
    slave.start(0.0)
    slave.feed(log.iloc[0])
    for _ in range(3):
        slave.step(3600 * log["time"][0], 0.0)
    shown, outputs = slave["corrected(x1)"], slave.replay(log, 3600)
    assert outputs.equals(make().replay(log, 3600)) and shown == outputs["corrected(x1)"][0]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("noise_std(y)", 0.0, "noise_std(y) is 0. Give at least"),
        ("drift(x2)", np.inf, "drift(x2) is inf"),
    ],
)
def test_a_failed_step_keeps_the_estimate_and_the_next_bridges_it(make, name, value, cause):
    slave, other = make(), make()
    for instance in (slave, other):
        instance.step(0, 100)
    before, sound = slave.read(), slave[name]
    slave.set(**{name: value})
    assert cause in slave.fails(100, 100)
    assert slave.read() == before | {"status": 2}
    slave.set(**{name: sound})
    slave.step(200, 100)
    for time, valid in ((100, False), (200, True)):
        other.set(**{"valid(y)": valid})
        other.step(time, 100)
    assert slave.read() == pytest.approx(other.read())
    assert "Time goes back from 300 s" in slave.fails(200, 100)


@pytest.mark.parametrize("sample", [np.nan, np.inf])
def test_a_sample_that_is_no_number_is_left_out_and_flagged(make, sample):
    slave, other = make(**{"measured(y)": sample}), make(**{"valid(y)": False})
    for instance in (slave, other):
        instance.step(0, 100)
    assert slave.read() == other.read() | {"status": 1}


def test_a_failure_of_the_model_is_told_in_its_own_words(tmp_path):
    study = tanks_study(tmp_path, model=awkward("fails"), parameters={"t_fail": 5.0})
    with unpacked(exported(study)) as make:
        slave = make()
        slave.step(0, 4)
        before = slave.read()
        assert "pump ran dry" in slave.fails(4, 2)
        assert slave.read() == before | {"status": 2}
        slave.step(4, 0.5)
        assert slave["status"] == 0


def test_a_late_sample_beyond_the_history_is_never_dropped_in_silence(tmp_path):
    with unpacked(
        exported(tanks_study(tmp_path, measurements={"y": {"std": 1, "delay": 1}}))
    ) as make:
        slave = make()
        slave.step(0, 1)
        assert slave["status"] == 1 and "before the first row" in slave.messages[-1]
        slave.set(**{"valid(y)": False})
        for time in range(1, 3700):
            slave.step(time, 1)
        slave.set(**{"valid(y)": True})
        assert "delay of measured(y) spans more than" in slave.fails(3700, 1)


def test_a_missing_binary_is_told_at_instantiation(tmp_path):
    folder = fmpy.extract(exported(tanks_study(tmp_path, model=awkward())), tmp_path / "fmu")
    next((tmp_path / "fmu").glob(f"resources/model/binaries/*/*{SUFFIX}")).unlink()
    messages = []
    with pytest.raises(Exception, match="Failed to instantiate"):
        Slave(folder, messages)
    assert "the model inside this FMU does not open" in messages[0]


def test_hostile_names_stay_text(tmp_path):
    name = '*/ "a\\" %s%n ??/ <script>é</script> #r1# {{7*7}}'
    quoted = name.replace("<", "&lt;").replace('"', "&quot;")
    xml = (
        description().replace('name="x2"', f'name="{quoted}"').replace('name="x1"', 'name="status"')
    )
    xml = xml.replace('"Awkward"', f'"{quoted}"').replace('"structured"', '"flat"')
    binaries = {f"binaries/{fmpy.platform}/awkward{SUFFIX}": binary("awkward")}
    model = zipped({"modelDescription.xml": xml, **binaries})
    study = write_study(tmp_path, tanks_log(5), model=str(model), measurements={"y": 0.1})
    path = exported(study, fmi=3)
    outputs = replayed(study, path)
    assert distance(study, outputs) < 1e-6 and not outputs["observer.status"].any()
    with unpacked(path) as make:
        assert f"drift({name}) is -1" in make(**{f"drift({name})": -1}).fails(0, 1)
    page = html.fromstring(zipfile.ZipFile(path).read("documentation/index.html"))
    assert not page.xpath("//script") and f"corrected({name})" in page.xpath("//td/text()")


REFUSED = {
    "kind mhe cannot": {"observer": {"kind": "mhe"}},
    "kind particle cannot": {"observer": {"kind": "particle"}},
    "Did you mean 'ukf'": {"observer": {"kind": "uukf"}},
    "`delay` of 1e.06 spans too many steps": {
        "measurements": {"y": {"std": 0.1, "delay": 1e6}},
        "controller": {"kind": "lqr", "period": 1, "setpoints": {"x2": 1}, "inputs": {"u": {}}},
    },
    "controller kind mpc cannot": {"controller": {"kind": "mpc"}},
    r"`balances` \(total\) cannot": {"balances": {"total": {"value": 1, "sum": {"x1": 1}}}},
    "unknown y would start from the first inputs": {
        "measurements": {"x2": 0.1},
        "unknowns": {"y": {}},
    },
    "has no `period`": {
        "controller": {"kind": "lqr", "setpoints": {"x2": 1}, "inputs": {"u": {}}},
    },
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_exported_is_refused_by_name(tmp_path, message):
    with pytest.raises(InputError, match=rf"study\.toml.*{message}"):
        exported(tanks_study(tmp_path, **REFUSED[message]))
    assert not (tmp_path / "observer.fmu").exists()


def test_so_are_models_that_cannot_be_embedded(tmp_path):
    with pytest.raises(InputError, match=r"no binary for aarch64-darwin \(darwin64\); it has"):
        exported(tanks_study(tmp_path, model=awkward()), platforms=["aarch64-darwin"])
    content = {"measurements": {"y": 0.1}, "unknowns": {"k": {}}}
    with pytest.raises(InputError, match="simulated again from the start"):
        exported(write_study(tmp_path, model=str(exported_by("Simulink")), **content))


def test_the_command_needs_no_log_and_repeats_its_bytes(tmp_path, command):
    (tmp_path / "tanks.mo").write_text(TANKS)
    study = write_study(tmp_path, model="tanks.mo", measurements={"y": 0.1}).path
    assert command("export", study, "-o", tmp_path / "a.fmu").status == 0
    done = command("export", study, "-o", tmp_path / "b.fmu", "--ssp")
    assert done.status == 0 and "b.ssp" in done.out and (tmp_path / "b.ssp").exists()
    assert (tmp_path / "a.fmu").read_bytes() == (tmp_path / "b.fmu").read_bytes()
    for arguments, message in (
        (["-o", tmp_path / "tanks.mo"], "is an input"),
        (["-o", tmp_path / "c.fmu", "--platform", "win65"], "Did you mean 'win64'"),
    ):
        refused = command("export", study, *arguments)
        assert refused.status == 2 and message in refused.err


def test_differences_on_a_scale_with_an_offset_are_relative_quantities(tmp_path):
    study = tanks_study(tmp_path)
    (tmp_path / "tanks.mo").write_text(TANKS.replace('unit = "m"', 'unit = "barg"'))
    with closing(Archive(exported(study))) as archive:
        written, read = archive.xml("modelDescription.xml"), ModelDescription(archive).variables
    in_barg = [variable for variable in read.values() if variable.unit == "barg"]
    relative = set(written.xpath("//*[Real[@unit='barg'][@relativeQuantity='true']]/@name"))
    assert {v.name for v in in_barg if "std" in v.name} | {"innovation(y)"} == relative
    assert {"std(x1)", "corrected(std(x1))", "noise_std(y)", "start_std(x1)"} < relative
    assert conversion("kPa", read["std(x1)"].unit) == (0.01, 0)
    assert conversion("kPa", read["x1"].unit) == (0.01, -1.01325)
