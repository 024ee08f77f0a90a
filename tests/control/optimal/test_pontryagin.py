import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import fmu_observers as fo
from fmu_observers.control.optimal.pontryagin.singular import lie_bracket
from fmu_observers.control.optimal.problem import OptimalControl

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")
PUSH = {"inputs": {"u": (-1, 1)}}


def fastest_batch(batch, **changes):
    settings = {"duration": (0, 1000), "final_cost": "time", "target": "B/A >= 5"}
    return OptimalControl(batch, **settings | changes)


def rate_constants(T):
    coldness = (1 / T - 1 / 350) / 8.314
    return 0.01 * math.exp(-5e4 * coldness), 0.005 * math.exp(-1e5 * coldness)


def on_the_arc(T, A=0.4):
    """Where E1·k1·(1 + B/A) = E2·k2·B/A."""
    k1, k2 = rate_constants(T)
    return {"A": A, "B": A * k1 / (2 * k2 - k1), "T": T}


@settings(max_examples=5)
@given(st.floats(0.2, 1.8), st.floats(1e-3, 1e3))
def test_a_cart_switches_where_its_costate_crosses_zero(cart, switch, length):
    problem = OptimalControl(cart, duration=(0, 2), final_cost="time", path="x[2] <= 0.1", **PUSH)
    extremal = problem.extremal({"x[1]": -length, "x[2]": -length * switch})
    assert extremal.switches == {"u": [approx(switch)]}
    assert extremal["x[2]"][-1] == approx(2 * switch - 2, abs=1e-7)
    assert extremal["hamiltonian"] == approx(-1)
    assert extremal.violations == {"x[2] <= 0.1": approx(0.1)}
    assert extremal.cost == 2


def test_a_costate_that_starts_on_the_switch_leaves_it_the_right_way(cart):
    problem = OptimalControl(cart, duration=1, final_cost="x[1]", **PUSH)
    extremal = problem.extremal({"x[1]": -1, "x[2]": 0})
    assert set(extremal["u"]) == {-1} and extremal.switches == {"u": []}


def test_an_input_with_a_quadratic_cost_is_the_clipped_minimum(cart):
    problem = OptimalControl(cart, duration=1, running_cost="u^2/2", inputs={"u": (-4, math.inf)})
    extremal = problem.extremal({"x[1]": -12, "x[2]": -6})
    assert extremal["u"] == approx(np.maximum(6 - 12 * extremal["time"], -4), abs=1e-7)
    assert extremal.switches == {}


def test_a_bank_angle_points_against_its_costates():
    with fo.load("shuttle6") as model:
        problem = OptimalControl(model, duration=20, final_cost="-L")
        costate = {"r": 0, "v": 0, "gamma": 0.5, "L": -1, "l": 0, "Xi": 1}
        extremal = problem.extremal(costate)
    sine = extremal["costate(Xi)"] / np.cos(extremal["gamma"])
    assert extremal["mu"] == approx(np.arctan2(-sine, -extremal["costate(gamma)"]), abs=1e-6)


def test_the_direct_solution_s_costate_gives_its_switch(shuttle):
    problem = OptimalControl(
        shuttle, duration=(0, 1000), running_cost="heat_flux", target=["v == 2000", "h == 42e3"]
    )
    solution = problem.solve()
    costate = {name: solution[f"costate({name})"][0] for name in ("r", "v", "gamma")}
    extremal = problem.extremal(costate, solution.duration)
    first_full_lift = solution["time"][np.argmax(solution["u"] > 0.5)]
    assert extremal.switches["u"][0] == approx(first_full_lift, abs=3)
    assert extremal.cost == approx(solution.cost, rel=5e-3)


def test_an_extremal_follows_the_batch_s_singular_arc(batch):
    start = on_the_arc(365)
    extremal = fastest_batch(batch, values=start).extremal(
        {"A": start["B"], "B": -start["A"], "T": 0}, stop=100
    )
    assert extremal.singular == [(0, 100)]
    end = on_the_arc(extremal["T"][-1], extremal["A"][-1])
    assert extremal["B"][-1] == approx(end["B"], rel=1e-5) and end["T"] < 358


def test_an_extremal_leaves_a_singular_arc_where_the_input_saturates(cart):
    # On the arc x[1] = x[2] = u = 0.1·exp(t).
    start = {"x[1]": 0.1, "x[2]": 0.1}
    cost = "(x[1]^2 + x[2]^2)/2"
    problem = OptimalControl(cart, duration=3, running_cost=cost, values=start, **PUSH)
    extremal = problem.extremal({"x[1]": -0.1, "x[2]": 0})
    assert extremal.singular == [(0, approx(math.log(10), rel=1e-6))]
    after = extremal["time"] > 2.31
    assert (extremal["costate(x[2])"][after] > 0).all() and (extremal["u"][after] == -1).all()


def test_bad_extremals_are_refused(cart, batch):
    with pytest.raises(fo.InputError, match="finite bounds"):
        OptimalControl(cart, duration=1, final_cost="x[1]").extremal({"x[1]": 1, "x[2]": 1})
    with pytest.raises(fo.InputError, match="lacks B, T"):
        fastest_batch(batch).extremal({"A": 1})
    with pytest.raises(fo.InputError, match="check the signs"):
        fastest_batch(batch).extremal({"A": 0, "B": 1, "T": 0})


def test_the_bracket_of_linear_fields_is_their_commutator():
    A, B = np.random.default_rng(0).normal(size=(2, 3, 3))
    x = ca.SX.sym("x", 3)
    bracket = lie_bracket(ca.DM(A) @ x, ca.DM(B) @ x, x)
    assert np.array(ca.evalf(ca.jacobian(bracket, x))) == approx(B @ A - A @ B)


@pytest.mark.parametrize("target", ["B/A >= 5", "B/A == 5", "A/(A + B) <= 1/6"])
def test_the_batch_s_arc_is_the_known_curve(batch, target):
    arc = fastest_batch(batch, target=target).singular_arc()
    for T in (355, 362, 368):
        state = on_the_arc(T)
        k1, k2 = rate_constants(T)
        v = state["B"] / state["A"]
        cooling = 8.314 * T**2 / 5e4 * (k1 * (1 + v) - k2 * v) / (v * (1 + v))
        assert arc.surface(state) == approx(0, abs=1e-14)
        assert arc.input(state) == approx(-cooling / 0.5)
        assert arc.minimises(state)
        assert arc.surface(state | {"T": T - 1}) > 0 > arc.surface(state | {"T": T + 1})


@pytest.mark.parametrize("start", [{"A": 1, "B": 0, "T": 340}, {"A": 0.5, "B": 0.5, "T": 372}])
def test_the_feedback_takes_the_least_time_without_chattering(batch, start):
    problem = fastest_batch(batch, values=start)
    feedback = problem.feedback(period=1)

    def rates(_, x, u):
        k1, k2 = rate_constants(x[2])
        return [-k1 * x[0], k1 * x[0] - k2 * x[1], 0.5 * u]

    x, ratios, inputs = list(start.values()), [start["B"] / start["A"]], []
    while ratios[-1] < 5 and len(inputs) < 400:
        inputs.append(feedback(len(inputs), dict(zip("ABT", x, strict=True)))["u"])
        x = solve_ivp(rates, (0, 1), x, args=(inputs[-1],), rtol=1e-9, atol=1e-12).y[:, -1]
        ratios.append(x[1] / x[0])
    assert np.interp(5, ratios, range(len(ratios))) == approx(problem.solve().duration, abs=0.02)
    assert np.abs(np.diff(inputs)).sum() < 4


def test_an_arc_too_steep_for_the_bounds_is_told(batch):
    with pytest.warns(fo.ObserverWarning, match="cannot hold the singular arc"):
        assert fastest_batch(batch).feedback(1)(0, on_the_arc(385)) == {"u": -1}


def test_a_fishery_s_arc_is_its_greatest_lasting_yield(fishery):
    problem = OptimalControl(fishery, duration=20, running_cost="-effort*stock")
    with pytest.warns(fo.ObserverWarning, match="last bang arc"):
        feedback = problem.feedback(period=0.01)
    efforts = [feedback(0, {"stock": stock})["effort"] for stock in (0.2, 0.5, 0.8)]
    assert efforts == approx([0, 0.5, 2])
    assert problem.solve()["stock"][30:70] == approx(0.5, abs=1e-3)


def test_a_quadratic_cost_of_a_cart_has_two_singular_lines(cart):
    problem = OptimalControl(
        cart, duration=(0, 20), running_cost="x[1]^2 + x[2]^2", target=["x[1] == 0", "x[2] == 0"]
    )
    arc, state = problem.singular_arc(), {"x[1]": 0.3, "x[2]": -0.3}
    assert arc.surface(state) == approx(0, abs=1e-15)
    assert arc.input(state) == approx(0.3) and arc.minimises(state)


def test_an_arc_that_is_exact_only_at_the_target_is_told(batch):
    with pytest.warns(fo.ObserverWarning, match="exact only at the target"):
        arc = fastest_batch(batch, target="B >= 5*A").singular_arc()
    end = 1 / (1 / 350 - math.log(1.2) * 8.314 / 5e4)
    assert arc.surface(on_the_arc(end)) == approx(0, abs=1e-14)


def test_problems_without_such_a_feedback_are_refused(cart, batch, shuttle):
    at_rest = {"duration": (0, 9), "target": ["x[1] == 1", "x[2] == 0"]}
    heat = {"duration": (0, 900), "running_cost": "heat_flux", "target": ["v == 2e3", "h == 4e4"]}
    for problem, message in [
        (OptimalControl(cart, final_cost="time", **at_rest, **PUSH), "cannot hold"),
        (OptimalControl(cart, running_cost="u^2", **at_rest, **PUSH), "linear in u"),
        (OptimalControl(shuttle, **heat), "depends on the costate"),
        (fastest_batch(batch, path="T <= 360"), "cannot keep `path`"),
        (fastest_batch(batch, inputs=["u", "E1"]), "finite bounds|one input"),
    ]:
        with pytest.raises(fo.InputError, match=message):
            problem.feedback(1)


def test_estimates_past_a_bound_give_an_input_and_at_a_pole_an_error(batch):
    assert fastest_batch(batch).feedback(1)(0, {"A": -0.1, "B": 1, "T": 370}) == {"u": -1}
    with pytest.warns(fo.ObserverWarning, match="exact only"):
        feedback = fastest_batch(batch, target="B/(A - 0.01) >= 5").feedback(1)
    with pytest.raises(fo.RunError, match="not defined at the estimates"):
        feedback(0, {"A": 0.01, "B": 1, "T": 350})
