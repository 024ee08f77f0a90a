"""Events in both interfaces and both versions of FMI, and delays."""

import fmpy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fmu_observers as fo
from fmu_observers.fmu_builder.build import cached_fmu
from tests.fmu_builder.conftest import run  # noqa: F401

ways = pytest.mark.parametrize(("interface", "fmi"), [("cs", 2), ("me", 2), ("cs", 3), ("me", 3)])

DISCRETE = """
parameter Real period = 0.3;
input Boolean button;
Real h(start = 1, fixed = true), v(start = 0, fixed = true), clock, level(start = 0, fixed = true);
Real capped = min(clock, 1.25);
discrete Real held, first, next(start = 0.25, fixed = true), before;
Integer bounces, samples, ticks, whole = integer(2*clock + 0.1), changes, presses, order, begun;
Boolean odd = mod(samples, 2) == 1, relay, full;
initial equation
pre(relay) = true; samples = 10; begun = integer(time + 0.5);
equation
der(h) = v; der(v) = -10; der(clock) = 1;
when h < 0 then
  reinit(v, -0.8*pre(v)); bounces = pre(bounces) + 1; before = pre(v);
end when;
when sample(0, period) then held = clock; samples = pre(samples) + 1; end when;
when initial() then first = h + 1; end when;
when time >= pre(next) then next = time + 0.25; ticks = pre(ticks) + 1; end when;
when change(whole) then changes = pre(changes) + 1; end when;
when edge(button) then presses = pre(presses) + 1; end when;
when capped >= 1.25 then full = true; end when;
when time > 100 then begun = 0; end when;
relay = pre(relay) and level < 0.3 or level < 0.1;
der(level) = if relay then 1 else -1;
algorithm
when clock > 1 then order := 1; elsewhen {clock > 0.5, clock > 1} then order := 2; end when;
"""


@ways
def test_discrete_variables(simulated, interface, fmi):
    inputs = pd.DataFrame({"time": [0, 0.5, 1, 1.5], "button": [0, 1, 0, 1]})
    last = simulated(DISCRETE, 2, 0.5, interface, fmi, inputs=inputs).iloc[-1]
    fall = 0.2**0.5
    flight = 2 - fall * (1 + 1.6 + 1.28)
    expected = {
        "bounces": 3,
        "before": -6.4 * fall,
        "h": 5.12 * fall * flight - 5 * flight**2,
        "samples": 17,
        "odd": 1,
        "held": 1.8,
        "first": 2,
        "ticks": 8,
        "whole": 4,
        "changes": 4,
        "presses": 2,
        "full": 1,
        "level": 0.2,
        "order": 1,
    }
    assert last[list(expected)].astype(float).to_dict() == approx(expected, abs=1e-6)


def test_events_in_fmpy_and_a_late_start(source):
    path = str(cached_fmu(source(DISCRETE)))
    names = ["bounces", "samples", "full", "changes", "begun"]
    for interface in ("ModelExchange", "CoSimulation"):
        result = fmpy.simulate_fmu(
            path,
            fmi_type=interface,
            start_time=7,
            stop_time=9.05,
            output=names,
            output_interval=0.41,
        )
        assert [result[name][-1] for name in names] == [3, 17, True, 4, 7]


def test_a_saved_state_holds_the_memory(source, run):  # noqa: F811
    path, names = cached_fmu(source(DISCRETE), fmi=3), ["h", "held", "bounces", "relay", "ticks"]
    instance = run(path).start().step(0, 0.95)
    saved = instance.dump()
    first = instance.step(0.95, 1).get(*names)
    assert instance.load(saved).step(0.95, 1).get(*names) == first
    assert run(path).load(saved).step(0.95, 1).get(*names) == first


PULSES = {
    "if time > 1000 and time < 1000.5 then 1 else 0": 0.5,
    "if mod(time, 700) < 0.25 and time > 1 then 1 else 0": 1.0,
    "max(0, 1 - abs(time - 2000))": 1.0,
    "if time > 50 and time < 51 then sqrt(time - 50) else 0": 2 / 3,
    "if sin(time/400) > 0.9999 then 1 else 0": 2 * 800 * np.arccos(0.9999) / 2,
    "if floor(time/2) == 600 then 1 else 0": 2.0,
}


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_no_pulse_is_missed_in_one_long_step(simulated, interface):
    rates = "".join(f"der(x[{k}]) = {rate};" for k, rate in enumerate(PULSES, 1))
    last = simulated(f"Real x[{len(PULSES)}]; equation {rates}", 3000, 3000, interface).iloc[-1]
    found = [last[f"x[{k + 1}]"] for k in range(len(PULSES))]
    assert found == approx(list(PULSES.values()), rel=1e-5)


def test_pulses_keep_their_equations_and_a_single_step_needs_no_events(source):
    for condition, is_timed in (("time > 1", False), ("time > 1 and time < 2", True)):
        with fo.load(source(f"Real x; equation der(x) = if {condition} then 1 else 0;")) as model:
            assert model.equations and not model.has_events
            assert model.probes.of("me", {}).events == is_timed


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_endless_switching_is_an_error(simulated, interface):
    body = "Real x(start = 1); Boolean up = x < 0; equation der(x) = if up then 1 else -1;"
    with pytest.raises(fo.RunError, match="switch"):
        simulated(body, 2, 2, interface)


def test_a_delay_starts_from_its_signal_and_keeps_its_stated_error(simulated):
    with pytest.warns(fo.ObserverWarning, match="32 equal lags.* at most 0.0625 times"):
        result = simulated(
            "input Real u; Real y = delay(u + 1 - cos(time/2), 2);", 20, 0.5, values={"u": 5}
        )
    exact = 6 - np.cos(np.maximum(result["time"] - 2, 0) / 2)
    assert 0.8 < np.abs(result["y"] - exact).max() / (0.0625 / 4) <= 1
