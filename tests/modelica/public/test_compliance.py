"""The Modelica Association's compliance suite. Its cases hold their right values as assertions."""

import collections
import re
import warnings

import casadi as ca
import numpy as np

from fmu_observers.common.errors import InputError
from fmu_observers.modelica.compile import flatten_modelica
from fmu_observers.modelica.flat import Equation, Scalar, names_in
from fmu_observers.modelica.lower.assembly import assemble
from fmu_observers.modelica.refusal import Fault
from tests.modelica.public.checkouts import checkout
from tests.modelica.public.interpreter import Interpreter


class Terminated(Exception):
    pass


def with_assertions_as_variables(flat):
    """The assertions by their variables' names. `terminal()` becomes an input."""
    checks = {f"holds#{k}": one for k, one in enumerate(flat.assertions) if one.level != "warning"}
    for name, check in checks.items():
        flat.scalars[name] = Scalar(name, ca.SX.sym(name), "Real", "continuous", check.span)
        flat.equations.append(Equation(flat.scalars[name].symbol, check.holds, check.span))
    for kind, symbol, _, span in flat.operators:
        if kind == "terminal":
            name = symbol.name()
            flat.scalars[name] = Scalar(name, symbol, "Boolean", "discrete", span, "input")
    flat.operators = [one for one in flat.operators if one.kind != "terminal"]
    flat.assertions = []
    return checks


def run(path, stop):
    flat = flatten_modelica(path)
    checks = with_assertions_as_variables(flat)
    model = assemble(flat, lambda *_: None)
    initial = [name for name, one in checks.items() if one.is_initial]
    running = [name for name in checks if name not in initial]
    instants = ("trigger#", "sample#", "initial#")
    at_events = [
        n for n in running if any(s.startswith(instants) for s in names_in(checks[n].holds))
    ]

    def check(interpreter, names):
        holds = interpreter.evaluate("checks", {name: model.symbols[name] for name in checks})
        for name in (name for name in names if holds[name] != 1):
            if checks[name].level == "terminate":
                raise Terminated
            raise AssertionError(f"{checks[name].span} at {interpreter.time}")

    interpreter = Interpreter(model, lambda one: check(one, at_events))
    check(interpreter, initial)
    interpreter.end_round()
    interpreter.settle()
    for time in np.linspace(0, stop, 41 if model.derivatives or model.memory else 5)[1:]:
        while interpreter.time < time:
            check(interpreter, running)
            interpreter.step(time)
    interpreter.values |= {name: 1.0 for name in model.variables if name.startswith("terminal#")}
    interpreter.settle()
    check(interpreter, running)


def outcome(path, text):
    stop = re.search(r"StopTime\s*=\s*([\d.e-]+)", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            run(path, float(stop[1]) if stop else 1.0)
    except Terminated:
        pass
    except (InputError, Fault) as refusal:
        return "refused", str(refusal)
    except AssertionError as failure:
        return "wrong", str(failure)
    return "right", ""


def test_no_valid_case_is_wrong_and_most_are_right():
    suite = checkout("Modelica-Compliance") / "ModelicaCompliance"
    found = collections.defaultdict(dict)
    for path in sorted(suite.rglob("*.mo")):
        text = path.read_text(errors="replace")
        if re.search(r"shouldPass\s*=\s*true", text):
            kind, remark = outcome(path, text)
            found[kind][str(path.relative_to(suite))] = remark
    print(*(f"{name}: {remark}" for name, remark in found["refused"].items()), sep="\n")
    print({kind: len(cases) for kind, cases in found.items()})
    assert not found["wrong"]
    assert len(found["right"]) >= 566
