"""Algebraic loops in the generated C."""

import casadi as ca
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from pytest import approx
from scipy.optimize import brentq, fsolve

import fmu_observers as fo
from fmu_observers.fmu_builder.build import cached_fmu
from tests.fmu_builder.conftest import run  # noqa: F401
from tests.modelica.evaluation import value

# Each loop has inputs of its own, and a trap of its own.
HARD = """
input Real a(start = 1), b(start = 0.001), c, d(start = 1), e(start = 2), f(start = 1), g, h, m;
Real branch(start = 2) "Newton's method from the start would find a - 1";
Real pH(start = 7), H "Has negative roots beyond its poles";
Real q "Singular at no flow";
Real v "Its residual is all rounding near zero";
Real cold(start = 1) "Has a removable pole";
Real flat "Flat at the start";
Real p(start = 1), r(start = 1), s;
Real idle, borne "Undecided at no flow";
equation
(branch - a)^2 = 1;
H = 10^(-pH);
H + b = 1e-14/H + 0.01*1.8e-5/(1.8e-5 + H);
4e8*q*abs(q) = c;
exp(v) - 1 + v = g;
(cold - 3)/log(cold/3) = e;
max(flat - 1, 0) + min(flat + 1, 0) + 0*sin(flat) = h;
p*r + s = 3*d; p - r^3 = f - 1; s = exp(p - r);
idle = m*borne; idle + idle^3 = 2*m + (2*m)^3 + m*(borne - 2);
"""
NAMES = ["branch", "H", "q", "v", "cold", "flat", "p", "r", "s"]


def reference(a, b, c, d, e, f, g, h):
    def root(function, low, high):
        return brentq(function, low, high, xtol=1e-300, rtol=1e-15)

    def coupled(w):
        return [w[0] * w[1] + np.exp(w[0] - w[1]) - 3 * d, w[0] - w[1] ** 3 - f + 1]

    p, r = fsolve(coupled, [1.5, 1.1], xtol=1e-13)
    return [
        a + 1,
        root(lambda H: H + b - 1e-14 / H - 0.01 * 1.8e-5 / (1.8e-5 + H), 1e-16, 1),
        np.sign(c) * np.sqrt(abs(c) / 4e8),
        root(lambda v: np.expm1(v) + v - g, -50, 50),
        root(lambda x: (x - 3) / np.log(x / 3) - e, 1e-9, 1e3),
        h + np.sign(h),
        p,
        r,
        np.exp(p - r),
    ]


@pytest.fixture
def hard(source, run):  # noqa: F811
    return run(cached_fmu(source(HARD))).start()


def points(count):
    draw = np.random.default_rng(1).uniform
    for _ in range(count):
        signs = np.sign(draw(-1, 1, 3))
        yield {
            "a": draw(-20, 20),
            "b": draw(0, 0.03),
            "c": signs[0] * 10 ** draw(-8, 6),
            "d": draw(0.8, 1.5),
            "e": draw(1, 8),
            "f": draw(0.9, 1.5),
            "g": signs[1] * 10 ** draw(-11, 1),
            "h": signs[2] * draw(0.1, 9),
        }


def test_roots_are_right_and_do_not_depend_on_earlier_calls(hard):
    found = [hard.set(**point).get(*NAMES) for point in points(200)]
    for point, values in zip(points(200), found, strict=True):
        assert values == approx(reference(**point), rel=1e-9, abs=1e-15), point
    assert [hard.set(**point).get(*NAMES) for point in list(points(200))[::-1]] == found[::-1]
    assert hard.set(c=0, g=0).get("q", "v", "idle") == approx([0, 0, 0], abs=1e-15)
    assert hard.set(m=0.5).get("idle", "borne") == approx([1, 2])


def test_derivatives_are_those_of_the_implicit_function_theorem(hard):
    point = {"a": 3, "b": 0.008, "c": -50, "d": 1.2, "e": 5, "f": 1.3, "g": 0.7, "h": 2}
    found = hard.set(**point, m=1).jacobian(NAMES, list(point))
    for slopes, (name, x) in zip(found.T, point.items(), strict=True):
        up, down = (np.array(reference(**point | {name: x * (1 + k)})) for k in (1e-5, -1e-5))
        assert slopes == approx((up - down) / (2e-5 * x), rel=1e-6, abs=1e-12)


def test_a_loop_with_no_solution_is_an_error_on_every_path(source, run, monkeypatch):  # noqa: F811
    path = source("""Real x(start = 1), y(start = 1), hidden;
        equation der(x) = -1; y^2 = x; hidden = max(y, 0);""")
    instance = run(cached_fmu(path)).start().set(x=-1)
    with pytest.raises(FMICallException):
        instance.get("hidden")
    assert "no solution is found for the algebraic loop in y" in instance.log[-1]
    assert instance.set(x=4).get("hidden") == approx([2])
    for interface, native in (("cs", "1"), ("me", "1"), ("me", "0")):
        monkeypatch.setenv("FMU_OBSERVERS_NATIVE", native)
        with (
            fo.load(path, interface=interface) as model,
            pytest.raises(fo.RunError, match="no solution is found for the algebraic loop in y"),
        ):
            fo.simulate(model, 3, 0.7, outputs=["hidden"])


def test_a_long_linear_loop_is_explicit_and_accurate(compiled):
    n = 300
    model = compiled(f"""parameter Real G = 3, loss = 20; input Real u(start = 1); Real T[{n}];
        equation T[1] = u; T[{n}] = 0;
        for i in 2:{n - 1} loop G*(T[i - 1] - 2*T[i] + T[i + 1]) = loss*(T[i] - 0.1); end for;""")
    A = np.diag([-4.0 - 20] * (n - 2)) + 2 * np.eye(n - 2, k=1) + 2 * np.eye(n - 2, k=-1)
    exact = np.linalg.solve(A, -2.0 - 2 * 5 * np.eye(n - 2)[0])
    assert [value(model, f"T[{i}]", u=5, G=2) for i in (2, 5, n - 1)] == approx(exact[[0, 3, -1]])
    assert not model.why_not_explicit


def test_coefficients_that_vary_need_no_pivot(compiled):
    model = compiled("""input Real angle; Real x, y;
        equation cos(angle)*x - sin(angle)*y = 1; sin(angle)*x + cos(angle)*y = 2;""")
    assert [value(model, name, angle=ca.pi / 2) for name in "xy"] == approx([2, -1])


def test_a_long_nonlinear_chain_and_a_mass_matrix(simulated):
    n = 40
    last = simulated(
        f"""Real T[{n}](each start = 0.5), x[3](start = {{1, 2, 3}});
        equation T[1] = x[1]; T[{n}] = 0;
        for i in 2:{n - 1} loop T[i - 1] - 2*T[i] + T[i + 1] = 3*T[i] + 0.1*T[i]^3; end for;
        for i in 1:3 loop x[i]*der(x[i]) + x*der(x) = -4*x[i]^2; end for;""",
        0.1,
        0.1,
    ).iloc[-1]
    T, x = (
        last[[f"{name}[{i + 1}]" for i in range(k)]].to_numpy() for name, k in (("T", n), ("x", 3))
    )
    assert np.diff(T, 2) == approx(3 * T[1:-1] + 0.1 * T[1:-1] ** 3, abs=1e-11)
    assert (x**2).sum() == approx(14 * np.exp(-0.2))
