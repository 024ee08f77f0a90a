"""`Observer.forecast`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests import linear
from tests.augmented.exact import distance, solve, study_with, untidy_log
from tests.export.support import write_study
from tests.fmi.awkward import awkward
from tests.runtime.support import native

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
STDS = [f"std({name})" for name in linear.NAMES]


@pytest.mark.parametrize("kind", [fo.EKF, fo.UKF, fo.MHE])
@pytest.mark.parametrize("given", [None, 2.0])
def test_the_forecast_is_the_exact_prediction(linear_model, kind, given):
    log, observer = linear.record(12), kind(linear_model, linear.SENSORS, states=linear.STATES)
    linear.step_through(observer, log)
    table = observer.forecast(2.5, given and {"u": given}, period=1)
    np.testing.assert_allclose(table["time"], log.times[-1] + np.array([1, 2, 2.5]))
    exact, (phi, gamma, noise) = linear.kalman(log), linear.discretise(2.5)
    x, P = phi @ exact.x[-1] + gamma * (given or log.u[-1]), phi @ exact.P[-1] @ phi.T + noise
    np.testing.assert_allclose(table[linear.NAMES].iloc[-1], x, atol=1e-5)
    np.testing.assert_allclose(table[STDS].iloc[-1], np.sqrt(P.diagonal()), atol=1e-5)


def test_planned_inputs_and_doses_follow_a_run(tmp_path, linear_file):
    content = study_with("interpolate", "input noise", "input delay", "doses")
    log = untidy_log()
    log.loc[10:, ["y1", "y2"]] = np.nan
    with write_study(tmp_path, log, model=str(linear_file), **content).observer() as observer:
        observer.run(log[:10])
        horizon = log["time"].iloc[-1] - log["time"][9]
        table = observer.forecast(horizon, log[["time", "u", "dose"]][10:])
    rows = np.searchsorted(table["time"], log["time"][10:] - 1e-9)
    assert len(table) == 14 + 19
    assert distance(table.iloc[rows], solve(content, log).filtered[10:]) < 1e-5


@pytest.mark.parametrize(("interface", "in_c"), [("me", True), ("cs", True), ("me", False)])
def test_forecasts_leave_the_observer_and_its_relay_as_they_were(interface, in_c):
    fmu = awkward("relay", flags='canGetAndSetFMUstate="true"')
    with native(in_c), fo.load(fmu, interface=interface) as model:
        plant, found = fo.simulate(model, 5, 0.25), []
        for horizon in (0, 3):
            sensors = {"x1": fo.Sensor(0.01, delay=0.25)}
            observer = fo.EKF(
                model, sensors, states={"x*": fo.Prior(std=0.01)}, parameters={"u": 0}
            )
            for t, sample in zip(plant["time"], plant["x1"].shift(), strict=True):
                found.append(observer.step(t, None, {"x1": sample})["x2"])
                if horizon and t in (1, 2):
                    ahead = observer.forecast(horizon, period=0.0025 if in_c else 0.5)
                    assert ahead["x1"].iloc[-1] == pytest.approx(plant["x1"][4 * t + 12], abs=0.01)
    assert found[: len(plant)] == pytest.approx(found[len(plant) :], abs=1e-9)


def test_an_observer_that_has_run_can_still_be_copied_and_reset(linear_model):
    observer = fo.EKF(linear_model, linear.SENSORS)
    observer.run(pd.DataFrame({"time": [0, 1], "u": 0, "y1": 1, "y2": 1}))
    assert pickle.loads(pickle.dumps(observer)).step(0, {"u": 0}).time == 0
    observer.reset()
    with pytest.raises(fo.InputError, match="no estimate to forecast from"):
        observer.forecast(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "greater than 0"),
        ({"period": 1e-9}, "more than 1,000,000 rows"),
        ({"inputs": {"v": 1}}, "no input 'v'"),
        ({"inputs": {"u": "high"}}, "finite number"),
        ({"inputs": [1]}, "by name or as a DataFrame"),
        ({"inputs": pd.DataFrame({"u": [1]})}, "needs a column `time`"),
        ({"inputs": pd.DataFrame({"time": [2], "u": [1]})}, "from now on"),
    ],
)
def test_bad_arguments_are_explained(linear_model, arguments, message):
    observer = fo.EKF(linear_model, linear.SENSORS)
    observer.step(5, {"u": 0})
    with pytest.raises(fo.InputError, match=message):
        observer.forecast(**{"horizon": 1} | arguments)
