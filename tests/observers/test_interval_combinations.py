"""Hidden states that samples narrow through the dynamics. SciPy gives the truth."""

from fractions import Fraction
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp

import fmu_observers as fo
from fmu_observers.observers.interval.polynomials import Factors
from tests.runtime.support import native

MODELS = Path(__file__).parents[2] / "benchmarks"


def truth_of(rates, start, stop, step):
    times = np.arange(0, stop + step / 2, step)
    run = solve_ivp(
        rates, (0, times[-1]), list(start.values()), "DOP853", times, rtol=1e-11, atol=1e-13
    )
    return pd.DataFrame({"time": times, **dict(zip(start, run.y, strict=True))})


def sampled(truth, bounds, seed=0):
    random = np.random.default_rng(seed)
    noisy = {name: truth[name] + random.uniform(-b, b, len(truth)) for name, b in bounds.items()}
    return pd.DataFrame({"time": truth["time"], **noisy})


def bounded(model, log, bounds, starts, **options):
    with fo.load(model) as loaded:
        sensors = {name: fo.Sensor(bound=bound) for name, bound in bounds.items()}
        states = {name: fo.Prior(ends) for name, ends in starts.items()}
        return fo.IntervalObserver(loaded, sensors, states=states, **options).run(log)


def final_width(table, truth, name):
    lower, upper = table[f"lower({name})"], table[f"upper({name})"]
    assert truth[name].between(lower, upper).all()
    return (upper - lower).iloc[-1]


def written(folder, equations):
    path = folder / "model.mo"
    path.write_text(f"model M Real x, v, a; equation {equations} end M;")
    return path


def two_steps(t, state):
    x1, x2, s1, s2 = state
    r1, r2 = 1.2 * s1 / (7.1 + s1) * x1, 0.74 * s2 / (9.28 + s2 + s2**2 / 256) * x2
    return [
        r1 - 0.17 * x1,
        r2 - 0.17 * x2,
        0.34 * (5.8 - s1) - 42.14 * r1,
        0.34 * (52 - s2) + 116.5 * r1 - 268 * r2,
    ]


@pytest.mark.parametrize(
    ("unknowns", "share"),
    [
        ({"mu1max": (1, 1.4), "mu2max": (0.6, 0.9)}, 0.15),
        ({"mu1": (0, 1.2), "mu2": (0, 0.8)}, 0.3),
        ({"k1": (40, 44), "k3": (260, 280), "S2in": (50, 54)}, 0.3),
    ],
    ids=["growth constants", "whole growth laws", "yields and feed"],
)
def test_a_digesters_biomass_follows_from_its_substrates(unknowns, share):
    truth = truth_of(two_steps, {"X1": 0.5, "X2": 0.7, "S1": 1, "S2": 3}, 30, 0.5)
    bounds, starts = {"S1": 0.05, "S2": 0.2}, {"X*": (0, 2), "S1": (0, 3), "S2": (0, 10)}
    table = bounded(
        MODELS / "am2.mo",
        sampled(truth, bounds).assign(D=0.34),
        bounds,
        starts,
        unknowns={name: fo.Prior(min=low, max=high) for name, (low, high) in unknowns.items()},
        slack=0.02,
    )
    for name in ("X1", "X2"):
        assert final_width(table, truth, name) < share * truth[name].iloc[-1]


@pytest.fixture(scope="module")
def lotka(tmp_path_factory):
    """The truth, and a study of it with further lines."""
    folder = tmp_path_factory.mktemp("lotka")
    truth = truth_of(
        lambda t, s: [(1.5 - s[1]) * s[0], (s[0] - 3) * s[1]], {"x": 1, "y": 1}, 20, 0.1
    )
    sampled(truth, {"x": 0.15}).to_csv(folder / "log.csv", index=False)

    def study(lines=""):
        (folder / "study.toml").write_text(
            f"model = '{MODELS / 'lotka.mo'}'\ndata = 'log.csv'\ninputs.u = 0\n"
            "measurements.x.bound = 0.15\nstates.x.start = [0.5, 1.5]\nstates.y.start = [0.5, 2]\n"
            f"[observer]\nkind = 'interval'\n{lines}"
        )
        return fo.Study.load(folder / "study.toml")

    return truth, study


def test_the_predator_follows_from_its_prey_on_both_paths(lotka):
    truth, study = lotka
    result = study().estimate()
    assert final_width(result.to_pandas(), truth, "y") < 0.5 * truth["y"].iloc[-1]
    assert result.verdict.trusted
    with native(False):
        pd.testing.assert_frame_equal(study().estimate().to_pandas(), result.to_pandas())


def test_a_box_that_keeps_growing_is_doubted(lotka):
    result = lotka[1]("combinations = false").estimate()
    (record,) = result.verdict.records
    assert (record.code, record.place, result.verdict.trusted) == ("growing-bounds", "y", False)
    assert "midpoint is no estimate" in record.text
    assert "the radius of convergence is" in result.facts["convergence"]


@pytest.mark.parametrize(
    ("equations", "rates", "most"),
    [
        ("der(v) = sin(time); der(a) = 0;", lambda t, x, v, a: [np.sin(t), 0], 0.05),
        ("der(v) = -x; der(a) = 0;", lambda t, x, v, a: [-x, 0], 0.1),
        ("der(v) = -9*sin(x); der(a) = 0;", lambda t, x, v, a: [-9 * np.sin(x), 0], 0.5),
        ("der(v) = a - x; der(a) = 0;", lambda t, x, v, a: [a - x, 0], 0.5),
    ],
    ids=["free mass", "spring", "pendulum", "spring with a load"],
)
def test_a_speed_follows_from_positions(tmp_path, equations, rates, most):
    truth = truth_of(lambda t, s: [s[1], *rates(t, *s)], {"x": 1, "v": 0.3, "a": 0.2}, 20, 0.05)
    model, bounds = written(tmp_path, f"der(x) = v; {equations}"), {"x": 0.02}
    given = (model, sampled(truth, bounds), bounds, {"*": (-2, 2)})
    assert final_width(bounded(*given), truth, "v") < most
    assert final_width(bounded(*given, combinations=False), truth, "v") > 4


def test_poles_far_faster_than_the_rows_cost_nothing_and_stay_safe(tmp_path):
    truth = truth_of(lambda t, s: [s[1], 0, 0], {"x": 1, "v": 0.3, "a": 0.2}, 1e5, 1e4)
    model = written(tmp_path, "der(x) = v; der(v) = 0; der(a) = 0;")
    table = bounded(model, sampled(truth, {"x": 1e-6}), {"x": 2e-6}, {"*": (-2, 2)})
    assert final_width(table, truth, "v") < 4.001


def test_a_sample_that_only_a_combination_rules_out_is_a_fault(tmp_path):
    model = written(tmp_path, "der(x) = v; der(v) = 0; der(a) = 0;")
    times = np.arange(0, 20, 0.1)
    log = pd.DataFrame({"time": times, "x": np.minimum(times, 20 - times * 1.2)})
    bounded(model, log, {"x": 0.02}, {"*": (-2, 2)}, combinations=False)
    with pytest.raises(fo.RunError, match=r"At time 9\.\d no state"):
        bounded(model, log, {"x": 0.02}, {"*": (-2, 2)})


@given(st.lists(st.floats(0.1, 10), min_size=5, max_size=5))
def test_multiplying_out_keeps_the_value(numbers):
    x, (k, *point) = ca.SX.sym("x", 4), numbers
    a, b, c, d = ca.vertsplit(x)
    rate = (
        k * a * b / (c + a)
        + ca.if_else(d > 1, a, b) * (c - 2 * d) / 3
        - (a + b) * (a - ca.exp(c / 9))
    )
    factors = Factors(x)
    (polynomial,) = factors.expand(rate, {3: 0.7})
    rebuilt = sum(float(share) * factors.term(m) for m, share in polynomial.items())
    assert all(isinstance(share, Fraction) for share in polynomial.values())
    one, other = ca.Function("both", [x], [rate, rebuilt])(point)
    assert float(other) == pytest.approx(float(one), abs=1e-11)


@pytest.mark.parametrize(("sign", "opposing"), [("+", []), ("-", [("v", "x")])])
def test_convergence_of_a_linear_model_has_a_closed_form(tmp_path, sign, opposing):
    path = written(tmp_path, f"der(x) = -x + v; der(v) = -3*v {sign} x; der(a) = -5*a;")
    with fo.load(path) as model:
        observer = fo.IntervalObserver(
            model,
            {"x": fo.Sensor(bound=0.1)},
            states={"*": fo.Prior((-1, 1))},
            gain=[2, 0, 0],
            slack=1e-5,
        )
        found = observer.convergence({})
        last = fo.estimate_continuous(observer, [0, 10], {"x": lambda t: 0.0}).iloc[-1]
    # w' = [[-3, 1], [1, -3]] w + (2·2·0.1, 0), whose poles are -2 and -4.
    assert (found.opposing, found.cooperative) == (opposing, not opposing)
    assert (found.rate, found.radius) == pytest.approx((2, 0.4 / 2))
    assert found.widths == pytest.approx({"x": 0.15, "v": 0.05, "a": 0})
    for name in "xv":
        width = last[f"upper({name})"] - last[f"lower({name})"]
        assert width == pytest.approx(found.widths[name], rel=0.02)
