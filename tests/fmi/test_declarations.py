"""What an FMU declares of units, clocks and builds, and binaries under other names."""

import pickle

import fmpy
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from fmu_observers import EKF, InputError, Prior, load
from fmu_observers.common.units import SI_BASES, SIDefinition, conversion, declared_unit
from fmu_observers.fmi.files.binary import _why
from tests.export.support import exported, write_study
from tests.fmi.awkward import ARRAYS_XML, HERE, SUFFIX, binary, description, zipped
from tests.fmi.reference import hidden_state_error

BINARY = f"binaries/{fmpy.platform}/awkward{SUFFIX}"


def with_unit(name, base, attributes=""):
    units = f'<UnitDefinitions><Unit name="{name}"><BaseUnit {base}/></Unit></UnitDefinitions>'
    text = description().replace("<TypeDefinitions>", f"{units}<TypeDefinitions>")
    text = text.replace('unit="m"', f'unit="{name}" {attributes}')
    return zipped({"modelDescription.xml": text, BINARY: binary("awkward")})


def study_of(folder, model, unit, value):
    return write_study(
        folder,
        pd.DataFrame({"time": [0, 0.01], "u": 0.0, "x1": value}),
        model=str(model),
        measurements={"x1": {"std": 1e-4, "unit": unit}},
        states={"x1": {"std": 100, "drift": 100}},
    )


GAUGE = 'kg="1" m="-1" s="-2" factor="1e5" offset="101325"'


@pytest.mark.parametrize(
    ("declared", "unit", "value"),
    [
        (("K", 'K="1"', 'relativeQuantity="true"'), "degC", 10),
        (("bar", GAUGE), "Pa", 1101325),
        (("bar", GAUGE), "bar", 10),
        (("bar", GAUGE, 'relativeQuantity="true"'), "kPa", 1000),
        (("gal", 'm="3" factor="0.00454609"'), "l", 45.4609),
        (("C", 'K="1" offset="273.15"'), "K", 283.15),
        (("firkin", 'm="3" factor="0.041"'), "l", 410),
        (("rad/s", 's="-1"'), "rpm", 95.492966),
        (("kg/h", ""), "g/h", 1e4),
    ],
)
def test_the_models_unit_is_what_the_fmu_defines(tmp_path, declared, unit, value):
    table = study_of(tmp_path, with_unit(*declared), unit, value).estimate().to_pandas()
    assert table["x1"][0] == pytest.approx(10)


def test_an_export_keeps_the_definition(tmp_path):
    path = exported(study_of(tmp_path, with_unit("bar", GAUGE), "bar", 10))
    units = {unit.name: unit for unit in fmpy.read_model_description(path).unitDefinitions}
    assert units["bar"].baseUnit.offset == 101325


@given(st.floats(1e-3, 1e3), st.floats(-300, 300), st.floats(-1e3, 1e3))
def test_a_declared_unit_converts_as_the_standard_says(factor, offset, value):
    definition = SIDefinition(dict.fromkeys(SI_BASES, 0) | {"K": 1}, factor, offset)
    unit = pickle.loads(pickle.dumps(declared_unit("mine", definition, relative=False)))
    slope, shift = conversion(unit, "K")
    assert slope * value + shift == pytest.approx(factor * value + offset, abs=1e-6)


def test_an_input_clock_is_refused_by_name():
    clock = '<Clock name="tick" valueReference="9" causality="input" intervalVariability="fixed"/>'
    text = ARRAYS_XML.replace("</ModelVariables>", f"{clock}</ModelVariables>")
    member = f"binaries/{fmpy.platform_tuple}/arrays{SUFFIX}"
    with load(zipped({"modelDescription.xml": text, member: binary("arrays")})) as model:
        assert not model.describe()["correctable"]
        with pytest.raises(InputError, match="input clock tick"):
            EKF(model, {"y": 0.1}, states={"*": Prior(std=1)})


def with_builds(*platforms):
    builds = "".join(
        f'<BuildConfiguration modelIdentifier="awkward" {attribute}><SourceFileSet>'
        f'<SourceFile name="{file}"/></SourceFileSet></BuildConfiguration>'
        for platform, file in platforms
        for attribute in [f'platform="{platform}"' * bool(platform)]
    )
    return zipped(
        {
            "modelDescription.xml": description(interfaces="me").replace("SourceFiles", "None"),
            "sources/buildDescription.xml": (
                f'<fmiBuildDescription fmiVersion="3.0">{builds}</fmiBuildDescription>'
            ),
            "sources/awkward.c": (HERE / "awkward.c").read_bytes(),
            "sources/other.c": "#error for another platform",
        }
    )


def test_the_build_configuration_is_chosen_by_platform():
    other = ("sparc-solaris", "other.c")
    with load(with_builds(other, ("", "other.c"), (fmpy.platform_tuple, "awkward.c"))) as model:
        assert hidden_state_error(model) < 5e-3
    with load(with_builds(other)) as model, pytest.raises(InputError, match="only for sparc"):
        hidden_state_error(model)


def test_the_only_binary_serves_under_another_name():
    members = {"modelDescription.xml": description(), BINARY.replace("awk", "x"): binary("awkward")}
    with load(zipped(members)) as model:
        assert hidden_state_error(model) < 5e-3
    with (
        load(zipped(members | {BINARY.replace("awk", "y"): b""})) as model,
        pytest.raises(InputError, match="but not the awkward"),
    ):
        hidden_state_error(model)


@pytest.mark.parametrize(
    ("complaint", "advice"),
    [
        ("libgfortran.so.4: cannot open shared object file: No such file", "package libgfortran4"),
        ("/lib/libm.so.6: version `GLIBC_2.38' not found (required by m.so)", "needs GLIBC_2.38"),
    ],
)
def test_what_the_loader_misses_comes_with_how_to_get_it(complaint, advice):
    assert advice in _why(complaint)
