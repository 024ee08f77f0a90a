"""What ukf, mhe, ensemble and particle have in common."""

import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.fmu_builder.build import cached_fmu
from fmu_observers.observers.kalman.smoother import smooth
from fmu_observers.observers.records import Signals
from tests import linear
from tests.fmi.awkward import awkward
from tests.observers import standard

EXACT = [(fo.UKF, {}), (fo.MHE, {"horizon": 4})]
SAMPLING = [(fo.EnsembleFilter, {"members": 30}), (fo.ParticleFilter, {"members": 100})]
ALL = pytest.mark.parametrize(("kind", "settings"), EXACT + SAMPLING)


@pytest.mark.parametrize(("interface", "tolerance"), [("me", 1e-6), ("cs", 1e-3)])
@pytest.mark.parametrize(("kind", "settings"), [*EXACT, (fo.MHE, {"horizon": 1})])
def test_equals_the_exact_kalman_filter(linear_file, kind, settings, interface, tolerance):
    log = linear.record(30)
    exact = linear.kalman(log)
    with fo.load(cached_fmu(linear_file), interface=interface) as model:
        observer = kind(model, linear.SENSORS, states=linear.STATES, **settings)
        rows = linear.step_through(observer, log)
    close = {"atol": tolerance, "rtol": 0}
    np.testing.assert_allclose(linear.values(rows), exact.x, **close)
    np.testing.assert_allclose(linear.values(rows, "std"), exact.std, rtol=tolerance)
    predicted = linear.values(rows, "predicted", ["y1", "y2"])
    np.testing.assert_allclose(predicted, exact.predicted, **close)
    total_std = np.sqrt(exact.P @ linear.TOTAL @ linear.TOTAL)
    np.testing.assert_allclose([row.std["total"] for row in rows], total_std, rtol=tolerance)
    fits = [row.to_dict()["log_likelihood"] for row in rows]
    np.testing.assert_allclose(fits, exact.log_likelihood, atol=10 * tolerance)


@pytest.mark.parametrize(("kind", "settings"), EXACT)
def test_delays_gates_and_repeated_times_act_as_in_the_ekf(linear_model, kind, settings):
    log = linear.record(20)
    log.y[9, 0] = 40.0
    sensors = {"y1": fo.Sensor(0.05, gate=5), "y2": fo.Sensor(0.2, delay=1.3)}
    runs = []
    for observer in (
        fo.EKF(linear_model, sensors, states=linear.STATES),
        kind(linear_model, sensors, states=linear.STATES, **settings),
    ):
        with pytest.warns(fo.ObserverWarning, match="before the first row"):
            rows = linear.step_through(observer, log)
        rows += [observer.step(log.times[-1], {"u": u}, {"y1": log.x[-1, 0]}) for u in (0, 0.1)]
        runs.append([linear.values(rows), linear.values(rows, "std")])
    np.testing.assert_allclose(*runs, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "few", "many"), [(fo.EnsembleFilter, 12, 400), (fo.ParticleFilter, 60, 1200)]
)
def test_sampling_converges_to_the_kalman_filter(linear_model, kind, few, many):
    log = linear.record(6)
    exact = linear.kalman(log)
    errors = []
    for members in (few, many):
        observer = kind(linear_model, linear.SENSORS, states=linear.STATES, members=members)
        rows = linear.step_through(observer, log)
        errors.append(np.sqrt(np.mean(((linear.values(rows) - exact.x) / exact.std) ** 2)))
    assert errors[1] < min(errors[0] / 2, 0.1)
    np.testing.assert_allclose(linear.values(rows, "std"), exact.std, rtol=0.12)
    fit = sum(row.to_dict()["log_likelihood"] for row in rows)
    assert fit == pytest.approx(exact.log_likelihood.sum(), abs=0.4)


@pytest.mark.parametrize(("kind", "settings"), SAMPLING)
def test_a_seed_repeats_exactly_and_late_samples_replay_it(linear_model, kind, settings):
    log = linear.record(4, gaps=0)
    log.times, log.y[[0, 1, 3], 1] = np.arange(4) / 8, np.nan

    def run(seed, delay=0.0):
        sensors = {"y1": 0.05, "y2": fo.Sensor(0.2, delay=delay)}
        observer = kind(linear_model, sensors, states=linear.STATES, seed=seed, **settings)
        return standard.columns(observer, observer.run(standard.signals(log)))

    first = run(3)
    np.testing.assert_array_equal(run(3), first)
    assert not np.allclose(run(4), first)
    log.y[:, 1] = np.roll(log.y[:, 1], 1)
    np.testing.assert_allclose(run(3, delay=1 / 8)[-1], first[-1], atol=1e-6)


@ALL
def test_concentrations_stay_positive_and_find_the_plant(tmp_path, kind, settings):
    signals, truth = standard.reaction(25)
    with standard.load(tmp_path, standard.REACTION) as model:
        unbounded = fo.EKF(model, {"P": 0.1}, states=standard.reaction_priors()).run(signals)
        observer = kind(model, {"P": 0.1}, states=standard.reaction_priors(min=0), **settings)
        table = observer.run(signals)
    assert unbounded[-1, 1] < -1
    estimates, stds = (standard.columns(observer, table, g, "AB") for g in ("value", "std"))
    assert estimates.min() >= 0
    assert (np.abs(estimates - truth)[-1] < 3 * stds[-1]).all()
    assert stds[-1].max() < 0.06


@ALL
def test_an_exact_sensor_with_no_drift_and_a_known_state(linear_model, kind, settings):
    log = linear.record(4, gaps=0)
    log.y[1:, 0] = np.nan
    std, noise = np.array([1, 0, 0.4]), np.array([0, 0.2])
    exact = standard.posterior(log, 0, std, noise)
    observer = kind(linear_model, {"y1": 0, "y2": 0.2}, states=standard.priors(0, std), **settings)
    rows = linear.step_through(observer, log)
    assert rows[0]["y1"] == pytest.approx(log.y[0, 0], abs=1e-5)
    share = 0.5 if kind is fo.ParticleFilter else 1e-5
    assert (np.abs(linear.values(rows)[-1] - exact.x[-1]) < share * exact.std[-1]).all()
    np.testing.assert_allclose(linear.values(rows, "std")[-1], exact.std[-1], rtol=share)


@ALL
def test_the_result_does_not_depend_on_the_size_of_a_state(tmp_path, kind, settings):
    source = """model Sized
      Real big(start = {k}, nominal = {k}), small(start = 0, nominal = 1/{k});
      output Real y;
    equation
      der(big) = small*{k}*{k}; der(small) = -big/{k}/{k}; y = big/{k};
    end Sized;"""
    times, runs = np.arange(5) / 4, []
    for k in (1.0, 1e9):
        with standard.load(tmp_path, source.format(k=k)) as model:
            states = {"small": fo.Prior(drift=0.01 / k)}
            observer = kind(model, {"y": 0.01}, states=states, **settings)
            table = observer.run(Signals(times, np.empty((5, 0)), np.cos(times + 0.1)[:, None]))
        stds = standard.columns(observer, table, "std", ["big", "small"])
        runs.append(np.vstack((table[:, 1:3], stds)) * [1 / k, k])
    np.testing.assert_allclose(*runs, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(("kind", "settings"), [EXACT[0], *SAMPLING])
def test_points_where_the_model_fails_are_reported(tmp_path, kind, settings):
    with standard.load(tmp_path, standard.STILL) as model:
        observer = kind(model, {"root": 0.05}, states={"x": fo.Prior(1, std=1)}, **settings)
        with pytest.warns(fo.ObserverWarning, match="The model fails at some"):
            rows = [observer.step(t, None, {"root": 1.1}) for t in range(6)]
    assert rows[-1]["x"] == pytest.approx(1.21, abs=0.05)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (fo.MHE, {"horizon": 0}, "`horizon` must be a whole number"),
        (fo.MHE, {"horizon": 2000}, "can be 1333 at most"),
        (fo.EnsembleFilter, {"members": 1}, "`members` must be a whole number"),
        (fo.ParticleFilter, {"seed": -1}, "`seed` must be a whole number"),
    ],
)
def test_a_wrong_setting_is_named(linear_model, kind, settings, message):
    with pytest.raises(fo.InputError, match=message):
        kind(linear_model, linear.SENSORS, **settings)


@pytest.mark.parametrize("kind", [fo.EnsembleFilter, fo.ParticleFilter])
def test_too_few_members_are_reported(linear_model, kind):
    with pytest.warns(fo.ObserverWarning, match="too few for 3 uncertain states"):
        kind(linear_model, linear.SENSORS, members=3)


@ALL
def test_an_opaque_fmu_is_followed_through_the_switches_of_a_relay(kind, settings):
    with fo.load(awkward("relay")) as model:
        plant = fo.simulate(model, 3, 0.25)
        priors = {"x1": fo.Prior(1.1, std=0.1, drift=0.01), "x2": fo.Prior(std=0.1, drift=1e-3)}
        observer = kind(model, {"y": 0.01}, states=priors, parameters={"u": 0}, **settings)
        signals = Signals(plant["time"].to_numpy(), np.empty((13, 0)), plant[["y"]].to_numpy())
        table = smooth(observer, signals)
    np.testing.assert_allclose(table[:, 1], plant["x1"], atol=0.05)
