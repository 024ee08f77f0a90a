"""Whole commands, as a user runs them, by the wall clock."""

import base64
import json
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import lxml.html
import numpy as np
import pandas as pd
import psutil
import tomlkit

from benchmarks import cases
from benchmarks.scoreboard import Target, interleaved
from fmu_observers.logs.write import write_table

COMMAND = Path(sysconfig.get_path("scripts"), "fmu-observers")
# Where one sample of x[1] is off, as a share of the log, and by how much. The first spike stays
# within the signal's own swings, so that only its innovation can stand out.
SPIKES = {0.4321: 0.02, 0.7654: 0.2}
INNOVATIONS = ["innovation(x[1])", "std(innovation(x[1]))"]


def long_log(folder, sizes=(100_000, 1_000_000)):
    case, seconds = cases.column12(1000), {}
    _run(COMMAND, "estimate", _study(folder, case, _repeated(case, 10)))  # fills the cache
    print("\nestimate on column12, from a CSV log to a CSV table and a report")
    for rows in sizes:
        log, spikes = _repeated(case, rows), [round(share * rows) for share in SPIKES]
        log.loc[spikes, "x[1]"] += list(SPIKES.values())
        seconds[rows], peak = _watched(COMMAND, "estimate", _study(folder, case, log))
        size = (folder / "report.html").stat().st_size / 1e6
        print(f"{rows:>9,} rows{seconds[rows]:>7.1f} s{peak:>6.0f} MB, report {size:.1f} MB")
    few, many = sizes[0], sizes[-1]
    table = pd.read_csv(folder / "estimates.csv", usecols=INNOVATIONS, engine="pyarrow")
    assert len(table) == many
    innovations = table[INNOVATIONS[0]] / table[INNOVATIONS[1]]
    points = [(log["time"][row], innovations[row]) for row in spikes]
    points.append(log.loc[spikes[-1], ["time", "x[1]"]])
    shown = sum(is_drawn(folder / "report.html", *point) for point in points)
    growth = (seconds[many] / many) / (seconds[few] / few)
    return [
        Target(f"{many:,} rows: peak MB of all processes", peak, most=1000),
        Target(f"  time a row, over that of {few:,}", growth, most=1.1),
        Target("  MB of the report", size, most=10),
        Target("  points of the spikes that it draws", shown, least=len(points)),
    ]


def validation(folder, rows=100_000):
    case = cases.column12(1000)
    _run(COMMAND, "estimate", _study(folder, case, _repeated(case, 10)))  # fills the cache
    log = _repeated(case, rows)
    study, period = _study(folder, case, log), log["time"][1] - log["time"][0]
    horizons = [f"--horizon={count * period:g}" for count in (1, 30, 1000)]
    one, other = _run(COMMAND, "estimate", study), _run(COMMAND, "validate", study, *horizons)
    print(f"\ncolumn12, {rows:,} rows: estimate {one:.1f} s, validate {other:.1f} s")
    return [Target("validate at three horizons / estimate", other / one, most=10)]


def start_up(folder):
    runs = {
        "--help": partial(_run, COMMAND, "--help"),
        "import numpy": partial(_run, sys.executable, "-c", "import numpy"),
    }
    seconds = interleaved(runs, time.perf_counter, rounds=11)
    print("\n" + ", ".join(f"{name} {1000 * value:.0f} ms" for name, value in seconds.items()))
    return [Target("--help / import numpy", seconds["--help"] / seconds["import numpy"], most=2)]


def workers(folder, runs=200, rows=2000):
    case = cases.column12(rows)
    write_table(case.truth, folder / "truth.csv")
    study = _study(folder, case, _repeated(case, rows), truth="truth.csv")
    compare = partial(_run, COMMAND, "compare", study, "--kinds", "ekf,ukf", "--runs")
    compare(1, "-o", folder / "1.csv")  # fills the cache
    one, two = (compare(runs, "--workers", n, "-o", folder / f"{n}.csv") for n in (1, 2))
    print(f"\ncompare, {runs} runs of ekf and ukf: {one:.1f} s on one worker, {two:.1f} s on two")
    tables = (pd.read_csv(folder / f"{n}.csv").drop(columns="microseconds") for n in (1, 2))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    return [Target("Monte Carlo study: time on one worker / on two", one / two, least=1.7)]


def is_drawn(report, x, y):
    """Whether a chart of the report has that point."""
    page = lxml.html.parse(report, lxml.html.HTMLParser(huge_tree=True))
    for chart in json.loads(page.getroot().get_element_by_id("charts").text):
        for trace in (trace for trace in chart["traces"] if "z" not in trace):  # no heat maps
            points = np.array([np.frombuffer(base64.b64decode(trace[a])) for a in "xy"])
            if np.isclose(points.T, [x, y], rtol=1e-9, atol=0).all(axis=1).any():
                return True
    return False


def _repeated(case, rows):
    """The case's plant over and over, with fresh noise."""
    log = case.truth.iloc[np.arange(rows) % len(case.truth)][[*cases.INPUTS, *case.sensors]]
    noise = np.random.default_rng(0).normal(0, list(case.sensors.values()), (rows, 2))
    log[list(case.sensors)] += noise
    log.insert(0, "time", np.arange(rows) * case.period)
    return log.round(6).reset_index(drop=True)


def _study(folder, case, log, **more):
    write_table(log, folder / "data.csv")
    content = {
        "model": "column12",
        "data": "data.csv",
        "time_unit": "min",
        **more,
        "measurements": {name: {"std": std} for name, std in case.sensors.items()},
        "states": {"x[*]": {"std": case.std[0], "drift": case.drift[0]}},
        "unknowns": {cases.FEED: {"std": case.std[-1], "drift": case.drift[-1]}},
    }
    (folder / "study.toml").write_text(tomlkit.dumps(content))
    return folder / "study.toml"


def _run(*command):
    """The seconds that a command takes."""
    began = time.perf_counter()
    subprocess.run([*map(str, command)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def _watched(*command):
    """The seconds, and the largest sum of the resident MB of the process and its descendants."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                tree = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, peak / 1e6
