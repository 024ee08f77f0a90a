import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests.live.servers import until
from tests.live.support import assert_same, log, pipe, table

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")


@contextmanager
def live(study):
    arguments = ["live", study.path, "--checkpoint", study.path.with_name("state")]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-m", "fmu_observers", *arguments]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@posix
def test_each_row_is_answered_at_once_and_ctrl_c_ends_with_a_checkpoint(make_study, tmp_path):
    study, data = make_study("[live]\ncheckpoint_seconds = 1000"), log(8)
    header, *lines = data.to_csv(index=False).splitlines(keepends=True)
    with live(study) as process:
        process.stdin.write(header)
        answers = []
        for line in lines[:5]:
            process.stdin.write(line)
            process.stdin.flush()
            answers += [process.stdout.readline() for _ in range(1 if answers else 2)]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert "Rows estimated: 5" in process.stderr.read()
    rows = pd.concat([table("".join(answers)), pipe(study, data[5:], tmp_path / "state").rows])
    assert_same(rows, study.estimate(data).to_pandas())


@posix
def test_killed_while_samples_flow_it_applies_each_once(make_study, plant):
    study, data = make_study(plant.live("history = 10\nstart = 2024-03-01T00:00:00Z")), log(150)
    expected, parts = study.estimate(data).to_pandas(), []
    for first, ending in ((0, signal.SIGKILL), (75, signal.SIGTERM)):
        with live(study) as process:
            until(lambda: "Connected" in process.stderr.readline())
            plant.play(data[first : first + 40])
            lines = [process.stdout.readline()]
            for row in range(first + 40, first + 75):
                if (row, ending) == (60, signal.SIGKILL):
                    process.kill()
                plant.play(data[row : row + 1])
                time.sleep(0.01)
            if ending == signal.SIGTERM:
                while lines[-1] and not lines[-1].startswith("74.5,"):
                    lines.append(process.stdout.readline())
                process.terminate()
                assert process.wait(60) == 0
                assert "Rows estimated: 150" in process.stderr.read()
            parts.append(table("".join(lines) + process.stdout.read()))
    assert parts[0]["time"].max() <= parts[1]["time"].min()
    # The last row before the kill may have lacked a tag that was still on its way.
    rows = pd.concat([parts[0][:-1], parts[1]]).drop_duplicates("time", keep="last")
    assert_same(rows, expected[expected["time"].isin(rows["time"])])
    assert len(rows) > 75


@posix
def test_what_a_binary_prints_stays_out_of_the_rows():
    script = (
        "import ctypes; from fmu_observers.cli.terminal import private_output as private;"
        "rows = private(); ctypes.CDLL(None).puts(b'noise'); print('row', file=rows, flush=True)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("row\n", "noise\n")


def test_the_missing_extra_is_named(make_study, command, monkeypatch):
    study = make_study('[live]\nserver = "opc.tcp://127.0.0.1:1"')
    for name in [name for name in sys.modules if name.startswith("fmu_observers.live.opcua")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "asyncua", None)
    done = command("live", study.path)
    assert done.status == 2
    assert "fmu-observers[opcua]" in done.err


def test_the_demo_agrees_with_estimate_and_finds_the_coke(command, tmp_path, monkeypatch):
    monkeypatch.setattr("fmu_observers.demos.live_server.PLAY_SECONDS", 1.0)
    done = command("demo", "live", "-o", tmp_path)
    assert done.status == 0, done.err
    assert "BadSensorFailure" in done.out
    rows, truth = (pd.read_csv(tmp_path / name) for name in ("estimates.csv", "truth.csv"))
    assert_same(rows, fo.Study.load(tmp_path / "study.toml").estimate().to_pandas(), 1e-4)
    assert np.abs(rows["C_rc"] - truth["C_rc"])[-100:].max() < 0.01
    assert (tmp_path / "report.html").is_file()


def test_without_asyncua_the_demo_reads_a_pipe(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    done = command("demo", "live", "-o", tmp_path)
    assert (done.status, "through a pipe" in done.err) == (0, True), done.err
    rows = pd.read_csv(tmp_path / "estimates.csv")
    assert_same(rows, fo.Study.load(tmp_path / "study.toml").estimate().to_pandas(), 1e-4)
