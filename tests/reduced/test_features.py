"""A reduced rank goes with everything that the dense filter does."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.observers.kalman.reduced import plan
from tests.augmented.exact import FEATURES, merged, study_with, untidy_log
from tests.export.support import unpacked, write_study
from tests.linear import SOURCE
from tests.live.support import assert_same, pipe
from tests.reduced.plants import exchanger, solved

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
FURTHER = {
    "positive": {"unknowns": {"gain": {"start": 1, "std": 0.3, "drift": 0.02, "positive": True}}},
    "consider": {"unknowns": {"gain": {"start": 1, "std": 0.3, "consider": True}}},
    "coloured": {"unknowns": {"bias(y1)": {"std": 0.2, "correlation_time": 2}}},
    "correlated": {"prior_correlations": {"c, a": 0.8}, "batch": "lot"},
    "bounds": {"states": {"a": {"max": 0.6}, "b": {"min": -0.2}}},
    "noisy ramp": merged(FEATURES["interpolate"], FEATURES["input noise"]),
    "drift between batches": {"batch": "lot", "unknowns": {"gain": {"std": 0.2, "drift": 0.1}}},
}


@pytest.mark.parametrize("feature", [*FEATURES, *FURTHER])
def test_where_nothing_need_be_dropped_it_is_the_dense_filter(
    tmp_path, in_python, monkeypatch, feature
):
    """A state that is certain lets the rank be one less than the size."""
    monkeypatch.setattr(plan, "EXCHANGE_NOISE", (0, 1.0))
    (tmp_path / "linear.mo").write_text(SOURCE)
    certain = {"unknowns": {"bias(y2)": {"start": 0, "std": 0}}, "model": "linear.mo"}
    content, log = study_with(FURTHER.get(feature, feature), certain), untidy_log()
    dense = write_study(tmp_path, log, **content)
    with dense.observer() as observer:
        names, expected = list(observer.problem.priors), observer.run(log)
    names.remove("bias(y2)")
    rank = len(names)
    study, stds = (
        write_study(tmp_path, log, **content, observer={"rank": rank}),
        [f"std({n})" for n in names],
    )
    with study.observer() as observer:
        table = observer.run(log)
        in_python()
        plain = observer.run(log)
    pd.testing.assert_frame_equal(table, plain, atol=1e-6, rtol=1e-5)
    np.testing.assert_allclose(table[stds], expected[stds], rtol=0.02, atol=1e-9)
    assert (abs(table[names] - expected[names]).to_numpy() <= 0.1 * expected[stds].to_numpy()).all()


def test_a_forecast_is_the_dense_filters(opened):
    plant, forecasts = exchanger(), []
    with opened(plant) as model:
        for rank in (30, None):
            observer = fo.EKF(model, plant.sensors, rank=rank, **plant.options)
            observer.run(solved(plant, 10).log)
            forecasts.append(observer.forecast(20, period=5))
    reduced, dense = forecasts
    assert (abs(reduced["hot[40]"] - dense["hot[40]"]) < 0.1 * dense["std(hot[40])"]).all()
    np.testing.assert_allclose(reduced["std(hot[40])"], dense["std(hot[40])"], rtol=0.1)


@pytest.mark.parametrize("observer", [{"rank": 12}, {"kind": "ensemble", "members": 12}])
def test_it_goes_on_from_its_checkpoint(plant_study, tmp_path, observer):
    plant = exchanger(10)
    log = solved(plant, 44).log
    study = plant_study(plant, log, observer=observer, live={"history": 10})
    first, second = (pipe(study, rows, tmp_path / "state") for rows in (log[:38], log))
    assert second.counts["repeated"] == 38
    assert_same(pd.concat([first.rows, second.rows]), study.estimate().to_pandas(), 1e-4)


def test_a_dense_checkpoint_of_a_large_model_goes_on(plant_study, tmp_path, monkeypatch):
    plant = exchanger()
    log = solved(plant, 44).log
    study = plant_study(plant, log, live={"history": 10})
    dense = study.estimate().to_pandas()[38:].reset_index()
    pipe(study, log[:38], tmp_path / "state")
    monkeypatch.setattr(plan, "LARGE", 50)
    monkeypatch.setattr(plan, "LEAST_RANK", 26)
    rows = pipe(study, log, tmp_path / "state").rows
    assert "dropped_share" in rows
    assert (abs(rows["loss"] - dense["loss"]) < 0.1 * dense["std(loss)"]).all()
    np.testing.assert_allclose(rows["std(loss)"], dense["std(loss)"], rtol=0.05)


def test_an_export_agrees(plant_study, tmp_path):
    plant = exchanger(10)
    log = solved(plant, 20).log
    study = plant_study(plant, log, observer={"rank": 12})
    expected = study.estimate().to_pandas()
    study.export(tmp_path / "observer.fmu")
    with unpacked(tmp_path / "observer.fmu") as make:
        outputs = make(0).replay(log)
    for name in ("loss", "hot[4]"):
        np.testing.assert_allclose(outputs[f"corrected({name})"], expected[name], atol=1e-4)
