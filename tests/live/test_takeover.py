"""A changed study that starts from the old one's checkpoint."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.live.checkpoint import takeover
from fmu_observers.live.checkpoint.values import encode
from fmu_observers.observers.registry import KINDS
from fmu_observers.observers.timeline import Timeline
from tests import linear
from tests.live.support import assert_same, log, pipe, write_study
from tests.live.test_checkpoint import CHAIN, SETTINGS, SHORT, STORED

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
DATA = log(60, gaps=0)
# With a history of 3, the checkpoint of 50 rows has the state at the 32nd.
SPLIT = 32


def exact_rows(monkeypatch, drift):
    """The textbook filter, which changes its drifts where the checkpoint's state is."""
    times, y = DATA["time"].to_numpy(), DATA[["y1", "y2"]].to_numpy(copy=True)
    parts = {"times": times, "u": DATA["u"].to_numpy(), "y": y}
    old = linear.kalman(linear.SimpleNamespace(**{k: v[:SPLIT] for k, v in parts.items()}))
    x, P, estimates = old.x[-1], old.P[-1], []
    monkeypatch.setattr(linear, "DRIFT", np.array(drift))
    phi, gamma, noise = linear.discretise(0.5)
    for k in range(SPLIT, len(times)):
        x, P = phi @ x + gamma * parts["u"][k - 1], phi @ P @ phi.T + noise
        K = P @ linear.C.T @ np.linalg.inv(linear.C @ P @ linear.C.T + np.diag(linear.NOISE**2))
        x, P = x + K @ (y[k] - linear.C @ x - linear.D * parts["u"][k]), P - K @ linear.C @ P
        estimates.append([*x, *np.sqrt(P.diagonal())])
    return np.array(estimates)


@pytest.mark.parametrize("kind", ["ekf", "ukf", "mhe"])
def test_the_estimate_goes_over_exactly_to_a_new_tuning_and_kind(
    make_study, tmp_path, monkeypatch, kind
):
    state = tmp_path / "state"
    pipe(make_study(SHORT), DATA[:33], state)
    pipe(make_study(SHORT), DATA[33:36], state)
    before = state.read_bytes()
    text = linear.STUDY.replace("drift = 0.05", "drift = 0.001")
    study = make_study(f'{SHORT}[observer]\nkind = "{kind}"', text=text)
    with pytest.raises(fo.InputError, match="--take-over"):
        pipe(study, "", state)
    run = pipe(study, DATA[36:40], state, take_over=True)
    later = pipe(study, DATA[40:], state)
    columns = ["a", "b", "c", "std(a)", "std(b)", "std(c)"]
    expected = exact_rows(monkeypatch, [0.1, 0.001, 0.3])[36 - SPLIT :]
    np.testing.assert_allclose(
        [*run.rows[columns].values, *later.rows[columns].values], expected, atol=2e-4
    )
    assert (tmp_path / "state.old1").read_bytes() == before


def test_an_unknown_keeps_what_was_learnt_while_sensors_and_unknowns_change(make_study, tmp_path):
    unknown = "[unknowns]\ngain = { start = 3, std = 2 }\n"
    data, state = log(140, gaps=0).assign(lab=np.nan), tmp_path / "state"
    old = pipe(make_study(unknown + SHORT), data[:130], state).rows.iloc[-1]
    text = linear.STUDY.replace("y1 = {", 'lab = { variable = "c", std = 1 }\ny1 = {')
    study = make_study(unknown + '"bias(y2)" = { start = 0, std = 0.01 }\n' + SHORT, text=text)
    new = pipe(study, data[130:], state, take_over=True).rows.iloc[0]
    assert new["std(gain)"] == pytest.approx(old["std(gain)"], rel=0.05)
    assert new["gain"] == pytest.approx(old["gain"], abs=old["std(gain)"])
    assert old["std(gain)"] < 0.3


@pytest.mark.parametrize("in_python", [False, True])
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"interval"}))
def test_every_kind_can_start_from_an_estimate(tmp_path, monkeypatch, kind, in_python):
    if in_python:
        monkeypatch.setattr(takeover, "new_timeline", Timeline)
    (tmp_path / "chain.mo").write_text(CHAIN)
    text = f"""model = "linear.mo"
        measurements.a = 1
        states."*" = {{ std = 1, drift = 0.1 }}
        [observer]\nkind = "{kind}"\n{SETTINGS.get(kind, "")}"""
    columns, result = ["time", "a", "b", "std(a)", "std(b)"], np.array([5, 7, -3, 0.01, 0.01])
    estimate = {
        "columns": columns,
        "result": encode(result),
        "states": ["a", "b"],
        "covariance": None,
    }
    with write_study(tmp_path, tmp_path / "chain.mo", text=text).observer() as observer:
        _, row = takeover.started_from(observer, estimate, 5.0, np.array([0.0, 7.0]))
    assert row[:3] == pytest.approx([5, 7, -3], abs=0.02)


def test_a_checkpoint_of_the_release_is_taken_over_by_the_same_kind(make_study, tmp_path):
    state, data = Path(shutil.copy(STORED, tmp_path)), log()
    other = make_study('[observer]\nkind = "ensemble"')
    with pytest.raises(fo.InputError, match="Run the old study for 64 more rows"):
        pipe(other, "", state, take_over=True)
    assert state.read_bytes() == STORED.read_bytes()
    study = make_study(text=linear.STUDY.replace("start = 0.5, std = 1", "start = 500, std = 1e-6"))
    run = pipe(study, data[50:], state, take_over=True)
    assert_same(run.rows, make_study().estimate(data).to_pandas()[50:])


def test_the_flag_needs_a_checkpoint(make_study, command):
    done = command("live", make_study().path, "--take-over")
    assert (done.status, "--checkpoint" in done.err) == (2, True)
