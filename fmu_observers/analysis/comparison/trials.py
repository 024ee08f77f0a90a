"""Simulated runs of a plant, and how near an observer comes to their truth."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.portable import PortableModel, as_ekf, reason_of
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.noise import make_noise
from fmu_observers.observers.base import Observer
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.kalman import log_scale
from fmu_observers.observers.kalman.gaussian import matrix_root
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import BAND_STDS, Signals

DRAWS = 5
CURVE_POINTS = 300
# Errors count from this share of the rows on; the start shows in the recovery time.
SETTLING = 0.2


@dataclass(frozen=True, eq=False)
class ComparisonProblem:
    """What the runs of a comparison share.

    Attributes:
        truth: true values at the log's rows; empty where each run draws a plant of its own.
        limits: the error within which each variable counts as recovered.
    """

    model: PortableModel
    config: ObserverConfig
    log: Signals
    truth: Mapping[str, Array]
    limits: Mapping[str, float]
    noise: str
    correlation_time: float | None
    seed: int


class SimulatedLog(NamedTuple):
    """One run's measurements, and its true values."""

    measurements: Array
    truth: Mapping[str, Array]


class Track(NamedTuple):
    """One variable in one run; for a run without truth, one sensor's predictions.

    Attributes:
        square: the mean square error once settled, and `curve` that along the run.
        inside: the share of settled rows whose band holds the truth.
        recovery: the longest time out of the limit; infinite if that lasts to the end.
    """

    square: float
    inside: float
    recovery: float
    curve: Array


class Marks(NamedTuple):
    """`size` is the mean square of the innovations over their expected standard deviations."""

    tracks: Mapping[str, Track]
    size: float
    seconds: float
    path: str


def simulate_run(shared: ComparisonProblem, number: int) -> SimulatedLog:
    """The log's inputs and gaps, with a plant and noise that follow from the run's number."""
    log, sensors = shared.log, shared.config.sensors
    problem = as_ekf(shared.config).build(shared.model.open()).problem
    truth = shared.truth or _draw_plant(problem, log, (shared.seed, number, 0))
    sizes = problem.noise_std()
    if shared.noise == "bounded":
        uniform = zip(sensors.values(), math.sqrt(3) * sizes, strict=True)
        sizes = np.array([size if s.bound is None else s.bound for s, size in uniform])
    noise = make_noise(shared.noise, sizes, (shared.seed, number, 1), shared.correlation_time)
    samples = noise.samples(log.times) + 0 * log.measurements
    for column, (name, sensor) in zip(samples.T, sensors.items(), strict=True):
        column += truth.get(f"bias({name})", 0.0) if shared.truth else 0.0
        seen = truth.get(f"measured({name})", truth.get(sensor.variable or name))
        assert seen is not None
        column += np.interp(log.times - sensor.delay, log.times, seen, left=np.nan)
    return SimulatedLog(samples, {name: truth[name] for name in shared.limits if name in truth})


def _draw_plant(problem: Problem, log: Signals, seed: tuple[int, ...]) -> dict[str, Array]:
    random = np.random.default_rng(seed)
    for _ in range(DRAWS):
        try:
            rows = _wander(problem, log, random)
        except RunError as error:
            failure = error
            continue
        names = [f"measured({name})" for name in problem.sensors]
        names += [variable.name for variable in problem.system.outputs[len(names) :]]
        return dict(zip([*problem.priors, *names], rows.T, strict=True))
    raise RunError(
        f"The model failed from {DRAWS} starts drawn from the study's priors. Give a smaller "
        f"`std` or `drift`, or bounds. {failure}"
    )


def _wander(problem: Problem, log: Signals, random: np.random.Generator) -> Array:
    """States and outputs of a plant that starts and drifts as the priors say."""
    from scipy.stats import truncnorm

    system, times, n = problem.system, log.times.tolist(), len(problem.std)
    centre, std = problem.start(log.inputs[0], times[0]), problem.std.clip(1e-300)
    with np.errstate(over="ignore"):
        ends = (np.array(log_scale.bounds_about(problem, centre)) - centre) / std
    draws = truncnorm.rvs(*np.clip(ends, -6, 6), size=n, random_state=random)
    x = log_scale.from_logarithms(problem, centre, centre + problem.prior_root() @ draws)
    x = problem.clip(x)
    for i, prior in enumerate(problem.priors.values()):
        if isinstance(prior.start, tuple):
            x[i] = random.uniform(*prior.start)
    intensity, rows = np.diag(problem.drift**2), []
    for k, (t, u) in enumerate(zip(times, log.inputs, strict=True)):
        rows.append(np.concatenate((x, system.output(x, u, t))))
        if k + 1 < len(times):
            x, _, noise = system.transition(x, u, t, times[k + 1] - t, intensity, keep=True)
            kick = matrix_root(noise) @ random.standard_normal(n)
            kick *= log_scale.growth(problem, problem.positive, x)
            x = problem.clip(log_scale.from_logarithms(problem, x, x + kick))
    return np.array(rows)


def mark_run(shared: ComparisonProblem, entry: tuple[ObserverConfig, SimulatedLog]) -> Marks | str:
    """A kind's marks on one run, or why it refused or failed."""
    config, sample = entry
    log = replace(shared.log, measurements=sample.measurements)
    try:
        observer = config.build(shared.model.open())
        observer.run(log[:2])  # whatever is compiled on first use is no cost of a row
        began = time.process_time()
        table = observer.run(log)
        seconds = time.process_time() - began
    except Exception as error:
        return reason_of(error)
    groups = observer.columns.groups
    z = (
        table[:, list(groups["innovation"].values())]
        / table[:, list(groups["innovation_std"].values())]
    )
    tracks = {
        name: _track(log.times, *_errors(observer, table, name, sample.truth), limit)
        for name, limit in shared.limits.items()
    }
    return Marks(tracks, _mean(z[int(SETTLING * len(z)) :] ** 2), seconds, observer.path)


def _errors(
    observer: Observer[Any], table: Array, name: str, truth: Mapping[str, Array]
) -> tuple[Array, Array]:
    """A variable's error, and by how much the band covers it; NaN where either is unknown."""

    def column(group: str) -> Array:
        place = observer.columns.groups.get(group, {}).get(name)
        return np.full(len(table), np.nan) if place is None else table[:, place]

    if name not in truth:
        error = column("innovation")
        return error, BAND_STDS * column("innovation_std") - np.abs(error)
    error = column("value") - truth[name]
    if "lower" in observer.uncertainty_columns:
        return error, np.minimum(truth[name] - column("lower"), column("upper") - truth[name])
    return error, BAND_STDS * column("std") - np.abs(error)


def _track(times: Array, error: Array, margin: Array, limit: float) -> Track:
    settled = slice(int(SETTLING * len(times)), None)
    inside = np.where(np.isnan(margin), np.nan, margin >= 0)
    known = ~np.isnan(error)
    recovery = longest_excursion(times[known], np.abs(error[known]) > limit)
    curve = np.array([_mean(part) for part in stretches(error**2)])
    return Track(_mean(error[settled] ** 2), _mean(inside[settled]), recovery, curve)


def stretches(values: Array) -> list[Array]:
    """The rows behind each point of a curve."""
    return np.array_split(values, min(len(values), CURVE_POINTS))


def longest_excursion(times: Array, outside: NDArray[np.bool_]) -> float:
    """The longest time from a row `outside` to the next one inside; inf if it never ends."""
    edges = np.diff(np.concatenate(([0], outside, [0])).astype(int))
    starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
    if not len(starts):
        return 0.0 if len(times) else math.nan
    lengths = np.append(times, times[-1])[ends] - times[starts]
    longest = int(np.argmax(lengths))
    return math.inf if ends[longest] == len(times) else float(lengths[longest])


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan
