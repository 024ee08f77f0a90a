"""A log's columns as an observer's signals, in the model's units, and its results as a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.common.findings import FindingKind, announce
from fmu_observers.common.units import conversion, is_unit
from fmu_observers.common.variables import Variable
from fmu_observers.logs.columns.names import could_be_unit
from fmu_observers.logs.log import Log
from fmu_observers.logs.read import read_log
from fmu_observers.observers.augmented.features import measured_variable
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

# With either sign, what loggers write for a missing sample.
_GAP_CODES = (999, 999.9, 9999, 99999, 999999, 32767, 32768, 65535)

EXACT_ZERO = FindingKind(
    "exact-zero",
    "A sensor whose noise is a share of its reading reads 0, and so seems to have none.",
    "Give it a `floor`: its `std` near zero.",
)


def read_frame(problem: Problem, frame: object) -> tuple[Signals, Log]:
    """The signals of a DataFrame whose columns are named like the inputs and the measurements."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"`run` takes a DataFrame, not {type(frame).__name__}. To read a file, use a `Study`."
        )
    inputs, sensors = [v.name for v in problem.system.inputs], list(problem.sensors)
    further, unit = [column.name for column in problem.further_columns], problem.layout.time_unit
    labels = label_columns(problem)
    log = read_log([frame], sensors + further, optional=inputs, labels=labels, time_unit=unit)
    if missing := [name for name in inputs if name not in log.values]:
        raise InputError(
            f"The DataFrame has no column for the input {listing(missing)}. Add one, or give the "
            "observer a constant under `parameters`, or a prior under `unknowns`."
        )
    return signals_of(problem, log, [(name, None) for name in inputs + sensors + further]), log


def label_columns(problem: Problem) -> list[str]:
    """The columns that may hold text."""
    return [column.name for column in problem.further_columns if column.role == "batch"]


def result_frame(
    table: Array, names: Sequence[str], timestamps: pd.DatetimeIndex | None
) -> pd.DataFrame:
    """Result rows under their names, with their dates if the log had them. Nothing is copied."""
    frame = pd.DataFrame(table, columns=names, copy=False)
    if timestamps is not None:
        frame.insert(1, "timestamp", timestamps[: len(table)], allow_duplicates=True)
    return frame


def signals_of(problem: Problem, log: Log, columns: Sequence[tuple[str, str | None]]) -> Signals:
    """`columns` gives the column and any stated unit of each of `read_variables`."""
    inputs, count = problem.system.inputs, len(problem.system.inputs) + len(problem.sensors)
    values = [
        in_model_unit(log, column, unit, variable)
        for variable, (column, unit) in zip(read_variables(problem)[:count], columns, strict=False)
    ]
    u = [held(log, column, v.name) for v, column in zip(inputs, values, strict=False)]
    y, further = values[len(inputs) :], []
    _warn_of_unused(problem, y)
    if plan := problem.augmentation:
        sampled = dict(zip(problem.sensors, columns[len(inputs) :], strict=False))
        for entry, (column, unit) in zip(plan.columns, columns[count:], strict=True):
            if entry.role == "std" and not log.units.get(column):  # it is in its samples' unit
                stated = log.units.get(sampled[entry.owner][0], "")
                log = replace(log, units=log.units | {column: stated})
            further.append(log.values[column] * scaling(log, column, unit, entry.variable)[0])
        further += [_way_to_next(log.times, values[i], plan.ramped[i]) for i in plan.noisy]
        for i in np.flatnonzero(plan.ramped):
            present = ~np.isnan(values[i])
            u[i] = np.interp(log.times, log.times[present], values[i][present])
    rows = len(log.times)
    return Signals(
        log.times,
        side_by_side(u, rows),
        side_by_side(y, rows),
        np.column_stack(further) if further else None,
    )


def read_variables(problem: Problem) -> list[Variable]:
    """What the columns of a log are read as: the inputs, the sensors, then the further columns."""
    model = problem.model
    return [
        *(model.variable(variable.name) for variable in problem.system.inputs),
        *(measured_variable(model, name, sensor) for name, sensor in problem.sensors.items()),
        *(column.variable for column in problem.further_columns),
    ]


def _way_to_next(times: Array, values: Array, interpolated: bool) -> Array:
    """1 at each sample of an input. Between two, the share of the way if it is interpolated."""
    present = ~np.isnan(values)
    shares = np.full(len(times), np.nan)
    if interpolated:
        counts = np.arange(np.count_nonzero(present))
        shares = np.interp(times, times[present], counts, left=np.nan, right=np.nan) % 1
    return np.where(present, 1.0, shares)


def in_model_unit(log: Log, column: str, unit: str | None, variable: Variable) -> Array:
    """A column converted from the study's `unit`, or else from the one that its file states."""
    factor, offset = scaling(log, column, unit, variable)
    values, origin = log.values[column], log.origins.get(column, column)
    _warn_of_gap_codes(values, origin)
    values = values if (factor, offset) == (1.0, 0.0) else values * factor + offset
    _warn_if_out_of_bounds(values, variable, origin)
    return values


def scaling(log: Log, column: str, unit: str | None, variable: Variable) -> tuple[float, float]:
    """The (factor, offset) of that conversion."""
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
                f"{origin} is converted from {stated} to {variable.unit}, the unit of all numbers "
                f"for {variable.name}. In a study, give it a `unit` to write them in {stated}."
            )
    else:
        factor, offset = 1.0, 0.0
        if stated and variable.unit and stated.casefold() != variable.unit.casefold():
            _doubt_unit(stated, variable, origin)
    return factor, offset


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


def _warn_of_unused(problem: Problem, columns: Sequence[Array]) -> None:
    censors = problem.augmentation and problem.augmentation.features.censors
    if all(np.isnan(values).all() for values in columns):
        raise InputError("No measurement has a sample in any row. Check the columns of the data.")
    for (name, sensor), values in zip(problem.sensors.items(), columns, strict=True):
        if np.isnan(values).all():
            warn(f"The measurement {name} has no sample in any row.")
        elif sensor.share and not sensor.floor and (zeros := np.count_nonzero(values == 0)):
            cause = f"{zeros:,} of its readings are 0, which a `std` in % takes for exact."
            announce(EXACT_ZERO.found(name, cause))
        elif sensor.range and not censors:
            saturated = np.count_nonzero((values <= sensor.range[0]) | (values >= sensor.range[1]))
            if saturated:
                warn(
                    f"{saturated:,} samples of {name} are at or past its `range`, and are left out."
                )
