"""A saturated sample says "at least this"."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fmu_observers as fo
from tests.export.support import write_study
from tests.runtime.support import both

PURITY = "model Purity Real x(start = 99.9); equation der(x) = 0; end Purity;"


@pytest.fixture(scope="module")
def purity(tmp_path_factory):
    path = tmp_path_factory.mktemp("purity") / "purity.mo"
    path.write_text(PURITY)
    with fo.load(path) as model:
        yield model, path


@pytest.mark.parametrize("kind", [fo.EKF, fo.UKF])
@pytest.mark.parametrize("start", [97.0, 99.9, 100.4, 104.0])
@pytest.mark.parametrize("side", [1, -1])
def test_one_sample_gives_the_moments_and_the_chance_of_the_censored_likelihood(
    purity, kind, start, side
):
    start, ends = 100 + side * (start - 100), (0, 100) if side > 0 else (100, 200)
    x = np.linspace(start - 12, start + 12, 24001)
    density = stats.norm.pdf(x, start, 0.5) * stats.norm.cdf(side * (x - 100) / 0.2)
    mean = np.average(x, weights=density)
    std = np.sqrt(np.average((x - mean) ** 2, weights=density))
    sensors, states = {"x": fo.Sensor(0.2, range=ends)}, {"x": fo.Prior(start, std=0.5)}
    for observer in both(kind, purity[0], sensors, states=states):
        row = observer.step(0, measurements={"x": 100 + side * 3}).to_dict()
        assert (row["x"], row["std(x)"]) == pytest.approx((mean, std), abs=1e-7)
        assert row["log_likelihood"] == pytest.approx(np.log(np.trapezoid(density, x)), abs=1e-7)


def test_a_saturated_sample_is_taken_given_the_correlated_ones_beside_it(purity):
    sensors = {"top": fo.Sensor(0.2, variable="x", range=(0, 100)), "x": 0.3}
    setup = {"states": {"x": fo.Prior(std=0.5)}, "correlations": {"top, x": 0.7}}
    x = np.linspace(95, 105, 20001)
    other = 99.6 - x
    density = stats.norm.pdf(x, 99.9, 0.5) * stats.norm.pdf(other, 0, 0.3)
    density *= stats.norm.sf(100, x + 0.7 * 0.2 / 0.3 * other, 0.2 * np.sqrt(1 - 0.7**2))
    mean = np.average(x, weights=density)
    for observer in both(fo.EKF, purity[0], sensors, **setup):
        row = observer.step(0, measurements={"top": 100, "x": 99.6}).to_dict()
        assert row["x"] == pytest.approx(mean, abs=1e-7)
        assert row["std(x)"] ** 2 == pytest.approx(np.average((x - mean) ** 2, weights=density))
        assert row["log_likelihood"] == pytest.approx(np.log(np.trapezoid(density, x)), abs=1e-7)


def test_a_purity_near_the_limit_is_not_biased_and_not_doubted(purity, tmp_path):
    samples = np.minimum(99.95 + np.random.default_rng(0).normal(0, 0.2, 600), 100)
    study = write_study(
        tmp_path,
        pd.DataFrame({"time": np.arange(600), "x": samples}),
        model=str(purity[1]),
        measurements={"x": {"std": 0.2, "range": [0, 100]}},
        states={"x": {"std": 0.5}},
    )
    result = study.estimate()
    last, x = result.to_pandas().iloc[-1], np.linspace(99.8, 100.1, 3001)
    logs = stats.norm.logpdf(samples[samples < 100, None], x, 0.2).sum(axis=0)
    logs += (samples == 100).sum() * stats.norm.logsf(100, x, 0.2) + stats.norm.logpdf(x, 99.9, 0.5)
    weights = np.exp(logs - logs.max())
    mean = np.average(x, weights=weights)
    std = np.sqrt(np.average((x - mean) ** 2, weights=weights))
    assert abs(samples[samples < 100].mean() - 99.95) > 9 * std  # what leaving them out would give
    assert last["x"] == pytest.approx(mean, abs=0.1 * std)
    assert last["std(x)"] == pytest.approx(std, rel=0.02)
    assert result.verdict.trusted


def test_a_kind_without_a_noise_model_leaves_them_out(purity):
    observer = fo.HighGain(purity[0], {"x": fo.Sensor(range=(0, 100))}, theta=1)
    observer.step(0)
    assert observer.step(0.1, measurements={"x": 100})["x"] == 99.9
