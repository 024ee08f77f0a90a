"""Distillation columns whose feed composition changes unmeasured."""

from pathlib import Path

import numpy as np
import pandas as pd

from fmu_observers.demos.recording import steps, true_run, white_noise, write_logs
from fmu_observers.fmi.load import load
from fmu_observers.models.model import Layout

FLOWS12 = {"L": 4.69, "V": 5.94, "F": 1.65}
FLOWS5 = {"L": 0.2, "V": 0.244, "F": 0.1}


def record_column12(folder: Path, noise: float = 0.0, seed: int = 1) -> None:
    """`noise` is the standard deviation of a sample, as a share of its value."""
    minutes = np.arange(45 * 100 + 1) / 100
    feed = {"Z_F": steps(minutes, {0: 0.75, 15: 0.38, 30: 0.75})}
    truth = true_run("column12", minutes, feed, values=FLOWS12, time_unit="min")
    random = np.random.default_rng(seed)
    factors = {name: random.normal(1, noise, len(truth)) for name in ("x[1]", "x[12]")}
    write_logs(folder, truth, (), {n: truth[n].to_numpy() * f for n, f in factors.items()})


def record_noisy_column12(folder: Path) -> None:
    """The paper's Gaussian noise has an amplitude of 5%, taken as three standard deviations."""
    record_column12(folder, 0.05 / 3)


def record_column5(folder: Path, seed: int = 1, stop: float = 7000) -> None:
    times = np.arange(0, stop + 1, 5.0)
    feed = {"Z_F": steps(times, {0: 0.45, 4000: 0.6})}
    truth = true_run("column5", times, feed, values=FLOWS5)
    write_logs(folder, truth, (), white_noise(truth, {"x[1]": 0.005, "x[5]": 0.005}, seed))


def record_restless_column5(folder: Path, seed: int = 1) -> None:
    """From 7000 s the feed swings, and sines of random periods shake each state by up to 0.01."""
    times, random = np.arange(0, 3 * 3600 + 1, 5.0), np.random.default_rng(seed)
    since = np.maximum(times - 7000, 0)
    feed = steps(times, {0: 0.45, 4000: 0.6}) + 0.05 * np.sin(2 * np.pi * since / 1200)
    periods = random.uniform(200, 2000, (5, 4))
    shaking = 0.01 * np.sin(2 * np.pi * since[:, None, None] / periods).mean(axis=2)
    with load("column5") as model:
        system = model.system(Layout(inputs=["Z_F"], values=FLOWS5))
        states = [system.start(feed[:1], 0.0)]
        for row, push in enumerate(np.diff(shaking, axis=0)):
            states.append(system.flow(states[-1], feed[row : row + 1], times[row], 5.0) + push)
        columns = {x.name: np.array(states)[:, i] for i, x in enumerate(system.states)}
    truth = pd.DataFrame({"time": times, **columns, "Z_F": feed})
    write_logs(folder, truth, (), white_noise(truth, {"x[1]": 0.005, "x[5]": 0.005}, seed))
