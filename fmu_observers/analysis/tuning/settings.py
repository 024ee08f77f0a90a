"""The settings that tuning moves, and a config with other values for them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.patterns import matches
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.priors import Prior
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

# How far a noise level may move from where it starts, either way.
MAX_FACTOR = 1e5
# The least and the longest step of a logarithm that counts as large.
LOG_REACH = 0.3, 1.5

Section = Literal["measurements", "states", "unknowns"]
Key = Literal["std", "drift", "correlation_time", "start"]


@dataclass(frozen=True)
class Setting:
    """One number of a study. Noise levels and positive constants are searched by their logarithm.

    Attributes:
        entry: the name or pattern in its `section`.
        key: `start` for a constant; any other is a noise level.
        origin, low, high: where its coordinate starts, and may go.
        reach: a large step of its coordinate.
        prior_std: of a constant's coordinate.
        run: the one run that it holds for, counted from 0.
    """

    section: Section
    entry: str
    key: Key
    origin: float
    low: float
    high: float
    reach: float
    prior_std: float = math.inf
    is_logarithm: bool = True
    run: int | None = None

    @property
    def name(self) -> str:
        return f"{self.entry}.{self.key}" + ("" if self.run is None else f"[{self.run + 1}]")

    @property
    def is_noise(self) -> bool:
        return self.key != "start"

    def coordinate(self, value: float) -> float:
        return math.log(value) if self.is_logarithm else value

    def value(self, coordinate: float) -> float:
        return math.exp(min(coordinate, 700)) if self.is_logarithm else float(coordinate)


def noise_level(section: Section, entry: str, key: Key, level: float) -> Setting:
    origin, room = math.log(level), math.log(MAX_FACTOR)
    return Setting(section, entry, key, origin, origin - room, origin + room, LOG_REACH[1])


def origins(settings: Sequence[Setting]) -> Array:
    return np.array([setting.origin for setting in settings])


def tunable_settings(
    config: ObserverConfig, problem: Problem, logs: Sequence[Signals]
) -> list[Setting]:
    """Every noise level above zero, and every constant."""
    return [*_noise_levels(config, problem), *_constants(config, problem, logs)]


def free_settings(
    settings: Sequence[Setting], fixed: Sequence[str], withheld: Iterable[str]
) -> list[Setting]:
    """Those that `fixed` does not name. It may name a withheld `std`, which stays anyway."""
    known = [*settings, *(noise_level("measurements", name, "std", 1.0) for name in withheld)]
    for pattern in fixed:
        if not any(_named(pattern, setting) for setting in known):
            hint = suggest(pattern, (setting.name for setting in settings))
            raise InputError(f"'{pattern}' names no setting that could be kept fixed. {hint}")
    return [s for s in settings if not any(_named(pattern, s) for pattern in fixed)]


def with_values(config: ObserverConfig, values: Iterable[tuple[Setting, float]]) -> ObserverConfig:
    """The config with each setting at its coordinate, and the constants among them exact."""
    sensors = dict(config.sensors)
    priors = {section: priors_in(config, section) for section in ("states", "unknowns")}
    for setting, coordinate in values:
        entry = setting.entry
        changes: dict[str, Any] = {setting.key: setting.value(coordinate)}
        if setting.section == "measurements":
            sensors[entry] = replace(sensors[entry], **changes)
            continue
        if not setting.is_noise:
            changes |= {"std": 0.0, "consider": False}
        table = priors[setting.section]
        table[entry] = replace(table.get(entry, Prior()), **changes)
    return with_options(replace(config, sensors=sensors), **priors)


def with_options(config: ObserverConfig, **changes: Any) -> ObserverConfig:
    return replace(config, options={**config.options, **changes})


def without_gates(config: ObserverConfig) -> ObserverConfig:
    return replace(config, sensors={n: replace(s, gate=None) for n, s in config.sensors.items()})


def priors_in(config: ObserverConfig, section: str) -> dict[str, Prior]:
    return dict(config.options.get(section) or {})


def place_of(problem: Problem, entry: str) -> int:
    """Where a state or an unknown is in x, by any of its names."""
    names = list(problem.priors)
    return names.index(entry if entry in names else problem.model.canonical(entry))


def pairs_without(problem: Problem, names: Iterable[str]) -> Mapping[str, float]:
    """The problem's prior correlations, less those of some variables."""
    left_out, entries = {place_of(problem, name) for name in names}, list(problem.priors)
    places = [i for i in problem.correlated.places.tolist() if i not in left_out]
    x, matrix = [entries[i] for i in places], problem.correlated.among(places)
    pairs = np.argwhere(np.triu(np.abs(matrix) > 1e-14, 1))
    return {f"{x[i]}, {x[j]}": round(float(matrix[i, j]), 14) for i, j in pairs}


def _named(pattern: str, setting: Setting) -> bool:
    names = setting.name, setting.entry, f"{setting.entry}.{setting.key}"
    return any(matches(pattern, name) for name in names)


def _noise_levels(config: ObserverConfig, problem: Problem) -> Iterator[Setting]:
    for name, sensor in config.sensors.items():
        if sensor.std:
            yield noise_level("measurements", name, "std", sensor.std)
    for section in ("states", "unknowns"):
        for name, prior in priors_in(config, section).items():
            if prior.drift:
                yield noise_level(section, name, "drift", prior.drift)
            if prior.correlation_time and (std := problem.priors[name].std):
                yield noise_level(section, name, "std", std)
                yield noise_level(section, name, "correlation_time", prior.correlation_time)


def _constants(
    config: ObserverConfig, problem: Problem, logs: Sequence[Signals]
) -> Iterator[Setting]:
    unknowns, model = priors_in(config, "unknowns"), problem.model
    written = {model.canonical(n): n for n in priors_in(config, "states") if n in model.variables}
    for i, (name, prior) in enumerate(problem.priors.items()):
        moves = prior.drift or prior.order or prior.function_of or prior.correlation_time
        is_shared = name in unknowns and not moves
        is_free = problem.std[i] > 0 and not isinstance(prior.start, tuple)
        if not (is_free and (is_shared or prior.per_run)) or name.startswith("der("):
            continue
        section: Section = "unknowns" if name in unknowns else "states"
        entry = name if name in unknowns else written.get(name, name)
        for run, log in enumerate(logs if prior.per_run else logs[:1]):
            start = problem.start(log.inputs[0], float(log.times[0]))[i]
            place, std = [start, problem.lower[i], problem.upper[i]], float(problem.std[i])
            if prior.positive:
                place, std = list(np.log(place)), std / start
            origin, low, high = map(float, place)
            reach = float(np.clip(std, *LOG_REACH)) if prior.positive else std
            own = run if prior.per_run else None
            yield Setting(
                section, entry, "start", origin, low, high, reach, std, prior.positive, own
            )
