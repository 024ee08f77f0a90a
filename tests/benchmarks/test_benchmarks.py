"""The benchmarks still run, and judge rightly. No time is asserted, and no peer is installed."""

import numpy as np
import pytest

import fmu_observers as fo
from benchmarks import cases, filters, ours, peers, scoreboard
from benchmarks.scoreboard import Target


@pytest.fixture(scope="module")
def case():
    case = cases.column12(20)
    with case.model:
        yield case


@pytest.fixture(scope="module")
def reference(case):
    return peers.reference(case)()


@pytest.mark.parametrize(
    ("prepare", "settings", "limit"),
    [
        (ours.whole_log, [1e-8], 1e-3),
        (ours.row_by_row, [1e-8], 1e-3),
        (peers.fmpy_ekf, [1e-9, 1e-4], 0.05),
        (peers.casadi_ekf, [5], 0.05),
    ],
)
def test_contenders_solve_the_problem_of_the_reference(case, reference, prepare, settings, limit):
    run = prepare(case, *settings)
    for estimates, stds in (run(), run()):
        assert np.abs((estimates - reference[0]) / reference[1]).max() < limit
        assert stds == pytest.approx(reference[1], rel=limit)


def test_the_opaque_copy_tells_nothing_of_its_structure(case, tmp_path):
    import fmpy

    path = cases.opaque_copy(case.model, tmp_path / "opaque.fmu")
    description = fmpy.read_model_description(path)
    assert not description.modelExchange.providesDirectionalDerivative
    assert all(rate.dependencies is None for rate in description.derivatives)
    with fo.load(path) as model:
        assert model.equations is None


def test_a_race_is_won_only_at_the_error_of_the_peer(case, monkeypatch, capsys):
    monkeypatch.setattr(scoreboard, "ROUNDS", 1)
    monkeypatch.setattr(scoreboard, "SECONDS_A_TURN", 0.02)
    race = filters.Race("column", case)
    peer = race.peer("loop", peers.casadi_ekf, filters.SUBSTEPS)
    assert peer.setting["substeps"] > 1  # one step is unstable
    race.duel("ekf", ours.whole_log, peer, least=0)
    race.duel("sloppy", lambda case, tolerance: peers.casadi_ekf(case, 1), peer, least=0)
    assert [target.met for target in race.finish()[::2]] == [True, False]
    assert "13 states, 20 rows" in capsys.readouterr().out


def test_a_target_is_met_within_its_range():
    assert [Target("", x, least=2).met for x in (1, 2, np.nan)] == [False, True, False]
    assert [Target("", x, most=2).met for x in (3, 2, np.nan)] == [False, True, False]


def test_the_long_log_goes_through_the_command(tmp_path):
    pytest.importorskip("psutil")
    from benchmarks import commands

    memory, _, size, spike = commands.long_log(tmp_path, sizes=(5000,))
    assert memory.figure > 20 and size.met and spike.met
    assert not commands.is_drawn(tmp_path / "report.html", 1.0, 2.0)
