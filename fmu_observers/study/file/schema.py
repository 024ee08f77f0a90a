"""The keys of a study file."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, StrictInt, field_validator, model_validator

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import seconds_in
from fmu_observers.logs.source import Source
from fmu_observers.models.balances import Balance
from fmu_observers.observers.priors import Prior, Sensor
from fmu_observers.study.file.live_schema import LiveTable
from fmu_observers.study.file.loop_schema import (
    ControllerTable,
    PlantTable,
    ScenarioTable,
    SensorEntry,
)
from fmu_observers.study.file.tables import (
    BlockTable,
    Limit,
    Number,
    Positive,
    ShorthandTable,
    StudyTable,
    by_name,
    joining_names,
    one_or_many,
)

STUDY_VERSION = 1


class InputEntry(StudyTable):
    """A column or a constant, in `unit` or else in the model's."""

    column: str | None = None
    value: bool | Number | None = None
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, entry: object) -> object:
        if isinstance(entry, dict | cls):
            return entry
        return {"column" if isinstance(entry, str) else "value": entry}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.column is not None and self.value is not None:
            raise InputError("Give either `column` or `value`, not both.")
        return self


class MeasurementEntry(ShorthandTable, BlockTable):
    """A sensor. Its numbers are in `unit`, or else in the model's."""

    shorthand_key = "std"

    column: str | None = None
    unit: str | None = None
    std: Number | None = None
    bound: Number | None = None
    delay: Number = 0.0
    gate: Number | None = None
    range: tuple[Limit, Limit] | None = None

    def build(self, factor: float = 1.0, offset: float = 0.0) -> Sensor:
        """The sensor in the unit that `factor` and `offset` lead to."""
        ends = self.range
        return Sensor(
            None if self.std is None else self.std * factor,
            bound=None if self.bound is None else self.bound * factor,
            delay=self.delay,
            gate=self.gate,
            range=ends and (ends[0] * factor + offset, ends[1] * factor + offset),
        )


class StateEntry(BlockTable):
    """A `Prior`. `nominal` is a typical size, for a variable to which the model gives none."""

    start: Number | tuple[Number, Number] | None = None
    std: Number | None = None
    drift: Number | None = None
    min: Limit | None = None
    max: Limit | None = None
    nominal: Positive | None = None

    def build(self) -> Prior:
        return Prior(**dict(self))


class UnknownEntry(StateEntry):
    order: StrictInt = 0
    function_of: str | None = None


class BalanceEntry(ShorthandTable, BlockTable):
    """A conserved quantity; a plain number is its `value`."""

    shorthand_key = "value"

    value: Number | None = None
    sum: Annotated[dict[str, Number], by_name(None)] | None = None
    rate: Positive | None = None

    def build(self) -> Balance:
        return Balance(**dict(self))


def _is_no_balance(table: dict[str, Any]) -> bool:
    """By its keys alone: `by_name` would take a `sum`, which is a table, for part of a name."""
    return not any(get_close_matches(key, BalanceEntry.model_fields) for key in table)


class ObserverTable(StudyTable):
    """The kind, and settings that the kind's class declares."""

    model_config = ConfigDict(extra="allow")

    kind: str = "ekf"

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def _sources(entries: Any) -> Any:
    return [{"file": e} if isinstance(e, str | Path) else e for e in one_or_many(entries)]


class StudyFile(StudyTable):
    """A whole study. Paths are as written, relative to the file."""

    version: StrictInt = STUDY_VERSION
    model: str
    interface: Literal["me", "cs"] | None = None
    model_time_unit: str | None = None
    model_states: tuple[str, ...] | None = None
    data: Annotated[tuple[Source, ...], BeforeValidator(_sources)] = ()
    truth: Path | None = None
    time_unit: str = "s"
    tolerance: Positive | None = None
    outputs: Annotated[tuple[str, ...], BeforeValidator(one_or_many)] = ()
    parameters: Annotated[dict[str, bool | Number | str], by_name(None)] = {}
    inputs: Annotated[dict[str, InputEntry], by_name(InputEntry, shorthand=True)] = {}
    measurements: Annotated[
        dict[str, MeasurementEntry], by_name(MeasurementEntry, shorthand=True)
    ] = {}
    states: Annotated[dict[str, StateEntry], by_name(StateEntry)] = {}
    unknowns: Annotated[dict[str, UnknownEntry], by_name(UnknownEntry)] = {}
    balances: Annotated[dict[str, BalanceEntry], joining_names(_is_no_balance)] = {}
    observer: ObserverTable = ObserverTable()
    plant: PlantTable = PlantTable()
    sensors: Annotated[dict[str, SensorEntry], by_name(SensorEntry, shorthand=True)] = {}
    scenario: ScenarioTable | None = None
    controller: ControllerTable | None = None
    live: LiveTable = LiveTable()

    @model_validator(mode="before")
    @classmethod
    def _readable_version(cls, content: Any) -> Any:
        version = content.get("version") if isinstance(content, dict) else None
        if isinstance(version, int) and not 1 <= version <= STUDY_VERSION:
            raise InputError(
                f"This study has format version {version}, and this fmu-observers reads up to "
                f"{STUDY_VERSION}. Upgrade fmu-observers."
            )
        return content

    @field_validator("time_unit", "model_time_unit")
    @classmethod
    def _unit_of_time(cls, unit: str | None) -> str | None:
        if unit is not None:
            seconds_in(unit)
        return unit
