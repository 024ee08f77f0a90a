import numpy as np
import pytest
from scipy.stats import halfnorm, norm

import fmu_observers as fo
from fmu_observers.observers.kalman import particle
from tests.observers import standard


@pytest.fixture
def still(tmp_path):
    with standard.load(tmp_path, standard.STILL.replace("sqrt(x)", "x")) as model:
        yield model


def test_two_modes_keep_their_weights(still):
    x = np.linspace(-3, 3, 60001)
    density = norm.pdf(x, 0.3, 1) * norm.pdf(1, x**2, 0.02)
    observer = fo.ParticleFilter(
        still, {"square": 0.02}, states={"x": fo.Prior(0.3, std=1)}, members=2000
    )
    row = observer.step(0, None, {"square": 1.0})
    assert row["x"] == pytest.approx(np.average(x, weights=density), abs=0.1)
    assert (row["square"], row.std["square"]) == pytest.approx((1, 0.02), abs=0.003)
    evidence = np.log(density.sum() * 1e-4)
    assert row.to_dict()["log_likelihood"] == pytest.approx(evidence, abs=0.15)


def test_a_constant_keeps_an_honest_std(still):
    samples = np.random.default_rng(0).normal(2, 0.1, 60)
    observer = fo.ParticleFilter(still, {"x": 0.1}, states={"x": fo.Prior(0, std=30)}, members=150)
    last = [observer.step(t, None, {"x": y}) for t, y in enumerate(samples)][-1]
    std = 0.1 / np.sqrt(60)
    assert last["x"] == pytest.approx(samples.mean(), abs=std / 2)
    assert last.std["x"] == pytest.approx(std, rel=0.25)
    assert last.to_dict()["effective_members"] >= 75


@pytest.mark.parametrize("kind", [fo.EnsembleFilter, fo.ParticleFilter])
def test_a_prior_on_its_bound_is_half_normal(still, kind):
    row = kind(still, {"x": 1}, states={"x": fo.Prior(0, std=1, min=0)}, members=2000).step(0)
    assert (row["x"], row.std["x"]) == pytest.approx((halfnorm.mean(), halfnorm.std()), rel=0.03)


def test_a_sample_out_of_reach_is_reported(still):
    observer = fo.ParticleFilter(still, {"x": 0.1}, states={"x": fo.Prior(0, std=0.1)}, members=100)
    with pytest.warns(fo.ObserverWarning, match="too far from every particle"):
        assert observer.step(0, None, {"x": 1e4}).std["x"] > 0


def test_a_collapse_is_reported(still, monkeypatch):
    monkeypatch.setattr(particle, "MAX_MOVES", 0)
    observer = fo.ParticleFilter(still, {"x": 0.01}, states={"x": fo.Prior(0, std=1)})
    with pytest.warns(fo.ObserverWarning, match="collapsed"):
        observer.step(0, None, {"x": 0.5})
