"""The checks that need only a run's rows, on a Kalman filter written in NumPy."""

import numpy as np
import pytest

from fmu_observers.analysis.diagnostics.verdict import judge
from tests.analysis.diagnostics.runs import filtered, measured, plant

SEEDS = range(8)
REPEATS = {"frozen-sensor", "filled-sensor", "interpolated-sensor"}


def codes(verdict):
    return [record.code for record in verdict.records]


@pytest.mark.parametrize("digits", [12, 2])
@pytest.mark.parametrize(("first", "end"), [(400, 600), (200, 240), (0, 150)])
def test_a_frozen_sensor_is_named_with_its_span_and_nothing_else(first, end, digits):
    for seed in SEEDS:
        y = measured(seed).round(digits)
        y[first:end] = y[first]
        (record,) = judge(filtered(y)).records
        assert (record.code, record.place) == ("frozen-sensor", "y")
        assert record.span == pytest.approx((first, end), abs=12)
        assert 'repeats = "ignore"' in record.remedy


@pytest.mark.parametrize("every", [2, 5, 40])
@pytest.mark.parametrize("digits", [12, 4])
def test_values_that_a_historian_filled_in_are_found(every, digits):
    rows = np.arange(600)
    for seed in SEEDS:
        raw = measured(seed)[::every]
        held = np.repeat(raw, every).round(digits)
        assert set(codes(judge(filtered(held)))) == {"filled-sensor"}
        lines = np.interp(rows, rows[::every], raw).round(digits)[: 601 - every]
        assert codes(judge(filtered(lines)))[0] == "interpolated-sensor"


@pytest.mark.parametrize("noise", [0, 0.1, 0.3, 0.6, 1, 2])
@pytest.mark.parametrize("step", [0.5, 0.3223 * 1.8])
def test_a_coarse_sensor_on_a_calm_plant_is_no_fault(noise, step):
    for seed in SEEDS:
        y = 5 * np.exp(-np.arange(1000) / 30) + measured(seed, 1000, noise * step, 0.05)
        std = step * np.hypot(noise, 0.3) * (1 + seed % 3)
        assert not REPEATS & set(codes(judge(filtered(step * np.round(y / step), std, 0.05))))


def test_a_sensor_at_its_limit_is_told_a_range():
    y = np.minimum(measured(0, drift=0.02) + np.sin(np.arange(600) / 30), 0.6)
    records = judge(filtered(y, drift=0.1)).records
    assert {record.code for record in records} == {"saturated-sensor"}
    assert "limit, 0.6" in records[0].cause and "`range`" in records[0].remedy


def test_data_without_noise_are_no_repeats():
    t = np.arange(600.0)
    y = 1 - np.exp(-np.maximum(t - 100, 0) / 8)
    for digits in (3, 6, 16):
        assert not REPEATS & set(codes(judge(filtered(y.round(digits)))))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_short_lapse_is_found_in_a_long_log(seed):
    y = measured(seed, 3000, drift=0.02)
    y[2000:2030] += 0.4 * np.sin(np.arange(30) / 3)
    verdict = judge(filtered(y, drift=0.02))
    assert (verdict.consistent, verdict.trusted, codes(verdict)) == (True, False, ["lost-plant"])
    assert verdict.records[0].span == pytest.approx((2000, 2030), abs=25)


def test_a_wrong_start_that_passes_is_only_noted():
    verdict = judge(filtered(measured(0) + 9 * 0.95 ** np.arange(600)))
    assert (verdict.trusted, codes(verdict)) == (True, ["wrong-start"])


def test_a_gate_that_holds_after_a_step_says_so():
    y = measured(0, 2000, drift=0.02)
    y[1000:] += 3 * 0.95 ** np.arange(1000)
    verdict = judge(filtered(y, drift=0.02, gate=4))
    assert (verdict.trusted, codes(verdict)) == (False, ["gate-holds"])
    assert verdict.records[0].span[0] == 1000


@pytest.mark.parametrize("drift", [0.02, 0.3])
def test_a_spike_is_named_with_what_it_moved_and_a_gate_cures_it(drift):
    y = measured(0, drift=drift)
    y[300] += 10
    (record,) = judge(filtered(y, drift=drift)).records
    assert (record.code, record.span[0]) == ("spike", 300)
    assert "at time 300" in record.cause and "moved hidden" in record.cause
    assert judge(filtered(y, drift=drift, gate=5)).findings == []


@pytest.mark.parametrize("drift", [0.02, 0.2])
@pytest.mark.parametrize("correlation", [0, 0.8])
def test_noise_that_sensors_share_is_told_from_the_state_that_they_share(drift, correlation):
    random = np.random.default_rng(0)
    common, own = random.normal(size=(2000, 1)), random.normal(size=(2000, 3))
    noise = 0.1 * (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)
    verdict = judge(filtered(plant(random, 2000, drift)[:, None] + noise, drift=drift))
    assert codes(verdict) == ["correlated-noise"] * bool(correlation)
    if correlation:
        advised = verdict.records[0].remedy.split('"y, y2" = ')[1][:4]
        assert float(advised) == pytest.approx(correlation, abs=0.1)


@pytest.mark.parametrize(
    ("slope", "code", "words"),
    [(0, "follows-input", "`unknowns`"), (1, "follows-slope", 'interpolate = "linear"')],
)
def test_an_effect_of_an_input_that_the_model_lacks_is_named(slope, code, words):
    u, y, effect = np.sin(np.arange(1000) / 4), measured(0, 1000), 0.0
    assert judge(filtered(y, inputs=u)).trusted
    for k in range(2, 1000):
        effect = 0.95 * effect + (0.25 * (u[k - 1] - u[k - 2]) if slope else 0.06 * u[k - 1])
        y[k] += effect
    (record,) = judge(filtered(y, inputs=u)).records
    assert record.code == code and words in record.remedy


def test_feedback_from_the_sensor_is_no_fault():
    y = measured(0, 1000)
    assert judge(filtered(y, inputs=-3 * y)).findings == []
