import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmu_observers as fo
from tests import linear

STUDY = (
    linear.STUDY
    + """
[scenario]
stop = 50

[controller]
kind = "pid"
period = 0.25
horizon = 5
integral_time = 1
setpoints.a = { value = 0.3, scale = 0.1 }
inputs.u = { gain = 1, min = -3, max = 3 }
"""
)


@pytest.fixture
def study(tmp_path, linear_file):
    def write(*changes, more=""):
        text = STUDY.replace("linear.mo", linear_file.as_posix()) + more
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


@pytest.mark.parametrize("kind", ["pid", "lqr", "mpc"])
def test_one_edit_switches_the_controller(study, kind):
    path = study(('"pid"', f'"{kind}"'), more="[sensors]\ny1 = 0\ny2 = 0\n")
    result = fo.Study.load(path).run()
    assert result["plant(a)"][-1] == pytest.approx(0.3, abs=2e-3)
    assert result.loop.stability.stable
    assert result.loop.on_true_state.cost == pytest.approx(result.loop.record.cost, rel=0.3)


def test_the_command_writes_the_table_and_the_report(study, command, tmp_path):
    done = command("run", study())
    assert done.status == 0, done.err
    assert "The plant ends at its set points for a." in done.out
    columns = set(pd.read_csv(tmp_path / "estimates.csv"))
    assert {"time", "a", "std(a)", "plant(a)", "u", "setpoint(a)", "measured(y1)"} <= columns
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Local stability" in page
    assert "Cost of running on estimates" in page


def test_signals_sensors_and_a_python_feedback(study, tmp_path):
    (tmp_path / "gain.csv").write_text("time,g\n1,2\n1.6,3\n")
    path = study(
        ("stop = 50", 'stop = 2\nsignals.gain = { file = "gain.csv", column = "g" }'),
        ("value = 0.3,", "ramp = [[0, 0], [2, 1]],"),
        more="[sensors]\ny2 = { std = 0, bias = 0.5, delay = 0.5, period = 0.5 }\n",
    )
    result = fo.Study.load(path).run(lambda t, estimates: {"u": 10 * estimates["setpoint(a)"]})
    times = result["time"]
    assert_allclose(result["plant(gain)"], np.select([times >= 1.6, times >= 1], [3, 2], 0.8))
    assert_allclose(result["u"], np.minimum(5 * (times // 0.25 * 0.25), 3))
    arrived, taken = np.isin(times, [0.5, 1, 1.5, 2]), np.isin(times, [0, 0.5, 1, 1.5])
    assert_allclose(result["measured(y2)"][arrived], result["plant(y2)"][taken] + 0.5)
    assert result.run.sensors["y2"].delay == 0.5
    assert not result.warnings
    with pytest.raises(fo.InputError, match=r"gain\.csv"):
        result.save(tmp_path / "gain.csv")


def test_a_plant_of_its_own_shows_the_models_error(study, tmp_path):
    (tmp_path / "real.mo").write_text(linear.SOURCE.replace("a + 0.5*u", "a + 0.5*u + 0.4"))
    result = fo.Study.load(study(more='[plant]\nmodel = "real.mo"\n')).run()
    assert "Its estimate is there: add what the model misses to `unknowns`" in str(result.loop)


def test_a_constant_for_a_moved_input_is_its_start(study):
    path = study(('"pid"', '"none"'), more="[inputs]\nu = 0.7\n")
    assert set(fo.Study.load(path).run()["u"]) == {0.7}


def test_a_failed_run_keeps_its_rows(study, command, tmp_path):
    (tmp_path / "real.mo").write_text(linear.SOURCE.replace("- 3*c", "- 3*c*sqrt(2.1 - time)"))
    done = command("run", study(more='[plant]\nmodel = "real.mo"\n'))
    assert done.status == 1
    assert pd.read_csv(tmp_path / "estimates.csv")["time"].iloc[-1] == 2
    assert "The run stopped early" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[scenario]\nstop = 50", "", "has no [scenario]"),
        ("horizon", "horizont", "Did you mean 'horizon'?"),
        ('"pid"', '"os.system"', "expected 'pid', 'lqr', 'mpc' or 'none'"),
        ("gain = 1, ", "", "needs a `gain`"),
        ("inputs.u", "inputs.v", "controller.inputs.v: The model Linear has no variable 'v'"),
        ("inputs.u", "inputs.b", "computed by the model"),
        ("setpoints.a", "setpoints.aa", "Did you mean 'a'?"),
        ("value = 0.3", "steps = [[2, 1], [1, 1]]", "times that increase"),
        ("min = -3", "min = 4", "must be below `max`"),
        ("period = 0.25", "", "No block has a `period`"),
        ("period = 0.25", "period = 1e-9", "more than 2,000,000 rows"),
        ("stop = 50", "stop = 1\n[sensors]\ny = 1", "not under [measurements]"),
        ("stop = 50", "stop = 1\n[plant.parameters]\ngian = 1", "Did you mean 'gain'?"),
        ("stop = 50", "stop = 1\nsignals.a = 1", "computed by the model"),
    ],
)
def test_faults_are_named(study, command, old, new, message):
    done = command("run", study((old, new)))
    assert done.status == 2
    assert message in done.err
    assert "study.toml" in done.err
