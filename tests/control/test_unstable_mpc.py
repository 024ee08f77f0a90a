import numpy as np
import pytest
from numpy.testing import assert_allclose

import fmu_observers as fo
from benchmarks.cases import opaque_copy
from fmu_observers.control import MPC, Constraint, Transmitter
from fmu_observers.control.controllers.mpc.forecast import Policy
from fmu_observers.control.loop.assessment import LoopAssessment, assess
from fmu_observers.control.loop.excursions import excursions
from tests.control import plants


@pytest.fixture(scope="module")
def cstr():
    with plants.load("Cstr") as model:
        yield model


@pytest.mark.parametrize("without", [None, (), ("ModelExchange",)], ids=["equations", "me", "cs"])
def test_the_reactor_does_not_ignite(cstr, tmp_path, without):
    """do-mpc peaks at 350.2 to 351.3 K from start-up."""
    path = cstr.path if without is None else opaque_copy(cstr, tmp_path / "opaque.fmu", without)
    with fo.load(path, time_unit="min") as model:
        for case, peak in ((plants.START_UP, 352), (plants.WRONG_MODEL, 354)):
            record = plants.reactor(model, MPC(0.05), case, plant=cstr).run(2, seed=1)
            assert record["plant(T)"].max() < peak
            assert record["plant(T)"][-1] == pytest.approx(350, abs=1)
            assert not record["solve_failed"].any()


@pytest.mark.parametrize("seed", [1, 5, 7])
def test_a_slow_coolant_keeps_enough_of_its_rate_to_stop(cstr, seed):
    """In these seeds, plans that count on the whole rate ignite the reactor."""
    record = plants.reactor(cstr, MPC(0.05), rate=40).run(3, seed=seed)
    assert record["plant(T)"].max() < 352
    assert record["plant(T)"][-1] == pytest.approx(350, abs=1)
    assert np.abs(np.diff(record["Tc"])).max() == pytest.approx(40 * 0.05)


def test_a_plan_that_ignites_gives_way_to_a_simple_one(cstr):
    class Misled(MPC):
        def __call__(self, t, estimates):
            if self.state:
                full_heat = Policy.open_loop(np.full((20, 1), 320.0), 3)
                self.state = self.state._replace(policy=full_heat, misfit=np.inf)
            return super().__call__(t, estimates)

    assert plants.reactor(cstr, Misled(0.05, iterations=2)).run(1)["plant(T)"].max() < 353


@pytest.mark.parametrize("horizon", [3, 100])
def test_a_pole_is_balanced_at_any_horizon(horizon):
    """Over the longer one, an error would grow by a factor of 10¹⁰."""
    with fo.load(plants.MODELS / "Pendulum.mo") as model:  # the plant runs by Co-Simulation
        record = plants.pendulum(model, MPC(0.05, horizon=horizon), angle=0.25).run(5)
    assert abs(record["plant(angle)"]).max() < 0.5
    assert record["plant(x)"][-1] == pytest.approx(1, abs=0.03)


def test_resting_on_constraints_is_not_unstable():
    with plants.load("Vusse") as model:
        exact = {name: Transmitter(0) for name in ("Ca", "Cb", "TR", "TK")}
        loop = plants.van_de_vusse(model, MPC(0.005), sensors=exact)
        outcome = assess(loop, loop.run(0.5), 0.5, compared=False)
    assert outcome.stability.stable
    assert outcome.excess("TR") < 0.02
    assert [finding.code for finding in outcome.records] == ["setpoint-missed"]


def test_the_summary_leads_with_a_runaway_that_is_over(cstr):
    def careless(t, estimates):
        return {"Tc": 320 if t < 0.8 else 280}

    loop = plants.reactor(cstr, careless, constraints={"T": Constraint(max=360)})
    outcome = LoopAssessment(loop.run(3, 0.05))
    peak = outcome.record["plant(T)"].max()
    assert peak > 400
    assert outcome.summary.startswith(f"The worst excursion is T = {peak:.5g} at time")
    assert f"T breaks its constraint by {peak - 360:.3g}." in outcome.summary
    assert [finding.code for finding in outcome.records][:2] == [
        "large-excursion",
        "constraint-broken",
    ]


@pytest.mark.parametrize(
    ("values", "setpoints", "expected"),
    [
        ([0, 4, 9, 11, 10], [10] * 5, [0, 0, 0, 1, 0]),  # an overshoot
        ([0, 10, 3, 10, 10], [10] * 5, [0, 0, -7, 0, 0]),  # a disturbance after start-up
        ([0, 0, 0, 3, 5], [0, 0, 5, 5, 5], [0] * 5),  # a step
        ([0, 1, 3, 5, 5], [0, 0, 5, 5, 5], [0] * 5),  # with preview
        ([0, 0, 0, 2, 9], [0] * 5, [0, 0, 0, 2, 9]),  # a runaway at the end
    ],
)
def test_the_way_to_a_set_point_is_no_excursion(values, setpoints, expected):
    setpoints = np.array(setpoints, dtype=float)
    assert_allclose(excursions(values - setpoints, setpoints), expected)
