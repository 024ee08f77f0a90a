import numpy as np
import pandas as pd
import pytest
from fmpy import extract, instantiate_fmu, read_model_description

import fmu_observers as fo
from fmu_observers.fmu_builder.build import cached_fmu
from tests import linear


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(("interface", "tolerance"), [("me", 1e-5), ("cs", 1e-3)])
def test_equals_the_exact_kalman_filter(linear_file, fmi, interface, tolerance):
    log = linear.record()
    exact = linear.kalman(log)
    with fo.load(cached_fmu(linear_file, fmi=fmi), interface=interface) as model:
        rows = linear.step_through(fo.EKF(model, linear.SENSORS, states=linear.STATES), log)
    close = {"atol": tolerance, "rtol": 0}
    np.testing.assert_allclose(linear.values(rows), exact.x, **close)
    np.testing.assert_allclose(linear.values(rows, "std"), exact.std, rtol=tolerance)
    np.testing.assert_allclose(
        linear.values(rows, "predicted", ["y1", "y2"]), exact.predicted, **close
    )
    np.testing.assert_allclose([row["total"] for row in rows], exact.x @ linear.TOTAL, **close)
    total_std = np.sqrt(exact.P @ linear.TOTAL @ linear.TOTAL)
    np.testing.assert_allclose([row.std["total"] for row in rows], total_std, rtol=tolerance)
    fits = [row.to_dict()["log_likelihood"] for row in rows]
    np.testing.assert_allclose(fits, exact.log_likelihood, atol=10 * tolerance)


def test_an_exact_sensor_is_followed(linear_model):
    log = linear.record(gaps=0)
    observer = fo.EKF(linear_model, {"y1": 0.0, "y2": 0.0}, states={"*": fo.Prior(std=1)})
    first = linear.step_through(observer, log)[0]
    assert first["y1"] == pytest.approx(log.y[0, 0], abs=1e-9)
    assert first.std["a"] < 1e-8
    assert first.std["c"] == pytest.approx(1)


def test_the_result_does_not_depend_on_the_size_of_a_state(tmp_path):
    source = """model Sized
      Real big(start = {k}, nominal = {k}), small(start = 0, nominal = 1/{k});
      output Real y;
    equation
      der(big) = small*{k}*{k}; der(small) = -big/{k}/{k}; y = big/{k};
    end Sized;"""
    runs = []
    for k in (1.0, 1e9):
        (tmp_path / "sized.mo").write_text(source.format(k=k))
        with fo.load(tmp_path / "sized.mo") as model:
            observer = fo.EKF(model, {"y": 0.01}, states={"small": fo.Prior(drift=0.01 / k)})
            last = [observer.step(t, None, {"y": np.cos(t + 0.2)}) for t in np.arange(20) / 4][-1]
        runs.append([last["big"] / k, last["small"] * k, last.std["small"] * k])
    np.testing.assert_allclose(*runs, rtol=1e-6)


def test_estimates_stay_inside_their_bounds(linear_model):
    states = linear.STATES | {"c": fo.Prior(0, std=0.4, drift=0.3, min=-0.05, max=0.1)}
    rows = linear.step_through(fo.EKF(linear_model, linear.SENSORS, states=states), linear.record())
    c = linear.values(rows)[:, 2]
    assert (c.min(), c.max()) == (-0.05, 0.1)


def test_a_ramping_input_and_a_sensor_bias_are_found(linear_model):
    times = np.arange(0, 30, 0.1)
    inputs = pd.DataFrame({"time": times, "u": 0.1 * (times + 0.05)})
    truth = fo.simulate(linear_model, times[-1], 0.1, inputs=inputs)
    unknowns = {"u": fo.Prior(1, std=1, order=1), "bias(y2)": fo.Prior(0, std=1)}
    observer = fo.EKF(linear_model, {"a": 0.01, "y2": 0.01}, unknowns=unknowns)
    for row in truth.itertuples():
        last = observer.step(row.time, measurements={"a": row.a, "y2": row.y2 + 0.3})
    assert [last["u"], last["der(u)"], last["bias(y2)"]] == pytest.approx(
        [2.99, 0.1, 0.3], rel=2e-3
    )
    assert last["y2"] == pytest.approx(row.y2, abs=1e-3)


def test_it_runs_inside_a_users_own_fmpy_loop(linear_file, tmp_path):
    fmu = cached_fmu(linear_file)
    description = read_model_description(fmu)
    reference = {v.name: v.valueReference for v in description.modelVariables}
    plant = instantiate_fmu(extract(fmu, tmp_path / "plant"), description, "CoSimulation")
    plant.setupExperiment()
    plant.setReal([reference["gain"]], [1.7])
    plant.enterInitializationMode()
    plant.exitInitializationMode()
    with fo.load(fmu) as model:
        observer = fo.EKF(model, measurements={"y1": 1e-3}, unknowns={"gain": fo.Prior(1, std=1)})
        for t in np.arange(100) / 5:
            plant.setReal([reference["u"]], [np.sin(t)])
            y1, c = plant.getReal([reference["y1"], reference["c"]])
            estimate = observer.step(t, inputs={"u": np.sin(t)}, measurements={"y1": y1})
            plant.doStep(t, 0.2)
    plant.freeInstance()
    assert [estimate["gain"], estimate["c"]] == pytest.approx([1.7, c], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measurements": {"y11": 1}}, "Did you mean 'y1'"),
        ({"measurements": {}}, "no measurements"),
        ({"measurements": {"y1": -1}}, "measurements.y1: `std` must be at least 0"),
        ({"measurements": {"y1": fo.Sensor()}}, "y1 has no `std`"),
        ({"unknown": {}}, "Did you mean 'unknowns'"),
        ({"states": {"gain": fo.Prior()}}, "go under `unknowns`"),
        ({"states": {"a": 1.0}}, "must map names to priors"),
        ({"states": {"a": fo.Prior(2, max=1)}}, "outside its bounds"),
        ({"unknowns": {"gain": fo.Prior()}, "parameters": {"gain": 1}}, "both given and unknown"),
        ({"outputs": ["totl"]}, "Did you mean 'total'"),
    ],
)
def test_a_wrong_argument_is_named(linear_model, arguments, message):
    with pytest.raises(fo.InputError, match=message):
        fo.EKF(linear_model, **{"measurements": linear.SENSORS} | arguments)
