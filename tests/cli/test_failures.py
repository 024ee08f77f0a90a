"""A run that fails, crashes or is stopped says so, and keeps its rows."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from tests.fmi.awkward import awkward

COMMAND = [sys.executable, "-m", "fmu_observers"]


def study_of(folder, quirk, interface):
    stamps = pd.date_range("2024-03-15 08:00+01:00", periods=100, freq="100ms")
    pd.DataFrame({"time": stamps, "u": 1.0, "y": 1.0}).to_csv(folder / "log.csv")
    (folder / "study.toml").write_text(
        f"model = '{awkward(quirk)}'\ninterface = '{interface}'\ndata = 'log.csv'\n"
        "parameters.t_fail = 7.05\nmeasurements.y = 0.1\n"
    )
    return folder / "study.toml"


@pytest.mark.parametrize("interface", ["me", "cs"])
@pytest.mark.parametrize(("quirk", "cause"), [("crashes", "crashed"), ("fails", "pump ran dry")])
def test_estimate_keeps_the_rows_before_a_failure(tmp_path, quirk, cause, interface):
    study = study_of(tmp_path, quirk, interface)
    done = subprocess.run([*COMMAND, "estimate", study], capture_output=True, text=True)
    assert (done.returncode, cause in done.stderr) == (1, True), done.stderr
    assert "Traceback" not in done.stderr
    last = pd.read_csv(tmp_path / "estimates.csv").iloc[-1]
    assert (last["time"], last["timestamp"]) == (7.0, "2024-03-15T08:00:07.000+01:00")


def test_simulate_keeps_the_rows_before_a_crash(tmp_path):
    arguments = ["--stop", "10", "--step", "1", "--set", "t_fail=7.5", "-o", tmp_path / "x.csv"]
    done = subprocess.run(
        [*COMMAND, "simulate", awkward("crashes"), *arguments], capture_output=True
    )
    assert done.returncode == 1
    table = pd.read_csv(tmp_path / "x.csv")
    np.testing.assert_allclose(table["x1"], np.exp(-np.arange(8)), rtol=1e-3)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_keeps_its_rows(tmp_path, monkeypatch, stop):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    arguments = ["simulate", "tclab", "--stop", "3e6", "--step", "1", "-o", tmp_path / "x.csv"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(
            np.load(path.with_suffix(".npy"), "r")[5, 0] == 5
            for path in tmp_path.glob("*/rows.json")
        ):
            time.sleep(0.05)
        process.send_signal(stop)
        assert "Stopped from outside" in process.stderr.read()
    assert list(pd.read_csv(tmp_path / "x.csv")["time"][:5]) == [0, 1, 2, 3, 4]
    assert [path.name for path in tmp_path.iterdir()] == ["x.csv"]
