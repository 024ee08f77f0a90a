"""The settings that tuning moves, and a config with other values for them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.patterns import matches
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.priors import Prior, Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

# How far a noise level may move from where it starts, either way.
MAX_FACTOR = 1e5


@dataclass(frozen=True)
class Setting:
    """One number of a study. A noise level is searched by its logarithm, so it stays positive.

    Attributes:
        entry: the name or pattern in its `section`.
        key: `std` of a measurement, `drift`, or the `start` of a constant unknown.
        origin, low, high: where its coordinate starts, and may go.
        reach: a large step of its coordinate.
    """

    section: Literal["measurements", "states", "unknowns"]
    entry: str
    key: Literal["std", "drift", "start"]
    origin: float
    low: float
    high: float
    reach: float

    @property
    def name(self) -> str:
        return f"{self.entry}.{self.key}"

    @property
    def is_noise(self) -> bool:
        return self.key != "start"

    def coordinate(self, value: float) -> float:
        return math.log(value) if self.is_noise else value

    def value(self, coordinate: float) -> float:
        return math.exp(coordinate) if self.is_noise else float(coordinate)


def free_settings(
    config: ObserverConfig, problem: Problem, log: Signals, fixed: Sequence[str]
) -> list[Setting]:
    """Every noise level above zero and every constant unknown, less those that `fixed` names."""
    settings = [*_noise_levels(config), *_constants(config, problem, log)]
    for pattern in fixed:
        if not any(_named(pattern, setting) for setting in settings):
            hint = suggest(pattern, (setting.name for setting in settings))
            raise InputError(f"'{pattern}' names no setting that could be kept fixed. {hint}")
    free = [s for s in settings if not any(_named(pattern, s) for pattern in fixed)]
    if not free:
        raise InputError(
            "There is nothing to tune. Give a measurement a `std` or a state a `drift` above zero "
            "to start from, or keep fewer settings fixed."
        )
    return free


def with_values(
    config: ObserverConfig,
    settings: Sequence[Setting],
    point: Array,
    stds: Sequence[float] | None = None,
) -> ObserverConfig:
    """The config at `point`, with its constants known exactly, or else to within `stds`."""
    sensors = dict(config.sensors)
    priors = {name: dict(_priors(config, name)) for name in ("states", "unknowns")}
    for index, setting in enumerate(settings):
        entry, value = setting.entry, setting.value(point[index])
        if setting.section == "measurements":
            sensors[entry] = replace(sensors[entry], std=value)
            continue
        table = priors[setting.section]
        if setting.is_noise:
            table[entry] = replace(table[entry], drift=value)
        else:
            table[entry] = replace(table[entry], start=value, std=stds[index] if stds else 0.0)
    options = {
        **config.options,
        "states": priors["states"],
        "unknowns": priors["unknowns"],
    }
    return replace(config, sensors=sensors, options=options)


def without_gates(config: ObserverConfig) -> ObserverConfig:
    sensors: dict[str, Sensor] = {n: replace(s, gate=None) for n, s in config.sensors.items()}
    return replace(config, sensors=sensors)


def _named(pattern: str, setting: Setting) -> bool:
    return matches(pattern, setting.name) or matches(pattern, setting.entry)


def _priors(config: ObserverConfig, section: str) -> dict[str, Prior]:
    options = config.options
    return dict(options.get("states", {}) if section == "states" else options.get("unknowns", {}))


def _noise_levels(config: ObserverConfig) -> Iterator[Setting]:
    def place(level: float) -> tuple[float, float, float, float]:
        origin, room = math.log(level), math.log(MAX_FACTOR)
        return origin, origin - room, origin + room, 1.5

    for name, sensor in config.sensors.items():
        if sensor.std:
            yield Setting("measurements", name, "std", *place(sensor.std))
    for section in ("states", "unknowns"):
        for name, prior in _priors(config, section).items():
            if prior.drift:
                yield Setting(section, name, "drift", *place(prior.drift))


def _constants(config: ObserverConfig, problem: Problem, log: Signals) -> Iterator[Setting]:
    start = problem.start(log.inputs[0], float(log.times[0]))
    for name, prior in _priors(config, "unknowns").items():
        i = list(problem.priors).index(name)
        moves = prior.drift or prior.order or prior.function_of
        if problem.std[i] > 0 and not moves and not isinstance(prior.start, tuple):
            place = start[i], problem.lower[i], problem.upper[i], problem.std[i]
            yield Setting("unknowns", name, "start", *map(float, place))
