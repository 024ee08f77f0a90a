"""How often the verdict trusts a wrong run, or doubts a right one.

A run's error is the RMS, over the second half of its rows, of an estimate's error in its own
standard deviations, for the variable where that is largest. Above 3 the run is wrong. It is right
if that is at most 2 and no fault was put into its data. A run that fails has no verdict to trust.
"""

import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import fmu_observers as fo
from benchmarks.hard_problems import CHOSEN_ON, HARMLESS, HELD_OUT
from benchmarks.scoreboard import Target

WRONG, RIGHT = 3.0, 2.0
# Seeds for a problem, and for a fault, by kind. MHE is the slow one.
SEEDS = {"ekf": (20, 8), "ukf": (20, 8), "bank": (10, 4), "mhe": (4, 1)}


class Outcome(NamedTuple):
    problem: str
    kind: str
    seed: int
    error: float
    grade: str
    trusted: bool
    consistent: bool
    codes: tuple[str, ...]
    seconds: float


def outcomes(folder, name, plant, seeds):
    """The outcome of each run of a plant; `seeds` gives their number by kind."""
    model = folder / "hard.mo"
    model.write_text(plant.modelica())
    records = list(plant.records(range(max(seeds.values()))))
    for kind, count in seeds.items():
        (folder / "study.toml").write_text(plant.study(model.name, kind))
        study = fo.Study.load(folder / "study.toml")
        for seed, (log, truth) in enumerate(records[:count]):
            began = time.process_time()
            try:
                with warnings.catch_warnings(action="ignore"):
                    result = study.estimate(log)
            except fo.Error:
                yield Outcome(name, kind, seed, np.nan, "failed", False, False, (), 0.0)
                continue
            error, verdict = true_error(result, plant, truth), result.verdict
            is_right = error <= RIGHT and plant.fault in HARMLESS
            grade = "wrong" if error > WRONG else "right" if is_right else "between"
            codes = tuple(record.code for record in verdict.records if record.doubts)
            trusts = bool(verdict.trusted), bool(verdict.consistent)
            yield Outcome(
                name, kind, seed, error, grade, *trusts, codes, time.process_time() - began
            )


def true_error(result, plant, truth):
    names = [name for name in truth if name in plant.sensors or plant.states[name].std]
    z = np.array([(result[name] - truth[name]) / result[f"std({name})"] for name in names])
    return float(np.sqrt(np.mean(z[:, len(truth) // 2 :] ** 2, axis=1)).max())


def score(folder, title, problems):
    print(f"\n{title:<30} wrong trusted   right doubted   between doubted  failed")
    runs = []
    for name, plant in problems.items():
        seeds = {kind: counts["," in name] for kind, counts in SEEDS.items()}
        runs += (own := list(outcomes(folder, name, plant, seeds)))
        print(line(name, own), flush=True)
    print(line("all", runs))
    wrong, right = ([run for run in runs if run.grade == grade] for grade in ("wrong", "right"))
    shares = {
        "wrong runs that are trusted": ([run.trusted for run in wrong], 5),
        "right runs that are doubted": ([not run.trusted for run in right], 5),
        "wrong runs that are consistent": ([run.consistent for run in wrong], None),
    }
    return [
        Target(f"{title}: % of {k}", 100 * np.mean(v), most=most) for k, (v, most) in shares.items()
    ]


def line(name, runs):
    count = Counter(run.grade for run in runs)
    trusted = Counter(run.grade for run in runs if run.trusted)
    cells = [count["wrong"], trusted["wrong"]]
    for grade in ("right", "between"):
        cells += [count[grade], count[grade] - trusted[grade]]
    return f"{name:<28}" + "".join(f"{cell:8}" for cell in [*cells, count["failed"]])


def verdicts(folder):
    return score(folder, "thresholds chosen", CHOSEN_ON) + score(folder, "held out", HELD_OUT)
