"""A model that is sent to workers with its file, and configs changed for another purpose."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import Error
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ModelSource, ObserverConfig
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.registry import settings_of


class PortableModel:
    """Pickled, it holds the FMU's bytes, so a worker needs no shared disk and no compiler."""

    def __init__(self, source: ModelSource, model: Model | None, content: bytes = b"") -> None:
        self._source, self._model, self._content = source, model, content

    def open(self) -> Model:
        """The model, loaded once in each process."""
        if self._model is None:
            path = cached_file(digest("sent", self._content), "model.fmu", self._unpack)
            self._model = replace(self._source, model=str(path), model_name=None).load()
        return self._model

    def _unpack(self, target: Path) -> None:
        target.write_bytes(self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return PortableModel, (self._source, None, self._content or self.open().path.read_bytes())


def as_kind(
    config: ObserverConfig, kind: str, settings: Mapping[str, Any] | None = None
) -> ObserverConfig:
    """The config for another kind, with those of its settings and of `settings` that fit it."""
    offered, taken = {**config.settings, **(settings or {})}, settings_of(kind)
    return replace(config, kind=kind, settings={n: v for n, v in offered.items() if n in taken})


def as_ekf(config: ObserverConfig) -> ObserverConfig:
    """The EKF of any study: a sensor with a bound alone counts as uniform within it."""
    sensors = {name: _with_std(sensor) for name, sensor in config.sensors.items()}
    return as_kind(replace(config, sensors=sensors), "ekf")


def without_added_states(config: ObserverConfig) -> ObserverConfig:
    """The config with exact inputs, and sensors that read the present value."""
    sensors = {name: replace(sensor, average=None) for name, sensor in config.sensors.items()}
    inputs = config.options.get("inputs", ())
    if isinstance(inputs, Mapping):
        inputs = {name: replace(entry, std=0.0) for name, entry in inputs.items()}
    return replace(config, sensors=sensors, options={**config.options, "inputs": inputs})


def reason_of(error: Exception) -> str:
    """Why a kind failed. Not even a fault of its own stops the trial of the others."""
    return str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"


def _with_std(sensor: Sensor) -> Sensor:
    if sensor.std is None and sensor.bound is not None:
        return replace(sensor, std=sensor.bound / math.sqrt(3))
    return sensor
