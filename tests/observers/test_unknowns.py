"""Each key of an unknown is checked against a model or a filter that needs no such key."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.observers.kalman.smoother import smooth
from fmu_observers.observers.signals import read_frame
from tests.export.support import write_study

SOURCE = """
model Lag
  parameter Real k = 1, log_factor = 0, gain = 2;
  input Real u(start = 0);
  Real x(start = 1), colour(start = 0);
  output Real y, rate;
equation
  rate = k*exp(log_factor);
  der(x) = -rate*x + gain*u;
  der(colour) = -colour/3;
  y = x + colour;
end Lag;
"""
STATES = {"x": fo.Prior(1, std=0.2, drift=0.05), "colour": fo.Prior(std=0)}


@pytest.fixture(scope="module")
def lag(tmp_path_factory):
    path = tmp_path_factory.mktemp("lag") / "lag.mo"
    path.write_text(SOURCE)
    return path


@pytest.fixture
def model(lag):
    with fo.load(lag) as model:
        yield model


def record(rows=30, k=0.1, seed=0):
    random = np.random.default_rng(seed)
    u, x, decay = random.normal(size=rows), [1.0], np.exp(-0.5 * k)
    for held in u[:-1]:
        x.append(decay * x[-1] + (1 - decay) / k * 2 * held)
    return pd.DataFrame({"time": 0.5 * np.arange(rows), "u": u, "y": random.normal(x, 0.1)})


def filtered(observer, log):
    return observer.run(log)


def smoothed(observer, log):
    rows = smooth(observer, read_frame(observer.problem, log)[0])
    return pd.DataFrame(rows, columns=observer.columns.names)


@pytest.mark.parametrize("estimate", [filtered, smoothed])
@pytest.mark.parametrize("kind", [fo.EKF, fo.UKF])
def test_a_positive_unknown_is_its_logarithm(model, kind, estimate):
    positive = {"k": fo.Prior(2, std=1.6, drift=0.02, positive=True)}
    ours = estimate(
        kind(model, {"y": 0.1}, states=STATES, unknowns=positive, tolerance=1e-9), record()
    )
    logarithm = {"log_factor": fo.Prior(np.log(2), std=0.8, drift=0.01)}
    theirs = estimate(
        kind(model, {"y": 0.1}, states=STATES, unknowns=logarithm, tolerance=1e-9), record()
    )
    k = np.exp(theirs["log_factor"])
    assert k.iloc[-1] < 0.5
    np.testing.assert_allclose(ours["k"], k, rtol=1e-4)
    np.testing.assert_allclose(ours["std(k)"], k * theirs["std(log_factor)"], rtol=1e-4)
    np.testing.assert_allclose(ours[["x", "std(x)"]], theirs[["x", "std(x)"]], atol=1e-4)


def test_a_positive_unknown_keeps_its_bounds(model):
    unknowns = {"k": fo.Prior(2, std=2, min=0.7, positive=True)}
    table = fo.EKF(model, {"y": 0.1}, states=STATES, unknowns=unknowns).run(record())
    assert table["k"].min() == pytest.approx(0.7)


@pytest.mark.parametrize("estimate", [filtered, smoothed])
@pytest.mark.parametrize("kind", [fo.EKF, fo.UKF])
def test_considered_constants_widen_the_bands_of_the_filter_that_knows_them(model, kind, estimate):
    def run(gain, bias, share=0.0):
        unknowns = {
            "gain": fo.Prior(gain, std=0.3 * share, consider=bool(share)),
            "bias(y)": fo.Prior(bias, std=0.2 * share, consider=bool(share)),
        }
        options = {"unknowns": unknowns, "prior_correlations": {"gain, bias(y)": -0.6}}
        return estimate(kind(model, {"y": 0.1}, states=STATES, **options), record(k=1))

    ours, exact = run(1.7, 0.1, 1.0), run(1.7, 0.1)
    a, b = run(2.0, 0.1)["x"] - exact["x"], run(1.7, 0.3)["x"] - exact["x"]
    np.testing.assert_allclose(ours[["x", "gain"]], exact[["x", "gain"]], atol=1e-6)
    variance = exact["std(x)"] ** 2 + a**2 + b**2 - 1.2 * a * b
    np.testing.assert_allclose(ours["std(x)"] ** 2, variance, rtol=1e-4)
    np.testing.assert_allclose(ours["std(gain)"], 0.3)


def test_a_bound_moves_no_considered_constant(model):
    states = STATES | {"x": fo.Prior(1, std=0.2, drift=0.05, min=0)}
    unknowns = {"gain": fo.Prior(2, std=0.5, consider=True)}
    table = fo.EKF(model, {"y": 0.1}, states=states, unknowns=unknowns).run(record(k=1))
    assert (table["x"] == 0).any() and (table["gain"] == 2).all()


@pytest.mark.parametrize("kind", [fo.EKF, fo.UKF])
def test_coloured_noise_is_a_first_order_state(model, kind):
    unknowns = {"bias(y)": fo.Prior(std=0.4, correlation_time=3)}
    ours = kind(model, {"y": 0.1}, states=STATES, unknowns=unknowns).run(record(k=1))
    states = STATES | {"colour": fo.Prior(std=0.4, drift=0.4 * np.sqrt(2 / 3))}
    theirs = kind(model, {"y": 0.1}, states=states).run(record(k=1))
    shared = ["x", "std(x)", "log_likelihood"]
    np.testing.assert_allclose(
        ours[[*shared, "bias(y)", "std(bias(y))"]],
        theirs[[*shared, "colour", "std(colour)"]],
        atol=1e-6,
    )


def test_an_unknown_for_each_run_starts_again_with_its_batch(model):
    first, second = record(k=0.5), record(k=2, seed=1)
    log = pd.concat([first.assign(lot=1), second.assign(lot=2, time=second["time"] + 20)])
    options = {"states": STATES, "unknowns": {"k": fo.Prior(std=0.5, positive=True, per_run=True)}}
    both = fo.EKF(model, {"y": 0.1}, batch="lot", **options).run(log)
    alone = fo.EKF(model, {"y": 0.1}, **options).run(second)
    np.testing.assert_allclose(both[["k", "std(k)"]][30:], alone[["k", "std(k)"]], rtol=1e-5)


def test_other_kinds_say_what_they_do_instead(model):
    unknowns = {"k": fo.Prior(std=2, positive=True), "gain": fo.Prior(consider=True)}
    with pytest.warns(fo.ObserverWarning) as caught:
        observer = fo.EnsembleFilter(model, {"y": 0.1}, members=12, unknowns=unknowns)
    said = " ".join(str(warning.message) for warning in caught)
    assert "keeps k above zero" in said and "goes on estimating gain" in said
    assert observer.run(record(8))["k"].min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknowns": {"log_factor": {"positive": True}}}, "starts at 0"),
        ({"unknowns": {"k": {"positive": True, "order": 1}}}, "does not go with `order`"),
        ({"unknowns": {"k": {"consider": True, "drift": 1}}}, "does not go with `drift`"),
        ({"unknowns": {"k": {"correlation_time": 1}}}, "is for the `bias"),
        ({"prior_correlations": {"x, k": 0.5}}, "no estimated variable 'k'"),
    ],
)
def test_refusals(lag, tmp_path, options, message):
    with pytest.raises(fo.InputError, match=message):
        write_study(
            tmp_path, record(), model=str(lag), measurements={"y": 0.1}, **options
        ).estimate()
