"""An observer as plain data, which can be changed and sent to another process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from fmu_observers.fmi.load import load
from fmu_observers.models.model import Model
from fmu_observers.observers.base import Observer
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.registry import check_setting_names, observer_class


@dataclass(frozen=True)
class ModelSource:
    """The arguments of `load`."""

    model: str
    interface: Literal["me", "cs"] | None = None
    states: Sequence[str] | None = None
    time_unit: str | None = None
    model_name: str | None = None
    libraries: Sequence[str] = ()

    def load(self) -> Model:
        return load(**vars(self))


@dataclass(frozen=True)
class ObserverConfig:
    """All that makes an observer, in the model's units.

    `options` are the keyword arguments that every kind takes, and `settings` the kind's own.
    """

    source: ModelSource
    sensors: Mapping[str, Sensor]
    options: Mapping[str, Any]
    kind: str = "ekf"
    settings: Mapping[str, Any] = field(default_factory=dict)

    def build(self, model: Model) -> Observer[Any]:
        """The observer on `model`, which `source.load()` gave."""
        check_setting_names(self.kind, self.settings)
        return observer_class(self.kind)(model, self.sensors, **self.options, **self.settings)
