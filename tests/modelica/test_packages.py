"""Package folders and libraries, from the compiler to the commands and studies."""

import math
import os
import pickle
import shutil

import pytest
from pytest import approx

import fmu_observers as fo
from fmu_observers.analysis.portable import PortableModel
from fmu_observers.modelica.compile import compile_modelica
from fmu_observers.modelica.plants import source_key
from tests.live.support import pipe
from tests.modelica.evaluation import rates, value

FILES = {
    "Brewery/package.mo": "within; package Brewery constant Real cp = 4; end Brewery;",
    "Brewery/package.order": "Lines\nParts\ncp\n",
    "Brewery/Parts/package.mo": "within Brewery; package Parts end Parts;",
    "Brewery/Parts/Vat.mo": """within Brewery.Parts;
        model Vat parameter Real UA = Steel.UA; output Real T(start = 80);
        equation cp*der(T) = -UA*T; end Vat;""",
    "Brewery/Lines/package.mo": "within Brewery; package Lines end Lines;",
    "Brewery/Lines/package.order": "Pair\nCooling\n",
    "Brewery/Lines/Cooling.mo": """within Brewery.Lines;
        model Cooling extends Parts.Vat; end Cooling;""",
    "Brewery/Lines/Pair.mo": "within Brewery.Lines; model Pair Parts.Vat a, b(UA = 8); end Pair;",
    "libraries/Steel 1.2.0/package.mo": "package Steel constant Real UA = 2; end Steel;",
    "others/Steel.mo": "package Steel constant Real UA = 1; end Steel;",
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MODELICAPATH", raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("Brewery", "Brewery.Lines.Pair"),
        ("Brewery", "Lines.Pair"),
        ("Brewery/package.mo", "Pair"),
        ("Brewery/Lines", "Pair"),
        ("Brewery/Lines/Pair.mo", None),
        ("Brewery/Parts/Vat.mo", "Brewery.Lines.Pair"),
    ],
)
def test_every_way_to_name_a_model_of_a_package(site, path, name):
    assert rates(compile_modelica(path, name, ["libraries"])) == [-40, -160]


def test_a_file_finds_its_package_from_any_folder_and_under_any_name(site, monkeypatch):
    (site / "Brewery").rename(site / "brewery-main")
    monkeypatch.chdir(site / "brewery-main/Lines")
    assert rates(compile_modelica("Cooling.mo", None, ["../../libraries"])) == [-40]


def test_an_edited_copy_takes_its_originals_place(site):
    (site / "Vat.mo").write_text(FILES["Brewery/Parts/Vat.mo"].replace("80", "40"))
    assert rates(compile_modelica("Vat.mo", "Brewery.Lines.Pair", ["libraries"])) == [-20, -80]


def test_libraries_come_before_modelicapath(site, monkeypatch):
    monkeypatch.setenv("MODELICAPATH", os.pathsep.join(["absent", "others", "libraries"]))
    assert rates(compile_modelica("Brewery", "Cooling")) == [-20]
    for library in ("libraries", "libraries/Steel 1.2.0"):
        assert rates(compile_modelica("Brewery", "Cooling", [library])) == [-40]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("Brewery",), "several models: Brewery.Lines.Pair, Brewery.Lines.Cooling"),
        (("Brewery", "Brewery.Lines.Colling"), "Did you mean 'Brewery.Lines.Cooling'"),
        (("Brewery", "Cooling"), r"Vat.mo:2:39: 'Steel' is not declared.*--library"),
        (("Brewery", "Cooling", ["library"]), "There is no library library"),
    ],
)
def test_faults_in_the_choice(site, arguments, message):
    with pytest.raises(fo.InputError, match=message):
        compile_modelica(*arguments)


def test_only_the_files_that_are_used_must_be_right(site):
    (site / "Brewery/Lines/Pair.mo").write_text("within Brewery.Lines; model Pair oops")
    assert rates(compile_modelica("Brewery", "Lines.Cooling", ["libraries"])) == [-40]
    with pytest.raises(fo.InputError, match=r"Pair.mo:1:\d+: syntax error"):
        compile_modelica("Brewery", "Lines.Pair", ["libraries"])


@pytest.mark.parametrize("file", ["Brewery/Parts/Vat.mo", "libraries/Steel 1.2.0/package.mo"])
@pytest.mark.parametrize("path", ["Brewery", "Brewery/Lines/Pair.mo"])
def test_the_key_follows_packages_and_libraries(site, path, file):
    key = source_key(site / path, ["libraries"])
    assert source_key(site / path, ["others"]) != key
    (site / file).write_text(FILES[file].replace("80", "81").replace("= 2", "= 3"))
    assert source_key(site / path, ["libraries"]) != key


def test_the_built_in_library_fills_the_gaps_of_the_users(site):
    (site / "others/Modelica.mo").write_text(
        """package Modelica
        package Units package SI type Mass = Real(unit = "t"); end SI; end Units;
        package Blocks package Sources block Constant output Real y = 3; end Constant; end Sources;
        end Blocks; end Modelica;"""
    )
    (site / "M.mo").write_text(
        """model M Modelica.Blocks.Sources.Constant c;
        Modelica.SIunits.Mass m = c.y; Modelica.SIunits.Temp_C T = 1;
        Real tiny = ModelicaServices.Machine.eps; end M;"""
    )
    variables = compile_modelica("M.mo", None, ["others"]).variables
    assert [(variables[n].unit, variables[n].start) for n in "mT"] == [("t", 3), ("degC", 1)]


@pytest.mark.parametrize("package", ["Units", "SIunits"])
def test_the_conversions(compiled, package):
    pairs = {
        "degC": (300, 26.85), "degF": (373.15, 212), "degRk": (100, 180), "deg": (math.pi, 180),
        "rpm": (math.tau, 60), "Hz": (math.tau, 1), "kmh": (10, 36), "day": (43200, 0.5),
        "hour": (1800, 0.5), "minute": (30, 0.5), "litre": (1, 1000), "Ah": (7200, 2),
        "Wh": (7200, 2), "kWh": (7.2e6, 2), "bar": (2e5, 2), "gps": (1, 1000), "cm2": (1, 1e4),
    }  # fmt: skip
    model = compiled(
        f"import Modelica.{package}.Conversions.*;"
        + "".join(f"Real {n}[2] = {{from_{n}({b}), to_{n}({a})}};" for n, (a, b) in pairs.items())
    )
    for name, pair in pairs.items():
        assert [value(model, f"{name}[{k}]") for k in (1, 2)] == approx(pair)


def test_python_functions_take_a_name_and_libraries(site):
    choice = {"model_name": "Lines.Cooling", "libraries": [site / "libraries"]}
    assert fo.simulate("Brewery", 2, 2, **choice)["T"][1] == approx(80 / math.e)
    with pytest.raises(fo.InputError, match=r"Give the package in it: .*Steel"):
        fo.load("libraries")
    with fo.load("Brewery", **choice) as model, pytest.raises(fo.InputError, match="not Modelica"):
        fo.load(model.path, model_name="Cooling")


def test_a_study_is_drafted_and_run_with_its_package(site, command):
    rows = "".join(f"{t},{80 * math.exp(-t / 2)}\n" for t in range(9))
    (site / "log.csv").write_text(f"time,T\n{rows}")
    (site / "studies").mkdir()
    choice = ["--model-name", "Lines.Cooling", "--library", "libraries"]
    assert command("init", "Brewery", "log.csv", "-o", "studies/a.toml", *choice).status == 0
    assert 'libraries = ["../libraries"]' in (site / "studies/a.toml").read_text()
    study = fo.Study.load("studies/a.toml")
    assert study.estimate().to_pandas()["T"].iloc[-1] == approx(80 * math.exp(-4), rel=1e-3)
    with study.context.open() as (model, config):
        sent = pickle.dumps(PortableModel(config.source, model))
    shutil.rmtree(site / "libraries")
    with pickle.loads(sent).open() as model:
        assert model.variable("T").start == 80


def test_a_checkpoint_belongs_to_the_classes_that_the_model_uses(site):
    (site / "a.toml").write_text(
        'model = "Brewery"\nmodel_name = "Cooling"\nlibraries = "libraries"\n'
        "[measurements]\nT = 0.1\n"
    )
    data, checkpoint = "time,T\n0,80\n", site / "state"
    pipe(fo.Study.load("a.toml"), data, checkpoint)
    (site / "Brewery/Lines/Pair.mo").write_text("within Brewery.Lines; model Pair end Pair;")
    pipe(fo.Study.load("a.toml"), "time,T\n1,49\n", checkpoint)
    library = "libraries/Steel 1.2.0/package.mo"
    (site / library).write_text(FILES[library].replace("= 2", "= 3"))
    with pytest.raises(fo.InputError, match="another model"):
        pipe(fo.Study.load("a.toml"), "", checkpoint)
