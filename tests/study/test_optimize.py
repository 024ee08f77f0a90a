import shutil

import pandas as pd
import pytest
from pytest import approx

import fmu_observers as fo
from tests.control.plants import MODELS

STUDY = """
model = "ParkJ.mo"
interface = "me"
time_unit = "h"
model_time_unit = "h"

[optimize]
duration = 15
final_cost = "-J"
inputs.u = { min = 0, max = 2 }
intervals = 30
"""
LOOP = """
[measurements]
x3 = 0.02
x4 = 0.01
x5 = 0.01
[plant.parameters]
x3 = 1.05
[scenario]
stop = 15
[controller]
kind = "mpc"
period = 0.25
horizon = 8
batch_end = 15
reference = "plan.csv"
true_state_run = false
setpoints.x4 = { scale = 0.02 }
inputs.u = {}
"""


@pytest.fixture
def study(tmp_path):
    shutil.copy(MODELS / "ParkJ.mo", tmp_path)

    def write(*changes, more=""):
        text = STUDY + more
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def test_the_command_writes_a_plan_that_a_loop_follows(study, command, tmp_path):
    path = study(more=LOOP)
    for _ in range(2):  # the reference is no input that must be kept
        done = command("optimize", path)
        assert done.status == 0, done.err
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert plan["J"].iloc[-1] == approx(32.69, rel=0.02)
    assert f"The least cost found is {-plan['J'].iloc[-1]:.5g}"[:-1] in done.out
    assert "open-loop optimum" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    result = fo.Study.load(path).run()
    assert result["setpoint(x4)"][::2] == approx(plan["x4"])
    assert result["plant(x4)"][2:-2:2] == approx(plan["x4"][1:-1], abs=0.3)
    assert result["plant(J)"][-1] > 31


def test_the_studys_starts_constants_and_outputs_apply(study):
    more = '[states]\n"x*" = { start = 2 }\nx4 = { start = [2, 4] }\n[inputs]\nu = 1\n'
    path = study(
        ("duration = 15", "duration = 1"), ("[optimize]", 'outputs = "g3"\n[optimize]'), more=more
    )
    optimum = fo.Study.load(path).optimize()
    assert [optimum[name][0] for name in ("x1", "x4")] == [2, 3]
    assert optimum.cost == approx(-optimum["J"][-1])
    assert "g3" in optimum.to_pandas()


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
@pytest.mark.parametrize("inputs", ['inputs = ["u"]', 'inputs = "u"', "inputs.u = [0, 2]", ""])
def test_inputs_are_named_in_any_way(study, inputs):
    path = study(("inputs.u = { min = 0, max = 2 }", inputs), ('"-J"', '"-x5"'), ("= 30", "= 2"))
    assert fo.Study.load(path).optimize().cost == approx(-31)


def test_a_failed_search_keeps_its_trial_under_another_name(study, command, tmp_path):
    done = command("optimize", study(more="iterations = 1\n"))
    assert done.status == 1
    assert "Raise `iterations`" in done.err
    assert [file.name for file in tmp_path.glob("*.csv")] == ["plan-unfinished.csv"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (STUDY[STUDY.index("[optimize]") :], "", "has no [optimize]"),
        ("-J", "-JJ", "Did you mean 'J'?"),
        ("inputs.u", "inputs.x1", "not an input"),
        ("duration = 15", "", "optimize.duration: a value is missing"),
        ("intervals", "interval", "Did you mean 'intervals'?"),
    ],
)
def test_faults_are_named(study, command, old, new, message):
    done = command("optimize", study((old, new)))
    assert done.status == 2
    assert message in done.err
    assert "study.toml" in done.err
