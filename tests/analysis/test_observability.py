import json
import warnings

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.analysis.observability import check
from fmu_observers.observers.registry import KINDS
from tests import linear
from tests.analysis.studies import TCLAB, opaque, study

TEMPERATURES = "[measurements]\nT_ra = 0.1\nT_rg = 0.1\n[unknowns]\nF_cf = {}\n"
PARTS = """
model Parts
  parameter Real gain = 2, offset = 0.5, whisper = 1;
  input Real u(start = 1);
  Real x(start = 1), apart(start = 1);
equation
  der(x) = -x + gain*u + offset + 1e-5*whisper*sin(time);
  der(apart) = x - apart;
end Parts;
"""


@pytest.fixture(autouse=True)
def one_kind(monkeypatch):
    monkeypatch.setattr(check, "KINDS", ["ekf"])


def parts(folder, unknowns):
    (folder / "parts.mo").write_text(PARTS)
    return study(folder, "parts.mo", f"[measurements]\nx = 0.01\n[unknowns]\n{unknowns}")


@pytest.mark.parametrize("interface", [None, "me", "cs"])
def test_tclab_has_three_identifiable_combinations_of_four_parameters(tmp_path, interface):
    """Its transfer function has three coefficients, and its static gain gives Ua."""
    model = opaque(tmp_path, "tclab") if interface else "tclab"
    head = f"interface = '{interface}'" if interface else ""
    found = study(tmp_path, model, TCLAB, head).analyze().to_dict()
    assert found["observable"] is False
    assert found["groups"] == [{"names": ["TH", "Ub", "CpH", "CpS"], "freedom": 1}]
    assert found["method"].startswith("simulation" if interface else "Lie")
    assert study(tmp_path, model, TCLAB.replace("CpS = {}", ""), head).analyze().observable


def test_the_cracker_is_observable_and_its_law_is_of_type_2(tmp_path):
    assert study(tmp_path, opaque(tmp_path, "fcc"), TEMPERATURES).analyze().observable
    found = study(tmp_path, "fcc", TEMPERATURES + "K_or = { function_of = 'T_rg', order = 2 }")
    analysis = found.analyze()
    [law] = analysis.to_dict()["functions"]
    assert (law["ranks"], law["k"], law["r"], law["type"]) == ([2, 3, 4, 5], 1, 1, 2)
    assert analysis.observable
    assert "N = 2, 3, 4, 5; k = 1; r = 1; type = 2" in str(analysis)


def chemostat(folder, sensors, argument="s"):
    body = "\n".join(["[measurements]", *(f"{name} = 0.01" for name in sensors), "[unknowns]"])
    law = f"mu = {{ function_of = '{argument}', drift = 0.01 }}"
    return study(folder, "chemostat", f"{body}\n{law}", "time_unit = 'h'")


@pytest.mark.parametrize(
    ("sensors", "argument", "verdict", "kind", "unobservable"),
    [
        ("sx", "s", "identifiable", 3, []),
        ("s", "s", "identifiable on revisits", None, []),
        ("x", "s", "not identifiable", None, ["s", "mu"]),
        ("x", "x", "identifiable", None, ["s"]),
    ],
)
def test_the_chemostat_verdicts(tmp_path, sensors, argument, verdict, kind, unobservable):
    analysis = chemostat(tmp_path, sensors, argument).analyze()
    [law] = analysis.to_dict()["functions"]
    assert (law["verdict"], law["type"], analysis.unobservable) == (verdict, kind, unobservable)


@pytest.mark.parametrize(("turns", "unobservable"), [(0.4, ["mu"]), (1.5, [])])
def test_a_log_must_revisit_the_substrate(tmp_path, turns, unobservable):
    hours = np.linspace(0, 20, 60)
    noise = np.random.default_rng(0).normal(0, 0.01, 60)
    s = 2 - 0.4 * np.sin(turns * np.pi * hours / 20) + noise
    log = pd.DataFrame({"time": hours, "D": 0.05, "s": s})
    assert chemostat(tmp_path, "s").analyze(log).unobservable == unobservable


def test_hidden_is_told_from_faint_and_the_remedies_are_named(tmp_path):
    analysis = parts(tmp_path, "whisper = {}").analyze()
    assert (analysis.unobservable, analysis.poorly_observable) == (["apart"], ["whisper"])
    assert "No measurement depends on apart" in str(analysis)

    both = parts(tmp_path, "gain = {}\noffset = {}")
    still = pd.DataFrame({"time": np.arange(20.0), "u": 1.0, "x": 2.5})
    assert both.analyze(still).unobservable == ["apart", "gain", "offset"]
    assert "gain, offset would show in a log where u moved" in str(both.analyze(still))
    assert both.analyze(still.assign(u=still["time"] % 2)).unobservable == ["apart"]


def test_precision_and_gramian_equal_the_linear_theory(tmp_path):
    log = linear.record(40)
    found = fo.Study.load(linear.write_study(tmp_path, log)).analyze().to_dict()
    best = [found["variables"][name]["best_std"] for name in linear.NAMES]
    assert best == pytest.approx(linear.kalman(log).std[-1], rel=1e-5)
    flows = [
        linear.discretise(t - log.times[0])[0] if k else np.eye(3)
        for k, t in enumerate(log.times[:12])
    ]
    short = linear.record(40)
    short.y[12:] = np.nan
    rows = np.vstack([linear.C @ flow * linear.STD / linear.NOISE[:, None] for flow in flows])
    expected = np.linalg.svd(rows[~np.isnan(short.y[:12].ravel())], compute_uv=False)
    found = fo.Study.load(linear.write_study(tmp_path, short)).analyze().to_dict()
    assert found["gramian"]["singular_values"] == pytest.approx(expected, rel=1e-5)


def test_the_advised_sensor_gives_what_it_promises(tmp_path):
    log = linear.record(40)
    path = linear.write_study(tmp_path, log)
    before = fo.Study.load(path).analyze().to_dict()
    advice = before["next_sensors"][0]
    path.write_text(
        linear.STUDY.replace("[states]", f"{advice['name']} = {advice['std']}\n[states]")
    )
    data = pd.read_csv(tmp_path / "data.csv").assign(**{advice["name"]: 0.0})
    result = fo.Study.load(path).estimate(data)
    assert advice["helps"]
    for name, share in advice["helps"].items():
        promised = share * before["variables"][name]["best_std"]
        assert result[f"std({name})"][-1] == pytest.approx(promised, rel=1e-4)


def test_82_states_go_the_numerical_way(tmp_path, monkeypatch):
    monkeypatch.setattr(check, "WORK", 0)
    body = """[measurements]\n"x[1]" = 1e-3\n"x[41]" = 1e-3\n[unknowns]\nZ_F = {}\nF = {}"""
    found = study(tmp_path, "column-a", body).analyze().to_dict()
    assert found["observable"]
    assert "Lie derivatives grow too large" in found["method"]
    assert found["variables"]["Z_F"]["grade"] == "good"


def test_the_command_tries_every_kind(tmp_path, command, monkeypatch):
    monkeypatch.setattr(check, "KINDS", KINDS)
    path = study(tmp_path, opaque(tmp_path, "tclab"), "[measurements]\nTS = 0.1").path
    found = json.loads(command("analyze", path, "--json").out)
    assert (found["observable"], found["unobservable"]) == (True, [])
    assert list(found["kinds"]) == list(KINDS)
    assert found["kinds"]["ukf"]["applies"]
    assert not found["kinds"]["interval"]["applies"]
    assert "equations" in found["kinds"]["interval"]["reason"]


def warnings_after_a_run(loaded, inputs):
    log = pd.DataFrame({"time": 5.0 * np.arange(len(inputs)), "u": inputs, "x": 2.5})
    with warnings.catch_warnings(action="ignore"):
        return loaded.estimate(log.assign(Q1=inputs, TS=2.5)).warnings


def test_a_run_warns_of_unknowns_that_its_data_cannot_tell(tmp_path):
    heater = 50.0 + 40 * np.sin(np.arange(8))
    [message] = warnings_after_a_run(study(tmp_path, "tclab", TCLAB.replace("0.1", "10")), heater)[
        :1
    ]
    assert "cannot tell Ub, CpH, CpS" in message
    assert not warnings_after_a_run(parts(tmp_path, "gain = {}\noffset = {}"), np.arange(9.0) % 2)
    [message] = warnings_after_a_run(parts(tmp_path, "gain = {}\noffset = {}"), np.ones(9))
    assert "cannot tell gain, offset" in message
    [message] = warnings_after_a_run(parts(tmp_path, "whisper = {}"), np.ones(9))
    assert "almost nothing of whisper" in message
