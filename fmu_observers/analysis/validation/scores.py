"""The errors of an observer's forecasts over several runs, beside those of three baselines."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.validation.arx import Arx
from fmu_observers.analysis.validation.forecasts import (
    Key,
    Prediction,
    Predictions,
    choose_origins,
    free_run,
    predict,
)
from fmu_observers.analysis.validation.targets import Target, batch_numbers
from fmu_observers.common.arrays import Array
from fmu_observers.observers.base import Observer
from fmu_observers.observers.forecast.rows import usual_period
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

FREE = math.inf
BASELINES = {
    "persistence": "persistence",
    "arx": "an ARX model",
    "model": "the model uncorrected",
}
# An error that is larger than a baseline's by less than this factor is a tie.
TIE = 1.05
# All forecasts together take so many steps for each row of a log; of a short log they may take
# more, up to the steps and the processor seconds below.
STEPS_PER_ROW = 3
SPARE_STEPS, SPARE_SECONDS = 500_000, 20.0


class ValidationLog(NamedTuple):
    """One run of the plant, as `targets_of` gives it."""

    name: str
    signals: Signals
    targets: Sequence[Target]


@dataclass(frozen=True)
class HorizonScore:
    """The errors of one sensor at one horizon, as root mean squares; NaN where there is none.

    Attributes:
        horizon: infinite for the run without corrections.
        samples, possible: how many were scored, and how many could have been without thinning.
        bias: the mean of the samples minus their forecasts.
        in_band: the share of the samples that lie in their forecast's band.
        persistence, arx, model: the errors of the baselines.
        loses_to: the baselines that are better, on the samples that both have a forecast for.
    """

    run: str
    name: str
    horizon: float
    withheld: bool
    samples: int
    possible: int
    rmse: float
    bias: float
    in_band: float
    persistence: float
    arx: float
    model: float
    loses_to: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ScoredRun:
    """`baselines` has, for each key of the forecasts, the values that each baseline gives."""

    log: ValidationLog
    forecasts: Predictions
    free: Predictions
    baselines: dict[Key, dict[str, Array]]

    @property
    def predictions(self) -> dict[Key, Prediction]:
        return self.forecasts.by_key | self.free.by_key


def default_horizons(logs: Sequence[ValidationLog]) -> list[float]:
    """1, 10 and 100 periods of the sensor with most samples, up to a quarter of the longest log."""
    sampled = (log.signals.times[t.rows] for log in logs for t in log.targets if not t.withheld)
    longest = max((log.signals.times for log in logs), key=np.ptp)
    times = max(sampled, key=len)
    period = usual_period(times if len(times) > 1 else longest)
    counts = [1, *(count for count in (10, 100) if count * period <= np.ptp(longest) / 4)]
    return [float(f"{count * period:.6g}") for count in counts]


def forecast_runs(
    observer: Observer[Any],
    logs: Sequence[ValidationLog],
    horizons: Sequence[float],
    all_rows: bool,
) -> list[ScoredRun]:
    runs, problem = [], observer.problem
    for log in logs:
        rows, began = len(log.signals.times), time.process_time()
        free = free_run(observer, log.signals, log.targets)
        # In powers of two, so that the load of the machine seldom changes the result.
        affordable = rows * SPARE_SECONDS / max(time.process_time() - began, 1e-6)
        spare = min(SPARE_STEPS, 2 ** math.floor(math.log2(affordable))) / len(logs)
        steps = math.inf if all_rows else max(STEPS_PER_ROW * rows, spare)
        origins = choose_origins(problem, log.signals, log.targets, horizons, steps)
        runs.append(ScoredRun(log, predict(observer, log.signals, log.targets, origins), free, {}))
    for name in dict.fromkeys(target.name for log in logs for target in log.targets):
        sampled = [(r, t) for r in runs for t in r.log.targets if t.name == name and len(t.rows)]
        if sampled:
            _add_baselines(problem, sampled)
    return runs


def _add_baselines(problem: Problem, sampled: Sequence[tuple[ScoredRun, Target]]) -> None:
    """Those of one sensor, in each run in which it has samples."""
    arx, name = Arx(problem, [(r.log.signals, t) for r, t in sampled]), sampled[0][1].name
    batches = [batch_numbers(problem, run.log.signals)[target.rows] for run, target in sampled]
    for key in sorted(key for key in sampled[0][0].predictions if key[0] == name):
        pairs = []
        for (run, target), numbers in zip(sampled, batches, strict=True):
            places = run.predictions[key].origins.places
            known = _last_known(run.log.signals.times, numbers, run.predictions[key], key[1])
            pairs.append((known[known >= 0], places[known >= 0]))
            run.baselines[key] = {
                "persistence": np.where(known >= 0, target.samples[known], np.nan),
                "arx": np.full(len(places), np.nan),
                "model": run.free.by_key[name, FREE].value[places],
            }
        for (run, _), values in zip(sampled, arx.forecast(pairs, key[1] != FREE), strict=True):
            run.baselines[key]["arx"][~np.isnan(run.baselines[key]["persistence"])] = values


def _last_known(
    times: Array, batches: NDArray[np.intp], prediction: Prediction, horizon: float
) -> NDArray[np.intp]:
    """The last sample of its batch that had come by each forecast's start; -1 if there is none.

    In a run without corrections, that is the batch's first.
    """
    target, (places, starts, _) = prediction.target, prediction.origins
    known = first = np.searchsorted(batches, batches[places])
    if horizon != FREE:
        arrivals = times[target.rows] + target.withheld * target.sensor.delay * (1 - 1e-9)
        known = np.minimum(np.searchsorted(arrivals, times[starts], "right"), places) - 1
    return np.where((known >= first) & (known < places), known, -1)


def score(
    runs: Sequence[ScoredRun], label: str, factors: Mapping[str, float]
) -> list[HorizonScore]:
    """The runs' samples together, by sensor and horizon. `factors` convert their units."""
    names = list(dict.fromkeys(target.name for run in runs for target in run.log.targets))
    keys = {key for run in runs for key in run.baselines}
    scores = []
    for key in sorted(keys, key=lambda key: (names.index(key[0]), key[1])):
        parts = [(run.predictions[key], run.baselines[key]) for run in runs if key in run.baselines]
        own = np.concatenate([p.errors for p, _ in parts]) * factors[key[0]]
        made, errors, loses_to = ~np.isnan(own), {}, []
        for baseline in BASELINES:
            theirs = np.concatenate([p.errors_of(b[baseline]) for p, b in parts]) * factors[key[0]]
            both = made & ~np.isnan(theirs)
            errors[baseline] = _rms(theirs[both])
            if key[1] != FREE and _rms(own[both]) > TIE * errors[baseline]:
                loses_to.append(baseline)
        scores.append(
            HorizonScore(
                run=label,
                name=key[0],
                horizon=key[1],
                withheld=parts[0][0].target.withheld,
                samples=int(made.sum()),
                possible=sum(p.origins.possible for p, _ in parts),
                rmse=_rms(own[made]),
                bias=_mean(own[made]),
                in_band=_mean(np.concatenate([_inside(p) for p, _ in parts])[made]),
                **errors,
                loses_to=tuple(loses_to),
            )
        )
    return scores


def _inside(prediction: Prediction) -> Array:
    """1 for each sample in its band, 0 for one outside it, and NaN without a band."""
    lower, upper = map(prediction.target.limited, (prediction.lower, prediction.upper))
    samples = prediction.samples
    return np.where(np.isnan(lower), np.nan, (lower <= samples) & (samples <= upper))


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _rms(errors: Array) -> float:
    with np.errstate(over="ignore"):
        return math.sqrt(_mean(errors**2))
