"""What an FMU says about itself."""

import zipfile

import fmpy
import pytest
from fmpy.validation import validate_fmu
from hypothesis import given, strategies as st
from lxml import etree

from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable
from fmu_observers.fmu_builder.description import TIME, FmuSpec, FmuVariable
from fmu_observers.fmu_builder.layout import model_identifier
from fmu_observers.fmu_builder.model_xml import model_description
from tests.fmu_builder.support import equations_of


def dependencies(unknowns):
    return {u.variable.name: {v.name for v in u.dependencies} for u in unknowns}


def test_variables_keep_their_attributes(tank_fmu, fmi):
    assert validate_fmu(str(tank_fmu)) == []
    model = fmpy.read_model_description(tank_fmu)
    variables = {v.name: v for v in model.modelVariables}
    real, integer = ("Real", "Integer") if fmi == 2 else ("Float64", "Int32")
    expected = {
        "T": (real, "output", "continuous", "approx"),
        "level": (real, "local", "continuous", "exact"),
        "heaters": (integer, "parameter", "tunable", "exact"),
        "on": ("Boolean", "input", "discrete", "exact"),
        "power": (real, "calculatedParameter", "tunable", "calculated"),
        "high": ("Boolean", "output", "discrete", "calculated"),
    }
    for name, kind in expected.items():
        v = variables[name]
        assert (v.type, v.causality, v.variability, v.initial) == kind
    level = variables["level"]
    assert (level.start, level.min, level.max) == ("2.0", "0.0", "10.0")
    assert (level.unit, level.description) == ("m", "Liquid level")
    assert [d.variable.derivative.name for d in model.derivatives] == ["T", "level"]
    assert model.coSimulation.modelIdentifier == "heated_tank"


def test_units_are_defined_in_si(tank_fmu):
    units = {u.name: u.baseUnit for u in fmpy.read_model_description(tank_fmu).unitDefinitions}
    flow, celsius, warming = units["m3/h"], units["degC"], units["degC/s"]
    assert (flow.m, flow.s, flow.factor) == (3, -1, pytest.approx(1 / 3600))
    assert (celsius.K, celsius.offset) == (1, 273.15)
    assert (warming.K, warming.s, warming.offset) == (1, -1, 0)
    assert units["bushels of joy"] is None


def test_dependencies_include_conditions_and_starts(tank_fmu, fmi):
    model = fmpy.read_model_description(tank_fmu)
    k = {"k"} if fmi == 3 else set()
    assert dependencies(model.outputs) == {"T": {"T"}, "outflow": {"level"} | k, "high": {"level"}}
    assert dependencies(model.derivatives)["der(level)"] == {"level", "inflow", "gear"} | k
    initial = dependencies(model.initialUnknowns)
    assert initial["T"] == {"T0"}
    assert initial["der(T)"] == {"T0", "on", "heaters", "insulated"}


def test_hostile_text_stays_text(built, run, fmi):
    state = "'x\"/><a b=\"&amp;*/ abort(); /*%n'"
    text = 'é <!-- ]]> */\n#error "abort"\\'
    variables = [Variable(state, "state", 1.0, '<"/>', text + "\x07", is_output=True)]
    path = built(
        equations_of(f"../{text}", variables, lambda s: {state: -vars(s)[state]}, text), fmi
    )
    assert validate_fmu(str(path)) == []
    instance = run(path).start().step(0, 1)
    assert instance.get(state) == pytest.approx([0.36787944117])
    assert instance.description.description == text
    assert instance.variables[state].description == text + "\ufffd"
    with zipfile.ZipFile(path) as archive:
        assert not any(".." in name for name in archive.namelist())
        code = [archive.read(name) for name in archive.namelist() if name.endswith((".c", ".h"))]
    # The functions' prefix is the identifier, which keeps only the name's letters and digits.
    identifier = instance.description.coSimulation.modelIdentifier
    assert identifier.isascii() and identifier.isidentifier()
    assert not any(b"abort" in source.replace(identifier.encode(), b"") for source in code)


@pytest.mark.parametrize("name", ["time", "a\nb", ""])
def test_impossible_names_are_refused(name):
    ports = [
        FmuVariable(TIME, 0, "independent", "continuous"),
        FmuVariable(Variable(name, "input", 0.0), 1, "input", "continuous"),
    ]
    with pytest.raises(InputError, match="Rename"):
        model_description(FmuSpec("m", "", ports, "token"), 2, [])


@given(st.text(min_size=1))
def test_any_model_name_gives_an_identifier_and_sound_xml(name):
    model = FmuSpec(name, name, [FmuVariable(TIME, 0, "independent", "continuous")], "token")
    root = etree.fromstring(model_description(model, 3, []))
    identifier = root.find("CoSimulation").get("modelIdentifier")
    assert identifier.isascii() and identifier.isidentifier()


def test_identifiers_stay_recognisable():
    names = ["column-a", "Plant.Reactor", "3phase", "aux", "蒸馏"]
    expected = ["column_a", "Plant_Reactor", "model_3phase", "model_aux", "model"]
    assert [model_identifier(name) for name in names] == expected


def test_a_model_without_states_or_settings(built, run, fmi):
    variables = [Variable("y", "computed", is_output=True)]
    path = built(equations_of("clock", variables, lambda s: {"y": 2 * s.time}), fmi)
    assert validate_fmu(str(path)) == []
    assert run(path).start().step(0, 3).get("y") == [6.0]
