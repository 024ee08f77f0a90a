"""The keys of a study file."""

import re
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    StrictBool,
    StrictInt,
    field_validator,
    model_validator,
)

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import seconds_in
from fmu_observers.logs.source import Source
from fmu_observers.models.balances import Balance
from fmu_observers.observers.priors import Input, Prior, Sensor
from fmu_observers.study.file.live_schema import LiveTable
from fmu_observers.study.file.loop_schema import (
    ControllerTable,
    PlantTable,
    ScenarioTable,
    SensorEntry,
)
from fmu_observers.study.file.optimize_schema import OptimizeTable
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
_PERCENTAGE = re.compile(r" *([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)? *%")


class InputEntry(BlockTable):
    """A column or a constant, in `unit` or else in the model's.

    Attributes:
        interpolate: "hold" keeps a value until the next, and "linear" runs straight to it.
        std: the standard deviation of each logged value's error.
        delay: a value in the row at t reaches the plant at t + delay.
    """

    column: str | None = None
    value: bool | Number | None = None
    unit: str | None = None
    interpolate: Literal["hold", "linear"] = "hold"
    std: Number = 0.0
    delay: Number = 0.0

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
        if self.value is not None and self.build() != Input():
            raise InputError(
                "A constant `value` has no `interpolate`, `std` or `delay`. If it is uncertain, "
                "put it under [unknowns]."
            )
        return self

    def build(self, factor: float = 1.0) -> Input:
        return Input(interpolate=self.interpolate, std=self.std * factor, delay=self.delay)


class StdColumn(StudyTable):
    """The column that gives each sample's standard deviation."""

    column: str


class MeasurementEntry(ShorthandTable, BlockTable):
    """A sensor, named by its key. Its numbers are in `unit`, or else in the model's.

    Attributes:
        variable: what it measures; by default the variable that its key names.
        formula: in place of a variable, arithmetic on the model's variables.
        column: of its samples; by default its key.
        std: of its noise: a number, a share of each reading such as "5%", or `{ column = NAME }`.
        floor: the least `std` that a share or a column leads to.
        range: where it saturates. A sample at or past an end says "at least that far".
        wrap: the period of an angle.
        average: a sample is the mean over this long a time, up to the instant that it describes.
        overlap: how many of those periods may hold one instant, ends included.
        repeats: with "ignore", a reading equal to the one before it is no new sample.
        use: with "score", the observer is never given its samples. Its variable is reported.
    """

    shorthand_key = "std"

    column: str | None = None
    unit: str | None = None
    std: Number | str | StdColumn | None = None
    bound: Number | None = None
    delay: Number = 0.0
    gate: Number | None = None
    range: tuple[Limit, Limit] | None = None
    variable: str | None = None
    formula: str | None = None
    floor: Number = 0.0
    wrap: Number | None = None
    average: Number | None = None
    overlap: StrictInt = 2
    repeats: Literal["use", "ignore"] = "use"
    use: Literal["correct", "score"] = "correct"

    @field_validator("std", mode="before")
    @classmethod
    def _form_of_std(cls, std: object) -> object:
        is_share = isinstance(std, str) and _PERCENTAGE.fullmatch(std)
        is_column = isinstance(std, dict) and list(std) == ["column"]
        if isinstance(std, str | dict) and not (is_share or is_column):
            raise InputError(
                f'expected a valid number, a share such as "5%", or {{ column = "NAME" }}, not '
                f"{repr(std)[:80]}."
            )
        return std

    def build(self, factor: float = 1.0, offset: float = 0.0) -> Sensor:
        """The sensor in the unit that `factor` and `offset` lead to."""
        std, ends = self.std, self.range
        if isinstance(std, str) and offset:
            raise InputError(
                f"A share of a reading in {self.unit} is another share in the model's unit, whose "
                "zero differs. Give `std` as a number or a column."
            )
        return Sensor(
            std * factor if isinstance(std, int | float) else None,
            bound=None if self.bound is None else self.bound * factor,
            delay=self.delay,
            gate=self.gate,
            range=ends and (ends[0] * factor + offset, ends[1] * factor + offset),
            variable=self.variable,
            formula=self.formula,
            share=float(std.rstrip(" %")) / 100 if isinstance(std, str) else None,
            std_column=std.column if isinstance(std, StdColumn) else None,
            floor=self.floor * factor,
            wrap=None if self.wrap is None else self.wrap * factor,
            average=self.average,
            overlap=self.overlap,
            repeats=self.repeats,
        )


class DoseEntry(StudyTable):
    """The column whose values are added to a state, in `unit` or else in the state's."""

    column: str
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, entry: object) -> object:
        return {"column": entry} if isinstance(entry, str) else entry


class StateEntry(BlockTable):
    """A `Prior`.

    Attributes:
        nominal: a typical size, for a variable to which the model gives none.
        per_run: `tune` fits its start for each run, and an unknown starts again with each batch.
    """

    start: Number | tuple[Number, Number] | None = None
    std: Number | None = None
    drift: Number | None = None
    min: Limit | None = None
    max: Limit | None = None
    nominal: Positive | None = None
    per_run: StrictBool = False

    def build(self) -> Prior:
        return Prior(**dict(self))


class UnknownEntry(StateEntry):
    """A `Prior` of an unknown.

    Attributes:
        positive: it is estimated and tuned as a logarithm.
        consider: it is a constant that samples never correct, but whose `std` widens the bands.
        correlation_time: makes a `bias(NAME)` coloured noise, whose standard deviation is `std`.
    """

    order: StrictInt = 0
    function_of: str | None = None
    positive: StrictBool = False
    consider: StrictBool = False
    correlation_time: Positive | None = None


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
    """A whole study. Paths are as written, relative to the file.

    `first_stage` is another study, whose estimates join the data as further columns.

    Attributes:
        model_name: which model of a Modelica file or package.
        libraries: the folders of the Modelica libraries that it uses, beside `MODELICAPATH`.
        window: the first and the last time, or date, of the rows that are used.
        batch: the column at whose every change the states start again, while unknowns carry on.
        correlations: of the sensors' noise, by a pair or a group of them such as "T1, T2".
        prior_correlations: likewise, of the errors of the starts of states and unknowns.
        variables: the estimates that results and reports hold, beside the unknowns and what is
            measured; `*` matches any text. By default they hold all.
        doses: for a state, the column whose values are added to it just after their row's result.
    """

    version: StrictInt = STUDY_VERSION
    model: str
    model_name: str | None = None
    libraries: Annotated[tuple[str, ...], BeforeValidator(one_or_many)] = ()
    interface: Literal["me", "cs"] | None = None
    model_time_unit: str | None = None
    model_states: tuple[str, ...] | None = None
    data: Annotated[tuple[Source, ...], BeforeValidator(_sources)] = ()
    window: tuple[Limit | datetime, Limit | datetime] | None = None
    batch: str | None = None
    first_stage: Path | None = None
    truth: Path | None = None
    time_unit: str = "s"
    tolerance: Positive | None = None
    outputs: Annotated[tuple[str, ...], BeforeValidator(one_or_many)] = ()
    variables: Annotated[tuple[str, ...] | None, BeforeValidator(one_or_many)] = None
    parameters: Annotated[dict[str, bool | Number | str], by_name(None)] = {}
    inputs: Annotated[dict[str, InputEntry], by_name(InputEntry, shorthand=True)] = {}
    measurements: Annotated[
        dict[str, MeasurementEntry], by_name(MeasurementEntry, shorthand=True, tables=["std"])
    ] = {}
    correlations: dict[str, Number] = {}
    doses: Annotated[dict[str, DoseEntry], by_name(DoseEntry, shorthand=True)] = {}
    states: Annotated[dict[str, StateEntry], by_name(StateEntry)] = {}
    unknowns: Annotated[dict[str, UnknownEntry], by_name(UnknownEntry)] = {}
    prior_correlations: dict[str, Number] = {}
    balances: Annotated[dict[str, BalanceEntry], joining_names(_is_no_balance)] = {}
    observer: ObserverTable = ObserverTable()
    plant: PlantTable = PlantTable()
    sensors: Annotated[dict[str, SensorEntry], by_name(SensorEntry, shorthand=True)] = {}
    scenario: ScenarioTable | None = None
    controller: ControllerTable | None = None
    optimize: OptimizeTable | None = None
    live: LiveTable = LiveTable()

    def measurements_to(self, use: Literal["correct", "score"]) -> dict[str, MeasurementEntry]:
        """The sensors that the observer is given, or those that are kept from it."""
        return {name: entry for name, entry in self.measurements.items() if entry.use == use}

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
