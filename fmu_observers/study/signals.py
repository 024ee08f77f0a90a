"""A study's columns and units, wired to a model's variables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from fmu_observers.common.errors import InputError, listing, located, warn
from fmu_observers.common.units import conversion
from fmu_observers.common.variables import Variable
from fmu_observers.logs.log import Log
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.models.balances import Balance
from fmu_observers.models.model import DEFAULT_TOLERANCE, Model, Value
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.signals import signals_of
from fmu_observers.study.file.schema import InputEntry, MeasurementEntry, StudyFile

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "Source | pd.DataFrame"


def sensors_of(study: StudyFile, model: Model) -> dict[str, Sensor]:
    """The study's measurements in the model's units."""
    sensors = {}
    for name, entry in study.measurements.items():
        with located(f"measurements.{name}"):
            sensors[name] = entry.build(*to_model_unit(entry.unit, model.variable(name)))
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
        "states": {name: entry.build() for name, entry in study.states.items()},
        "unknowns": {name: entry.build() for name, entry in study.unknowns.items()},
        "parameters": values,
        "inputs": driven,
        "outputs": study.outputs,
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
    columns = [(entry.column or name, entry.unit) for name, entry in entries]
    return signals_of(problem, log, columns), log
