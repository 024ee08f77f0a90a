"""A study's columns and units, wired to a model's variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from fmu_observers.common.errors import InputError, RunError, listing, located, warn
from fmu_observers.common.units import conversion
from fmu_observers.common.variables import Variable
from fmu_observers.logs.log import Log
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.models.balances import Balance
from fmu_observers.models.model import DEFAULT_TOLERANCE, Model, Value
from fmu_observers.observers.augmented.features import measured_variable
from fmu_observers.observers.base import Observer
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.signals import (
    in_model_unit,
    label_columns,
    result_frame,
    scaling,
    signals_of,
)
from fmu_observers.study.file.schema import InputEntry, StdColumn, StudyFile
from fmu_observers.study.window import within

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "Source | pd.DataFrame"


def sensors_of(
    study: StudyFile, model: Model, use: Literal["correct", "score"] = "correct"
) -> dict[str, Sensor]:
    """The study's measurements in the model's units: the observer's, or those kept from it."""
    sensors = {}
    for name, entry in study.measurements_to(use).items():
        with located(f"measurements.{name}"):
            variable = measured_variable(model, name, entry.build())
            sensors[name] = entry.build(*to_model_unit(entry.unit, variable))
    return sensors


def options_of(study: StudyFile, model: Model) -> dict[str, Any]:
    """The keyword arguments of the study's observer."""
    values: dict[str, Value] = dict(study.parameters)
    driven = {}
    for name, entry in study.inputs.items():
        with located(f"inputs.{name}"):
            variable = model.variable(name)
            if name in values:
                raise InputError("It is under [parameters] too. Keep one of the two.")
            factor, offset = to_model_unit(entry.unit, variable)
        if entry.value is None:
            driven[name] = entry.build(factor)
        else:
            values[name] = entry.value * factor + offset if entry.unit else entry.value
    scored = sensors_of(study, model, "score")
    formulas = {name: s.formula for name, s in scored.items() if s.formula is not None}
    watched = [s.variable or name for name, s in scored.items() if name not in formulas]
    return {
        "states": {name: entry.build() for name, entry in study.states.items()},
        "unknowns": {name: entry.build() for name, entry in study.unknowns.items()},
        "prior_correlations": study.prior_correlations,
        "parameters": values,
        "inputs": driven,
        "correlations": study.correlations,
        "doses": {name: entry.column for name, entry in study.doses.items()},
        "batch": study.batch,
        "outputs": (*study.outputs, *watched),
        "formulas": formulas,
        "balances": balances_of(study),
        "time_unit": study.time_unit,
        "tolerance": study.tolerance or DEFAULT_TOLERANCE,
    }


def balances_of(study: StudyFile) -> dict[str, Balance]:
    return {name: entry.build() for name, entry in study.balances.items()}


def to_model_unit(unit: str | None, variable: Variable) -> tuple[float, float]:
    """(factor, offset) from a unit that the study gives to the variable's own."""
    if unit and not variable.unit:
        warn(
            f"The model gives {variable.name} no unit, so its values in {unit} are used as they "
            "are. Check that the model expects that unit."
        )
    return conversion(unit or "", variable.unit)


def columns_of(study: StudyFile, problem: Problem) -> list[tuple[str, str | None]]:
    """The column and the study's unit for each input, each sensor and each further column."""
    inputs = {v.name: study.inputs.get(v.name, InputEntry()) for v in problem.system.inputs}
    sensors, doses = study.measurements_to("correct"), iter(study.doses.values())
    columns = [(entry.column or name, entry.unit) for name, entry in inputs.items()]
    columns += [(entry.column or name, entry.unit) for name, entry in sensors.items()]
    for role, name, owner, _ in problem.further_columns:
        entry = sensors[owner] if role == "std" else next(doses, None)
        columns.append((name, entry.unit if entry else None))
    return columns


def read_signals(study: StudyFile, problem: Problem, data: Sequence[Data]) -> tuple[Signals, Log]:
    """What `problem` needs of the rows in the study's window, in the model's units."""
    columns, inputs = columns_of(study, problem), problem.system.inputs
    implied = [variable.name for variable in inputs if variable.name not in study.inputs]
    named = [
        column
        for place, (column, _) in enumerate(columns)
        if place >= len(inputs) or inputs[place].name not in implied
    ]
    withheld = study.measurements_to("score")
    scored = [entry.column or name for name, entry in withheld.items()]
    scored += [entry.std.column for entry in withheld.values() if isinstance(entry.std, StdColumn)]
    log = read_log(
        data,
        list(dict.fromkeys(named)),
        optional=list(dict.fromkeys(implied + scored)),
        labels=label_columns(problem),
        time_unit=study.time_unit,
    )
    for variable in inputs:
        if variable.name in implied and variable.name not in log.values:
            files = listing(str(s.file) if isinstance(s, Source) else "a DataFrame" for s in data)
            raise InputError(
                f"There is no column for the input {variable.name} in {files}. Add the file that "
                'has it; or under [inputs], give its column (= "NAME") or a constant (the model '
                f"starts at {variable.start:g}); or estimate it under [unknowns]."
            )
    if study.window is not None:
        lasting = [column for column, _ in columns[: len(inputs)]]
        lasting += [column.name for column in problem.further_columns if column.role != "dose"]
        log = within(log, study, lasting)
    signals = signals_of(problem, log, columns)
    return _with_scored(signals, study, problem.model, log), log


def _with_scored(signals: Signals, study: StudyFile, model: Model, log: Log) -> Signals:
    """A log may lack these, as one from the plant lacks the lab's values until they are there."""
    samples, stds = {}, {}
    for name, entry in study.measurements_to("score").items():
        if (column := entry.column or name) in log.values:
            variable = measured_variable(model, name, entry.build())
            samples[name] = in_model_unit(log, column, entry.unit, variable)
            if isinstance(entry.std, StdColumn) and entry.std.column in log.values:
                stated = entry.std.column if log.units.get(entry.std.column) else column
                factor = scaling(log, stated, entry.unit, variable)[0]
                stds[name] = log.values[entry.std.column] * factor
        else:
            warn(f"The data have no column '{column}', so {name} has no samples to score against.")
    return replace(signals, scored=samples, scored_stds=stds)


def hidden_estimates(
    study: StudyFile, observer: Observer[Any], data: Sequence[Data]
) -> "pd.DataFrame":
    """What a first stage estimates and the data lack, as a log on the data's clock."""
    signals, log = read_signals(study, observer.problem, data)
    try:
        table = result_frame(observer.run(signals), observer.columns.names, log.timestamps)
    except RunError as error:
        raise RunError(f"The first stage failed. {error}") from None
    known = {*log.values, *study.inputs, *study.measurements}
    hidden = [name for name in observer.columns.groups["value"] if name not in known]
    return table[["time" if log.timestamps is None else "timestamp", *hidden]]
