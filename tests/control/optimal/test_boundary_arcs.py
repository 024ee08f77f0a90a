import numpy as np
import pytest
from pytest import approx

import fmu_observers as fo
from fmu_observers.control.optimal.pontryagin import constrained
from fmu_observers.control.optimal.pontryagin.arcs import Arc
from fmu_observers.demos.shuttle import LIMITS, least_heat

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")
PUSH = {"u": (-1, 1)}


def exact(problem, intervals=40):
    return problem.constrained_extremal(problem.solve(intervals))


def quickest(cart, path="x[2] <= 2"):
    target = ["x[1] == 10", "x[2] == 0"]
    return fo.OptimalControl(
        cart, duration=(1, 20), final_cost="time", path=path, target=target, inputs=PUSH
    )


def test_a_speed_limit_is_followed_as_the_closed_form_says(cart):
    found = exact(quickest(cart))
    kinds, _, ends = zip(*found.arcs, strict=True)
    assert kinds == ("upper bound", "x[2] <= 2", "lower bound")
    assert ends == approx((2, 5, 7), abs=1e-8)
    cruising = (found["time"] > 2.01) & (found["time"] < 4.99)
    # A metre further takes half a second, and σ = p₂ stays 0 only if η = -p₁.
    assert found["costate(x[1])"] == approx(-0.5)
    assert found["multiplier"][cruising] == approx(0.5)


def test_the_costate_jumps_on_entering_a_limit_of_order_two(cart):
    found = exact(
        fo.OptimalControl(cart, duration=5, running_cost="-x[1]", path="x[1] <= 1", inputs=PUSH)
    )
    assert [end for *_, end in found.arcs] == approx([1, 2, 5], abs=1e-8)
    assert found.cost == approx(-4)
    # σ'' = -1 before the limit, and σ is 0 at the times 1 and 2, so σ' jumps by a half.
    assert found.jumps == [(approx(2), "x[1] <= 1", approx(0.5))]
    assert found["multiplier"][-1] == approx(1)


def test_the_shuttle_follows_its_load_limit_as_the_direct_solver_does(shuttle):
    problem = least_heat(shuttle, LIMITS)
    direct = problem.solve()
    found = problem.constrained_extremal(direct)
    kinds = [kind.split()[0] for kind, *_ in found.arcs]
    # Corollary 2 of the paper: a boundary arc lies between γ₋γ₊ and γ₊γ₋.
    assert kinds[kinds.index("load") - 2 :][:5] == ["lower", "upper", "load", "upper", "lower"]
    assert found.residual < 1e-7 and all(nu > 0 for *_, nu in found.jumps)
    assert found.cost == approx(direct.cost, rel=2e-5) and found.cost < direct.cost
    assert found.duration == approx(direct.duration, abs=0.02)
    for name, tolerance in {"h": 5, "v": 2}.items():
        between = np.interp(direct["time"], found["time"], found[name])
        assert between == approx(direct[name], abs=tolerance)
    _, start, end = found.arcs[kinds.index("load")]
    rows = np.flatnonzero((direct["time"] > start + 5) & (direct["time"] < end - 5))
    middles = (direct["time"][rows] + direct["time"][rows + 1]) / 2
    assert np.interp(middles, found["time"], found["u"]) == approx(direct["u"][rows], abs=0.02)
    assert [found[name].max() for name in LIMITS] == approx(list(LIMITS.values()), rel=1e-6)


def test_arcs_that_are_not_the_best_get_a_warning(cart, monkeypatch):
    detour = [Arc(1, -1.0), Arc(1 + np.sqrt(11), 1.0), Arc(np.sqrt(11), -1.0)]
    monkeypatch.setattr(constrained, "best_durations", lambda *_: detour)
    with pytest.warns(fo.ObserverWarning, match="not the minimum principle"):
        exact(quickest(cart, path=()))


def test_what_has_no_boundary_arcs_is_refused(cart, fishery):
    curved = fo.OptimalControl(cart, duration=1, running_cost="u^2", target="x[1] == 1")
    with pytest.raises(fo.InputError, match=r"enters .* linearly"):
        exact(curved, 5)
    harvest = fo.OptimalControl(fishery, duration=10, running_cost="-effort*stock")
    with pytest.raises(fo.InputError, match="singular arc"):
        exact(harvest)
    with pytest.raises(fo.InputError, match="holds the input itself"):
        exact(quickest(cart, "power <= 1"))
