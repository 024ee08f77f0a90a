"""Flows and linearisations against closed forms and SciPy, by both interfaces."""

import gc
import pickle

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fmu_observers import InputError, RunError, load
from fmu_observers.fmi.python.discretise import magnus, van_loan
from fmu_observers.fmu_builder.build import cached_fmu
from fmu_observers.models.model import Layout
from tests.fmi.awkward import awkward
from tests.fmi.reference import A, exact_discretisation, exact_flow

STIFF = np.array([[-2000.0, 1500, 0], [1, -1.5, 2], [0, -2, -0.05]])
SOURCES = {
    "Stiff": """model Stiff
      input Real u(start = 0);
      Real x[3](start = {1, 2, 3});
    equation
      der(x[1]) = -2000 * x[1] + 1500 * x[2];
      der(x[2]) = x[1] - 1.5 * x[2] + 2 * x[3] + u;
      der(x[3]) = -2 * x[2] - 0.05 * x[3];
    end Stiff;""",
    "Culture": """model Culture
      parameter Real mu_max = 0.8;
      parameter Real fast = 1;
      input Real D(start = 0.2);
      Real s(start = 2, min = 0), x(start = 0.5, min = 0), probe(start = 1);
      Real mu = mu_max * s / (1 + s);
      output Real y = x * probe;
    equation
      der(s) = D * (5 - s) - mu * x + 0.3 * sin(time);
      der(x) = (mu - D) * x;
      der(probe) = fast * (s * s - probe);
    end Culture;""",
    "Robertson": """model Robertson
      Real a(start = 1), b(start = 0, nominal = 1e-5), c(start = 0);
    equation
      der(a) = -0.04 * a + 1e4 * b * c;
      der(b) = 0.04 * a - 1e4 * b * c - 3e7 * b * b;
      der(c) = 3e7 * b * b;
    end Robertson;""",
    "VanDerPol": """model VanDerPol
      Real x(start = 2), v(start = 0);
    equation
      der(x) = v;
      der(v) = 100 * (1 - x * x) * v - x;
    end VanDerPol;""",
}
both = pytest.mark.parametrize("interface", ["me", "cs"])


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for name, text in SOURCES.items():
        (folder / f"{name}.mo").write_text(text)
    return lambda name: folder / f"{name}.mo"


def dense_noise(n, seed=0):
    root = np.random.default_rng(seed).normal(size=(n, n))
    return root @ root.T


def assert_close(found, wanted, tolerance):
    assert_allclose(found, wanted, rtol=0, atol=tolerance * max(np.abs(wanted).max(), 1e-3))


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(("interface", "tolerance"), [("me", 1e-6), ("cs", 1e-4)])
def test_a_stiff_linear_step_is_exact_at_any_length(source, fmi, interface, tolerance):
    x, Q = np.array([3.0, -1, 2]), dense_noise(3)
    with load(cached_fmu(source("Stiff"), fmi=fmi), interface=interface) as model:
        system = model.system(Layout(inputs=["u"]))
        assert system.has_derivatives == (interface == "me")
        for dt in (1e-4, 0.3, 40.0, 0.007, 5.0):
            step = system.transition(x, [2.0], 7.0, dt, Q, keep=True)
            wanted = (
                exact_flow(x, 2, dt, STIFF, np.eye(3)[1]),
                *exact_discretisation(STIFF, Q, dt),
            )
            for found, exact in zip(step, wanted, strict=True):
                assert_close(found, exact, tolerance)


@pytest.mark.parametrize("quirks", ["euler", "euler ignores_writes", "quantum", "short_steps"])
def test_crude_steps_give_the_exact_transition_too(quirks):
    x, Q, stiffer = np.array([3.0, -1]), dense_noise(2), A * [[30], [1]]
    with load(awkward(quirks), interface="cs") as model:
        system = model.system(Layout(inputs=["u"], values={"a": 30}))
        for dt in (0.05, 6.0, 0.35):
            step = system.transition(x, [2.0], 0.0, dt, Q)
            assert_close(step.x, exact_flow(x, 2, dt, stiffer), 1e-4)
            assert_close(step.matrix, expm(stiffer * dt), 3e-4)
            # Under a fixed step, the noise of a mode that is faster than it is approximate.
            within = 0.05 if quirks == "quantum" else 3e-4
            assert_close(step.covariance, exact_discretisation(stiffer, Q, dt)[1], within)


def integrated(symbolic, x, u, t, dt, Q):
    """The defining equations of a transition, by SciPy."""
    n, arguments = len(x), [symbolic.x, symbolic.u, symbolic.t]
    Φ, W, J = ca.SX.sym("P", n, n), ca.SX.sym("W", n, n), ca.jacobian(symbolic.f, symbolic.x)
    v = ca.vertcat(symbolic.x, ca.vec(Φ), ca.vec(W))
    rhs = ca.vertcat(symbolic.f, ca.vec(J @ Φ), ca.vec(J @ W + W @ J.T + Q))
    f = ca.Function("f", [v, *arguments[1:]], [rhs])
    start = [*x, *np.eye(n).ravel(), *np.zeros(n * n)]
    end = solve_ivp(
        lambda t, v: f(v, u, t).full().ravel(), (t, t + dt), start, "LSODA", rtol=1e-11, atol=1e-12
    ).y[:, -1]
    return end[:n], *(part.reshape(n, n).T for part in np.split(end[n:], 2))


@pytest.mark.parametrize(
    ("interface", "fast", "tolerance", "error"),
    [
        ("me", 1, 1e-7, 2e-5),
        ("me", 1, 1e-11, 1e-8),
        ("me", 1e4, 1e-7, 1e-3),
        ("me", 1e4, 1e-10, 2e-5),
        ("cs", 1, 1e-7, 1e-2),
    ],
)
def test_a_nonlinear_transition_converges_to_its_equations(
    source, interface, fast, tolerance, error
):
    unknowns = {"mu_max": 1, "bias(y)": 0}
    layout = Layout(["D"], ["y"], ["mu"], unknowns, {"fast": fast}, {}, "min", tolerance)
    x, Q = np.array([3, 1, 2, 0.7, 2.0, 0.1]), dense_noise(6)
    with load(source("Culture"), interface=interface) as model:
        system = model.system(layout)
        assert [s.name for s in system.states][3:] == ["mu_max", "der(mu_max)", "bias(y)"]
        step = system.transition(x, [0.3], 0.1, 0.04, Q)
        wanted = integrated(system.symbolic, x, [0.3], 0.1, 0.04, Q)
        for found, exact in zip(step, wanted, strict=True):
            assert_close(found, exact, error)
        assert_close(system.flow(x, [0.3], 0.1, 0.04), wanted[0], 300 * tolerance)


@both
def test_derivatives_and_outputs_follow_the_equations(source, interface):
    layout = Layout([], ["y"], ["mu", "s"], {"mu_max": 0, "bias(y)": 0}, {"D": 0.4}, {}, "h")
    z, u, t = np.array([3, 1, 2, 0.7, 0.1]), np.zeros(0), 0.001
    f = 3600 * np.array([0.8 - 0.525 + 0.3 * np.sin(3.6), 0.125, 7, 0, 0])
    with load(source("Culture"), interface=interface) as model:
        system = model.system(layout)
        s = system.symbolic
        maps = [s.f, s.h, ca.jacobian(s.f, s.x), ca.jacobian(s.h, s.x)]
        exact = [m.full().squeeze() for m in ca.Function("F", [s.x, s.t], maps)(z, t)]
        assert_allclose(exact[0], f)
        assert_allclose(exact[1], [2.1, 0.525, 3])
        methods = (system.derivative, system.output, system.jacobian, system.output_jacobian)
        for method, wanted in zip(methods, exact, strict=True):
            assert_close(method(z, u, t), wanted, 1e-9 if interface == "me" else 1e-2)
        assert system.sparsity()[exact[2] != 0].all()


@both
def test_an_unknown_replaces_the_equation_of_a_computed_variable(source, interface):
    with load(source("Culture"), interface=interface) as model:
        system = model.system(Layout(["D"], ["y"], unknowns={"mu": 0}, values={"mu_max": 0.9}))
        assert system.states[-1].start == pytest.approx(0.6)
        assert_allclose(system.start([0.2], 0.0), [2, 0.5, 1, 0.6])
        grown = system.flow([2, 0.5, 1, 0.3], [0.2], 0.0, 2.0)[1]
        assert grown == pytest.approx(0.5 * np.exp(0.2), rel=1e-6)
        assert ca.depends_on(system.symbolic.f[1], system.symbolic.x[3])


@both
@pytest.mark.parametrize("derivatives", [(-1, 0.7), (0, 0)])
def test_an_unknown_input_follows_its_polynomial(interface, derivatives):
    full = np.zeros((5, 5))
    full[:2, :2], full[0, 2], full[2, 3], full[3, 4] = A, 1, 1, 1
    z = np.array([1.0, 2, 0.5, *derivatives])
    with load(awkward(), interface=interface) as model:
        system = model.system(Layout(measured=["y"], unknowns={"u": 2}))
        step = system.transition(z, [], 0.0, 1.5, np.zeros((5, 5)))
        assert_close(step.x, expm(1.5 * full) @ z, 1e-5)
        assert_close(step.matrix, expm(1.5 * full), 1e-4)
        assert_allclose(system.output_jacobian(z, [], 0.0), [[0, 2, 0.5, 0, 0]], atol=1e-8)


def test_states_carry_their_start_unit_and_bounds():
    bounds = {"tank.level": (0.5, 9), "k": (0.1, 4)}
    layout = Layout(unknowns={"k": 1}, values={"k": 2, "x2": 5}, bounds=bounds, time_unit="h")
    with load(awkward("root")) as model:
        system = model.system(layout)
        level, _, k, derivative = system.states
        assert (level.unit, level.min, level.max, model.states[0].min) == ("m", 0.5, 9, 0)
        assert (k.start, k.min, k.max, derivative.scale) == (2, 0.1, 4, 2)
        assert_allclose(system.start([], 0.0), [1, 5, 2, 0])


@both
def test_systems_of_one_model_do_not_disturb_each_other(interface):
    x = np.array([2.0, 1.0])
    with load(awkward(), interface=interface) as model:
        first = model.system(Layout(inputs=["u"]))
        second = model.system(Layout(values={"u": 4, "a": 3}))
        alone = first.flow(x, [1.0], 0.0, 1.0, keep=True), first.flow(x, [1.0], 1.0, 2.0)
        for _ in range(2):
            assert_close(second.flow(x, [], 5.0, 1.0), exact_flow(x, 4, 1, A * [[3], [1]]), 1e-6)
            first.flow(10 * x, [-3.0], 1.0, 0.1)
            assert np.array_equal(first.flow(x, [1.0], 1.0, 2.0), alone[1])
        assert_close(alone[0], exact_flow(x, 1, 1), 1e-6)


def test_a_time_far_from_zero_costs_no_accuracy():
    with load(awkward()) as model:
        found = model.system(Layout(inputs=["u"])).flow([2, 1], [1], 1.7e9, 0.3)
    assert_close(found, exact_flow([2, 1], 1, 0.3), 1e-7)


@both
def test_many_steps_use_one_instance_and_flat_memory(interface):
    path = awkward("mortal relay", shows=["usage"], flags='canGetAndSetFMUstate="true"')
    with load(path, interface=interface) as model:
        system = model.system(Layout(reported=["instances"]))
        x, used = system.start([], 0.0), []
        before = system.output(x, [], 0.0)
        for k in range(3400):
            x = system.flow(x, [], k / 512, 1 / 512, keep=True)
            if k == 2200:
                gc.collect()
                used.append(len(gc.get_objects()))
        gc.collect()
        assert len(gc.get_objects()) - used[0] < 200
        assert system.output(x, [], 3400 / 512) == before


def test_a_system_and_its_model_survive_pickling():
    with load(awkward(), interface="cs", time_unit="min") as model:
        system = model.system(Layout(inputs=["u"]))
        copy = pickle.loads(pickle.dumps(system))
    assert not copy.has_derivatives
    assert_close(copy.flow([2, 1], [1], 0.0, 30.0), exact_flow([2, 1], 1, 0.5), 1e-6)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (Layout(inputs=["y"]), "'y' is computed"),
        (Layout(measured=["x_1"]), "Did you mean 'x1'"),
        (Layout(unknowns={"x1": 0}), "'x1' is a state"),
        (Layout(unknowns={"y": 0}), "as an input or a parameter"),
        (Layout(unknowns={"pumps": 0}), "must be real"),
        (Layout(unknowns={"bias(y)": 0}), "needs 'y' measured"),
        (Layout(inputs=["u"], unknowns={"'feed & bleed'.q[3]": 0}), "'u' is given twice"),
        (Layout(values={"y": 1}), "cannot be set"),
        (Layout(values={"k": -1}), "allows 0 to inf"),
        (Layout(values={"k": float("nan")}), "finite number"),
        (Layout(values={"pumps": "twins"}), "Did you mean 'twin'"),
        (Layout(values={"pumps": 3}), r"1 \(single\), 2 \(twin\)"),
        (Layout(bounds={"x1": (2, 1)}), "must be below"),
        (Layout(time_unit="kg"), "not a unit of time"),
    ],
)
def test_a_wrong_layout_is_refused_with_the_cause(layout, message):
    with load(awkward()) as model, pytest.raises(InputError, match=message):
        model.system(layout)


def test_wrong_arguments_never_reach_the_binary():
    with load(awkward()) as model:
        system = model.system(Layout(inputs=["u"]))
        with pytest.raises(InputError, match="each of x1, x2"):
            system.flow([1.0], [0.0], 0.0, 1.0)
        with pytest.raises(RunError, match="no finite value for u"):
            system.flow([1.0, 0], [np.nan], 0.0, 1.0)
        with pytest.raises(InputError, match="forward in time"):
            system.flow([1.0, 0], [0.0], 0.0, -1.0)
    with pytest.raises(InputError, match="closed"):
        system.flow([1.0, 0], [0.0], 0.0, 1.0)


@given(st.integers(1, 6), st.floats(-4, 5), st.integers(0, 1000))
def test_the_exponential_solves_the_lyapunov_equation(n, power, seed):
    skew = np.random.default_rng(seed).normal(size=(n, n))
    stable = 10**power * (skew - skew.T - dense_noise(n, seed) - 0.1 * np.eye(n))
    Q = dense_noise(n, seed + 1)
    for found, exact in zip(van_loan(stable, Q), exact_discretisation(stable, Q, 1.0), strict=True):
        assert_close(found, exact, 1e-8)


def test_a_changing_matrix_is_followed_though_the_state_rests():
    Φ, _ = magnus(lambda t: np.array([[np.cos(3 * t)]]), 0.0, 5.0, np.zeros((1, 1)), 1e-9)
    assert Φ[0, 0] == pytest.approx(np.exp(np.sin(15) / 3), rel=1e-7)


@pytest.mark.parametrize("name", ["Robertson", "VanDerPol"])
def test_stiff_nonlinear_models_are_followed_through_their_fast_phases(source, name):
    with load(source(name)) as model:
        system = model.system(Layout())
        s, path = system.symbolic, [system.start([], 0.0)]
        for k in range(3):
            path.append(system.flow(path[-1], [], 40.0 * k, 40.0, keep=True))
    f = ca.Function("f", [s.x], [s.f])
    wanted = solve_ivp(
        lambda t, x: f(x).full().ravel(), (0, 120), path[0], "LSODA", rtol=1e-11, atol=1e-14
    )
    assert_allclose(path[-1], wanted.y[:, -1], rtol=2e-5)
