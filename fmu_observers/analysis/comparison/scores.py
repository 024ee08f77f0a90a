"""Several kinds of observer on the same runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from fmu_observers.analysis.comparison.trials import (
    ComparisonProblem,
    Marks,
    SimulatedLog,
    mark_run,
    simulate_run,
    stretches,
)
from fmu_observers.analysis.portable import PortableModel, as_ekf, as_kind
from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, suggest
from fmu_observers.common.executor import Executor, Lost, open_executor
from fmu_observers.common.noise import make_noise
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.registry import KINDS, settings_of

MAX_RUNS = 100_000
# Runs are made in batches of about this many numbers, so that memory does not grow with them.
BATCH_CELLS = 20_000_000
# A variable has recovered within this share of its scale,
RECOVERED = 0.2
# and a prediction within this many standard deviations of its sensor's noise.
PREDICTED = 3.0
Basis = Literal["predictions", "truth", "noise on truth", "drawn plants"]


@dataclass(frozen=True, eq=False)
class VariableScore:
    """Over all runs: RMS error, share within the band, median recovery time, error in time."""

    rmse: float
    coverage: float
    recovery: float
    curve: Array


@dataclass(frozen=True, eq=False)
class KindScore:
    """The scores cover the `runs` that finished; `reason` is that of the first that did not.

    Attributes:
        size: the RMS of the innovations over their expected standard deviations; ideally 1.
        cost: processor seconds for a row, on the `path` that ran.
    """

    runs: int
    failures: int
    reason: str
    variables: Mapping[str, VariableScore] = field(default_factory=dict)
    size: float = math.nan
    cost: float = math.nan
    path: str = ""


@dataclass(frozen=True, eq=False)
class Scores:
    """`scales` make errors of different variables comparable; `times` are those of the curves."""

    kinds: Mapping[str, KindScore]
    basis: Basis
    scales: Mapping[str, float]
    units: Mapping[str, str]
    times: Array


def compare(
    config: ObserverConfig,
    model: Model,
    log: Signals,
    kinds: Sequence[str],
    *,
    truth: Mapping[str, Array] | None = None,
    settings: Mapping[str, Any] | None = None,
    runs: int | None = None,
    noise: str = "white",
    correlation_time: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Scores:
    """Score the kinds on the log, or on `runs` simulated ones with its inputs and gaps.

    Args:
        truth: true values at the log's rows. Where it has every measured variable, simulated runs
            add new noise to it; else each draws a plant from the priors and drifts.
        settings: for the kinds that take them; "particle.members" is for that kind alone.
    """
    configs = _configs(config, kinds, settings or {})
    problem = as_ekf(config).build(model).problem
    truth = dict(truth or {})
    basis: Basis = "truth" if truth else "predictions"
    if runs is not None:
        checks.count("runs", runs, 1, MAX_RUNS)
        complete = all(n in truth and np.isfinite(truth[n]).all() for n in config.sensors)
        basis, truth = ("noise on truth", truth) if complete else ("drawn plants", {})
    elif noise != "white" or correlation_time is not None:
        raise InputError("The log has its own noise. Give `runs` to simulate another.")
    if noise == "ou" and correlation_time is None:
        correlation_time = 5 * float(np.median(np.diff(log.times))) if len(log.times) > 1 else 1.0
    make_noise(noise, 1.0, checks.count("seed", seed, 0, 2**63), correlation_time)
    scales = _scales(problem, log, basis, truth)
    share = PREDICTED if basis == "predictions" else RECOVERED
    limits = {name: share * scale for name, scale in scales.items()}
    portable = PortableModel(config.source, model)
    shared = ComparisonProblem(portable, config, log, truth, limits, noise, correlation_time, seed)
    with open_executor(shared, workers, scheduler) as executor:
        tallies = _tally(executor, shared, configs, runs)
    units = {v.name: v.unit for v in (*problem.reported, *problem.system.outputs)}
    times = np.array([part.mean() for part in stretches(log.times)])
    kind_scores = {kind: tally.score(len(log.times)) for kind, tally in tallies.items()}
    return Scores(kind_scores, basis, scales, {name: units[name] for name in scales}, times)


def _configs(
    config: ObserverConfig, kinds: Sequence[str], given: Mapping[str, Any]
) -> dict[str, ObserverConfig]:
    if not kinds:
        raise InputError(f"Name the kinds to compare. {suggest('', KINDS)}")
    known = {f"{kind}.{name}" for kind in kinds for name in settings_of(kind)}
    for name in given:
        if not any(name in (full, full.partition(".")[2]) for full in known):
            raise InputError(f"None of these kinds has a setting `{name}`. {suggest(name, known)}")
    own = {k: {n.removeprefix(f"{k}."): v for n, v in given.items() if "." in n} for k in kinds}
    return {kind: as_kind(config, kind, {**given, **own[kind]}) for kind in kinds}


def _scales(
    problem: Problem, log: Signals, basis: Basis, truth: Mapping[str, Array]
) -> dict[str, float]:
    """The variables to judge: those not measured, if there are any, with what is to be found."""
    if basis == "predictions":
        return dict(zip(problem.sensors, problem.noise_std().tolist(), strict=True))
    u, t = log.inputs[0], float(log.times[0])
    state_stds = np.where(
        problem.std > 0, problem.std, problem.drift * math.sqrt(log.times[-1] - t)
    )
    C = problem.system.output_jacobian(problem.start(u, t), u, t)[len(problem.sensors) :]
    stds = np.concatenate((state_stds, np.linalg.norm(C * state_stds, axis=1)))
    known = {
        variable.name: max(std, _range(truth.get(variable.name))) or 0.1 * variable.scale
        for variable, std in zip(problem.reported, stds.tolist(), strict=True)
        if not truth or variable.name in truth
    }
    return {name: std for name, std in known.items() if name not in problem.sensors} or known


def _range(values: Array | None) -> float:
    known = np.empty(0) if values is None else values[~np.isnan(values)]
    return float(np.ptp(known)) if len(known) else 0.0


class _Tally:
    """One kind's marks, with its curves summed as they come."""

    def __init__(self) -> None:
        self._marks: list[Marks] = []
        self._reasons: list[str] = []
        self._curves: dict[str, Array] = {}

    def add(self, marks: Marks | str | Lost) -> None:
        if not isinstance(marks, Marks):
            self._reasons.append(str(marks))
            return
        for name, track in marks.tracks.items():
            self._curves[name] = self._curves.get(name, 0.0) + track.curve
        light = {name: track._replace(curve=np.empty(0)) for name, track in marks.tracks.items()}
        self._marks.append(marks._replace(tracks=light))

    def score(self, rows: int) -> KindScore:
        runs, outcome = len(self._marks), (len(self._reasons), next(iter(self._reasons), ""))
        if not runs:
            return KindScore(0, *outcome)
        variables = {}
        for name, curve in self._curves.items():
            square, inside, recovery = np.array([m.tracks[name][:3] for m in self._marks]).T
            middle = float(np.sort(recovery)[runs // 2])
            variables[name] = VariableScore(
                math.sqrt(square.mean()), float(inside.mean()), middle, np.sqrt(curve / runs)
            )
        size = math.sqrt(np.mean([marks.size for marks in self._marks]))
        cost = float(np.median([marks.seconds for marks in self._marks])) / rows
        return KindScore(runs, *outcome, variables, size, cost, self._marks[0].path)


def _tally(
    executor: Executor[ComparisonProblem],
    shared: ComparisonProblem,
    configs: Mapping[str, ObserverConfig],
    runs: int | None,
) -> dict[str, _Tally]:
    tallies = {kind: _Tally() for kind in configs}
    width = len(shared.limits) + len(shared.config.sensors)
    batch = max(BATCH_CELLS // ((len(shared.log.times) + 1000) * width * len(configs)), 1)
    for first in range(0, runs or 1, batch):
        samples: Sequence[SimulatedLog | Lost] = [
            SimulatedLog(shared.log.measurements, shared.truth)
        ]
        if runs:
            numbers = range(first, min(first + batch, runs))
            samples = executor.map(simulate_run, numbers, "Simulating")
        entries = [(r, s) for s in samples if isinstance(s, SimulatedLog) for r in configs.values()]
        if len(entries) < len(samples) * len(configs):
            raise RunError(f"A run of the plant could not be simulated. {Lost()}")
        for entry, marks in zip(entries, executor.map(mark_run, entries, "Comparing"), strict=True):
            tallies[entry[0].kind].add(marks)
    return tallies
