"""The study's controller beside a plant: as advice, and in charge."""

import math
from datetime import timedelta

import numpy as np
import pytest
from scipy.linalg import expm

import fmu_observers as fo
from fmu_observers.live.control import ControlMode
from fmu_observers.live.opcua.nodes import Sample
from fmu_observers.study.jobs.loop_blocks import control_of
from tests.live.simulation import START, STUDY, MemoryCheckpoint, U, World, X
from tests.live.support import pipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
OFFLINE = STUDY.partition("[live]")[0]
WRITES = '[live.control]\nenable = "on"\nwrite.u = "u"\n'
CONTROLLER = """
[scenario]
stop = 30
[controller]
period = 1
true_state_run = false
setpoints.x = { value = 1.5, scale = 0.05, steps = [[15, 1.2]] }
inputs.u = { min = 0, max = 2, rate = 0.25, gain = 1.5 }
"""
MPC, PID = 'kind = "mpc"\nhorizon = 8\n', 'kind = "pid"\nintegral_time = 5\n'
LQR = 'kind = "lqr"\nintegral_time = 5\n'
A = np.array([[-0.5, 0], [0.2, -0.2]])


@pytest.fixture
def steer(tmp_path, tank_file):
    """Put the tank under the controller. `events(world)` may return that the sensor is bad."""

    def steer(kind, stop, events=lambda world: None, safe="", live="", start=1.0):
        text = STUDY + live + "\n" + WRITES + CONTROLLER.replace("gain", f"{safe}gain") + kind
        study = write_study(tmp_path, tank_file, text=text)
        random, plant = np.random.default_rng(0), {"x": np.full(2, start), "u": None}

        def script(world):
            if (u := world.nodes.get("move(u)", start)) != plant["u"]:
                plant["u"], stamp = u, START + timedelta(seconds=max(world.t - world.tick, 0))
                world.values[U] = Sample(U, stamp, u)
                world.inbox.append((world.t, world.values[U]))
            plant["x"] = u + expm(A * world.tick) @ (plant["x"] - u)
            world.truth[world.t] = plant["x"][1]
            word = events(world)
            if world.t % 1 == 0 and word != "silent":
                value = plant["x"][1] + 0.02 * random.normal()
                world.report(X, *((math.nan, 0, "it is bad") if word == "bad" else (value,)))

        world = World(script, stop, 0.25)
        world.truth = {}
        with control_of(study.context) as (observer, stepper):
            checkpoint = MemoryCheckpoint(tmp_path / "state", {}, observer)
            world.run(study, observer, checkpoint, lambda: stepper)
        world.moves = {math.floor(t): u for t, name, u in world.writes if name == "move(u)"}
        world.text = "\n".join(world.said)
        return world

    return steer


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_advice_on_the_log_of_a_run_is_its_moves_also_through_a_restart(
    tmp_path, tank_file, layout
):
    study = write_study(tmp_path, tank_file, text=OFFLINE + CONTROLLER + MPC)
    run = study.run().to_pandas()
    log = run[["time", "u"]].assign(x=run["measured(x)"])
    parts = [log[:12], log[12:]]
    if layout == "long":
        parts = [p.melt("time", var_name="tag").sort_values("time", kind="stable") for p in parts]
    rows = [pipe(study, part, tmp_path / "state").rows for part in parts]
    advice = np.concatenate([r.drop_duplicates("time", keep="last")["move(u)"] for r in rows])
    # The log lacks the input's value before the first move, from which that move counts.
    np.testing.assert_allclose(advice[1:], run["u"][1:], atol=1e-5)
    assert list(rows[1].columns[-4:]) == ["move(u)", "setpoint(x)", "solve_failed", "control"]
    assert rows[1]["control"].iloc[-1] == ControlMode.ADVISING


def test_the_advice_of_an_lqr_is_the_moves_of_a_run_that_begins_within_its_limits(
    tmp_path, tank_file
):
    controller = CONTROLLER.replace("value = 1.5", "value = 1.02")
    study = write_study(tmp_path, tank_file, text=OFFLINE + controller + LQR)
    run = study.run().to_pandas()
    log = run[["time", "u"]].assign(x=run["measured(x)"])
    rows = [pipe(study, part, tmp_path / "state").rows for part in (log[:12], log[12:])]
    advice = np.concatenate([r.drop_duplicates("time", keep="last")["move(u)"] for r in rows])
    assert np.abs(np.diff(run["u"])).max() == pytest.approx(0.25)
    np.testing.assert_allclose(advice, run["u"], atol=1e-8)


@pytest.mark.parametrize(("kind", "live"), [(PID, ""), (PID, "period = 1"), (LQR, "")])
def test_pid_and_lqr_take_over_without_a_bump_each_time_they_are_enabled(steer, kind, live):
    def events(world):
        world.enabled = 3 <= world.t < 20 or world.t >= 24
        if world.t == 21:
            world.nodes["move(u)"] = 0.9  # the operator's own move

    world = steer(kind, 70, events, live=live, start=0.8)
    assert set(world.moves) == {*range(3, 20), *range(24, 70)}
    assert (world.moves[3], world.moves[24]) == pytest.approx((0.8, 0.9))
    assert np.abs(np.diff([world.moves[t] for t in range(24, 70)])).max() <= 0.25 + 1e-12
    assert world.truth[69] == pytest.approx(1.2, abs=0.03)
    assert "advising: the enabling tag is not true" in world.text


@pytest.mark.parametrize("word", ["bad", "silent"])
@pytest.mark.parametrize("safe", ["", "safe = 0.2, "])
def test_in_doubt_it_holds_or_goes_to_the_safe_value_at_the_rate(steer, safe, word):
    world = steer(MPC, 60, lambda world: 20 <= world.t < 32 and word, safe, "stale = 2")
    doubted = [u for t, u in world.moves.items() if 22 <= t < 32]
    if safe:
        assert doubted == sorted(doubted, reverse=True) and doubted[-1] == 0.2
    else:
        assert doubted == []
    assert np.abs(np.diff(list(world.moves.values()))).max() <= 0.25 + 1e-12
    assert "The controller is holding: measured(x)" in world.text
    assert world.truth[59] == pytest.approx(1.2, abs=0.03)


def test_a_controller_that_was_never_in_charge_does_not_go_to_the_safe_value(steer):
    assert steer(MPC, 6, lambda world: "bad", "safe = 0.2, ").moves == {}


def test_an_overrun_is_a_safe_move_and_is_told(steer):
    world = steer(MPC + "time_limit = 1e-9", 5, safe="safe = 0.2, ")
    assert list(world.moves.values()) == pytest.approx([0.75, 0.5, 0.25, 0.2, 0.2])
    assert "holding: the solve failed. The solve took more than" in world.text


def test_a_refused_move_shows_in_the_status_and_the_next_starts_from_the_plant(steer):
    def events(world):
        world.refused = {"move(u)"} if world.t < 4 else set()

    world = steer(MPC, 8, events)
    assert world.message(2) == "move(u) cannot be written to the plant"
    assert (world.moves[4], world.message(6)) == (1.25, "good")


def test_a_controller_that_cannot_run_is_told_and_refused_only_if_it_is_to_write(
    tmp_path, tank_file
):
    fixed = "inputs.u = 1\n"
    study = write_study(tmp_path, tank_file, text=fixed + OFFLINE + CONTROLLER + MPC)
    run = pipe(study, "time,x\n0,1\n")
    assert "The [controller] does not run" in run.said and "control" not in run.rows
    for text, message in [
        (fixed + STUDY + WRITES + CONTROLLER + MPC, "present value of u"),
        (STUDY + WRITES, r"needs a \[controller\]"),
    ]:
        with pytest.raises(fo.InputError, match=message):
            pipe(write_study(tmp_path, tank_file, text=text), "")


def test_moves_cannot_be_written_past_the_enabling_tag(steer):
    with pytest.raises(fo.InputError, match="Moves need an enabling tag"):
        steer(MPC, 1, live='write."move(u)" = "u"')
