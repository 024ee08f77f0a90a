"""Try to make the truth leave the interval observer's bounds.

    python benchmarks/interval_guarantee.py [RUNS]

The truth comes from SciPy, on equations written here apart from the models. Runs take turns to
draw starts, unknowns and errors at the corners of their ranges or inside them, to hold the
unknowns or switch them at every row, and to use the automatic gain or a given one. Rows are
unevenly spaced, and a third of the samples are missing.
"""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import fmu_observers as fo

ROWS = 40
Ranges = dict[str, tuple[float, float]]


class Case(NamedTuple):
    model: str
    time_unit: str
    stop: float
    starts: Ranges
    unknowns: Ranges
    bounds: dict[str, float]
    gain: list
    feed: Callable
    rates: Callable
    outputs: Callable


class Outcome(NamedTuple):
    """`closest` is the least distance to a bound after the first row, as a share of the width."""

    escapes: int
    checks: int
    closest: float


def contois(t, x, u, a1, a4):
    growth = a1 * x[0] * x[1] / (x[0] + x[1])
    return [growth - u * x[0], u * (a4 - x[1]) - growth]


def digester(t, x, u, mu_0, k_s):
    growth = mu_0 * x[0] * x[1] / (x[1] + k_s)
    return [growth - 0.5 * u * x[0], u * (5.7 - x[1]) - 10.53 * growth]


def jacketed(t, x, u, k0, feed):
    c, T, Tj = x
    r = k0 * c * math.exp(4000 / 320 - 4000 / T)
    heat = 315 + 3 * math.sin(t) - 3 * T + 25 * r + 2 * Tj
    return [feed - c - r, heat, T - Tj + (3 if T > 316 else 2) * (u - Tj)]


def jacketed_outputs(x):
    c, T, _ = x
    return [10 * math.exp(3500 / T - 3500 / 298), c / (c + 0.5) * math.sqrt(300 / T)]


def lotka(t, x, u, a, c):
    return [(a - u - x[1]) * x[0], (x[0] - c) * x[1]]


def pendulum(t, x, u, load):
    return [x[1], u + load - 4 * math.sin(x[0]) - 0.1 * x[1]]


CASES = {
    "contois": Case(
        "contois",
        "h",
        50,
        {"x1": (0.001, 0.1), "x2": (0.001, 0.1)},
        {"a1": (0.9, 1.1), "a4": (0.09, 0.11)},
        {"x1": 0.00184},
        [2, 0],
        lambda t: 0.02 if 10 <= t < 20 else 0.08,
        contois,
        lambda x: x[:1],
    ),
    "digester": Case(
        "digester",
        "h",
        50,
        {"x1": (0, 2), "x2": (0, 2)},
        {"mu_0": (1.15, 1.25), "k_s": (7.05, 7.15)},
        {"x1": 0.0169},
        [2, 0],
        lambda t: 0.36,
        digester,
        lambda x: x[:1],
    ),
    "jacketed": Case(
        str(Path(__file__).with_name("jacketed.mo")),
        "s",
        4,
        {"c": (0.5, 1), "T": (310, 330), "Tj": (300, 312)},
        {"k0": (0.45, 0.55), "feed": (0.95, 1.05)},
        {"resistance": 0.1, "colour": 0.02},
        [[0, 5], [-20, 0], [0, 0]],
        lambda t: 300 if t < 2 else 306,
        jacketed,
        jacketed_outputs,
    ),
    "lotka": Case(
        str(Path(__file__).with_name("lotka.mo")),
        "s",
        3,
        {"x": (0.8, 1.2), "y": (0.7, 1.4)},
        {"a": (1.45, 1.55), "c": (2.9, 3.1)},
        {"x": 0.1},
        [5, -1],
        lambda t: 0 if t < 1 else 0.3,
        lotka,
        lambda x: x[:1],
    ),
    "pendulum": Case(
        str(Path(__file__).with_name("pendulum.mo")),
        "s",
        3,
        {"angle": (0, 1.5), "speed": (-1, 1)},
        {"load": (-0.1, 0.1)},
        {"angle": 0.01},
        [5, 2],
        lambda t: 0 if t < 1 else 0.5,
        pendulum,
        lambda x: x[:1],
    ),
}


def observer_of(case: Case, model: fo.Model, **settings) -> fo.IntervalObserver:
    return fo.IntervalObserver(
        model,
        {name: fo.Sensor(bound=bound) for name, bound in case.bounds.items()},
        states={name: fo.Prior(ends) for name, ends in case.starts.items()},
        unknowns={name: fo.Prior(min=low, max=high) for name, (low, high) in case.unknowns.items()},
        time_unit=case.time_unit,
        **settings,
    )


def margins(case: Case, observer: fo.IntervalObserver, seed: int) -> np.ndarray:
    """For each row and state, the truth's distance inside its bounds as a share of the width."""
    random = np.random.default_rng(seed)

    def draw(ranges):
        return [random.choice(ends) if seed & 1 else random.uniform(*ends) for ends in ranges]

    times = np.append(0, np.sort(random.uniform(0, case.stop, ROWS - 1)))
    x, unknowns = np.array(draw(case.starts.values())), draw(case.unknowns.values())
    shares = []
    observer.reset()
    for t, end in zip(times, [*times[1:], case.stop], strict=True):
        y = np.add(case.outputs(x), draw((-b, b) for b in case.bounds.values()))
        y[random.random(len(y)) < 1 / 3] = np.nan
        estimate = observer.step(t, {"u": case.feed(t)}, dict(zip(case.bounds, y, strict=True)))
        low, high = np.array([(estimate.lower[n], estimate.upper[n]) for n in case.starts]).T
        shares.append(np.minimum(x - low, high - x) / (high - low))
        unknowns = draw(case.unknowns.values()) if seed & 2 else unknowns
        given = (case.feed(t), *unknowns)
        x = solve_ivp(case.rates, (t, end), x, "DOP853", args=given, rtol=1e-11, atol=1e-14).y[
            :, -1
        ]
    return np.array(shares)


def trial(case: Case, runs: int) -> Outcome:
    with fo.load(case.model) as model:
        automatic, given = observer_of(case, model), observer_of(case, model, gain=case.gain)
        shares = np.array([margins(case, given if s & 4 else automatic, s) for s in range(runs)])
    later = shares[:, 1:]
    return Outcome(int((~(shares >= 0)).sum()), shares.size, float(later[later != 0].min()))


if __name__ == "__main__":
    runs, failed = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, False
    for name, case in CASES.items():
        started = time.process_time()
        outcome = trial(case, runs)
        failed |= outcome.escapes > 0
        print(f"{name}: {runs} runs, {outcome}, {time.process_time() - started:.0f} s", flush=True)
    sys.exit(failed)
