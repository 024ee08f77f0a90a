"""`Estimate.covariance`, and a covariance as the prior."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import fmu_observers as fo
from fmu_observers.observers import base
from fmu_observers.observers.priors import split_covariance
from tests import linear

NAMES = linear.NAMES
P0 = pd.DataFrame([[1, 0.6, -0.2], [0.6, 0.5, -0.1], [-0.2, -0.1, 0.3]], NAMES, NAMES)
WITH_COVARIANCE = {
    fo.EKF: {},
    fo.UKF: {},
    fo.MHE: {},
    fo.HighGainEKF: {"theta": 1},
    fo.Bank: {"theta": 1, "members": 2},
    fo.EnsembleFilter: {"members": 20},
    fo.ParticleFilter: {"members": 60},
}
pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


def observer_of(kind, model, **options):
    settings = WITH_COVARIANCE.get(kind, {})
    return kind(model, linear.SENSORS, **{"states": linear.STATES} | settings | options)


@pytest.mark.parametrize("kind", list(WITH_COVARIANCE)[:5])
def test_every_estimate_keeps_the_kalman_filters_covariance(linear_model, kind):
    log = linear.record(8)
    estimates = linear.step_through(observer_of(kind, linear_model), log)
    assert list(estimates[0].covariance.index) == list(estimates[0].covariance) == NAMES
    assert_allclose([e.covariance for e in estimates], linear.kalman(log).P, atol=1e-6)


@pytest.mark.parametrize("kind", WITH_COVARIANCE)
def test_a_covariance_is_the_prior(linear_model, kind):
    shuffled = P0.loc[["c", "a", "b"], ["b", "c", "a"]]
    estimate = observer_of(kind, linear_model, covariance=shuffled).step(0, {"u": 0})
    assert_allclose(estimate.covariance, P0, atol=1e-12)
    assert_allclose([estimate.std[name] ** 2 for name in NAMES], np.diag(P0))


@pytest.mark.parametrize("kind", [fo.EKF, fo.UKF])
def test_a_filter_goes_on_from_an_estimate(linear_model, kind):
    log = linear.record(8)
    first = linear.step_through(observer_of(kind, linear_model), log)[3]
    states = {n: fo.Prior(first[n], drift=linear.STATES[n].drift) for n in NAMES}
    second = observer_of(kind, linear_model, states=states, covariance=first.covariance)
    log.y[3] = np.nan  # the first filter has used these
    rest = pd.DataFrame({"time": log.times, "u": log.u, "y1": log.y[:, 0], "y2": log.y[:, 1]})[3:]
    assert_allclose(second.run(rest)[NAMES], linear.kalman(linear.record(8)).x[3:], atol=1e-5)


def test_the_kalman_like_observer_weighs_its_first_sample_by_the_covariance(linear_model):
    observer = observer_of(fo.KalmanLike, linear_model, covariance=P0)
    estimate = observer.step(0, {"u": 0}, {"y1": linear.START[0] + 1})
    gain = P0["a"] / (P0.loc["a", "a"] + linear.NOISE[0] ** 2)
    assert_allclose([estimate[name] for name in NAMES], linear.START + gain, atol=1e-9)
    assert estimate.covariance is None


def test_what_a_covariance_leaves_out_stays_independent(linear_model):
    part = pd.DataFrame([[0.04, 0.02], [0.02, 0.01]], ["gain", "a"], ["gain", "a"])  # singular
    observer = observer_of(fo.UKF, linear_model, unknowns={"gain": fo.Prior()}, covariance=part)
    found = observer.step(0, {"u": 0}).covariance
    assert_allclose(found.loc[part.index, part.index], part)
    assert_allclose(found["b"], [0, linear.STD[1] ** 2, 0, 0], atol=1e-12)


@given(st.integers(0, 1000), st.integers(1, 5))
def test_the_root_gives_back_a_covariance_of_any_rank_and_scale(seed, rank):
    random, names = np.random.default_rng(seed), list("abcde")
    sizes = 10.0 ** random.integers(-9, 9, 5) * (random.random(5) > 0.2)
    factor = sizes[:, None] * random.normal(size=(5, rank))
    matrix = factor @ factor.T
    stds, (_, root) = split_covariance(pd.DataFrame(matrix, names, names), names, str)
    std = np.array(list(stds.values()))
    assert (root == np.tril(root)).all()
    assert (abs((root @ root.T) * np.outer(std, std) - matrix) <= 1e-9 * np.outer(std, std)).all()


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (P0.to_numpy(), "by name"),
        (P0[["a", "b"]], "same names"),
        (P0.rename(index={"a": "aa"}, columns={"a": "aa"}), "'aa' is neither.*Did you mean 'a'"),
        (P0.replace(0.5, np.nan), "finite"),
        (P0.replace(0.5, "high"), "finite"),
        (P0 + np.eye(3, k=1), "symmetric"),
        (P0.replace(0.6, 0.9), "semi-definite"),
        (P0.replace(0.3, -0.3), "semi-definite"),
        (P0.replace(0.3, 0.0), "semi-definite"),
    ],
)
def test_what_is_no_covariance_is_refused(linear_model, covariance, message):
    with pytest.raises(fo.InputError, match=f"covariance: .*{message}"):
        observer_of(fo.EKF, linear_model, covariance=covariance)


def test_a_pickled_estimate_keeps_its_covariance(linear_model):
    estimate = observer_of(fo.EKF, linear_model, covariance=P0).step(0, {"u": 0})
    copy = pickle.loads(pickle.dumps(estimate))
    assert dict(copy) == dict(estimate)
    assert_allclose(copy.covariance, P0)


def test_of_a_large_model_only_the_newest_covariance_is_kept(linear_model, monkeypatch):
    monkeypatch.setattr(base, "MAX_KEPT_STATES", 2)
    log = linear.record(2)
    older, newest = linear.step_through(observer_of(fo.EKF, linear_model), log)
    assert_allclose(newest.covariance, linear.kalman(log).P[-1], atol=1e-6)
    with pytest.raises(fo.InputError, match="before the next step"):
        _ = older.covariance
