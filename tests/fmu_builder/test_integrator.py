"""Co-Simulation steps, against closed forms and published values."""

import math
import re

import casadi as ca
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from hypothesis import given, strategies as st
from scipy.linalg import expm

from fmu_observers.common.variables import Variable
from tests.fmu_builder.support import equations_of

# Mazzia and Magherini, "Test Set for Initial Value Problem Solvers", problem ROBER at t = 1e11.
ROBERTSON = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
CASES = {
    "follower": lambda s: -s.k * (s.x - ca.cos(s.time)) - ca.sin(s.time),
    "draining": lambda s: -s.k * ca.sqrt(s.x),
    "runaway": lambda s: s.x**2,
    "switched": lambda s: ca.if_else(s.time > s.k, 1, 0),
    "chattering": lambda s: ca.if_else(s.x > 0, -1, 2),
}


@pytest.fixture(scope="module")
def scalar_fmu(built):
    variables = [
        Variable("x", "state", 1.0),
        Variable("k", "parameter", 1.0),
        Variable("case", "parameter", 0, type="integer"),
    ]

    def write(s):
        return {"x": sum(ca.if_else(s.case == i, f(s), 0) for i, f in enumerate(CASES.values()))}

    return built(equations_of("scalar", variables, write))


@pytest.fixture
def scalar(scalar_fmu, run):
    return lambda case, **values: run(scalar_fmu).set(case=list(CASES).index(case), **values)


@pytest.fixture(scope="module")
def linear_fmu(built):
    variables = [Variable(f"x{i}", "state", 1.0) for i in range(3)]
    variables += [Variable(f"a{i}{j}", "parameter", 0.0) for i in range(3) for j in range(3)]

    def write(s):
        v = vars(s)
        return {f"x{i}": sum(v[f"a{i}{j}"] * v[f"x{j}"] for j in range(3)) for i in range(3)}

    return built(equations_of("linear", variables, write))


def test_robertson_matches_the_published_solution(built, run):
    equations = equations_of(
        "robertson",
        [
            Variable("a", "state", 1.0, nominal=1e-6),
            Variable("b", "state", 0.0, nominal=1e-10),
            Variable("c", "state", 0.0),
        ],
        lambda s: {
            "a": -0.04 * s.a + 1e4 * s.b * s.c,
            "b": 0.04 * s.a - 1e4 * s.b * s.c - 3e7 * s.b**2,
            "c": 3e7 * s.b**2,
        },
    )
    result = run(built(equations)).start().step(0, 1e11).get("a", "b", "c")
    np.testing.assert_allclose(result, ROBERTSON, rtol=1e-8)


@pytest.mark.parametrize("rate", [1.0, 1e3, 1e9])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, None])
def test_the_error_follows_the_tolerance(scalar, rate, tolerance):
    instance = scalar("follower", k=rate, x=2.0).start(tolerance=tolerance)
    errors = [
        instance.step(t, 2).get("x")[0] - math.cos(t + 2) - math.exp(-rate * (t + 2))
        for t in range(0, 10, 2)
    ]
    assert np.abs(errors).max() < 5 * (tolerance or 1e-10)


def test_a_loose_tolerance_is_used(scalar):
    x = scalar("follower").start(tolerance=1e-3).step(0, 10).get("x")[0]
    assert 1e-8 < abs(x - math.cos(10)) < 1e-3


def test_stiff_linear_systems_follow_the_exponential(linear_fmu, run):
    instance = run(linear_fmu).start()

    @given(st.integers(0, 2**32 - 1), st.floats(0, 5), st.integers(1, 7))
    def check(seed, decades, count):
        rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
        A = rotation @ np.array([[-0.1, 1, 0], [-1, -0.1, 2], [0, 0, -(10**decades)]]) @ rotation.T
        instance.set(x0=1.0, x1=1.0, x2=1.0, **{f"a{i}{j}": A[i, j] for i, j in np.ndindex(3, 3)})
        for i in range(count):
            instance.step(i * 5 / count, 5 / count)
        assert instance.get("x0", "x1", "x2") == pytest.approx(expm(5 * A).sum(axis=1), abs=2e-9)

    check()


def test_differences_through_a_step_are_clean(scalar):
    instance = scalar("draining").start()
    ends = [instance.set(x=x).step(0, 1).get("x")[0] for x in (4 - 1e-7, 4 + 1e-7)]
    assert (ends[1] - ends[0]) / 2e-7 == pytest.approx(0.75, abs=1e-7)


def test_trial_points_outside_the_domain_are_survived(scalar):
    x = scalar("draining").start(tolerance=1e-2).step(0, 1.9).get("x")[0]
    assert x == pytest.approx(0.05**2, abs=1e-3)


@pytest.mark.parametrize("inflow", [0.0, 1e-8, 1e-5, 1e-3])
def test_a_tank_runs_dry_and_fills_again(tank_fmu, run, inflow):
    instance = run(tank_fmu).set(inflow=inflow).start().step(0, 1e4)
    assert instance.get("level") == pytest.approx([(2 * inflow) ** 2], abs=1e-10)
    assert instance.set(inflow=1.0).step(1e4, 1e4).get("level") == pytest.approx([4.0], rel=1e-9)


def test_a_late_clock_costs_no_accuracy(scalar):
    early, late = (scalar("draining", k=1e6).start().step(t, 1e-6).get("x") for t in (0, 1.7e9))
    assert early == late == pytest.approx([0.25], rel=1e-9)


def test_a_jump_late_in_a_long_step_is_crossed(scalar):
    x = scalar("switched", x=0.0, k=1e6).start().step(0, 1e6 + 10).get("x")
    assert x == pytest.approx([10.0], abs=1e-6)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("runaway", r"time (1|0\.9{8}\d*): no step is short enough"),
        ("chattering", r"time 1(\.0{5}\d*)?: .* switches back and forth"),
        ("follower", "too many steps"),
    ],
)
def test_a_hopeless_step_says_where_and_why(scalar, case, message):
    instance = scalar(case).start()
    with pytest.raises(FMICallException):
        instance.step(0, 1e6)
    assert re.search(message, instance.log[-1])
    assert instance.get("x", "time") == [1.0, 0.0]
