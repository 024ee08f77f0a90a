"""A study's columns and units, wired to a model's variables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, located, warn
from fmu_observers.common.units import conversion, is_unit
from fmu_observers.common.variables import Variable
from fmu_observers.logs.columns.names import could_be_unit
from fmu_observers.logs.log import Log
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.models.balances import Balance
from fmu_observers.models.model import DEFAULT_TOLERANCE, Model, Value
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.study.file.schema import InputEntry, MeasurementEntry, StudyFile

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "Source | pd.DataFrame"
# With either sign, what loggers write for a missing sample.
_GAP_CODES = (999, 999.9, 9999, 99999, 999999, 32767, 32768, 65535)


def sensors_of(study: StudyFile, model: Model) -> dict[str, Sensor]:
    """The study's measurements in the model's units."""
    sensors = {}
    for name, entry in study.measurements.items():
        with located(f"measurements.{name}"):
            sensors[name] = entry.sensor(*to_model_unit(entry.unit, model.variable(name)))
    return sensors


def options_of(study: StudyFile, model: Model) -> dict[str, Any]:
    """The keyword arguments of the study's observer."""
    values: dict[str, Value] = dict(study.parameters)
    driven = []
    for name, entry in study.inputs.items():
        with located(f"inputs.{name}"):
            variable = model.variable(name)
            if name in values:
                raise InputError("It is under [parameters] too. Keep one of the two.")
            factor, offset = to_model_unit(entry.unit, variable)
        if entry.value is None:
            driven.append(name)
        else:
            values[name] = entry.value * factor + offset if entry.unit else entry.value
    return {
        "states": {name: entry.prior() for name, entry in study.states.items()},
        "unknowns": {name: entry.prior() for name, entry in study.unknowns.items()},
        "parameters": values,
        "inputs": driven,
        "outputs": study.outputs,
        "balances": balances_of(study),
        "time_unit": study.time_unit,
        "tolerance": study.tolerance or DEFAULT_TOLERANCE,
    }


def balances_of(study: StudyFile) -> dict[str, Balance]:
    return {name: entry.balance() for name, entry in study.balances.items()}


def to_model_unit(unit: str | None, variable: Variable) -> tuple[float, float]:
    """(factor, offset) from a unit that the study gives to the variable's own."""
    if unit and not variable.unit:
        warn(
            f"The model gives {variable.name} no unit, so its values in {unit} are used as they "
            "are. Check that the model expects that unit."
        )
    return conversion(unit or "", variable.unit)


def read_signals(study: StudyFile, problem: Problem, data: Sequence[Data]) -> tuple[Signals, Log]:
    """The inputs and measurements that `problem` needs, in the model's units."""
    inputs = {v.name: study.inputs.get(v.name, InputEntry()) for v in problem.system.inputs}
    entries: list[tuple[str, InputEntry | MeasurementEntry]]
    entries = [*inputs.items(), *study.measurements.items()]
    named = [e.column or n for n, e in entries if n in study.inputs or n in study.measurements]
    implied = [name for name in inputs if name not in study.inputs]
    log = read_log(data, list(dict.fromkeys(named)), optional=implied, time_unit=study.time_unit)
    for variable in problem.system.inputs:
        if variable.name in implied and variable.name not in log.values:
            files = listing(str(s.file) if isinstance(s, Source) else "a DataFrame" for s in data)
            raise InputError(
                f"There is no column for the input {variable.name} in {files}. Add the file that "
                'has it; or under [inputs], give its column (= "NAME") or a constant (the model '
                f"starts at {variable.start:g}); or estimate it under [unknowns]."
            )
    columns = [
        in_model_unit(log, entry.column or name, entry.unit, problem.model.variable(name))
        for name, entry in entries
    ]
    u = [held(log, values, name) for name, values in zip(inputs, columns, strict=False)]
    y = columns[len(inputs) :]
    _warn_of_unused(problem.sensors, y)
    return Signals(log.times, side_by_side(u, len(log.times)), side_by_side(y, len(log.times))), log


def in_model_unit(log: Log, column: str, unit: str | None, variable: Variable) -> Array:
    """A column converted from the study's `unit`, or else from the one that its file states."""
    stated, origin = log.units.get(column, ""), log.origins.get(column, column)
    if unit:
        factor, offset = conversion(unit, variable.unit)
        if is_unit(stated) and is_unit(unit) and not _same_unit(stated, unit):
            warn(f"{origin} is marked {stated}, but is read in {unit} as the study says.")
    elif is_unit(stated) and is_unit(variable.unit):
        try:
            factor, offset = conversion(stated, variable.unit)
        except InputError as error:
            raise InputError(
                f"{origin} does not fit {variable.name}: {error} If the file's unit is wrong, give "
                "the right `unit` in the study."
            ) from None
        if not _same_unit(stated, variable.unit):
            warn(
                f"{origin} is converted from {stated} to {variable.unit}, the unit of the study's "
                f"numbers for {variable.name}. Give it a `unit` to write them in {stated}."
            )
    else:
        factor, offset = 1.0, 0.0
        if stated and variable.unit and stated.casefold() != variable.unit.casefold():
            _doubt_unit(stated, variable, origin)
    values = log.values[column]
    _warn_of_gap_codes(values, origin)
    values = values if (factor, offset) == (1.0, 0.0) else values * factor + offset
    _warn_if_out_of_bounds(values, variable, origin)
    return values


def held(log: Log, values: Array, name: str) -> Array:
    """An input with each gap filled by the value before it."""
    present = ~np.isnan(values)
    if not present.any():
        raise InputError(
            f"The input {name} has no value in any row. Check its column, or give a constant."
        )
    first = int(np.argmax(present))
    if first:
        warn(
            f"The input {name} has no value before time {log.times[first]:.12g}, so its first "
            "value is used until then."
        )
    return values[np.maximum.accumulate(np.where(present, np.arange(len(values)), first))]


def side_by_side(columns: Sequence[Array], rows: int) -> Array:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _doubt_unit(stated: str, variable: Variable, origin: str) -> None:
    """Refuse a unit such as Nm3/h. A remark such as [raw], or any unit of a plain number, warns."""
    cause = f"{origin} is marked {stated}, which cannot be converted to {variable.unit}"
    if could_be_unit(stated) and is_unit(variable.unit) and variable.unit != "1":
        raise InputError(
            f"{cause}, the unit of {variable.name}. Convert the column; or, if the mark is wrong, "
            "correct it or give the right `unit` in the study."
        )
    warn(f"{cause}, so its values are used as they are. If that is right, give it that `unit`.")


def _same_unit(first: str, second: str) -> bool:
    try:
        return bool(np.allclose(conversion(first, second), (1.0, 0.0)))
    except InputError:
        return False


def _warn_of_gap_codes(values: Array, origin: str) -> None:
    is_code = np.isin(np.abs(values), _GAP_CODES) | (np.abs(values) >= 1e30)
    if not is_code.any():
        return
    others = np.abs(values[~is_code & ~np.isnan(values)])
    codes = values[is_code & (np.abs(values) > 2 * others.max(initial=0))]
    if len(codes) and len(others):
        warn(
            f"{origin} has {listing(map(repr, np.unique(codes).tolist()), 3)} in {len(codes):,} of "
            "its rows, far from its other values. If that stands for a gap, list it under "
            "`missing` in the file's `data` entry."
        )


def _warn_if_out_of_bounds(values: Array, variable: Variable, origin: str) -> None:
    margin = 0.1 * variable.scale
    outside = np.count_nonzero((values < variable.min - margin) | (values > variable.max + margin))
    if outside:
        warn(
            f"{origin} has {outside:,} values well outside the model's range for {variable.name}, "
            f"{variable.min:g} to {variable.max:g} {variable.unit}. Check its `unit`, and name any "
            "code for a gap under `missing`."
        )


def _warn_of_unused(sensors: Mapping[str, Sensor], columns: Sequence[Array]) -> None:
    if all(np.isnan(values).all() for values in columns):
        raise InputError("No measurement has a sample in any row. Check the columns of the data.")
    for (name, sensor), values in zip(sensors.items(), columns, strict=True):
        if np.isnan(values).all():
            warn(f"The measurement {name} has no sample in any row.")
        elif sensor.range:
            saturated = np.count_nonzero((values <= sensor.range[0]) | (values >= sensor.range[1]))
            if saturated:
                warn(
                    f"{saturated:,} samples of {name} are at or past its `range`, and are left out."
                )
