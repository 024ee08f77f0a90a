"""The plant of tests/linear.py with any sensors, inputs and events, solved without a filter.

Every quantity is a row: its mean, then its weight on each of many independent standard normal
numbers. An estimate is that joint normal distribution given the samples that have come.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.linalg import expm

from tests import linear

# The state: a, b, c, a sensor's bias and its rate, the input and its slope, and the integral of y1.
BIAS, RATE, U, SLOPE, SUM = range(3, 8)
F = np.zeros((8, 8))
F[:3, :3], F[:3, U], F[BIAS, RATE], F[U, SLOPE] = linear.A, linear.B, 1, 1
READS = {
    "y1": [1, 0, 0, 0, 0, 0.5, 0, 0],
    "y2": [0.3, -1, 0, 0, 0, 0, 0, 0],
    "a": [1, 0, 0, 0, 0, 0, 0, 0],
    "a + 2*c - y2/2": [0.85, 0.5, 2, 0, 0, 0, 0, 0],
}
F[SUM] = READS["y1"]
ROWS, WIDTH = 24, 1400
ESTIMATED = ["a", "b", "c", "y1"]

FEATURES = {
    "two sensors": {
        "measurements": {"lab": {"variable": "y2", "std": 0.03}},
        "unknowns": {"bias(lab)": {"start": 0.1, "std": 0.2, "drift": 0.05, "order": 1}},
    },
    "formula": {"measurements": {"mix": {"formula": "a + 2*c - y2/2", "std": 0.1}}},
    "share": {"measurements": {"y1": {"std": "20%", "floor": 0.02}}},
    "column": {"measurements": {"y2": {"std": {"column": "sigma"}}}},
    "correlations": {"correlations": {"y1, y2": 0.8}},
    "wrap": {"measurements": {"angle": {"variable": "a", "std": 0.1, "wrap": 9.0}}},
    "average": {"measurements": {"mean": {"variable": "y1", "std": 0.02, "average": 1.3}}},
    "late": {
        "measurements": {"slow": {"variable": "y2", "std": {"column": "sigma"}, "delay": 0.8}}
    },
    "repeats": {"measurements": {"held": {"variable": "a", "std": 0.2, "repeats": "ignore"}}},
    "interpolate": {"inputs": {"u": {"interpolate": "linear"}}},
    "input noise": {"inputs": {"u": {"std": 0.3}}},
    "input delay": {"inputs": {"u": {"delay": 0.7}}},
    "doses": {"doses": {"b": "dose"}},
    "batch": {"batch": "lot"},
}


def study_with(*features):
    priors = zip(linear.NAMES, linear.START, linear.STD, linear.DRIFT, strict=True)
    study = {
        "tolerance": 1e-9,
        "measurements": {"y1": {"std": 0.05}, "y2": {"std": 0.2}},
        "states": {n: {"start": x, "std": s, "drift": d} for n, x, s, d in priors},
    }
    for feature in features:
        study = merged(study, FEATURES.get(str(feature), feature))
    return study


def merged(old, new):
    both = {
        k: merged(old[k], v) for k, v in new.items() if isinstance(old.get(k), dict) and k != "std"
    }
    return old | new | both


def untidy_log(seed=0, input_gaps=False):
    """Uneven rows with gaps. The numbers need not come from the plant for the sums to hold."""
    random, run = np.random.default_rng(seed), linear.record(ROWS, seed)

    def sparse(values, every):
        return np.where(np.arange(ROWS) % every == every - 1, values, np.nan)

    noisy = run.x[:, 0] + random.normal(0, 0.1, ROWS)
    u = np.where((np.arange(ROWS) % 4 % 3 > 0) & input_gaps, np.nan, run.u)
    columns = {"time": run.times, "u": u, "y1": run.y[:, 0], "y2": run.y[:, 1]}
    columns |= {name: sparse(random.normal(0, 0.4, ROWS), 3) for name in ("lab", "mix", "slow")}
    return pd.DataFrame(
        columns
        | {
            "mean": sparse(random.normal(0, 0.4, ROWS), 3),
            "angle": noisy % 9,
            "held": noisy[np.arange(ROWS) // 3 * 3],
            "sigma": random.uniform(0.03, 0.5, ROWS),
            "dose": sparse(random.normal(0, 1, ROWS), 5),
            "lot": np.where(np.arange(ROWS) < 13, 7, 3),
        }
    )


class _Plant:
    def __init__(self, study, log):
        self.study, self.log, self.times, self.used = study, log, log["time"].to_numpy(), 1
        self.input = study.get("inputs", {}).get("u", {})
        known = log["u"].notna().to_numpy()
        self.knots = self.times[known] + self.input.get("delay", 0)
        self.values = self.random(log["u"][known], self.input.get("std", 0) * np.eye(known.sum()))
        self.lots = log["lot"].to_numpy() * ("batch" in study)

    def random(self, mean, root):
        rows = np.zeros((len(mean), WIDTH))
        rows[:, 0], rows[:, self.used : self.used + root.shape[1]] = mean, root
        self.used += root.shape[1]
        return rows

    def lot_at(self, t):
        return self.lots[np.searchsorted(self.times, t, "right") - 1]

    def input_at(self, t):
        k = np.searchsorted(self.knots, t, "right") - 1
        if self.input.get("interpolate") != "linear" or k < 0 or k == len(self.knots) - 1:
            return self.values[max(k, 0)], np.zeros(WIDTH)
        slope = (self.values[k + 1] - self.values[k]) / (self.knots[k + 1] - self.knots[k])
        return self.values[k] + slope * (t - self.knots[k]), slope

    def states(self, instants):
        """The state at each instant, before any dose."""
        drift, found = np.zeros(8), {}
        x = np.zeros((8, WIDTH))
        drift[:3] = linear.DRIFT
        if prior := self.study.get("unknowns", {}).get("bias(lab)"):
            x[[BIAS, RATE]], drift[RATE] = self.random([0.1, 0], 0.2 * np.eye(2)), prior["drift"]
        doses = self.log["dose"].fillna(0) * ("doses" in self.study)
        doses, last = dict(zip(self.times, doses, strict=True)), None
        for t in sorted({*instants, *self.times, *self.knots}):
            if not self.times[0] <= t <= self.times[-1]:
                continue
            if last is not None:
                block = expm(np.block([[-F, np.diag(drift**2)], [0 * F, F.T]]) * (t - last))
                values, vectors = np.linalg.eigh(block[8:, 8:].T @ block[:8, 8:])
                x = block[8:, 8:].T @ x + self.random(np.zeros(8), vectors * np.abs(values) ** 0.5)
            if last is None or self.lot_at(t) != self.lot_at(last):
                x[:3] = self.random(linear.START, np.diag(linear.STD))
            x[U], x[SLOPE] = self.input_at(t)
            found[t], last = x.copy(), t
            x[1, 0] += doses.get(t, 0)
        return found


def _samples(plant):
    """(row, sensor, its settings, value, std, when its period begins, when it ends)."""
    for name, sensor in plant.study["measurements"].items():
        values = plant.log[name]
        if sensor.get("repeats"):
            values = values.where(values != values.ffill().shift())
        if sensor.get("wrap"):
            values = (values + 4.5) % 9 - 4.5
        for row, value in values.dropna().items():
            std, end = sensor["std"], plant.times[row] - sensor.get("delay", 0)
            if isinstance(std, str):
                std = max(0.2 * abs(value), sensor["floor"])
            elif isinstance(std, dict):
                std = plant.log["sigma"][row]
            begin = end - sensor.get("average", 0)
            if begin >= plant.times[0] and plant.lot_at(begin) == plant.lot_at(end):
                yield row, name, sensor, value, std, begin, end


def solve(study, log):
    """Filtered and smoothed columns of a result, and the log-likelihood of all samples."""
    plant = _Plant(study, log)
    samples = list(_samples(plant))
    states = plant.states([t for *_, begin, end in samples for t in (begin, end)])
    noise = np.diag([std**2 for *_, std, _, _ in samples])
    seen = np.empty((len(samples), WIDTH))
    for i, (row, name, sensor, _, std, begin, end) in enumerate(samples):
        seen[i] = READS[sensor.get("formula") or sensor.get("variable", name)] @ states[end]
        if "average" in sensor:
            seen[i] = (states[end][SUM] - states[begin][SUM]) / sensor["average"]
        seen[i] += (name == "lab") * states[end][BIAS]
        for j, other in enumerate(samples):
            if other[0] == row and {name, other[1]} == {"y1", "y2"}:
                noise[i, j] = study.get("correlations", {}).get("y1, y2", 0) * std * other[4]
    errors = np.array([sample[3] for sample in samples]) - seen[:, 0]
    S, rows = seen[:, 1:] @ seen[:, 1:].T + noise, np.array([sample[0] for sample in samples])

    def estimates(row, given):
        x = states[plant.times[row]]
        x = np.vstack((x[:3], READS["y1"] @ x))
        cross = x[:, 1:] @ seen[given, 1:].T
        gain = np.linalg.solve(S[np.ix_(given, given)], cross.T).T
        variance = (x[:, 1:] ** 2).sum(axis=1) - (gain * cross).sum(axis=1)
        return [*(x[:, 0] + gain @ errors[given]), *np.sqrt(variance)]

    names = ESTIMATED + [f"std({name})" for name in ESTIMATED]
    return SimpleNamespace(
        filtered=pd.DataFrame([estimates(k, rows <= k) for k in range(ROWS)], columns=names),
        smoothed=pd.DataFrame([estimates(k, rows >= 0) for k in range(ROWS)], columns=names),
        log_likelihood=-(errors @ np.linalg.solve(S, errors) + np.linalg.slogdet(2 * np.pi * S)[1])
        / 2,
    )


def distance(table, expected, template="{}"):
    found = table[[template.format(name) for name in expected]].to_numpy()
    return np.abs(found - expected.to_numpy()).max()
