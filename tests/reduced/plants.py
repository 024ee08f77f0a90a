"""Linear plants of many states, and their exact Kalman filter and smoother, without the package."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.linalg import expm

import fmu_observers as fo

NOISE, STD, DRIFT = 0.1, 2.0, 0.05
EXCHANGER = """
model Exchanger
  parameter Integer n = %d;
  parameter Real loss = 0;
  input Real inlet(start = 0);
  Real hot[n](each start = 0), cold[n](each start = 0);
  output Real mean = sum(hot)/n;
equation
  for i in 1:n loop
    der(hot[i]) = 0.02*n*((if i > 1 then hot[i-1] else inlet) - hot[i]) + 0.04*(cold[i] - hot[i])
      - 0.05*loss;
    der(cold[i]) = 0.015*n*((if i < n then cold[i+1] else 0) - cold[i]) + 0.03*(hot[i] - cold[i]);
  end for;
end Exchanger;
"""


def exchanger(cells=40):
    """Two streams in counterflow. The last state is the unknown."""
    one, down = np.eye(cells), cells * (np.eye(cells, k=-1) - np.eye(cells))
    A = np.zeros((2 * cells + 1,) * 2)
    A[:-1, :-1] = np.block(
        [[0.02 * down - 0.04 * one, 0.04 * one], [0.03 * one, 0.015 * down.T - 0.03 * one]]
    )
    A[:cells, -1] = -0.05
    names = [f"{stream}[{i + 1}]" for stream in ("hot", "cold") for i in range(cells)]
    sensors = [f"hot[{cells}]", "cold[1]"]
    return _plant(EXCHANGER % cells, A, [*names, "loss"], sensors, 5.0, {"inlet": 0})


def building(rooms=12):
    """Rooms in a ring, with walls of three layers between them and to the outside."""
    random, size = np.random.default_rng(1), 7 * rooms
    # Without numbers, so that the names tell nothing of who lies next to whom.
    names = ["T" + "".join(chr(97 + int(digit)) for digit in str(i)) for i in range(size)]
    A = np.zeros((size + 1, size + 1))
    for air in range(0, size, 7):
        inside, outside = [*range(air, air + 4), (air + 7) % size], [air, *range(air + 4, air + 7)]
        for i, j in [
            *pairwise(inside),
            *pairwise(outside),
        ]:
            A[[i, j, i, j], [j, i, i, j]] += random.uniform(0.5, 2) * np.array([1, 1, -1, -1])
        A[air + 6, air + 6] -= 1
        A[air, -1] = 1
    A[:-1] /= np.where(np.arange(size) % 7, random.uniform(3, 30, size), 1)[:, None]
    names.append("gain")
    return _plant(_source(A, names), A, names, names[: size : 7 * (rooms // 3)], 0.25, {})


def string(masses=40, damping=0.02):
    """A row of masses on springs. The last state is an unknown force."""
    bending = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    A = np.zeros((2 * masses + 1,) * 2)
    A[:masses, masses:-1], A[masses + 5, -1] = np.eye(masses), 1
    A[masses:-1, :-1] = np.hstack((25 * bending, damping * bending))
    names = [f"{letter}{i}" for letter in "xv" for i in range(masses)] + ["force"]
    return _plant(_source(A, names), A, names, ["x8", "x27"], 1.0, {})


def _source(A, names):
    terms = (" ".join(f"{row[j]:+.17g}*{names[j]}" for j in np.flatnonzero(row)) for row in A[:-1])
    equations = "".join(
        f"der({name}) = {rate};\n" for name, rate in zip(names, terms, strict=False)
    )
    states = ", ".join(f"{name}(start = 0)" for name in names[:-1])
    return f"model M parameter Real {names[-1]} = 0; Real {states};\nequation\n{equations}end M;"


def _plant(source, A, names, sensors, period, parameters):
    options = {
        "states": {"*": fo.Prior(0, std=STD, drift=DRIFT)},
        "unknowns": {names[-1]: fo.Prior(0, std=STD)},
        "parameters": parameters,
    }
    sensors = dict.fromkeys(sensors, NOISE)
    return SimpleNamespace(
        source=source, A=A, names=names, sensors=sensors, period=period, options=options
    )


def solved(plant, rows=40, uneven=False):
    """A simulated log, with the (x, std) of the exact filter and smoother."""
    random, size = np.random.default_rng(0), len(plant.A)
    Q, C = (
        np.diag([DRIFT**2] * (size - 1) + [0]),
        np.eye(size)[[*map(plant.names.index, plant.sensors)]],
    )
    steps = plant.period * (random.choice([0.4, 0.8, 1, 2.5], rows) if uneven else np.ones(rows))
    maps = {}
    for dt in set(steps):
        F = expm(plant.A * dt / 4096)
        W = (F @ Q @ F.T + Q) * dt / 8192
        for _ in range(12):
            F, W = F @ F, F @ W @ F.T + W
        values, vectors = np.linalg.eigh(W)
        maps[dt] = F, W, vectors * np.sqrt(values.clip(0))
    z, x, P = STD * random.normal(size=size), np.zeros(size), STD**2 * np.eye(size)
    samples, filtered = [], []
    for dt in steps:
        samples.append(C @ z + NOISE * random.normal(size=len(C)))
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + NOISE**2 * np.eye(len(C)))
        x, P = x + gain @ (samples[-1] - C @ x), P - gain @ C @ P
        filtered.append((x, (P + P.T) / 2))
        F, W, root = maps[dt]
        z, x, P = F @ z + root @ random.normal(size=size), F @ x, F @ filtered[-1][1] @ F.T + W
    smoothed = [filtered[-1]]
    for (x, P), dt in zip(filtered[-2::-1], steps[-2::-1], strict=True):
        (F, W, _), (later, widened) = maps[dt], smoothed[-1]
        G = np.linalg.solve(predicted := F @ P @ F.T + W, F @ P).T
        smoothed.append((x + G @ (later - F @ x), P + G @ (widened - predicted) @ G.T))
    log = pd.DataFrame(samples, columns=list(plant.sensors)).assign(time=np.cumsum(steps) - steps)
    filtered, smoothed = (
        np.array([(x, np.sqrt(P.diagonal())) for x, P in beliefs]).transpose(1, 0, 2)
        for beliefs in (filtered, smoothed[::-1])
    )
    return SimpleNamespace(log=log, filtered=filtered, smoothed=smoothed)


def compared(plant, table, exact):
    """Each estimate's distance from the exact one in that one's std, and the ratio of the stds."""
    (x, std), stds = exact, [f"std({name})" for name in plant.names]
    return np.abs(table[plant.names].to_numpy() - x) / std, table[stds].to_numpy() / std
