import functools
import math
import warnings

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

from fmu_observers.modelica import store
from fmu_observers.modelica.compile import compile_modelica
from fmu_observers.modelica.plants import plant_names, plant_path
from tests.modelica.evaluation import (
    evaluate,
    jacobian,
    rates,
    rhs,
    simulate,
    start,
    value,
    vector_field,
)

HOUR = 3600


@functools.cache
def plant(name):
    with warnings.catch_warnings(action="error"):
        return compile_modelica(plant_path(name))


def at(model, x):
    return dict(zip(model.derivatives, x, strict=True))


def steady_state(model, **values):
    x = start(model)
    for _ in range(10):
        point = at(model, x) | values
        x = x - np.linalg.solve(jacobian(model, **point), rates(model, **point))
    return x


def test_the_names():
    assert " ".join(plant_names()) == (
        "batch-reactor chemostat column-a column12 column5 contois denitrification digester fcc "
        "shuttle shuttle6 tanks tclab"
    )


@pytest.mark.parametrize("name", plant_names())
def test_variables_are_described_and_survive_storing(name):
    model = plant(name)
    for variable in model.variables.values():
        assert variable.description and (variable.unit or variable.type == "integer")
        assert variable.min <= variable.start <= variable.max
        assert variable.nominal or variable.role != "state"
    assert any(variable.is_output for variable in model.variables.values())
    assert not model.starts
    back = store.loads(store.dumps(model))
    assert back.variables == model.variables and rates(back) == rates(model)


def test_fcc():
    fcc = plant("fcc")
    assert simulate(fcc, HOUR) == approx([775.188845, 944.994130, 1.045474, 0.275714], abs=1e-6)
    assert simulate(fcc, 500 * HOUR) == approx([772.86639, 942.08326, 0.95983, 0.18931], abs=1e-5)
    more_air = simulate(fcc, 500 * HOUR, R_ai=28)
    assert more_air == approx([793.80330, 974.24509, 1.06022, 0.22503], abs=1e-5)


@pytest.mark.parametrize("change", [{"R_ai": 25}, {"R_c": 280}, {"T_tf": 487.8}])
def test_fcc_is_close_to_blow_out(change):
    assert simulate(plant("fcc"), 100 * HOUR, **change)[1] < 700


def test_small_columns_start_at_their_steady_states():
    assert steady_state(plant("column12")) == approx(start(plant("column12")), abs=3.5e-7)
    expected = [0.743313, 0.591486, 0.448084, 0.333811, 0.219540]
    assert steady_state(plant("column5")) == approx(expected, abs=1e-6)
    assert start(plant("column5")) == approx(expected)


@pytest.mark.parametrize(
    ("name", "holdups", "seconds", "unit"),
    [
        ("column5", [40, 10, 10, 10, 80], 1, "mol/s"),
        ("column12", [5.5, *[0.55] * 10, 5.5], 60, "mol/min"),
    ],
)
def test_small_columns_gain_what_the_feed_adds(name, holdups, seconds, unit):
    model = plant(name)
    feed, fraction = model.variables["F"], model.variables["Z_F"].start
    x = np.linspace(0.9, 0.1, len(holdups))
    distillate = value(model, "V") - value(model, "L")
    gain = feed.start * fraction - distillate * x[0] - (feed.start - distillate) * x[-1]
    assert np.dot(holdups, rates(model, **at(model, x))) == approx(gain / seconds)
    assert feed.unit == unit


def test_a_user_can_make_a_column_of_400_stages(tmp_path):
    path = tmp_path / "tall.mo"
    path.write_text(
        "model Tall extends BinaryColumn(n = 400, f = 200, Z_F(start = 0.6)); end Tall;"
    )
    model = compile_modelica(path)
    expected = np.zeros(400)
    lift = 5.94 * (1.65 * 0.5 / 1.325 - 0.5) / 5.5
    expected[[0, 199, 399]] = lift, 1.65 * 0.1 / 0.55, -lift
    assert rates(model) == approx(expected / 60)


def test_column_a_has_the_published_profile_and_time_constant():
    model = plant("column-a")
    steady = at(model, steady_state(model))
    assert len(steady) == 82
    assert [steady[f"x[{i}]"] for i in (41, 1, 21)] == approx([0.99, 0.01, 0.498725], abs=1e-6)
    assert start(model) == approx(list(steady.values()), abs=1e-8)
    slowest = np.linalg.eigvals(jacobian(model)).real.max()
    assert -1 / slowest / 60 == approx(194, abs=0.5)


def test_chemostat():
    model = plant("chemostat")
    assert simulate(model, 10 * HOUR) == approx([1.402667, 3.597333], abs=1e-6)
    assert value(model, "mu", inhibition=0.5) == approx(0.15 * 2 / 6)


def test_contois_and_digester_reach_their_closed_form_equilibria():
    assert simulate(plant("contois"), 400 * HOUR) == approx([0.092, 0.008])
    substrate = 7.1 * 0.18 / (1.2 - 0.18)
    biomass = (5.7 - substrate) / (10.53 * 0.5)
    assert simulate(plant("digester"), 400 * HOUR) == approx([biomass, substrate])


def test_denitrification():
    model = plant("denitrification")
    assert simulate(model, 10 * HOUR) == approx([0.136349, 0.271013, 0.402862, 0.279730], abs=1e-6)
    measured = ca.vertcat(model.derivatives["x"], model.derivatives["s3"])
    reduced = model.resolve(measured, free=["alpha1", "alpha2"])
    slope = evaluate(model, ca.jacobian(reduced, model.vector(["alpha1", "alpha2"])))
    assert slope * HOUR == approx(0.1 * 0.2 * np.array([[1, 1], [-1.1, -1.6]]))
    assert not ca.depends_on(reduced, model.vector(["s1", "s2"]))


def test_batch_reactor_reaches_its_target_in_the_least_time():
    model = plant("batch-reactor")
    f = vector_field(model)

    def singular_temperature(x):
        # E1·k1·(1 + B/A) = E2·k2·B/A, with E2·k2 = E1·k1 at 350 K.
        return 1 / (1 / 350 - 8.314 / 5e4 * math.log(1 + x[0] / x[1]))

    def heated(t):
        return solve_ivp(lambda _, x: f(x, u=1), (0, t), start(model), rtol=1e-10, atol=1e-12).y[
            :, -1
        ]

    switch = brentq(lambda t: (x := heated(t))[2] - singular_temperature(x), 20, 100, xtol=1e-6)
    arc = solve_ivp(
        lambda _, x: f([*x, singular_temperature(x)])[:2],
        (switch, 250),
        heated(switch)[:2],
        events=lambda _, x: x[1] - 5 * x[0],
        rtol=1e-10,
        atol=1e-12,
    )
    assert heated(switch)[2] == approx(368, abs=1)
    assert arc.t_events[0][0] == approx(221.066, abs=2e-3)
    assert singular_temperature(arc.y_events[0][0]) == approx(353.75, abs=0.01)


def test_shuttle_switches_along_the_extremal():
    model = plant("shuttle")
    x, p, u = model.vector(model.derivatives), ca.SX.sym("p", 3), model.symbols["u"]
    flux = model.resolve(model.symbols["heat_flux"])
    hamiltonian = ca.dot(p, rhs(model)) / flux
    names = model.names("parameter")
    extremal = ca.Function(
        "extremal",
        [ca.vertcat(x, p), u, model.vector(names)],
        [ca.vertcat(rhs(model), -flux * ca.gradient(hamiltonian, x))],
    )
    constants = [model.variables[name].start for name in names]
    time, state, switches = 0, [*start(model), 1, 1, -1], []
    for control in (1, 0, 1):

        def switch(_, z):
            return z[5]

        switch.terminal, switch.direction = True, 2 * control - 1
        arc = solve_ivp(
            lambda _, z, control=control: extremal(z, control, constants).full().ravel(),
            (time, 600),
            state,
            events=switch,
            rtol=1e-9,
        )
        time, state = arc.t[-1], arc.y[:, -1]
        switches.append(time)
    assert switches == approx([232.7, 324.3, 384.8], abs=0.06)


def test_shuttle6_in_a_vacuum_keeps_its_inertial_energy_and_momentum():
    model = plant("shuttle6")

    def invariants(x):
        r, v, gamma, L, _, Xi = x
        east = v * math.cos(gamma) * math.sin(Xi) + value(model, "Omega") * r * math.cos(L)
        speed2 = east**2 + (v * math.cos(gamma) * math.cos(Xi)) ** 2 + (v * math.sin(gamma)) ** 2
        return [speed2 / 2 - 9.78033 * 6378140**2 / r, r * math.cos(L) * east]

    x0 = [6.6e6, 7500, 0.05, 0.3, 0, 0.8]
    assert invariants(simulate(model, 1500, x0, rho_0=0)) == approx(invariants(x0), rel=1e-8)


def test_shuttle6_reduces_to_shuttle():
    point = {"r": 6.44e6, "v": 6000}
    six = rates(plant("shuttle6"), Omega=0, mu=1, **point)
    gravity = 9.78033 * (6378140 / 6.44e6) ** 2
    assert six[:3] == approx(rates(plant("shuttle"), g_0=gravity, u=math.cos(1), **point))


def test_tanks_simulate_the_scoring_record(measured_data):
    table = np.genfromtxt(measured_data / "tanks/dataBenchmark.csv", delimiter=",", skip_header=1)
    pump, level = table[:, 1], table[:, 3]
    f = vector_field(plant("tanks"))
    x, simulated = np.array([level[0], level[0]]), []
    for u in pump:
        simulated.append(x[1])
        x = solve_ivp(lambda _, x, u=u: f(x, u=u), (0, 4), x, first_step=4).y[:, -1]
    assert np.sqrt(np.mean((simulated - level) ** 2)) == approx(0.56, abs=0.01)


@pytest.mark.parametrize("level", [-0.1, 0, 10])
def test_tanks_have_finite_slopes_when_empty_or_full(level):
    assert np.isfinite(jacobian(plant("tanks"), x1=level, x2=level)).all()


def test_tclab_steps_as_its_linear_system():
    A = np.array([[-0.0511 / 6.03, 0.0094 / 6.03], [0.0094 / 0.171, -0.0094 / 0.171]])
    rise = np.full(2, 0.032 * 50 / 0.0417)
    assert simulate(plant("tclab"), 100, Q1=50) == approx(22.2 + rise - expm(100 * A) @ rise)
