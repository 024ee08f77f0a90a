"""Whether, and how well, a study's states and unknowns can be estimated."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fmu_observers.analysis.observability.functions import FunctionClass, classify
from fmu_observers.analysis.observability.generic_point import generic_point
from fmu_observers.analysis.observability.paths import linearise, path_along, planned_log
from fmu_observers.analysis.observability.precision import Bound, Gramian, NextSensor, Precision
from fmu_observers.analysis.observability.structure import (
    FINE_TOLERANCE,
    Finer,
    Structure,
    find_structure,
)
from fmu_observers.analysis.portable import as_ekf, reason_of, without_added_states
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.registry import KINDS, settings_of

MAX_STATES = 600
MAX_ROWS, MIN_ROWS = 5000, 60
# Rows times states squared: some seconds of work, and under 100 MB.
WORK = 2_500_000
# Stand-ins for settings without a default, to see whether a kind takes the model at all.
TRIAL_SETTINGS = {
    "theta": 2.0, "decay": 0.0, "lifetime": 1.0, "forgetting": 1.0, "rho": 1.0, "horizon": 3,
    "members": 20,
}  # fmt: skip


@dataclass(frozen=True)
class KindCheck:
    """`reason` says why a kind does not apply, or which settings it needs."""

    applies: bool
    reason: str


@dataclass(frozen=True)
class Observability:
    """All that `analyze` finds.

    Attributes:
        unobservable: what cannot be estimated, however long and clean the log.
        causes: why, and what to do, in plain words.
        rows, span: of the log that the precision holds for; `planned` if there were no data.
    """

    unobservable: Sequence[str]
    causes: Sequence[str]
    structure: Structure
    functions: Sequence[FunctionClass]
    variables: Mapping[str, Precision]
    gramian: Gramian
    next_sensors: Sequence[NextSensor]
    kinds: Mapping[str, KindCheck]
    rows: int
    span: float
    planned: bool


def analyze(
    config: ObserverConfig, model: Model, log: Signals | None, period: float | None = None
) -> Observability:
    """Without a `log`, the structure is that under any inputs, and the rest under constant ones."""
    ekf = as_ekf(config).build(model)
    # The structure is that of the model's own variables.
    plain, planned = as_ekf(without_added_states(config)), log is None
    problem = plain.build(model).problem if ekf.problem.added_states else ekf.problem
    if len(problem.std) > MAX_STATES:
        raise InputError(
            f"There are {len(problem.std)} states and unknowns; the analysis takes {MAX_STATES}. "
            "Analyse a coarser model, or the part that the measurements concern."
        )
    log = log or planned_log(ekf.problem, period)
    point = generic_point(problem, log, planned | (np.ptp(log.inputs, axis=0) > 0))
    options = {**plain.options, "tolerance": FINE_TOLERANCE}
    finer = cache(lambda: replace(plain, options=options).build(model).problem)
    structure = find_structure(problem, point, finer)
    functions = [classify(problem, point, n) for n, p in problem.priors.items() if p.function_of]
    lost = _lost_functions(functions, None if planned else log, list(problem.sensors))
    hidden = [name for name in problem.priors if name in structure.hidden or name in lost]
    causes = [group.explain(list(problem.layout.unknowns)) for group in structure.groups]
    if structure.dependent:
        causes.append(f"{listing(structure.dependent)} start as given, but then follow those.")
    causes += [*lost.values(), *([] if planned else _idle_inputs(problem, log, structure, finer))]
    part = log[: int(np.clip(WORK // len(problem.std) ** 2, MIN_ROWS, MAX_ROWS))]
    # Along a filter's estimates, whose corrections break a model's symmetries, what is hidden
    # would seem to show.
    path = path_along(ekf, part, planned, guided=not (planned or structure.groups))
    start = ekf.problem.start(part.inputs[0], float(part.times[0]))
    steps = linearise(ekf.problem, path.times, path.inputs, start, path.guide)
    end = float(path.times[len(steps) - 1])
    if len(steps) < len(path.times):
        warn(f"The model fails after time {end:g}; the analysis ends there.")
    with np.errstate(all="ignore"):
        bound = Bound(ekf.problem, steps, path.seen)
        precision = bound.precisions(hidden), bound.gramian(), bound.next_sensors()
    kinds = {kind: _try_kind(config, model, kind, log) for kind in KINDS}
    rows, span = int(np.count_nonzero(part.times <= end)), end - float(part.times[0])
    return Observability(
        hidden, causes, structure, functions, *precision, kinds, rows, span, planned
    )


def _idle_inputs(problem: Problem, log: Signals, structure: Structure, finer: Finer) -> list[str]:
    idle = [
        v.name for v, u in zip(problem.system.inputs, log.inputs.T, strict=True) if not np.ptp(u)
    ]
    if not (idle and structure.groups):
        return []
    with suppress(RunError):
        moved = find_structure(
            problem, generic_point(problem, log, np.ones(log.inputs.shape[1], bool)), finer
        )
        if cured := [name for name in structure.hidden if name not in moved.hidden]:
            return [f"{listing(cured)} would show in a log where {listing(idle)} moved."]
    return []


def _lost_functions(
    functions: Sequence[FunctionClass], log: Signals | None, sensors: list[str]
) -> dict[str, str]:
    lost = {}
    for function in functions:
        title = f"{function.name} cannot be identified as a function of {function.argument}"
        if function.verdict == "not identifiable":
            lost[function.name] = f"{title}. {function.reason}"
        elif function.verdict != "identifiable" and log and function.argument in sensors:
            samples = log.measurements[:, sensors.index(function.argument)]
            if not _turns_back(samples[~np.isnan(samples)]):
                lost[function.name] = (
                    f"{title} from this log, where {function.argument} never turns back."
                )
    return lost


def _turns_back(samples: Array) -> bool:
    """Whether a signal both rises and falls by more than its noise."""
    if len(samples) < 3:
        return False
    noise = np.median(np.abs(np.diff(samples, 2))) / (0.6745 * np.sqrt(6))
    rise = (samples - np.minimum.accumulate(samples)).max()
    fall = (np.maximum.accumulate(samples) - samples).max()
    return bool(min(rise, fall) > 8 * noise)


def _try_kind(config: ObserverConfig, model: Model, kind: str, log: Signals) -> KindCheck:
    try:
        own = config.settings if kind == config.kind else {}
        needed = [n for n, p in settings_of(kind).items() if p.default is p.empty and n not in own]
        trial = {name: TRIAL_SETTINGS[name] for name in needed if name in TRIAL_SETTINGS}
        candidate = ObserverConfig(
            config.source, config.sensors, config.options, kind, {**trial, **own}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            candidate.build(model).run(log[:1])
    except Exception as error:
        return KindCheck(False, reason_of(error))
    return KindCheck(True, f"Needs {listing(needed)} in [observer]." if needed else "")
