"""Forecasts from the rows of a log, against the joint normal distribution of the linear plant."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.analysis.validation.forecasts import choose_origins, free_run, predict
from fmu_observers.analysis.validation.targets import targets_of, with_averages
from fmu_observers.observers.native import timeline
from fmu_observers.observers.signals import read_frame
from fmu_observers.study.signals import read_signals, sensors_of
from tests.augmented import exact
from tests.export.support import write_study
from tests.fmi.awkward import SAVES, awkward
from tests.runtime.support import native

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
HORIZONS = (0.0, 0.3, 2.0)
WITHHELD = {
    "measurements": {
        "lab": {"variable": "y2", "std": 0.03, "use": "score"},
        "mix": {"formula": "a + 2*c - y2/2", "std": "20%", "floor": 0.02, "use": "score"},
        "slow": {"variable": "y2", "std": {"column": "sigma"}, "delay": 0.8, "use": "score"},
        "mean": {"variable": "y1", "std": 0.02, "average": 1.3, "delay": 0.4, "use": "score"},
    }
}
CASES = {
    "plain": (),
    "everything": (*exact.FEATURES, {"measurements": {"mean": {"overlap": 4}}}),
    "withheld": (WITHHELD, "interpolate", "input noise", "input delay", "doses"),
}


def forecasts(study):
    context = study.context
    with context.open() as (model, config):
        signals, _ = read_signals(context.content, config.build(model).problem, context.sources())
        withheld = sensors_of(context.content, model, "score")
        observer = with_averages(config, withheld).build(model)
        signals, targets = targets_of(observer.problem, signals, withheld)
        origins = choose_origins(observer.problem, signals, targets, HORIZONS)
        found = predict(observer, signals, targets, origins).by_key
        return signals, found | free_run(observer, signals, targets).by_key


def conditional(content, log):
    """A function from a sample and a time to its mean and std, given what had come by then."""
    plant = exact._Plant(content, log)
    samples = list(exact._samples(plant))
    states = plant.states([t for *_, begin, end in samples for t in (begin, end)])
    seen = np.empty((len(samples), exact.WIDTH))
    S = np.diag([std**2 for *_, std, _, _ in samples])
    for i, (row, name, sensor, _, std, begin, end) in enumerate(samples):
        seen[i] = exact.READS[sensor.get("formula") or sensor.get("variable", name)] @ states[end]
        if "average" in sensor:
            seen[i] = (states[end][exact.SUM] - states[begin][exact.SUM]) / sensor["average"]
        seen[i] += (name == "lab") * states[end][exact.BIAS]
        for j, other in enumerate(samples):
            if other[0] == row and {name, other[1]} == {"y1", "y2"}:
                S[i, j] = content.get("correlations", {}).get("y1, y2", 0) * std * other[4]
    S += seen[:, 1:] @ seen[:, 1:].T
    errors = np.array([sample[3] for sample in samples]) - seen[:, 0]
    when = np.array([s[6] if "use" in s[2] else plant.times[s[0]] for s in samples])

    def expected(name, t, start):
        own = [i for i, s in enumerate(samples) if s[1] == name and abs(when[i] - t) < 1e-9]
        if not own:
            return np.nan, np.nan
        (i,) = own
        # A sample that describes a later instant than this one is not used to predict it.
        given = [
            j
            for j, s in enumerate(samples)
            if "use" not in s[2] and plant.times[s[0]] <= start
            if "use" in samples[i][2] or s[6] < samples[i][6]
        ]
        gain = np.linalg.solve(S[np.ix_(given, given)], S[given, i])
        return seen[i, 0] + gain @ errors[given], np.sqrt(S[i, i] - gain @ S[given, i])

    return expected


@pytest.mark.parametrize(("case", "in_c"), [*((case, True) for case in CASES), ("withheld", False)])
def test_every_forecast_and_its_band_are_exact(tmp_path, linear_file, case, in_c):
    content, log = exact.study_with(*CASES[case]), exact.untidy_log()
    with native(in_c):
        signals, found = forecasts(write_study(tmp_path, log, model=str(linear_file), **content))
    expected = conditional(content, log)
    assert {name for name, _ in found} == set(content["measurements"])
    for (name, horizon), prediction in found.items():
        places, starts, _ = prediction.origins
        times, starts = signals.times[prediction.target.rows[places]], signals.times[starts]
        starts = starts - np.inf if horizon == np.inf else starts
        assert len(times) > 2 and (times - starts >= 0.9 * horizon).all()
        wanted = [expected(name, *pair) for pair in zip(times, starts, strict=True)]
        actual = np.column_stack([prediction.value, prediction.std])
        np.testing.assert_allclose(actual, wanted, atol=1e-6, err_msg=f"{name} at {horizon}")


def test_python_hooks_give_what_c_gives(tmp_path, linear_file, monkeypatch):
    content = exact.study_with(*CASES["everything"])
    study = write_study(tmp_path, exact.untidy_log(), model=str(linear_file), **content)
    _, fast = forecasts(study)
    monkeypatch.setattr(timeline, "native_kind_of", lambda observer: None)
    for key, plain in forecasts(study)[1].items():
        np.testing.assert_allclose(plain.value, fast[key].value, atol=1e-7)
        np.testing.assert_allclose(plain.std, fast[key].std, atol=1e-7)


@pytest.mark.parametrize(
    ("interface", "rows", "in_c"), [("me", 2600, True), ("cs", 500, True), ("me", 40, False)]
)
def test_a_relay_keeps_its_position_through_long_forecasts(interface, rows, in_c):
    fmu = awkward("relay", flags='canGetAndSetFMUstate="true"')
    with native(in_c), fo.load(fmu, interface=interface) as model:
        log = fo.simulate(model, 8, 8 / rows)
        states = {"x*": fo.Prior(std=0.01)}
        observer = fo.EKF(model, {"x1": 0.01}, states=states, parameters={"u": 0})
        signals, targets = targets_of(observer.problem, read_frame(observer.problem, log)[0], {})
        origins = choose_origins(observer.problem, signals, targets, [6.4], steps=8 * rows)
        (found,) = predict(observer, signals, targets, origins).by_key.values()
    assert 7 <= len(found.value) <= 12
    np.testing.assert_allclose(found.errors, 0, atol=5e-3)


def test_thinning_is_even_keeps_to_its_steps_and_spares_a_sparse_sensor(linear_model):
    times = np.arange(20_000.0)
    log = pd.DataFrame({"time": times, "u": 0, "y1": 0, "y2": np.where(times % 500, np.nan, 0)})
    problem = fo.EKF(linear_model, {"y1": 1, "y2": 1}).problem
    signals, targets = targets_of(problem, read_frame(problem, log)[0], {})
    found = choose_origins(problem, signals, targets, [1, 100], steps=100_000)
    assert [len(found[key].starts) for key in (("y1", 1), ("y2", 100))] == [19_999, 39]
    starts = found["y1", 100].starts
    assert len(starts) == pytest.approx(800, abs=3) and np.diff(starts).max() < 3 * 25


@pytest.mark.parametrize("flags", [SAVES, ""])
def test_an_fmu_whose_state_cannot_be_set_is_forecast_as_one_whose_can(flags):
    found, times = [], 0.25 * np.arange(20)
    for quirks in ("", "ignores_writes wipes_all_writes"):
        with fo.load(awkward(quirks, interfaces="cs", flags=flags)) as model:
            log = fo.simulate(model, times[-1], 0.25, values={"u": 1.4})[["time", "x2"]]
            states, unknowns = {"x*": fo.Prior(std=0)}, {"u": fo.Prior(1, std=0.5)}
            observer = fo.EKF(model, {"x2": 0.01}, states=states, unknowns=unknowns)
            problem = observer.problem
            signals, targets = targets_of(problem, read_frame(problem, log)[0], {})
            origins = choose_origins(problem, signals, targets, [1.5])
            (prediction,) = predict(observer, signals, targets, origins).by_key.values()
            found.append([prediction.value, prediction.std])
    np.testing.assert_allclose(*found, atol=1e-4, equal_nan=False)
