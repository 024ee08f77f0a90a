"""Ordinary conditions of a plant's server, one at a time, on a simulated clock."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.live.evidence import Evidence
from fmu_observers.live.health import STALL_SECONDS
from fmu_observers.live.messages import Messages
from fmu_observers.live.sensor import LiveSensor
from tests.live.simulation import STUDY, MemoryCheckpoint, U, World, X
from tests.live.support import write_study

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
NOISE = 1 + 0.02 * np.random.default_rng(1).normal(size=1000)
MONTH = 30 * 86400


@pytest.fixture
def follow(tmp_path, tank_file):
    def follow(script, stop, live="", tick=1.0, text=STUDY, **facts):
        follow.study = study = write_study(tmp_path, tank_file, live, text)

        def with_old_input(world):
            if not world.t:
                world.report(U, 1.0, -MONTH)
            script(world)

        (tmp_path / "state").unlink(missing_ok=True)
        world = World(with_old_input, stop, tick)
        vars(world).update(facts)
        with study.observer() as observer:
            world.run(study, observer, MemoryCheckpoint(tmp_path / "state", {}, observer))
        world.text = "\n".join(world.said)
        return world

    return follow


def steady(world):
    world.report(X, NOISE[round(world.t / world.tick)])


def scanned(world):
    """A reading every 2 s, stamped anew at each scan."""
    world.report(X, NOISE[int(world.t // 2)])


def test_scans_that_repeat_a_reading_are_doubted(follow):
    world = follow(scanned, 20, tick=0.125)
    assert "x repeats its exact value under new timestamps" in world.text
    assert world.statuses(8, 20) == {1}


@pytest.mark.parametrize(
    ("live", "sensor"), [("period = 2", ""), ("sampling.x = 2", ""), ("", ', repeats = "ignore"')]
)
def test_each_reading_can_be_made_to_count_once(follow, live, sensor):
    world = follow(scanned, 41, live, 0.125, STUDY.replace("0.02", "0.02" + sensor))
    used = world.rows().dropna()
    once = pd.DataFrame({"time": 2.0 * np.arange(21), "u": 1.0, "x": NOISE[:21]})
    assert len(used) == 21
    expected = follow.study.estimate(once)["std(x)"][-1]
    assert used["std(x)"].iloc[-1] == pytest.approx(expected, rel=0.01)
    assert world.statuses(2, 41) == {0}
    assert "warning" not in world.text


def test_rows_at_a_period_are_those_of_estimate_on_the_values_at_those_times(follow):
    def script(world):
        steady(world)
        world.report(U, NOISE[-1 - round(4 * world.t)])

    rows = follow(script, 32, "period = 3", 0.25).rows()
    ticks = 12 * np.arange(11) + 1  # a row waits for a tenth of its period
    log = pd.DataFrame({"time": 3.0 * np.arange(11), "u": NOISE[-1 - ticks], "x": NOISE[ticks]})
    expected = follow.study.estimate(log).to_pandas().set_index("time")
    np.testing.assert_allclose(rows, expected, rtol=1e-5, atol=1e-7)


def test_a_steady_reading_by_exception_counts_again_until_it_turns_bad(follow):
    def script(world):
        if world.t in (0, 150):
            world.report(X, *((np.nan, 0, "it is bad") if world.t else (1.01, -MONTH)))

    world = follow(script, 200, "period = 2\nsampling.x.repeat_after = 10")
    rows = world.rows()
    assert list(rows.index) == list(range(0, 200, 2))
    assert list(rows.dropna().index) == list(range(0, 150, 10))
    assert (world.statuses(2, 149), world.statuses(152, 200)) == ({0}, {1})


def test_a_plant_that_is_steady_throughout_has_rows_through_a_break_and_a_kill(follow):
    sensors = "measurements.a = 0.02\n"

    def script(world):
        if not world.t:
            world.report(1, 1.01, -3000)
            world.report(2, 0.99, -2000)
        world.is_up = not 30 <= world.t < 33
        if world.t == 60:
            world.kill(3)

    live = "period = 1\nsampling = { x.repeat_after = 5, a.repeat_after = 5 }"
    world = follow(script, 100, live, text=sensors + STUDY)
    assert world.statuses(2, 29) == world.statuses(40, 59) == world.statuses(66, 100) == {0}
    assert world.rows().index[-1] >= 98
    assert world.rows().dropna().index[-1] >= 93


def test_an_input_that_is_hidden_behind_a_later_stamp_is_stale_until_it_changes(follow):
    def script(world):
        steady(world)
        if world.t in (10, 12, 20):
            world.report(U, 1 + world.t / 1e4, -4 * (world.t == 12))

    world = follow(script, 30)
    assert world.message(19) == "input(u): stale"
    assert world.statuses(2, 11) == world.statuses(22, 30) == {0}


@pytest.mark.parametrize("has_company", [False, True])
def test_a_few_early_stamps_are_left_out(follow, has_company):
    def script(world):
        world.report(X, NOISE[round(4 * world.t)], 300 * (3 <= world.t <= 3.5))
        if has_company:
            world.report(U, 1.0)

    world = follow(script, 12, tick=0.25)
    assert world.rows().index.max() == 12
    assert (world.statuses(3, 3.5), world.statuses(5, 12)) == ({1}, {0})
    assert "ahead of the other samples" in world.text


def test_rows_of_a_clock_that_was_ahead_for_long_are_dropped_when_it_returns(follow):
    def script(world):
        world.report(X, NOISE[int(world.t)], 300 * (10 <= world.t < 30))

    world = follow(script, 60)
    assert "The plant's clock has gone back" in world.text
    assert (world.statuses(30, 34), world.statuses(40, 60)) == ({1}, {0})
    times = [t for t in range(61) if not 10 <= t < 30]
    log = pd.DataFrame({"time": times, "u": 1.0, "x": NOISE[times]})
    assert world.sensor.latest[2] == pytest.approx(follow.study.estimate(log)["x"][-1])


@pytest.mark.parametrize("first", [0, 10])
@pytest.mark.parametrize("live", ["history = 5", "history = 5\nperiod = 1"])
def test_the_estimate_goes_back_with_a_clock_past_all_the_rows_kept(follow, first, live):
    def script(world):
        world.report(X, NOISE[int(world.t)], 300 * (first <= world.t < 80))
        if world.t == 90:
            world.kill()

    world = follow(script, 120, live)
    assert (world.statuses(80, 84), world.statuses(95, 120)) == ({1}, {0})
    assert 0 <= world.sensor.clock.time(world.now()) - world.sensor.latest[0] <= 1
    # The filter stays as sure as it was, so it has not started again from the priors.
    assert max(row[3] for t, *_, row in world.seen if t >= 80) < 0.02
    log = pd.DataFrame({"time": range(121), "u": 1.0, "x": NOISE[:121]})
    expected = follow.study.estimate(log)["x"][round(world.sensor.latest[0])]
    assert world.sensor.latest[2] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("live", ["", "period = 1"])
@pytest.mark.parametrize("skews", [[300] * 20 + [60] * 20, [30] * 20 + [None] * 35])
def test_a_clock_may_come_back_in_two_steps_or_during_a_silence(follow, skews, live):
    def script(world):
        if (skew := dict(enumerate(skews, 10)).get(world.t, 0)) is not None:
            world.report(X, NOISE[int(world.t)], skew)

    world = follow(script, 90, live)
    assert world.statuses(20 + len(skews), 90) == {0}
    assert 0 <= world.sensor.clock.time(world.now()) - world.sensor.latest[0] <= 1


def test_a_plant_whose_clock_is_always_ahead_is_followed(follow):
    world = follow(lambda world: world.report(X, NOISE[int(world.t)], 120), 30)
    assert world.statuses(8, 30) == {0}
    assert len(world.rows().dropna()) == 31


def test_samples_that_are_too_old_to_use_make_their_channel_stale(follow):
    def script(world):
        world.report(U, NOISE[-1 - int(world.t)] / 100 + 0.99)
        world.report(X, NOISE[int(world.t)], -90 * (70 <= world.t < 120))

    world = follow(script, 130, "history = 5")
    assert world.statuses(74, 120) == {1}
    assert "measured(x): stale" in world.message(80)
    assert world.statuses(2, 69) == world.statuses(123, 130) == {0}


def test_a_late_sample_that_disagrees_is_noticed(follow):
    def script(world):
        world.report(U, 1.0)
        world.report(X, NOISE[int(world.t)] + (world.t >= 20), -2)

    assert "measured(x): disagrees" in follow(script, 25).message(21)


@pytest.mark.parametrize(("age", "word"), [(MONTH, "missing"), (0, "stale")])
def test_a_sensor_that_is_frozen_from_the_start_is_not_good(follow, age, word):
    def script(world):
        world.report(U, 1.0)
        if not world.t:
            world.report(X, 1.0, -age)

    world = follow(script, 70)
    assert world.statuses(0 if age else 62, 70) == {1}
    assert world.message(65) == f"measured(x): {word}"


def test_a_noisy_sensor_that_freezes_stays_stale_past_the_window_of_the_checks(follow):
    world = follow(lambda world: world.report(X, NOISE[min(int(world.t), 30)]), 700)
    assert world.statuses(40, 700) == {1}


@pytest.mark.parametrize(
    ("readings", "is_frozen"),
    [
        (np.arange(30) + NOISE[:30], True),
        (1 + 0.1 * np.arange(30), False),
        (1 + np.exp(-np.arange(60.0)), False),
        (np.round(NOISE[:60] / 0.05), False),
    ],
    ids=["noisy ramp", "coarse ramp", "decay without noise", "coarse and steady"],
)
def test_only_a_sensor_that_has_shown_noise_is_taken_for_frozen(readings, is_frozen):
    evidence = Evidence()
    for t, value in enumerate([*readings, *[readings[-1]] * 8]):
        evidence.note_use(t, value)
    assert evidence.is_frozen == is_frozen


def test_an_outage_does_not_lengthen_the_patience_with_the_next(follow):
    world = follow(lambda w: (w.t < 10 or 200 <= w.t < 205) and steady(w), 280)
    assert (world.statuses(202, 210), world.statuses(267, 280)) == ({0}, {1})


def test_a_refused_write_is_repeated_and_shown(follow):
    def script(world):
        world.refused = {"x", "health"} if 3 <= world.t < 7 else set()
        world.report(
            X, *((np.nan, 0, "it is bad") if 5 <= world.t < 20 else (NOISE[int(world.t)],))
        )

    world = follow(script, 30, 'write = { x = "out", health = "health" }')
    assert "x cannot be written to the plant" in world.message(4)
    health = [(t, value) for t, name, value in world.writes if name == "health"]
    # The last is the sensor's farewell.
    assert health[-3:] == [(7, 1), (21, 0), (30, 1)]


def test_no_value_is_written_beside_a_health_that_is_stuck_at_good(follow):
    def script(world):
        world.refused = {"health"} if world.t >= 5 else set()
        world.report(X, NOISE[int(world.t)] + (world.t >= 10))

    world = follow(script, 20, 'write = { x = "out", health = "health" }')
    assert world.nodes == {"health": 0, "x": pytest.approx(1, abs=0.05)}


def test_tags_that_are_stamped_one_after_another_make_no_gap(follow):
    sensors = "".join(f'measurements.v{i} = {{ variable = "x", std = 0.02 }}\n' for i in range(12))

    def script(world):
        for channel in range(1, 14) if world.t != 15 else ():
            world.report(channel, NOISE[13 * int(world.t) + channel], channel / 1000)

    world = follow(script, 20, text=sensors + STUDY)
    assert world.sensor.health.counts["gaps"] == 1
    assert "gap from 2024-03-01T00:00:14.013" in world.text


@pytest.mark.parametrize(("live", "is_told"), [("", True), ("period = 1", False)])
def test_a_slower_sampling_than_asked_for_is_told(follow, live, is_told):
    text = follow(steady, 3, live, granted=1000).text
    assert ("revised the sampling interval of u, x to as much as 1 s" in text) == is_told


def test_a_nodes_unit_is_converted_held_against_the_studys_or_refused(follow):
    def in_mm(world):
        world.report(X, 1000 * NOISE[int(world.t)])

    marked = {"ns=2;s=x": "mm", "ns=2;s=u": "m³/h"}
    world = follow(in_mm, 9, node_units=marked)
    assert (world.sensor.latest[2], world.statuses(2, 9)) == (pytest.approx(1, abs=0.05), {0})
    in_m = STUDY.replace("0.02", '0.02, unit = "m"')
    world = follow(steady, 9, text=in_m, node_units=marked)
    assert world.message(5) == "the unit of ns=2;s=x is not the study's"
    assert follow(steady, 9, "engineering_units = false", node_units=marked).message(5) == "good"
    world = follow(steady, 9, 'write.x = "out"', node_units={"ns=2;s=out": "cm"})
    assert "ns=2;s=out has the engineering unit cm" in world.text
    with pytest.raises(fo.InputError, match=r"ns=2;s=x does not fit x.*engineering_units"):
        follow(steady, 9, node_units={"ns=2;s=x": "°C"})


def test_a_method_without_noise_needs_a_std_to_be_good(follow):
    text = 'observer = { kind = "high-gain", theta = 0.5 }\n' + STUDY
    assert follow(steady, 9, text=text).message(8) == "good"
    world = follow(steady, 9, text=text.replace("std = 0.02", ""))
    assert world.message(8) == "measured(x): unchecked"


def test_a_status_that_is_no_longer_worked_out_is_not_good(follow):
    last = follow(steady, 5).sensor.assessment
    assert last.at(last.made + 1).status == 0
    assert last.at(last.made + STALL_SECONDS)[:2] == (1, "the soft sensor has stalled")


@pytest.mark.parametrize(
    ("live", "message"),
    [
        ("sampling.xx = 1", "nothing called 'xx'"),
        ("sampling.x.repeat_after = 1", "needs rows at fixed times"),
        ("period = 1\nsampling.u.repeat_after = 1", "only a measurement"),
    ],
)
def test_wrong_sampling_is_refused(tmp_path, tank_file, live, message):
    with pytest.raises(fo.InputError, match=message):
        study = write_study(tmp_path, tank_file, live, STUDY)
        with study.observer() as observer:
            LiveSensor(study.context, observer, Messages(print))
