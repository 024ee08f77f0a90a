import contextlib
import dataclasses
import json
import math
from pathlib import Path

import casadi as ca
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import fmu_observers as fo
from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable
from fmu_observers.fmu_builder.build import build_fmu
from fmu_observers.modelica import store
from tests.modelica.evaluation import evaluate, rates

# Never write this file again: FMUs in users' hands hold the like of it.
VERSION_1 = (Path(__file__).parent / "stored" / "version1.json").read_text()
VERSION_2 = (Path(__file__).parent / "stored" / "version2.json").read_text()


def test_version_1_opens():
    model = store.loads(VERSION_1)
    assert (model.name, model.description) == ("Vessel", "A vessel at 20 °C")
    assert model.variables["k"] == Variable("k", "parameter", 0.1, "1/s", "Outflow", min=0)
    assert model.variables["y"].is_output and model.variables["n"].type == "integer"
    assert rates(model, x=4, time=1) == approx([2 - 0.1 + math.sin(1) + math.exp(-4)])
    assert rates(model, x=0.5, k=2) == approx([2 - 0.25 + math.exp(-0.5)])
    assert evaluate(model, model.starts["x"], k=3) == 30


def test_version_2_opens_and_runs(tmp_path):
    """A tank with `q + q^3 = h` drains from 2 to 0.625, and is filled again."""
    model = store.loads(VERSION_2)
    assert model.why_not_explicit == "has an algebraic loop in q"
    build_fmu(store.loads(store.dumps(model)), tmp_path / "tank.fmu")
    period = math.log(2) + 1.5 * (1 - 0.5**2)
    for stop, refills in ((2.999 * period, 2), (3.001 * period, 3)):
        result = fo.simulate(tmp_path / "tank.fmu", stop, stop, outputs=["refills"])
        assert result["refills"].iloc[-1] == refills


def test_an_explicit_model_is_still_written_as_version_1():
    assert json.loads(store.dumps(store.loads(VERSION_1))).keys() == json.loads(VERSION_1).keys()
    assert json.loads(store.dumps(store.loads(VERSION_1)))["version"] == 1


@given(st.floats())
def test_numbers_are_exact(number):
    model = store.loads(VERSION_1)
    variables = model.variables | {"u": Variable("u", "input", start=number)}
    text = store.dumps(
        dataclasses.replace(model, variables=variables, derivatives={"x": ca.SX(number)})
    )
    json.loads(text, parse_constant=pytest.fail)
    back = store.loads(text)
    for found in (back.variables["u"].start, float(back.derivatives["x"])):
        assert found == approx(number, rel=0, abs=0, nan_ok=True)


def test_every_operation_survives():
    model = store.loads(VERSION_1)
    x, u = model.symbols["x"], model.symbols["u"]
    for name, (code, arity) in store._OPERATIONS.items():
        body = ca.SX.unary(code, x) if arity == 1 else ca.SX.binary(code, x, u)
        changed = dataclasses.replace(model, derivatives={"x": body})
        back = store.loads(store.dumps(changed))
        assert rates(back, x=0.3, u=2) == approx(rates(changed, x=0.3, u=2), nan_ok=True), name


def test_a_newer_version_is_refused():
    with pytest.raises(InputError, match=r"version 3.*Upgrade"):
        store.loads(json.dumps(json.loads(VERSION_1) | {"version": 3}))


@pytest.mark.parametrize(
    "change",
    [
        {"nodes": [["add", 0, 0]]},
        {"nodes": [["variable", "absent"]]},
        {"derivatives": []},
        {"derivatives": [["x", -1]]},
        {"definitions": [["y", 0], ["half", 0]]},
        {"starts": [["x", 1]]},
    ],
)
def test_inconsistent_equations_are_refused(change):
    document = json.loads(VERSION_1) | {
        "nodes": [["variable", "half"], ["variable", "u"], ["number", "1"]],
        "definitions": [["half", 2], ["y", 0]],
        "derivatives": [["x", 1]],
        "starts": [["x", 0]],
    }
    assert rates(store.loads(json.dumps(document))) == [1]
    with pytest.raises(InputError, match="damaged"):
        store.loads(json.dumps(document | change))


@pytest.mark.parametrize("text", ["", "[]", "null", "[" * 100_000, VERSION_1[:500]], ids=len)
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="damaged"):
        store.loads(text)


@settings(max_examples=150)
@given(st.data())
def test_any_damage_gives_usable_equations_or_a_refusal(data):
    document = part = json.loads(data.draw(st.sampled_from([VERSION_1, VERSION_2])))
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        is_leaf = not (isinstance(part[key], (dict, list)) and part[key])
        if is_leaf or data.draw(st.integers(0, 3)) == 3:
            break
        part = part[key]
    part[key] = data.draw(st.sampled_from([None, -1, 3, 1e99, True, "", "x", "nan", [], [[]], {}]))
    with contextlib.suppress(InputError):
        model = store.loads(json.dumps(document))
        assert store.dumps(model) if model.why_not_explicit else len(rates(model)) == 1
