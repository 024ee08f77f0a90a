"""The high-gain kinds with no settings, on plants that are not the papers'.

Each plant runs calmly, and then its unknown steps by a quarter. The priors follow one rule: each
start is one `std` off, and each drift adds a hundredth of the variable's size over the calm span.
"""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fmu_observers as fo
from benchmarks.scoreboard import Target

MODELS = Path(__file__).with_name("plants")
KINDS = ("high-gain-ekf", "bank", "high-gain")
CALM_ROWS = 600
STEP = 0.25
RECOVERED = 0.25  # of the step
DRIFT = 0.01


@dataclass(frozen=True)
class Plant:
    """`swing` moves the input up and down by that share, and `stds` are priors other than 10%."""

    name: str
    period: float
    sensors: dict[str, float]
    unknown: str
    swing: float = 0.1
    stds: dict[str, float] = field(default_factory=dict)


# The rules for the defaults were chosen on these.
SEEN = [
    Plant("Lotka", 0.1, {"x": 0.05}, "c"),
    Plant("Polymer", 0.02, {"Cm": 0.03, "D1": 0.5}, "Cm_in"),
    Plant("Cstr", 0.1, {"T": 0.2}, "Caf", 0.005, {"T": 2}),
    Plant("TwoStepDigester", 0.25, {"S1": 0.03, "S2": 0.1}, "S1_in"),
    Plant("Vusse", 0.1, {"B": 0.02}, "A_in"),
    Plant("Wall", 0.2, {"T3": 0.5}, "heat"),
]
# These influenced no choice.
UNSEEN = [
    Plant("FourTanks", 5, {"h1": 0.1, "h2": 0.1}, "k1"),
    Plant("Exchanger", 2, {"H2": 0.2, "C1": 0.2}, "UA"),
    Plant("Motor", 0.02, {"current": 0.05}, "load"),
    Plant("Epidemic", 1, {"I": 0.001}, "beta"),
    Plant("Evaporator", 1, {"P2": 0.2}, "X1", 0.02, {"P2": 2}),
    Plant("Glucose", 5, {"G": 2}, "supply"),
]


class Trial:
    """A plant's log for one seed, and its studies."""

    def __init__(self, plant, folder, seed, drift=DRIFT, rows=CALM_ROWS):
        self.plant, self.folder, self.rows = plant, folder, rows
        self.path = MODELS / f"{plant.name}.mo"
        times = plant.period * np.arange(2 * rows)
        with fo.load(self.path) as model:
            starts = {x.name: x.start for x in model.states}
            self.value = value = model.variable(plant.unknown).start
            levels = 1 + plant.swing * (-1) ** (np.arange(2 * rows) // 130)
            inputs = {u.name: u.start * levels for u in model.inputs}
            schedule = {**inputs, plant.unknown: value * np.repeat([1, 1 + STEP], rows)}
            table = pd.DataFrame({"time": times, **schedule})
            self.truth = fo.simulate(model, times[-1], plant.period, inputs=table).assign(
                **schedule
            )
        random = np.random.default_rng(seed)
        noisy = {n: self.truth[n] + random.normal(0, s, 2 * rows) for n, s in plant.sensors.items()}
        self.log = self.truth[["time", *inputs]].assign(**noisy)
        stds = {n: plant.stds.get(n, 0.1 * x) for n, x in starts.items()}
        stds[plant.unknown], starts[plant.unknown] = 0.2 * value, value
        self.priors = {
            name: (starts[name] + std * random.choice([-1, 1]), std, size / np.sqrt(times[rows]))
            for name, std in stds.items()
            for size in [drift * (value if name == plant.unknown else 10 * std)]
        }

    def study(self, kind):
        lines = [f"model = '{self.path}'", f"observer.kind = '{kind}'"]
        lines += [f"measurements.{name} = {std}" for name, std in self.plant.sensors.items()]
        for name, (start, std, drift) in self.priors.items():
            table = "unknowns" if name == self.plant.unknown else "states"
            lines.append(f"{table}.{name} = {{ start = {start}, std = {std}, drift = {drift} }}")
        (self.folder / "study.toml").write_text("\n".join(lines))
        return fo.Study.load(self.folder / "study.toml")

    def run(self, kind, model, factor=1.0):
        """Over the whole log, with `factor` on the unknown's drift."""
        states = {n: fo.Prior(x, std=std, drift=d) for n, (x, std, d) in self.priors.items()}
        start, std, drift = self.priors[name := self.plant.unknown]
        unknowns = {name: fo.Prior(start, std=std, drift=factor * drift)}
        del states[name]
        return kind(model, self.plant.sensors, states=states, unknowns=unknowns).run(self.log)

    def calm_error(self, estimates):
        """The greatest relative RMS error of a hidden variable, in the calm span's second half."""
        span = slice(self.rows // 2, self.rows)
        return max(
            np.linalg.norm(np.asarray(estimates[name])[span] - true) / np.linalg.norm(true)
            for name in self.priors.keys() - self.plant.sensors.keys()
            for true in [self.truth[name].to_numpy()[span]]
        )

    def recovery(self, estimates):
        """The rows until the unknown stays near its new value; at most those of the log."""
        error = (estimates[self.plant.unknown] - self.truth[self.plant.unknown])[self.rows :]
        return 1 + np.flatnonzero(error.abs() > RECOVERED * STEP * self.value).max(initial=0)

    def recoveries(self):
        """The bank's, and that of the fastest EKF whose calm error is at most a tenth greater."""
        with fo.load(self.path) as model:
            bank, ekf = self.run(fo.Bank, model), self.run(fo.EKF, model)
            for factor in np.sqrt(2) ** np.arange(1, 12):
                faster = self.run(fo.EKF, model, factor)
                if self.calm_error(faster) > 1.1 * self.calm_error(bank):
                    break
                ekf = faster
        return self.recovery(bank), self.recovery(ekf)


class Outcome(NamedTuple):
    """`error` is infinite where the kind refused the plant or stopped."""

    error: float
    doubted: bool


def outcome(trial, kind):
    try:
        result = trial.study(kind).estimate(trial.log[: trial.rows])
    except (fo.InputError, fo.RunError):
        return Outcome(np.inf, True)
    return Outcome(trial.calm_error(result), result.verdict.trusted is False)


def is_right(kind, error, ekf_error):
    return error <= (0.1 if kind == "high-gain" else 3 * ekf_error)


def measure(plant, folder, seed, rows=CALM_ROWS):
    """Each kind's `Outcome` in calm, and the recoveries."""
    with warnings.catch_warnings(action="ignore", category=fo.ObserverWarning):
        trial = Trial(plant, folder, seed, rows=rows)
        return {kind: outcome(trial, kind) for kind in ("ekf", *KINDS)}, trial.recoveries()


def defaults(folder, seeds=(1, 2, 3)):
    print("\nMedian errors in calm, in %, with ? for each doubted run; rows to recover from a step")
    print(f"{'':16}", *(f"{title:>15}" for title in ("ekf", *KINDS, "bank", "calm ekf")))
    targets = []
    for label, plants in (("seen", SEEN), ("unseen", UNSEEN)):
        runs, ratios = [], []
        for plant in plants:
            outcomes, recoveries = zip(*(measure(plant, folder, s) for s in seeds), strict=True)
            cells = [
                f"{100 * np.median([o[kind].error for o in outcomes]):.2f}"
                + "?" * sum(o[kind].doubted for o in outcomes)
                for kind in ("ekf", *KINDS)
            ]
            bank, ekf = np.median(recoveries, axis=0)
            print(f"{plant.name:16}", *(f"{cell:>15}" for cell in (*cells, bank, ekf)))
            runs += outcomes
            ratios.append(ekf / bank)
        for kind in KINDS:
            right = np.array([is_right(kind, o[kind].error, o["ekf"].error) for o in runs])
            doubted = np.array([o[kind].doubted for o in runs])
            title = f"{kind}, of {len(runs)} runs on {label} plants"
            targets += [
                Target(f"{title}: right", right.sum()),
                Target(f"{title}: doubted or refused", doubted.sum()),
                Target(f"{title}: wrong and not doubted", (~right & ~doubted).sum(), most=0),
            ]
        title = f"bank's speed over an equally calm EKF's, {label} plants"
        targets += [
            Target(f"{title}: median", np.median(ratios), least=3),
            Target(f"{title}: least", min(ratios), least=3),
        ]
    return targets
