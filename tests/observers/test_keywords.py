"""What `help` and an editor show of an observer's arguments, and how a subclass passes them on."""

import copy
import inspect
from dataclasses import dataclass
from pathlib import Path

import jedi
import pytest

import fmu_observers as fo
from fmu_observers.observers.registry import KINDS, observer_class, settings_of
from tests import linear

SHARED = {
    "correlations",
    "doses",
    "batch",
    "formulas",
    "states",
    "unknowns",
    "covariance",
    "prior_correlations",
    "parameters",
    "inputs",
    "outputs",
    "balances",
}
SHARED |= {"time_unit", "tolerance"}


@pytest.mark.parametrize("kind", KINDS)
def test_help_and_an_editor_show_every_keyword(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", tmp_path)
    observer, own = observer_class(kind), set(settings_of(kind))
    assert not own & SHARED
    assert set(inspect.signature(observer).parameters) == {"model", "measurements"} | SHARED | own
    script = jedi.Script(
        f"import fmu_observers as fo\nfo.{observer.__name__}(m, {{}}, ",
        project=jedi.Project(Path(fo.__file__).parents[1]),
        environment=jedi.InterpreterEnvironment(),
    )
    assert {c.name[:-1] for c in script.complete() if c.name.endswith("=")} == SHARED | own


@pytest.mark.parametrize(("wrong", "right"), [("unkowns", "unknowns"), ("horizn", "horizon")])
def test_a_misspelt_keyword_is_explained(linear_model, wrong, right):
    with pytest.raises(fo.InputError, match=f"no setting `{wrong}`. Did you mean '{right}'"):
        fo.MHE(linear_model, linear.SENSORS, **{wrong: 3})


class Mine(fo.EKF):
    """Passes its options on, and has members that are named like some of them."""

    def __init__(self, model, measurements, *, gain=0.5, **setup):
        super().__init__(model, measurements, **setup)
        self.gain = gain

    @property
    def model(self):
        return self.problem.model

    def outputs(self):
        return "mine"


def test_a_subclass_keeps_its_own_constructor_and_members(linear_model):
    mine = Mine(linear_model, linear.SENSORS, gain=2, states=linear.STATES, time_unit="min")
    assert (mine.gain, mine.model, mine.outputs()) == (2, linear_model, "mine")
    assert copy.copy(mine).step(0, {"u": 0}).std["b"] == linear.STD[1]
    assert not hasattr(mine, "time_unit")  # rather than the default


def test_a_subclass_may_be_a_dataclass(linear_model):
    @dataclass(kw_only=True)
    class Tuned(fo.EKF):
        gain: float = 0.5

    tuned = Tuned(linear_model, linear.SENSORS, gain=2, states=linear.STATES)
    assert repr(tuned).endswith("Tuned(gain=2)")
    assert tuned.step(0, {"u": 0}).std["b"] == linear.STD[1]


def test_spreads_is_another_name_for_the_uncertainty_columns(linear_model):
    class Bounded(fo.EKF):
        spreads = ("lower", "upper")

    observer = Bounded(linear_model, linear.SENSORS)
    assert observer.uncertainty_columns == Bounded.spreads == ("lower", "upper")
    assert fo.EKF.spreads == ("std",)
    observer.spreads = ()
    assert "lower(a)" not in observer.columns.names
