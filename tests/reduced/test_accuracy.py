"""The reduced-rank filter against the exact Kalman filter."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import fmu_observers as fo
from fmu_observers.observers.kalman.reduced import covariance, plan
from tests.reduced.plants import building, compared, exchanger, solved, string

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
PLANTS = pytest.mark.parametrize("plant", [exchanger(), building()], ids=["exchanger", "building"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 12))
def test_a_sum_keeps_every_variance_and_all_that_the_functionals_see(seed, rank):
    random = np.random.default_rng(seed)
    functionals, stds = random.normal(size=(12, rank)), random.lognormal(size=(2, 12))
    parts = (covariance.independent(std, functionals, 4, seed) for std in stds)
    (root, remainder), _ = covariance.added(*parts, functionals, seed)
    kept, variances = root[:, :rank], (stds**2).sum(axis=0)
    np.testing.assert_allclose(covariance.squares(kept) + remainder, variances)
    np.testing.assert_allclose(kept @ kept.T @ functionals, variances[:, None] * functionals)
    np.testing.assert_allclose(functionals.T @ root[:, rank:], 0, atol=1e-9)


@PLANTS
@pytest.mark.parametrize("uneven", [False, True])
def test_it_is_near_the_exact_filter_on_both_paths(opened, in_python, plant, uneven):
    exact = solved(plant, uneven=uneven)
    with opened(plant) as model:
        observer = fo.EKF(model, plant.sensors, rank=30, **plant.options)
        assert observer.path == "C"
        table = observer.run(exact.log)
        in_python()
        pd.testing.assert_frame_equal(observer.run(exact.log), table, atol=1e-5, rtol=1e-4)
    errors, ratios = compared(plant, table, exact.filtered)
    assert errors.max() < 0.2
    assert ratios.min() > 0.8 and np.median(ratios) < 1.25


def test_the_full_rank_is_the_dense_filter_and_the_default_of_a_small_model(opened):
    plant = exchanger()
    exact = solved(plant, 5)
    with opened(plant) as model:
        observers = [fo.EKF(model, plant.sensors, rank=r, **plant.options) for r in (None, 81, 500)]
        tables = [observer.run(exact.log) for observer in observers]
    assert [observer.rank for observer in observers] == [81] * 3
    for table in tables:
        errors, ratios = compared(plant, table, exact.filtered)
        assert errors.max() < 1e-3 and np.abs(ratios - 1).max() < 1e-3


@PLANTS
def test_too_low_a_rank_is_found_and_its_bands_are_honest(plant_study, plant):
    exact = solved(plant)
    low, enough = (plant_study(plant, exact.log, observer={"rank": r}).estimate() for r in (3, 30))
    assert "rank-too-low" not in [record.code for record in enough.verdict.records]
    assert enough.verdict.trusted
    assert "rank-too-low" in [record.code for record in low.verdict.records]
    assert low.verdict.trusted is False
    errors, ratios = compared(plant, low.to_pandas(), exact.filtered)
    # The error against the truth is the exact filter's and, apart from it, the difference.
    assert errors.max() > 1 and np.sqrt(np.mean((1 + errors**2) / ratios**2)) < 1.1


def test_waves_keep_the_whole_covariance_and_else_honest_bands(opened, monkeypatch):
    monkeypatch.setattr(plan, "LARGE", 50)
    monkeypatch.setattr(plan, "LEAST_RANK", 24)
    for plant, rank in ((exchanger(), 24), (string(damping=20), 24), (string(), 81)):
        with opened(plant) as model:
            assert fo.EKF(model, plant.sensors, **plant.options).rank == rank
            exact = solved(plant, 20)
            table = fo.EKF(model, plant.sensors, rank=24, **plant.options).run(exact.log)
        assert np.median(compared(plant, table, exact.filtered)[1][-1]) > 0.95


@PLANTS
def test_smoothing(plant_study, plant):
    exact = solved(plant)
    table = plant_study(plant, exact.log, observer={"rank": 36}).estimate(smooth=True).to_pandas()
    errors, ratios = compared(plant, table, exact.smoothed)
    assert errors.max() < 0.2
    assert ratios.min() > 0.8 and np.median(ratios) < 1.25


@PLANTS
def test_an_ensemble_with_fewer_members_than_states(opened, plant):
    exact = solved(plant, 25)
    with opened(plant) as model:
        table = fo.EnsembleFilter(model, plant.sensors, members=30, **plant.options).run(exact.log)
    errors, ratios = compared(plant, table, exact.filtered)
    assert errors.max() < 0.2 and ratios.min() > 0.8


def test_by_co_simulation_a_row_takes_rank_further_runs(opened):
    plant = exchanger()
    exact = solved(plant, 12)
    with opened(plant, interface="cs") as model:
        observer = fo.EKF(model, plant.sensors, rank=48, **plant.options)
        errors, ratios = compared(plant, observer.run(exact.log), exact.filtered)
        steps = []
        for t in (0, 5, 10):
            observer.step(t, measurements={"cold[1]": 0})
            steps.append(observer.counts["steps"])
        observer.system.flow(np.ones(81), np.zeros(0), 10, 5)
        assert steps[2] - steps[1] <= (48 + 2) * (observer.counts["steps"] - steps[2])
    assert errors[3:].max() < 0.2 and ratios.min() > 0.8


def test_outputs_and_the_covariance_agree_with_the_dense_filter(opened):
    plant = exchanger()
    with opened(plant) as model:
        last = []
        for rank in (30, None):
            observer = fo.EKF(model, plant.sensors, rank=rank, **plant.options)
            last.append([observer.step(t, measurements={"cold[1]": 1}) for t in (0, 5, 10)][-1])
    reduced, dense = last
    assert reduced.std["mean"] == pytest.approx(dense.std["mean"], rel=0.05)
    assert reduced.covariance.loc["hot[3]", "hot[3]"] == pytest.approx(reduced.std["hot[3]"] ** 2)
    pair = "loss", "hot[30]"
    assert reduced.covariance.loc[pair] == pytest.approx(dense.covariance.loc[pair], rel=0.02)


def test_a_large_model_gets_a_rank_by_itself_and_no_square_matrix(plant_study):
    plant = exchanger(1050)
    log = pd.DataFrame({"time": [0, 1, 2], "lot": [1, 1, 2]} | dict.fromkeys(plant.sensors, 1.0))
    correlations = {"hot[1], hot[2]": 0.5}
    study = plant_study(plant, log, batch="lot", prior_correlations=correlations)
    with study.observer() as observer:
        assert observer.rank == 48
        with pytest.raises(fo.InputError, match="too large to write out"):
            _ = observer.step(0).covariance
        with pytest.raises(fo.InputError, match="Use the kind ekf or ensemble"):
            fo.UKF(observer.problem.model, plant.sensors)
        with pytest.raises(fo.InputError, match="`rank` can be at most 1,000"):
            plan.checked_rank(observer.problem, 1500)
        tracemalloc.start()
        observer.run(log)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 8 * 2101**2 / 2


@pytest.mark.parametrize("rank", [0, 2.5, "many", True])
def test_a_bad_rank_is_refused(opened, rank):
    with opened(exchanger()) as model, pytest.raises(fo.InputError, match="`rank` must be"):
        fo.EKF(model, {"cold[1]": 0.1}, rank=rank)
