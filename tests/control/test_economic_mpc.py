import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fmu_observers as fo
from benchmarks.cases import opaque_copy
from fmu_observers.control import MPC, Actuator, Constraint, Loop, Setpoint, Steps
from fmu_observers.control.loop.assessment import assess
from tests.control import plants
from tests.control.loops import loop_of

STORE = """model Store
  input Real feed(start = 0, min = 0, max = 3), price(start = 1), demand(start = 1);
  output Real level(start = 1);
equation
  der(level) = feed - demand;
end Store;"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "Store.mo"
    path.write_text(STORE)
    with fo.load(path) as model:
        yield model


def store_loop(model, controller, std=0.01, **blocks):
    observer = fo.EKF(model, {"level": std}, states={"level": fo.Prior(drift=0.1 * std)})
    return Loop(model, observer, controller, **{"actuators": {"feed": Actuator()}} | blocks)


@pytest.mark.parametrize("opaque", [False, True])
def test_the_fed_batch_comes_near_its_optimum_on_estimates(tmp_path, opaque):
    with plants.load("ParkJ") as own:
        path = opaque_copy(own, tmp_path / "opaque.fmu") if opaque else own.path
        with fo.load(path, time_unit="h") as model:
            record = plants.fed_batch(model, MPC(0.5 if opaque else 0.25)).run(15)
    assert 0.97 * 32.69 < record["plant(J)"][-1] < 32.7
    assert record.economic_cost == -record["plant(J)"][-1]


def test_a_batch_is_given_up_only_for_an_excess_that_matters_and_that_is_told():
    """The optimum, 204.07, meets the limit at full feed. Only starving the culture stays lower."""

    def loop(scale):
        return Loop(
            model,
            fo.EKF(model, {"X": 0.02, "S": 0.01, "V": 0.1}),
            MPC(3),
            actuators={"F": Actuator()},
            final_cost="-P*V",
            batch_end=150,
            constraints={"X": Constraint(max=3.7, scale=scale)},
        )

    with plants.load("Penicillin") as model:
        record, strict = loop(None).run(150), loop(1e-3)
        outcome = assess(strict, strict.run(150), 150)
    assert record.economic_cost == pytest.approx(-204.07, rel=2e-3)
    assert record["plant(X)"].max() < 3.71
    assert "economic-loss" in [finding.code for finding in outcome.records]
    assert "against -204" in str(outcome) and "`scale`" in str(outcome)


@pytest.mark.parametrize("currency", [1e-6, 1, 1e6])
def test_buying_by_a_known_price_is_the_linear_programme(store, currency):
    prices = np.random.default_rng(0).uniform(1, 3, 12)
    total, used = np.tri(12), np.arange(1, 13)
    best = linprog(
        prices, np.vstack((total, -total)), np.append(used + 3, 0.5 - used), bounds=(0, 3)
    )
    record = store_loop(
        store,
        MPC(1, preview=True),
        running_cost=f"{currency}*price*feed",
        batch_end=12,
        constraints={"level": Constraint(min=0.5, max=4)},
        scenario={"price": Steps(list(enumerate(prices)))},
    ).run(12, true_state=True)
    assert record.economic_cost == pytest.approx(currency * best.fun, rel=3e-3)
    assert record["plant(level)"].min() > 0.499


def test_a_batch_meets_its_final_bound_in_a_short_last_period_and_then_stops(store):
    record = Loop(
        store,
        fo.EKF(store, {"level": 0.01}),
        MPC(1),
        actuators={"feed": Actuator(safe=0)},
        running_cost="feed^2",
        batch_end=4.5,
        constraints={"level": Constraint(min=5.5, at_end=True)},
    ).run(6, 0.5, true_state=True)
    assert_allclose(record["feed"], [2] * 10 + [0] * 3, atol=0.02)
    assert record.economic_cost == pytest.approx(18, rel=1e-3)


def test_an_unstable_reactor_is_driven_to_its_limit_and_held_there():
    with plants.load("Cstr") as model:
        limit = {"T": Constraint(max=360, scale=1)}
        loop = plants.reactor(model, MPC(0.05), setpoints={}, running_cost="Ca", constraints=limit)
        record = loop.run(1.5, true_state=True)
    assert record["plant(T)"].max() < 360.05
    assert record["plant(T)"][-1] > 359.9


def test_a_back_off_keeps_the_plant_inside(store):
    def levels(back_off):
        bounds = {"level": Constraint(min=0.5, back_off=back_off)}
        controller = MPC(1, horizon=3, adaptation_time=np.inf)
        record = store_loop(store, controller, 0.2, running_cost="level", constraints=bounds).run(
            40
        )
        return record["plant(level)"][5:], record["std(level)"][-1]

    assert (levels(0)[0] < 0.5).mean() > 0.2
    inside, std = levels(3)
    assert inside.min() > 0.5
    assert inside.mean() == pytest.approx(0.5 + 3 * std, abs=1.5 * std)


def test_a_back_off_needs_an_observer_with_standard_deviations(store):
    loop = Loop(
        store,
        fo.HighGain(store, {"level": 0.01}, theta=1),
        MPC(1),
        actuators={"feed": Actuator()},
        running_cost="level",
        constraints={"level": Constraint(min=0.5, back_off=2)},
    )
    with pytest.raises(fo.InputError, match="`back_off` counts standard deviations"):
        loop.run(2)


@pytest.mark.parametrize("preview", [True, ["level"], ["demand"]])
def test_preview_acts_before_a_known_change(store, preview):
    def run(known):
        return store_loop(
            store,
            MPC(1, horizon=6, preview=known),
            setpoints={"level": Setpoint(Steps([(12, 3)], 1), 0.3)},
            actuators={"feed": Actuator(start=1, rate=0.4)},
            scenario={"demand": Steps([(24, 2.5)], 1)},
        ).run(36, true_state=True)

    blind, seeing = (run(known).error("level") ** 2 for known in (False, preview))
    for name, rows in (("level", slice(6, 18)), ("demand", slice(18, 36))):
        gain = blind[rows].sum() / seeing[rows].sum()
        assert gain > 2 if preview is True or name in preview else gain < 1.5


@pytest.mark.parametrize(
    ("controller", "blocks", "message"),
    [
        (MPC(1), {"running_cost": "aa"}, "`running_cost` \"aa\".*Did you mean 'a'"),
        (MPC(1), {"final_cost": "a", "batch_end": 1e4}, "10,000 periods"),
        (MPC(1, preview=["u"]), {"final_cost": "a"}, "`preview` names 'u'"),
    ],
)
def test_bad_settings_are_refused(linear_model, controller, blocks, message):
    with pytest.raises(fo.InputError, match=message):
        loop_of(linear_model, controller, actuators={"u": Actuator()}, **blocks).run(1)
