import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import fmu_observers as fo
from fmu_observers.control.optimal.problem import OptimalControl

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")
AT_REST = ["x[1] == 1", "x[2] == 0"]


def fastest(cart, **changes):
    settings = {"duration": (0, 10), "final_cost": "time", "target": AT_REST}
    return OptimalControl(cart, **settings | {"inputs": {"u": (-1, 1)}} | changes)


@settings(max_examples=8)
@given(st.integers(-4, 4), st.integers(-3, 3))
def test_least_time_is_bang_bang_at_any_scale(cart, distance_power, force_power):
    distance, force = 10.0**distance_power, 10.0**force_power
    target, inputs = [f"x[1] == {distance}", "x[2] == 0"], {"u": (-force, force)}
    solution = fastest(cart, duration=(0, 1e4), target=target, inputs=inputs).solve(20)
    assert solution.duration == approx(2 * math.sqrt(distance / force), rel=1e-5)
    assert solution["u"][:-1] == approx([force] * 10 + [-force] * 10, rel=1e-3)


def test_least_effort_has_the_closed_form_with_its_costates(cart):
    solution = OptimalControl(cart, duration=1, running_cost="u^2/2", target=AT_REST).solve()
    t = solution["time"]
    assert solution.cost == approx(6, rel=2e-4)
    assert solution["x[1]"] == approx(3 * t**2 - 2 * t**3, abs=1e-4)
    assert solution["costate(x[1])"] == approx(-12, rel=1e-3)
    assert solution["costate(x[2])"] == approx(12 * t - 6, abs=1e-2)
    assert solution(0.25, {}) == {"u": approx(6 - 12 * 0.255, rel=1e-3)}
    assert list(solution.to_pandas())[:4] == ["time", "x[1]", "x[2]", "u"]


def test_bryson_and_denham_s_state_constraint_costs_four_ninths_of_its_inverse(cart):
    problem = OptimalControl(
        cart,
        duration=1,
        running_cost="u^2/2",
        path="x[1] <= 1/9",
        target=["x[1] == 0", "x[2] == -1"],
        values={"x[2]": 1},
    )
    solution = problem.solve(60)
    assert solution.cost == approx(4, rel=1e-3)
    assert solution.simulated["x[1]"].max() == approx(1 / 9, abs=1e-5)
    assert problem.solve(30, guess=solution).cost == approx(4, rel=4e-3)


def test_a_constraint_on_a_computed_variable_holds_when_the_input_jumps(cart):
    solution = fastest(cart, path="-0.3 <= power <= 0.3").solve(50)
    assert np.abs(solution.simulated["power"]).max() == approx(0.3, abs=1e-5)
    # Full force up to speed 0.3, then v² grows by 0.6 a second until half the way.
    top = (0.027 + 0.9 * (0.5 - 0.045)) ** (1 / 3)
    assert solution.duration == approx(2 * (0.3 + (top**2 - 0.09) / 0.6), rel=0.01)


def test_an_equality_along_the_path_may_depend_on_time(cart):
    problem = OptimalControl(cart, duration=1, running_cost="u^2", path="x[2] == time^2")
    assert problem.solve().cost == approx(4 / 3, rel=1e-3)


def test_parameters_and_the_time_unit_apply(cart):
    problem = fastest(cart, values={"gain": 1 / 3600}, time_unit="min")
    assert problem.solve(20).duration == approx(2, rel=1e-5)


def test_the_batch_takes_the_reference_time(batch):
    problem = OptimalControl(batch, duration=(0, 1e5), final_cost="time", target="B/A >= 5")
    solution = problem.solve()
    assert solution.duration == approx(221.066, abs=0.01)
    assert solution["T"].max() == approx(368, abs=1)
    assert solution["T"][-1] == approx(353.75, abs=0.1)
    assert solution.gap < 1e-6 and solution.excess["B/A >= 5"] < 1e-5


def test_a_cost_far_below_the_nominals_is_still_minimised(batch):
    solution = OptimalControl(batch, duration=1, running_cost="(T - 340.1)^2").solve(20)
    assert solution.cost == approx(0.1**3 / 1.5, rel=0.01)


def test_a_grid_too_coarse_for_the_plant_is_told(fishery):
    problem = OptimalControl(
        fishery, duration=20, running_cost="(stock - 0.8)^2", values={"stock": 0.01}
    )
    with pytest.warns(fo.ObserverWarning, match="stock leaves the solution.*more `intervals`"):
        assert problem.solve(2).gap > 0.005


def test_an_optimum_cut_short_by_the_duration_is_told(cart):
    with pytest.warns(fo.ObserverWarning, match="longest `duration`, 10"):
        fastest(cart, final_cost="0", running_cost="u^2").solve(10)


def test_an_infeasible_problem_names_what_cannot_be_met(cart):
    with pytest.raises(fo.RunError, match=r'infeasible.*breaks "x\[') as caught:
        fastest(cart, duration=(0, 1.5)).solve(10)
    assert caught.value.partial.duration <= 1.5
    with pytest.raises(fo.InputError, match=r'start already breaks "x\[1\] >= 0.5", by 0.5'):
        fastest(cart, path="x[1] >= 0.5").solve(10)


@pytest.mark.parametrize(
    ("cost", "iterations", "advice"),
    [("u^4 - x[1]", 1, "Raise `iterations`"), ("log(x[1] - 1)", 50, "NaN")],
)
def test_a_failed_solve_says_why(cart, capfd, cost, iterations, advice):
    with pytest.raises(fo.RunError, match=advice):
        OptimalControl(cart, duration=1, running_cost=cost).solve(10, iterations=iterations)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"final_cost": "0"}, "Give a `running_cost`"),
        ({"final_cost": "time <= 1"}, "A cost is a quantity"),
        ({"duration": (0, math.inf)}, "`duration` must be a finite"),
        ({"duration": 0}, "greater than 0"),
        ({"inputs": ["power"]}, "not an input"),
        ({"inputs": {"u": (1, 1)}}, "no room"),
        ({"inputs": None, "values": {"u": 1}}, "no input left"),
        ({"values": {"u": 1}}, "both `inputs` and `values`"),
    ],
)
def test_a_bad_statement_is_refused(cart, changes, message):
    with pytest.raises(fo.InputError, match=message):
        fastest(cart, **changes)


def test_bad_settings_of_the_solver_are_refused(cart):
    with pytest.raises(fo.InputError, match="`intervals` must be"):
        fastest(cart).solve(10**6)
    with pytest.raises(fo.InputError, match=r"`guess` names 'U'.*Did you mean 'u'"):
        fastest(cart).solve(guess={"U": 1})
