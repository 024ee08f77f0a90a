"""Distillation columns whose feed composition changes unmeasured."""

from pathlib import Path

import numpy as np

from fmu_observers.demos.recording import steps, true_run, white_noise, write_logs

FLOWS12 = {"L": 4.69, "V": 5.94, "F": 1.65}
FLOWS5 = {"L": 0.2, "V": 0.244, "F": 0.1}


def record_column12(folder: Path) -> None:
    minutes = np.arange(45 * 100 + 1) / 100
    feed = {"Z_F": steps(minutes, {0: 0.75, 15: 0.38, 30: 0.75})}
    truth = true_run("column12", minutes, feed, values=FLOWS12, time_unit="min")
    write_logs(folder, truth, (), {name: truth[name].to_numpy() for name in ("x[1]", "x[12]")})


def record_column5(folder: Path, seed: int = 1, stop: float = 7000) -> None:
    times = np.arange(0, stop + 1, 5.0)
    feed = {"Z_F": steps(times, {0: 0.45, 4000: 0.6})}
    truth = true_run("column5", times, feed, values=FLOWS5)
    write_logs(folder, truth, (), white_noise(truth, {"x[1]": 0.005, "x[5]": 0.005}, seed))
