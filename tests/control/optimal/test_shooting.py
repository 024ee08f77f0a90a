"""Optimal control of FMUs without equations, and the search's budget."""

from contextlib import contextmanager

import numpy as np
import pytest
from pytest import approx

import fmu_observers as fo
from benchmarks.cases import opaque_copy
from fmu_observers.common.progress import display
from fmu_observers.control.expansion import Expansion
from fmu_observers.control.optimal import direct, guesses, staged
from tests.control import plants

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")
AT_REST = ["x[1] == 1", "x[2] == 0"]


@pytest.fixture(scope="module")
def opaque(cart, tmp_path_factory):
    with fo.load(opaque_copy(cart, tmp_path_factory.mktemp("opaque") / "cart.fmu")) as model:
        yield model


@pytest.mark.parametrize("without", [(), ("ModelExchange",)], ids=["me", "cs"])
def test_catalyst_mixing_has_the_published_optimum(tmp_path, without):
    with (
        plants.load("Catalyst") as own,
        fo.load(opaque_copy(own, tmp_path / "o.fmu", without)) as model,
    ):
        solution = fo.OptimalControl(model, duration=1, final_cost="-1 + x1 + x2").solve()
    assert solution.cost == approx(-0.0480557, rel=1e-3)
    assert solution(0.5)["u"] == approx(0.2271, abs=5e-3)


def test_least_effort_has_the_closed_form_with_its_costates(opaque):
    solution = fo.OptimalControl(opaque, duration=1, running_cost="u^2/2", target=AT_REST).solve(40)
    assert solution.cost == approx(6, rel=1e-3)
    assert solution["costate(x[2])"] == approx(12 * solution["time"] - 6, abs=2e-2)


def test_a_free_duration_and_a_computed_path_constraint(opaque):
    solution = fo.OptimalControl(
        opaque,
        duration=(0, 10),
        final_cost="time",
        path="-0.3 <= power <= 0.3",
        target=AT_REST,
        inputs={"u": (-1, 1)},
    ).solve(50)
    top = (0.027 + 0.9 * (0.5 - 0.045)) ** (1 / 3)
    assert solution.duration == approx(2 * (0.3 + (top**2 - 0.09) / 0.6), rel=0.01)
    assert np.abs(solution.simulated["power"]).max() == approx(0.3, abs=1e-4)


def test_a_fed_batch_with_singular_arcs(tmp_path):
    with plants.load("ParkJ") as own, fo.load(opaque_copy(own, tmp_path / "o.fmu")) as model:
        problem = fo.OptimalControl(model, duration=15, final_cost="-J")
        assert problem.solve(30).cost == approx(-32.6, rel=0.01)


def test_a_large_model_does_without_second_derivatives(opaque, monkeypatch):
    monkeypatch.setattr(staged, "MAX_MIXED", 0)
    problem = fo.OptimalControl(opaque, duration=1, running_cost="u^2/2", target=AT_REST)
    assert problem.solve(20).cost == approx(6, rel=5e-3)


def test_what_cannot_be_done_without_equations_or_at_all_is_told(opaque):
    problem = fo.OptimalControl(
        opaque, duration=1, final_cost="time", target=AT_REST, inputs={"u": (-1, 1)}
    )
    with pytest.raises(fo.RunError, match="infeasible"):
        problem.solve(10)
    for method in (problem.singular_arc, lambda: problem.extremal({"x[1]": 1, "x[2]": 1})):
        with pytest.raises(fo.InputError, match=r"need equations, and cart\.fmu"):
            method()


def test_betts_heating_limit_with_the_books_bounds():
    target = ["h == 80000", "v == 2500", "gamma == -5*pi/180"]
    with plants.load("BettsB") as model:
        solution = fo.OptimalControl(
            model, duration=(500, 4000), final_cost="-theta*180/pi", path="q <= 70", target=target
        ).solve(guess={"alpha": 20, "beta": -45})
    assert -solution.cost == approx(30.6255, rel=1e-3)
    assert solution.duration == approx(2198.67, rel=2e-3)


def test_a_guess_that_works_is_the_only_run_and_progress_is_shown(cart, monkeypatch):
    runs, counts, run = [], [], guesses._run
    monkeypatch.setattr(guesses, "_run", lambda problem, u: runs.append(u[0]) or run(problem, u))
    token = display.set(contextmanager(lambda title, total: iter([counts.append])))
    fo.OptimalControl(cart, duration=1, running_cost="u^2", target=AT_REST).solve(
        10, guess={"u": 2}
    )
    display.reset(token)
    assert runs == [2]
    assert sum(counts) > 0


def test_the_search_ends_with_its_time(cart):
    problem = fo.OptimalControl(cart, duration=1, running_cost="u^4", target=AT_REST)
    with pytest.raises(fo.RunError, match=r"time ran out.*Raise `time_limit`") as caught:
        problem.solve(time_limit=1e-9)
    assert caught.value.partial.duration == 1


def test_a_worse_stationary_point_does_not_replace_an_unfinished_search(cart, monkeypatch):
    changes, optimum = iter([{"converged": False}, {"cost": 20}, {"cost": 30}]), direct._optimum
    monkeypatch.setattr(
        direct, "_optimum", lambda *given: optimum(*given)._replace(**next(changes))
    )
    problem = fo.OptimalControl(
        cart, duration=1, running_cost="u^2", target=AT_REST, inputs={"u": (-9, 9)}
    )
    with pytest.raises(fo.RunError, match="no optimum"):
        problem.solve(10)


def test_differences_stay_within_bounds_and_are_exact_for_a_quadratic():
    random = np.random.default_rng(0)
    root, centres = random.normal(size=(3, 3)), np.array([[0, 0.5, 1], [1, 0, 0.5]])
    hessian = root @ root.T

    def quadratic(points):
        assert points.min() >= 0 and points.max() <= 1
        return np.sum(points @ hessian * points, axis=2, keepdims=True) / 2

    expansion = Expansion(quadratic, centres, np.full(3, 0.01), np.zeros(3), np.ones(3))
    assert expansion.jacobians[:, 0] == approx(centres @ hessian)
    assert expansion.hessians(np.array([[1.0], [2.0]])) == approx(np.array([hessian, 2 * hessian]))
