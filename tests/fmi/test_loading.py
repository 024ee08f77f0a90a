"""Opening models, and refusing files that are damaged, hostile or made for somewhere else."""

import gc
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy.fmi2
import pytest

from fmu_observers import InputError, load
from fmu_observers.fmi.files import archive
from fmu_observers.fmu_builder.build import cached_fmu
from fmu_observers.modelica.plants import plant_path
from fmu_observers.models.model import Layout
from fmu_observers.runtime.compiler import compile_library
from tests.fmi.awkward import ARRAYS_XML, HERE, SUFFIX, awkward, description, zipped
from tests.fmi.reference import hidden_state_error

XML = "modelDescription.xml"
BINARY = f"binaries/{fmpy.platform}/awkward{SUFFIX}"


def test_aliases_and_structured_names():
    with load(awkward()) as model:
        assert [v.name for v in (*model.states, *model.inputs)] == ["x1", "x2", "u"]
        assert model.canonical("tank.level") == "x1"
        system = model.system(Layout(["'feed & bleed'.q[3]"], ["tank.level", "y"]))
        assert system.output([3, 1], [4], 0.0).tolist() == [3, 4]


def test_a_built_in_plant_carries_its_equations():
    with load("tanks") as model:
        assert set(model.equations.derivatives) == {state.name for state in model.states}
        assert "equations" in json.loads(json.dumps(model.describe()))["capabilities"]
    with load(awkward()) as model:
        assert model.equations is None
        assert model.system(Layout()).symbolic is None


def test_a_pyfmi_model_is_reopened_by_its_file():
    class Compiled:
        """Like PyFMI's classes, it holds its path where Python cannot name it."""

        __slots__ = ("path",)
        get_version = get_model_variables = None

    held, lost = Compiled(), Compiled()
    held.path = os.fsencode(awkward())
    del Compiled.path
    with load(held) as model:
        assert model.path == awkward()
    with pytest.raises(InputError, match="does not tell its file"):
        load(lost)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("tank", {}, "Did you mean 'tanks'"),
        ("missing.fmu", {}, "no model file missing.fmu"),
        (".", {}, "is a folder"),
        (__file__, {}, "is not an FMU"),
        (3, {}, "not a model"),
        (None, {"interface": "me"}, "has no Model Exchange"),
        (None, {"interface": "both"}, "'me' or 'cs'"),
        (None, {"states": ["x3"]}, "no variable 'x3'"),
        (None, {"states": ["u"]}, "cannot be a state"),
        (None, {"states": ["x1", "tank.level"]}, "twice"),
        (None, {"time_unit": "m"}, "not a unit of time"),
    ],
)
def test_wrong_arguments(model, options, message):
    with pytest.raises(InputError, match=message):
        load(model or awkward(interfaces="cs"), **options)


ENTITIES = "".join(f'<!ENTITY e{k} "{f"&e{k - 1};" * 10}">' for k in range(1, 10))


def with_doctype(declarations, reference):
    head = f"?><!DOCTYPE fmiModelDescription [{declarations}]>"
    return (
        description()
        .replace("?>", head)
        .replace("<ModelVariables>", f"<ModelVariables>{reference}")
    )


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({XML: '<fmiModelDescription fmiVersion="1.0"/>'}, r"FMI 1\.0.*Export the model as FMI 2"),
        ({f"folder/{XML}": description()}, "top level"),
        ({XML: description()[:300]}, "not sound XML"),
        ({XML: description().replace('derivative="2"', 'derivative="99"')}, "Cannot read"),
        ({XML: description().replace('derivative="2"', 'derivative="1"')}, "x1 has two deriv"),
        ({XML: description().replace('Reference="5"', 'Reference="-1"')}, "of y is out of range"),
        ({XML: description().replace('Indicators="0"', 'Indicators="-4"')}, "-4 event indicators"),
        ({XML: ARRAYS_XML.replace('start="2"/></F', 'start="3"/></F')}, "differ in size"),
        ({XML: description("fixed_step").replace('stepSize="0.05"', 'startTime="INF"')}, "is inf"),
        ({XML: description(interfaces="")}, "neither Model Exchange nor"),
        ({XML: description().replace('"awkward"', '"../awkward"')}, "not a plain name"),
        ({XML: description(), "../outside": ""}, "leads outside"),
        ({XML: description(), "resources\\..\\..\\outside": ""}, "leads outside"),
        ({XML: description(), "/outside": ""}, "leads outside"),
        ({XML: description(), "C:/outside": ""}, "leads outside"),
        ({XML: with_doctype('<!ENTITY e0 "x">' + ENTITIES, "&e9;")}, "DOCTYPE|not sound XML"),
        ({XML: with_doctype('<!ENTITY e SYSTEM "beside.txt">', "&e;")}, "DOCTYPE"),
    ],
)
def test_bad_archives_are_refused(members, message):
    with pytest.raises(InputError, match=message):
        load(zipped(members))


def test_sources_may_bring_a_header_that_prefixes_their_functions():
    members = {
        XML: description(interfaces="me"),
        "sources/awkward.c": (HERE / "awkward.c").read_text(),
        "sources/fmi2Functions.h": "#include <fmi2Functions.h>\n"
        "#undef fmi2Instantiate\n#define fmi2Instantiate awkward_fmi2Instantiate\n",
    }
    with load(zipped(members)) as model:
        assert hidden_state_error(model) < 5e-3


def test_odd_names_that_stay_inside_are_no_escape():
    with load(zipped({XML: description(), "/": "", "documentation/run 12:30.txt": ""})) as model:
        assert set(model.archive.members) == {XML, "documentation/run 12:30.txt"}


def test_the_unpacked_size_is_bounded(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.fmu", "w", zipfile.ZIP_DEFLATED) as big:
        big.writestr(XML, description())
        big.writestr("resources/zeros", bytes(2**21))
    monkeypatch.setattr(archive, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="more than the limit"):
        load(tmp_path / "big.fmu")


def test_a_binary_for_another_platform_is_named_and_can_still_be_inspected():
    with load(
        zipped({XML: description(interfaces="cs"), "binaries/win32/awkward.dll": ""})
    ) as model:
        facts = model.describe()
        assert facts["platforms"] == ["win32"]
        assert "no binary for this platform" in facts["findings"][0]
        with pytest.raises(InputError, match=f"{fmpy.platform}.*it has: win32"):
            model.system(Layout())


@pytest.mark.skipif(sys.platform != "linux", reason="links a library the Linux way")
def test_a_missing_system_library_is_named_and_the_folder_is_restored(tmp_path):
    (tmp_path / "a.c").write_text("int solve(void) { return 1; }")
    compile_library([tmp_path / "a.c"], tmp_path / "libvendorsolver.so")
    link = ["cc", "-shared", "-fPIC", "a.c", "-o", "a.so", "-L.", "-Wl,--no-as-needed"]
    subprocess.run([*link, "-lvendorsolver"], cwd=tmp_path, check=True)
    folder = Path.cwd()
    with (
        load(zipped({XML: description(), BINARY: (tmp_path / "a.so").read_bytes()})) as model,
        pytest.raises(InputError, match=r"libvendorsolver\.so.*install it"),
    ):
        model.system(Layout())
    assert Path.cwd() == folder


def test_sources_are_compiled():
    members = {XML: description(), "sources/awkward.c": (HERE / "awkward.c").read_text()}
    with load(zipped(members)) as model:
        assert hidden_state_error(model) < 5e-3


@pytest.mark.parametrize("fmi", [2, 3])
def test_our_own_fmus_compile_from_their_sources(fmi):
    with zipfile.ZipFile(cached_fmu(plant_path("chemostat"), fmi=fmi)) as built:
        members = {n: built.read(n) for n in built.namelist() if not n.startswith("binaries")}
    with load(zipped(members)) as model:
        system = model.system(Layout(time_unit="h"))
        found = system.flow(system.start([], 0.0), [], 0.0, 10.0)
    assert found == pytest.approx([1.402667, 3.597333], abs=2e-6)


@pytest.mark.parametrize(
    ("name", "message"), [("awkward.c", "error"), ("../modelDescription.xml", "not among them")]
)
def test_sources_that_cannot_be_compiled(name, message):
    members = {XML: description().replace("awkward.c", name), "sources/awkward.c": "not C"}
    with (
        load(zipped(members)) as model,
        pytest.raises(InputError, match=f"(?s)could not be compiled.*{message}"),
    ):
        model.system(Layout())


def test_nothing_is_left_behind_even_without_closing(tmp_path, monkeypatch):
    path = awkward()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    system = load(path).system(Layout())
    gc.collect()
    assert system.flow([1, 0], [], 0.0, 1.0)[0] < 1
    assert list(tmp_path.iterdir())
    del system
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_fmpy_keeps_the_log_of_the_users_own_instances(capsys):
    with load(awkward()) as model:
        model.system(Layout())
        assert not capsys.readouterr().out
        fmpy.fmi2.defaultCallbacks.logger(None, b"mine", 1, b"", b"my own message")
        assert "my own message" in capsys.readouterr().out
