"""Models whose identifiable parameters are known from their symmetries."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fmu_observers.analysis.observability import check, structure
from tests.analysis.studies import opaque, study

MODELS = Path(__file__).with_name("models")
TWO_STEPS = """
model Steps
  parameter Real k = 0.5, gain = 2;
  Real hidden(start = 1), x(start = 0), apart(start = 1);
equation
  der(hidden) = -k*hidden;
  der(x) = gain*hidden - x;
  der(apart) = x - apart;
end Steps;
"""


@pytest.fixture(autouse=True)
def no_kinds(monkeypatch):
    monkeypatch.setattr(check, "KINDS", [])


def unknown(names):
    return "[unknowns]\n" + "".join(f"{name} = {{}}\n" for name in names.split())


@pytest.mark.parametrize("is_opaque", [False, True])
def test_goodwins_oscillator_hides_two_scalings(tmp_path, is_opaque):
    model = opaque(tmp_path, MODELS / "Goodwin.mo") if is_opaque else MODELS / "Goodwin.mo"
    body = "measurements.y = 0.001\n" + unknown("a A sigma b alpha beta gamma delta")
    found = study(tmp_path, model, body).analyze(pd.DataFrame({"time": np.arange(300.0), "y": 1}))
    assert set(found.unobservable) == {"x2", "x3", "a", "A", "alpha", "gamma"}
    assert sum(group["freedom"] for group in found.to_dict()["groups"]) == 2


@pytest.fixture
def glucose(tmp_path):
    body = "measurements.y = 0.01\n" + unknown("c si p alpha gamma")
    return study(tmp_path, opaque(tmp_path, MODELS / "Big.mo"), body)


def test_an_opaque_glucose_model_hides_two_scalings(glucose):
    assert set(glucose.analyze().unobservable) == {"p", "si", "B", "I"}


def test_the_headline_says_where_it_cannot_tell(glucose, monkeypatch):
    monkeypatch.setattr(structure, "GAP", 1e12)
    found = glucose.analyze()
    assert (found.observable, found.to_dict()["observable"]) == (None, None)
    assert str(found).startswith("Cannot tell whether it is observable: B, I, si, p may hide")


@pytest.mark.parametrize("is_opaque", [False, True])
@pytest.mark.parametrize(
    ("states", "unobservable"),
    [
        ("", {"hidden", "gain", "apart"}),
        ("hidden.std = 0", {"apart"}),
        ("'*'.std = 0", set()),
        ("'*' = { std = 0, drift = 0.01 }", {"apart"}),
    ],
)
def test_an_exact_start_fixes_a_scale(tmp_path, is_opaque, states, unobservable):
    (path := tmp_path / "steps.mo").write_text(TWO_STEPS)
    body = f"measurements.x = 0.01\n{unknown('k gain')}[states]\n{states}"
    found = study(tmp_path, opaque(tmp_path, path) if is_opaque else path, body).analyze()
    assert set(found.unobservable) == unobservable


def test_a_start_at_exactly_zero_fixes_no_scale(tmp_path):
    body = "measurements.y = 0.001\nstates.x2 = { start = 0, std = 0 }\n" + unknown("alpha gamma")
    found = study(tmp_path, MODELS / "Goodwin.mo", body).analyze()
    assert set(found.unobservable) == {"x2", "alpha", "gamma"}


def test_a_planned_log_spans_the_epidemic(tmp_path):
    body = "measurements.y = 5\n" + unknown("beta alpha gam")
    epidemic = study(tmp_path, MODELS / "Seirb.mo", body)
    found = epidemic.analyze().to_dict()
    assert 100 <= found["span"] <= 400
    assert {found["variables"][name]["grade"] for name in ("beta", "alpha", "gam")} == {"good"}
    weekly = epidemic.analyze(period=7).to_dict()
    assert weekly["span"] == 7 * (weekly["rows"] - 1)
    assert weekly["variables"]["beta"]["best_std"] > found["variables"]["beta"]["best_std"]
