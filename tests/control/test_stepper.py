"""Controllers outside a simulated loop, as a running plant needs them."""

import json

import pytest

import fmu_observers as fo
from fmu_observers.live.checkpoint.values import decode, encode
from fmu_observers.study.jobs.loop_blocks import control_of
from tests import linear

LOOP = """
[scenario]
stop = 5
[sensors]
y2 = { delay = 0.5 }
[controller]
period = 0.25
horizon = 5
true_state_run = false
setpoints.a = { value = 0.3, scale = 0.1, steps = [[3, 0.6]] }
inputs.u = { gain = 1, derivative_time = 0.2, min = -3, max = 3, rate = 4, safe = -3 }
"""
KINDS = {
    "pid": 'kind = "pid"\nintegral_time = 1',
    "pd": 'kind = "pid"',
    "lqr": 'kind = "lqr"',
    "mpc": 'kind = "mpc"',
    "economic": 'kind = "mpc"\nrunning_cost = "10*b^2"\nbatch_end = 4',
}


@pytest.fixture
def study(tmp_path, linear_file):
    def write(settings):
        text = linear.STUDY.replace("linear.mo", linear_file.as_posix()) + LOOP + settings
        (tmp_path / "study.toml").write_text(text)
        return fo.Study.load(tmp_path / "study.toml")

    return write


def observe(observer, stepper, t, inputs, samples):
    stepper.observe(t, observer.step(t, inputs, samples).to_dict(), samples)


@pytest.mark.parametrize("kind", KINDS)
def test_the_moves_are_those_of_a_run_even_through_a_checkpoint(study, kind):
    loaded = study(KINDS[kind])
    rows = loaded.run().to_pandas().to_dict("records")
    with (
        control_of(loaded.context) as (observer, stepper),
        control_of(loaded.context) as (_, spare),
    ):
        inputs = dict(stepper.task.inputs)
        for index, row in enumerate(rows):
            if index == 9:
                spare.state = decode(json.loads(json.dumps(encode(stepper.state))))
                stepper = spare
            t, samples = row["time"], {name: row[f"measured({name})"] for name in ("y1", "y2")}
            observe(observer, stepper, t, inputs, samples)
            if (moved := stepper.move(t, inputs)) != inputs:
                observer.step(t, inputs := moved)
            assert inputs["u"] == row["u"]


@pytest.mark.parametrize("kind", ["pid", "pd", "lqr"])
def test_taking_over_makes_no_bump(study, kind):
    with control_of(study(KINDS[kind]).context) as (observer, stepper):
        observe(observer, stepper, 0, {"u": 1.7}, {"y1": 2.0})
        stepper.take_over(0, {"u": 1.7})
        assert stepper.move(0, {"u": 1.7})["u"] == pytest.approx(1.7)


def test_an_overrun_goes_to_the_safe_value_at_the_rate_and_says_so(study):
    with control_of(study(KINDS["mpc"] + "\ntime_limit = 1e-9").context) as (observer, stepper):
        observe(observer, stepper, 0, {"u": 1.7}, {"y1": 2.0})
        with pytest.warns(fo.ObserverWarning, match="took more than 1e-09 s"):
            assert stepper.move(0, {"u": 1.7})["u"] == pytest.approx(0.7)
        assert "took more" in stepper.failure
        assert stepper.extras == {"solve_failed": 1}
        stepper.controllers[0].time_limit = None
        observe(observer, stepper, 0.25, {"u": 0.7}, {"y1": 2.0})
        stepper.move(0.25, {"u": 0.7})
        assert not stepper.failure
