import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fmu_observers as fo
from benchmarks.interval_guarantee import CASES, observer_of, trial
from tests.fmi.awkward import awkward

REFERENCE_WIDTHS = {"contois": (0.00566, 0.00340), "digester": (0.0499, 0.171)}
SOURCE = """
model Bench
  parameter Real k = 1, push = 0, growth = 0, relay = 0, pole = 0;
  Real x(start = 1), z(start = 1);
  output Real square, ratio;
equation
  der(x) = -k*x + push + growth*x^2 + pole/z;
  der(z) = if z > 0.5 then -relay else relay;
  square = x^2;
  ratio = x/(2 + z);
end Bench;
"""


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    path = tmp_path_factory.mktemp("bench") / "bench.mo"
    path.write_text(SOURCE)
    with fo.load(path) as model:

        def make(x=(1, 2), z=(1, 1), sensors=None, **settings):
            states = {"x": x, "z": z} | settings.pop("states", {})
            priors = {n: p if isinstance(p, fo.Prior) else fo.Prior(p) for n, p in states.items()}
            sensors = sensors or {"x": fo.Sensor(bound=0.1)}
            return fo.IntervalObserver(model, sensors, states=priors, **settings)

        yield make


def ends(estimate, name="x"):
    return estimate.lower[name], estimate.upper[name]


def held(times, values):
    return lambda t: values[np.searchsorted(times, t, side="right") - 1]


def after(observer, t, name="x"):
    observer.step(0)
    return ends(observer.step(t), name)


@pytest.mark.parametrize("name", CASES)
def test_the_truth_never_leaves_the_bounds(name):
    outcome = trial(CASES[name], runs=32)
    assert outcome.escapes == 0
    assert outcome.closest < 0.01


@pytest.mark.parametrize("name", REFERENCE_WIDTHS)
def test_final_widths_meet_the_reference(name):
    case, times = CASES[name], np.linspace(0, 50, 501)
    centres = [np.mean(ends) for ends in case.unknowns.values()]
    truth = solve_ivp(
        lambda t, x: case.rates(t, x, case.feed(t), *centres),
        (0, 50),
        [np.mean(ends) for ends in case.starts.values()],
        t_eval=times,
        rtol=1e-10,
        atol=1e-12,
    ).y.T
    u = [case.feed(t) for t in times]

    def widths(table):
        low, high = (table[[f"{end}(x1)", f"{end}(x2)"]].to_numpy() for end in ("lower", "upper"))
        assert (low <= truth).all() and (truth <= high).all()
        return (high - low)[-1] / REFERENCE_WIDTHS[name]

    with fo.load(name) as model:
        automatic, paper = observer_of(case, model), observer_of(case, model, gain=[2, 0])
        for observer in (automatic, paper):
            rows = zip(times, u, truth[:, 0], strict=True)
            estimates = [observer.step(t, {"u": d}, {"x1": y}).to_dict() for t, d, y in rows]
            assert widths(pd.DataFrame(estimates)).max() < 1.1
        line, feed = partial(np.interp, xp=times, fp=truth[:, 0]), held(times, u)
        signals = (times, {"x1": line}, {"u": feed})
        assert widths(fo.estimate_continuous(paper, *signals)) == pytest.approx(1, abs=0.05)
        assert widths(fo.estimate_continuous(automatic, *signals)).max() < 1.05


@pytest.mark.parametrize(("slack", "excess"), [(0.1, 0.5), (0.002, 0.06), (1e-6, 0.002)])
def test_integration_errs_outward_and_less_with_less_slack(bench, slack, excess):
    low, high = after(bench(slack=slack), 1)
    assert 1 - excess < low * math.e <= 1
    assert 2 <= high * math.e < 2 + excess


def test_an_unknown_may_take_any_value_at_any_time(bench):
    low, high = after(bench((0, 0), unknowns={"push": fo.Prior(min=-1, max=3)}), 30)
    assert -1.01 < low <= math.expm1(-30) and -3 * math.expm1(-30) <= high < 3.01


def test_an_unknown_with_a_bounded_rate(bench):
    observer = bench(
        unknowns={"push": fo.Prior((0, 1), order=1)},
        states={"der(push)": fo.Prior(min=-0.1, max=0.2)},
    )
    assert after(observer, 5, "push") == pytest.approx((-0.5, 2))


def test_a_bounded_rate_law_replaces_its_equation():
    with fo.load("chemostat") as model:
        observer = fo.IntervalObserver(
            model,
            {"s": fo.Sensor(bound=0.1)},
            states={"*": fo.Prior((1, 1))},
            unknowns={"mu": fo.Prior(min=0.05, max=0.15)},
            parameters={"D": 0.1},
            time_unit="h",
        )
        low, high = after(observer, 4)
    assert 0.81 < low <= math.exp(-0.2) and math.exp(0.2) <= high < 1.23


def test_a_fast_state_settles_without_overshoot(bench):
    low, high = after(bench(parameters={"k": 1000, "push": 1000}, x=(0, 0.5)), 1)
    assert 1 - 1e-4 < low <= 1 <= high < 1 + 1e-4


def test_a_sliding_mode_stays_enclosed(bench):
    low, high = after(bench(z=(0.3, 0.9), parameters={"relay": 1}), 0.405, "z")
    assert 0.49 < low <= 0.5 <= high < 0.51


def test_an_emptying_tank_stays_enclosed():
    with fo.load("tanks") as model:
        states = {"x1": fo.Prior((0.8, 1)), "x2": fo.Prior((0, 0))}
        observer = fo.IntervalObserver(model, {"y": fo.Sensor(bound=0.1)}, states=states)
        observer.step(0, {"u": 0})
        for t in range(5, 61, 5):
            low, high = ends(observer.step(t, {"u": 0}), "x1")
            exact = [max(math.sqrt(x) - 0.05505 * t / 2, 0) ** 2 for x in (0.8, 1)]
            assert exact[0] - 0.02 < low <= exact[0] and exact[1] <= high < exact[1] + 0.02


def test_a_nonlinear_sample_cuts_the_box_to_its_preimage(bench):
    observer = bench((-1, 5), sensors={"square": fo.Sensor(bound=1)})
    estimate = observer.step(0, measurements={"square": 5})
    assert ends(estimate) == pytest.approx((2, math.sqrt(6)), abs=1e-8)
    assert ends(estimate, "square") == pytest.approx((4, 6))
    assert estimate["x"] == pytest.approx(1 + math.sqrt(6) / 2)


def test_a_biased_sensor_widens_the_cut(bench):
    observer = bench(unknowns={"bias(x)": fo.Prior(min=0, max=0.2)})
    assert ends(observer.step(0, measurements={"x": 1.5})) == pytest.approx((1.2, 1.6))


def test_a_late_sample_acts_at_its_own_time(bench):
    late, prompt = bench(sensors={"x": fo.Sensor(bound=0.1, delay=0.5)}), bench()
    late.step(0), prompt.step(0)
    late.step(0.5), prompt.step(0.5, measurements={"x": 1})
    assert ends(late.step(1, measurements={"x": 1})) == ends(prompt.step(1))


@pytest.mark.parametrize("settings", [{}, {"gain": [2, 0]}])
@pytest.mark.parametrize("name", ["x", "square"])
def test_a_sample_that_nothing_explains_is_a_fault_with_its_time(bench, name, settings):
    observer = bench(sensors={name: fo.Sensor(bound=0.1)}, **settings)
    observer.step(0)
    with pytest.raises(fo.RunError, match=rf"At time 1.5 no state .* {name} = 3 ± 0.1"):
        observer.step(1.5, measurements={name: 3})
    with pytest.raises(fo.RunError, match="At time 2 ") as caught:
        fo.estimate_continuous(observer, [0, 1, 2], {name: lambda t: 3 if t >= 2 else None})
    assert caught.value.partial["time"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"parameters": {"growth": 2}}, "bounds on x grow without limit|rate of x has no bound"),
        ({"parameters": {"k": -100}}, "bounds on x grow without limit"),
        ({"parameters": {"pole": 1}, "z": (-1, 1)}, "rate of x has no bound"),
        ({"parameters": {"k": 1e9}}, "too stiff"),
        ({"x": fo.Prior((1, 2), min=0.9)}, "every solution takes x past"),
    ],
)
def test_lost_bounds_stop_the_run_with_the_cause(bench, settings, message):
    with pytest.raises(fo.RunError, match=message):
        after(bench(**settings), 3)


def test_an_output_without_a_bound_and_a_drift_get_warnings(bench):
    with pytest.warns(fo.ObserverWarning, match="ratio has no bound"):
        bench(z=(-3, 1)).step(0)
    with pytest.warns(fo.ObserverWarning, match="leave out the `drift` of x"):
        bench(fo.Prior((1, 2), drift=0.1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"x": 1.0}, r"start of x. Give it `start = \[low, high\]`"),
        ({"x": fo.Prior(min=0)}, "start of x"),
        ({"unknowns": {"k": fo.Prior(1, min=0)}}, "`min` and `max` for k"),
        ({"sensors": {"x": 0.1}}, "x has no `bound`"),
        ({"gain": [1]}, r"a row for each state \(x, z\)"),
        ({"gain": [[1], [1, 2]]}, "a row for each state"),
        ({"slack": 0}, "`slack` must be at least"),
    ],
)
def test_what_the_guarantee_needs_is_asked_for(bench, settings, message):
    with pytest.raises(fo.InputError, match=message):
        bench(**settings)


def test_a_curved_signal_is_followed_between_distant_times(bench):
    observer = bench(sensors={"x": fo.Sensor(bound=0.01)}, gain=[5, 0], slack=2e-4)
    last = fo.estimate_continuous(observer, [0, 3], {"x": lambda t: 1.5 * math.exp(-t)}).iloc[-1]
    assert last["lower(x)"] <= 1.5 * math.exp(-3) <= last["upper(x)"]
    assert last["upper(x)"] - last["lower(x)"] == pytest.approx(0.02 * 5 / 6, rel=0.03)


def test_an_input_that_is_not_held_is_refused(bench):
    with pytest.raises(fo.InputError, match="changes between the times 0 and 1"):
        fo.estimate_continuous(bench(inputs=["push"]), [0, 1], {}, {"push": math.sin})


def test_an_opaque_fmu_is_refused_with_another_kind():
    with fo.load(awkward()) as model, pytest.raises(fo.InputError, match=r"opaque FMU.* ekf"):
        fo.IntervalObserver(model, {"y": fo.Sensor(bound=0.1)})
