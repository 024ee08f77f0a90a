"""A simulated plant has the delays, sensors and noise that its observer is told of."""

import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.control import PID, Actuator, Gains, Loop, Ramp, Steps, Transmitter
from tests.augmented.exact import study_with

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
KNOWN = {"*": fo.Prior(std=1e-9)}


@pytest.mark.parametrize(
    ("entry", "signal"),
    [
        (fo.Input(delay=0.35), Steps([(1, 2), (2.5, -1)], start=0)),
        (fo.Input(interpolate="linear", delay=0.35), Ramp([(1, 0), (2, 3), (3, -1)])),
    ],
)
def test_an_observer_that_knows_the_start_predicts_exact_sensors(linear_model, entry, signal):
    sensors = {
        "mean": fo.Sensor(1, variable="y1", average=0.8, delay=0.25),
        "mix": fo.Sensor(1, formula="a*b + y1"),
        "angle": fo.Sensor(1, variable="b", wrap=1),
    }
    observer = fo.EKF(linear_model, sensors, states=KNOWN, inputs={"u": entry})
    exact = dict.fromkeys(sensors, Transmitter(0)) | {"mean": Transmitter(0, period=1)}
    record = Loop(linear_model, observer, sensors=exact, scenario={"u": signal}).run(5, 0.25)
    for name in sensors:
        assert np.nanmax(np.abs(record[f"innovation({name})"])) < 1e-4
    assert np.count_nonzero(~np.isnan(record["innovation(mean)"])) == 4
    assert record["plant(b)"].min() < 0 <= record["measured(angle)"].min()
    assert record["plant(y1)"] == pytest.approx(record["y1"], abs=1e-4)


def test_simulated_noise_is_as_the_observer_assumes(linear_model):
    sensors = {"y1": 0.05, "y2": 0.2, "share": fo.Sensor(variable="total", share=0.1)}
    setup = {"correlations": {"y1, y2": 0.8}, "inputs": {"u": fo.Input(std=0.3)}}
    observer = fo.EKF(linear_model, sensors, **setup)
    record = Loop(linear_model, observer, scenario={"u": 5.0}).run(200, 0.5)
    errors = [record[f"measured({name})"] - record[f"plant({name})"] for name in ("y1", "y2")]
    assert np.std(errors, axis=1) == pytest.approx([0.05, 0.2], rel=0.1)
    assert np.corrcoef(errors)[0, 1] == pytest.approx(0.8, abs=0.06)
    assert np.std(record["measured(share)"] / record["plant(total)"]) == pytest.approx(0.1, rel=0.1)
    z = record["innovation(y1)"] / record["std(innovation(y1))"]
    assert z.std() == pytest.approx(1, rel=0.1)


def test_poles_are_not_claimed_for_a_delayed_input(linear_model):
    observer = fo.EKF(linear_model, {"y2": 0.01}, inputs={"u": fo.Input(delay=0.5)})
    pid = PID({"u": Gains("c", 1.0, integral_time=1.0)}, 0.25)
    with pytest.warns(fo.ObserverWarning, match="no controller is designed for it"):
        loop = Loop(linear_model, observer, pid, setpoints={"c": 1}, actuators={"u": Actuator()})
    assert loop.run(40)["plant(c)"][-1] == pytest.approx(1, abs=0.01)
    assert loop.stability().stable is None


def test_a_study_with_every_feature_runs_its_loop(study_of):
    from tests.augmented.exact import FEATURES

    loop = {
        "scenario": {"stop": 20, "step": 0.5},
        "controller": {"kind": "lqr", "setpoints": {"y2": 1}, "inputs": {"u": {"min": -50}}},
        "sensors": {"y2": {"std": 0.1}, "slow": {"std": 0.1}, "mean": {"period": 1.5}},
    }
    table = study_of(study_with(*FEATURES, loop), None).run().to_pandas()
    assert table["plant(y2)"].iloc[-10:].mean() == pytest.approx(1, abs=0.3)
    with pytest.raises(fo.InputError, match="`std` of y2 comes from a column, and a loop has no"):
        study_of(study_with("column", {"scenario": loop["scenario"]}), None).run()
