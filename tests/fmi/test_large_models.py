"""Sparse integration, and derivatives along directions, against SciPy and closed forms."""

import zipfile

import numpy as np
import pytest
from lxml import etree
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fmu_observers as fo
from fmu_observers.fmi import engine
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE
from fmu_observers.models.model import Layout
from fmu_observers.runtime.sparsity import Pattern, factor_plan

NO_INPUTS = np.zeros(0)
SIDE = 11
# Its factors fill in, and `far` acts only once x[1,1] has cooled.
PLATE = """model Plate
  parameter Real k = 2000, loss = 1, far = 0;
  Real x[11, 11](each start = 1), mean(start = 1);
  output Real corner = x[1, 1]^2 + x[2, 1];
equation
  for i in 1:11, j in 1:11 loop
    der(x[i, j]) = k*(x[max(i - 1, 1), j] + x[min(i + 1, 11), j] + x[i, max(j - 1, 1)]
      + x[i, min(j + 1, 11)] - 4*x[i, j]) - loss*i*x[i, j]^2/5
      + (if i + j == 22 then far*noEvent(max(0.8 - x[1, 1], 0)) else 0);
  end for;
  der(mean) = x[6, 6] - mean;
end Plate;"""
# No diagonal helps the pivots, and the modes are fast and hardly damped.
SPRINGS = """model Springs
  Real x[60](each start = 0), v[60](each start = 0);
equation
  for i in 1:60 loop
    der(x[i]) = v[i];
    der(v[i]) = 400*((if i > 1 then x[i - 1] else 0) - 2*x[i] + (if i < 60 then x[i + 1] else 0))
      - (if i == 1 then 1e6 else 0.01)*v[i];
  end for;
end Springs;"""
BALL = """model Ball
  Real h(start = 1), v(start = 0), w(start = 0);
  discrete Real rate(start = 1, fixed = true);
equation
  der(h) = v;
  der(v) = -9.81;
  der(w) = rate;
  when h < 0.5 then rate = -2; end when;
  when h < 0 then reinit(v, -0.8*pre(v)); end when;
end Ball;"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    for name, text in {"Plate": PLATE, "Springs": SPRINGS, "Ball": BALL}.items():
        (folder / f"{name}.mo").write_text(text)
    return folder


def plate(folder, declared="built", **options):
    """The plate, or its binary as another tool's FMU with those dependencies."""
    built = fo.load(folder / "Plate.mo", **options)
    if declared == "built":
        return built
    target = folder / f"{declared}.fmu"
    with built, zipfile.ZipFile(built.path) as old, zipfile.ZipFile(target, "w") as new:
        root = etree.fromstring(old.read("modelDescription.xml"))
        if declared != "right":
            etree.strip_attributes(root, "providesDirectionalDerivative")
        if declared == "none":
            etree.strip_attributes(root, "dependencies")
        if declared == "wrong":
            root.find("ModelStructure/Derivatives")[40].set("dependencies", "")
            root.find("ModelStructure/Outputs")[0].set("dependencies", "")
        new.writestr(zipfile.ZipInfo("modelDescription.xml"), etree.tostring(root))
        for name in sorted(set(old.namelist()) - {"modelDescription.xml", EQUATIONS_FILE}):
            new.writestr(zipfile.ZipInfo(name), old.read(name))
    return fo.load(target, **options)


def plate_flow(z, dt):
    """z is x, the mean, and the loss with its rate."""

    def rates(_, z):
        x = z[: SIDE**2].reshape(SIDE, SIDE)
        wide = np.pad(x, 1, "edge")
        around = wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]
        dx = 2000 * (around - 4 * x) - z[-2] * np.arange(1, SIDE + 1)[:, None] * x**2 / 5
        return [*dx.ravel(), x[5, 5] - z[-3], z[-1], 0]

    return solve_ivp(rates, (0, dt), z, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]


def row_error(found, exact):
    return (np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()


@pytest.fixture(scope="module")
def exact():
    """A start, two directions, and where they are after 1 s."""
    random = np.random.default_rng(0)
    z = np.append(random.uniform(0.9, 1.1, SIDE**2 + 1), [1, 0.5])
    S = 1e-3 * random.normal(size=(len(z), 2))
    moved = [(plate_flow(z + column, 1) - plate_flow(z - column, 1)) / 2 for column in S.T]
    return z, S, plate_flow(z, 1), np.transpose(moved)


@pytest.mark.parametrize("declared", ["built", "right", "none", "wrong"])
def test_a_stiff_plate_takes_few_steps_and_few_evaluations_on_both_paths(folder, exact, declared):
    z, S, after, moved = exact
    with plate(folder, declared, interface="me") as model:
        plain = model.system(Layout(measured=["corner", "mean"], unknowns={"loss": 1}))
        found, fast = plain.engine.capabilities, NativeSystem(plain)
        assert bool(found.probed) == (declared in ("none", "wrong"))
        assert found.sparse_outputs == (declared == "right")
        assert found.directional == (declared in ("built", "right"))
        for system in (fast, plain):
            assert_allclose(system.flow(z, NO_INPUTS, 0, 1), after, rtol=2e-6)
            assert system.counts["steps"] < 400  # explicit steps would be 5,000
        assert fast.counts["rhs"] < 30 * fast.counts["steps"]
        ended, directions = fast.tangent(z, NO_INPUTS, 0, 1, S)
        assert_allclose(ended, after, rtol=2e-6)
        assert row_error(directions, moved) < 0.01
        H = np.zeros((2, len(z)))
        H[0, [0, SIDE]], H[1, -3] = (2 * z[0], 1), 1
        for system in (fast, plain):
            assert_allclose(system.output_jacobian(z, NO_INPUTS, 0), H, atol=1e-8)
            assert_allclose(system.output_tangent(z, NO_INPUTS, 0, S), H @ S, atol=1e-10)


def test_the_fmus_own_solver_is_sparse_too(folder):
    with plate(folder, interface="cs") as model:
        table = fo.simulate(model, 1, 1)
    expected = plate_flow(np.append(np.ones(SIDE**2 + 2), 0), 1)[:-2]
    assert_allclose(table.iloc[-1, 1 : SIDE**2 + 2], expected, rtol=1e-7)


def test_a_dependency_that_probing_did_not_see_is_told_and_leaves_dense_results_right(folder):
    with plate(folder, "none") as model:
        with pytest.warns(fo.ObserverWarning, match="Setting far changes nothing"):
            system = NativeSystem(model.system(Layout(values={"far": 1000})))
        x = np.full(SIDE**2 + 1, 0.5)
        assert system.jacobian(x, NO_INPUTS, 0)[SIDE**2 - 1, 0] == pytest.approx(-1000)
        with pytest.warns(fo.ObserverWarning, match=r"der\(x\[11,11\]\) depends on a state"):
            system.tangent(x, NO_INPUTS, 0, 0.01, np.ones((len(x), 1)))


def test_fast_oscillations_of_a_stiff_chain_survive_in_the_flow_and_in_directions(folder):
    with fo.load(folder / "Springs.mo") as model:
        system = NativeSystem(model.system(Layout()))
        rest, random = np.zeros(120), np.random.default_rng(0)
        A = system.jacobian(rest, NO_INPUTS, 0)
        x = random.normal(size=120)
        assert_allclose(system.flow(x, NO_INPUTS, 0, 1), expm(A) @ x, atol=1e-4)
        S = random.normal(size=(120, 20)) * np.repeat([1, 20], 60)[:, None]
        S[60] = 0
        starts = np.repeat([0, 0.3, 0.9, 1], 5)
        moved = np.transpose([expm(A * (1 - s)) @ c for s, c in zip(starts, S.T, strict=True)])
        found = system.tangent(rest, NO_INPUTS, 5, 1, S, starts)[1]
        assert row_error(found, moved) < 0.05


def test_a_strong_effect_with_no_way_back_keeps_the_covariance_exact(tmp_path):
    (tmp_path / "Fan.mo").write_text("""model Fan
      Real a[34](each start = 0), b[34](each start = 0), c[34](each start = 0);
    equation
      for i in 1:34 loop
        der(a[i]) = -i*a[i]/4; der(b[i]) = 1e5*a[i] - b[i]; der(c[i]) = 1e3*b[i];
      end for;
    end Fan;""")
    with fo.load(tmp_path / "Fan.mo") as model:
        system = NativeSystem(model.system(Layout()))
        step = system.transition(np.zeros(102), NO_INPUTS, 0, 1, np.eye(102))
    for i in (0, 33):
        A, cell = np.array([[-(i + 1) / 4, 0, 0], [1e5, -1, 0], [0, 1e3, 0]]), slice(i, None, 34)
        nodes, weights = np.polynomial.legendre.leggauss(30)
        roots = [expm(A * (node + 1) / 2) for node in nodes]
        W = sum(weight / 2 * root @ root.T for weight, root in zip(weights, roots, strict=True))
        assert_allclose(step.matrix[cell, cell], expm(A), rtol=1e-6, atol=1e-12)
        assert_allclose(step.covariance[cell, cell], W, rtol=1e-6)


@pytest.mark.parametrize("interface", ["me", "cs"])
@pytest.mark.parametrize("native", [True, False])
def test_directions_pass_a_switch_and_a_jump(folder, interface, native):
    def after(h, v, w):
        down, half = ((v + np.sqrt(v * v + 2 * 9.81 * (h - at))) / 9.81 for at in (0, 0.5))
        up, left = 0.8 * (9.81 * down - v), 0.55 - down
        return np.array([up * left - 9.81 * left**2 / 2, up - 9.81 * left, w + 3 * half - 1.1])

    with fo.load(folder / "Ball.mo", interface=interface) as model:
        system = model.system(Layout())
        system = NativeSystem(system) if native else system
        x, S = system.start(NO_INPUTS, 0), np.c_[1e-3 * np.eye(3), np.zeros(3)]
        moved = np.transpose([(after(*x + c) - after(*x - c)) / 2 for c in S.T])
        ended, found = system.tangent(x, NO_INPUTS, 0, 0.55, S, keep=True)
    assert_allclose(ended, after(*x), atol=1e-6)
    assert_allclose(found, moved, atol=1e-5)


def test_directions_and_sizes_that_cannot_be_taken_are_refused(folder, monkeypatch):
    with fo.load(folder / "Ball.mo") as model:
        system, x = NativeSystem(model.system(Layout())), np.ones(3)
        with pytest.raises(fo.InputError, match="matrix of 3 rows"):
            system.tangent(x, NO_INPUTS, 0, 1, np.ones((2, 3)))
        with pytest.raises(fo.InputError, match="ascending"):
            system.tangent(x, NO_INPUTS, 0, 1, np.eye(3), [0, 0.5, 0.1])
        monkeypatch.setattr(engine, "MAX_DENSE_STATES", 2)
        with pytest.raises(fo.InputError, match="3 states and unknowns, and this needs a full"):
            system.transition(x, NO_INPUTS, 0, 1, np.eye(3))
    with pytest.raises(fo.InputError, match="Net has 6,000 states, and too many"):
        factor_plan("Net", 6000, None)


def test_the_order_keeps_the_factors_of_a_shuffled_chain_with_a_hub_as_sparse_as_it_is():
    n = 3000
    names = np.random.default_rng(0).permutation(n)
    rows, columns = np.r_[1 : n - 1, 0 : n - 1], np.r_[0 : n - 2, np.full(n - 1, n - 1)]
    plan = factor_plan("Chain", n, Pattern.of((n, n), names[rows], names[columns]))
    assert plan["order"][-1] == names[-1]
    assert len(plan["later"]) == len(rows) == len(set(plan["places"]))
