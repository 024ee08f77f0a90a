"""A scratch folder that is full or allows no programs, and a command that is killed."""

import errno
import os
import select
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.common.journal import journaling, new_table, recover
from tests.fmi.awkward import awkward

COMMAND = [sys.executable, "-m", "fmu_observers"]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="mounts folders as Linux does")


@pytest.fixture
def simulate(tmp_path):
    """Run `simulate` with a TMPDIR that is mounted for that command alone."""
    (scratch := tmp_path / "scratch").mkdir()
    script = 'mount -t tmpfs -o "$0" none "$TMPDIR" && exec "$@"'

    def mounted(options, *command):
        return subprocess.run(
            ["unshare", "--map-root-user", "--mount", "sh", "-c", script, options, *command],
            env=os.environ | {"TMPDIR": str(scratch)},
            capture_output=True,
            text=True,
        )

    if not shutil.which("unshare") or mounted("size=1m", "true").returncode:
        pytest.skip("this user cannot have mounts of their own")
    arguments = ["simulate", awkward(), "--step", "0.001", "-o", tmp_path / "x.csv", "--stop"]
    return lambda options, stop="1": mounted(options, *COMMAND, *arguments, stop)


def test_a_run_does_without_a_journal_that_does_not_fit(tmp_path, simulate):
    done = simulate("size=400k", stop="20")
    assert done.returncode == 0, done.stderr
    assert "too little room" in done.stderr and "TMPDIR" in done.stderr
    assert len(pd.read_csv(tmp_path / "x.csv")) == 20_001


@pytest.mark.parametrize(("options", "cause"), [("size=8k", "room"), ("noexec", "noexec")])
def test_a_scratch_folder_that_cannot_hold_the_fmu_is_named(tmp_path, simulate, options, cause):
    done = simulate(options)
    said = " ".join(done.stderr.split())
    assert done.returncode == 2 and f"The scratch folder {tmp_path / 'scratch'} " in said, said
    assert cause in said and "TMPDIR" in said and "Traceback" not in said


def test_a_limit_on_the_size_of_files_leaves_no_stale_journal(tmp_path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with journaling(tmp_path, tmp_path / "x.csv"):
        new_table(2, ["time"])[0] = 0
        assert recover(tmp_path)[2].tolist() == [[0]]
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**24, limits[1]))
        try:
            with pytest.warns(fo.ObserverWarning, match=f"{os.strerror(errno.EFBIG)}.*TMPDIR"):
                assert new_table(2**21, ["time", "x"]).shape == (2**21, 2)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert recover(tmp_path) is None and not list(tmp_path.iterdir())


@pytest.mark.parametrize("system", ["linux", "darwin"])
def test_a_killed_command_leaves_no_worker(tmp_path, system):
    """As on macOS, the worker is denied the help of Linux's kernel."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time, types\n"
        "def run(arguments):\n"
        "    print('working', flush=True)\n"
        "    time.sleep(60)\n"
        "import ctypes, subprocess, tempfile, fmu_observers.cli.supervisor\n"
        "del sys.modules['fmu_observers.cli.supervisor']\n"
        "sys.modules['fmu_observers.cli.app'] = types.SimpleNamespace(run=run)\n"
        f"sys.platform = {system!r}\n"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "TMPDIR": str(tmp_path)}
    command = [*COMMAND, "live", "study.toml"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"working\n"
        process.kill()
        # The pipe ends once the worker, which shares it, is gone too.
        assert select.select([process.stdout], [], [], 30)[0] and process.stdout.read() == b""
