"""Every entry of a study held against the model by itself, so that all faults are told at once."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fmu_observers.common.errors import InputError, ObserverWarning, suggest
from fmu_observers.common.patterns import expand
from fmu_observers.fmi.model import FmuModel
from fmu_observers.logs.columns.names import find
from fmu_observers.logs.source import Source
from fmu_observers.logs.summary import summarise_log
from fmu_observers.models.model import Layout, Model
from fmu_observers.observers.problem import further_outputs
from fmu_observers.study.file.parse import line_of
from fmu_observers.study.file.schema import StudyFile
from fmu_observers.study.signals import options_of, sensors_of

TABLES = ("parameters", "inputs", "measurements", "states", "unknowns")


class StudyFault(NamedTuple):
    table: str
    name: str
    cause: str
    column: str = ""

    def at(self, path: Path, text: str) -> str:
        """The message, for the study of that text."""
        key = [self.table, self.name]
        return f"{path}{line_of(text, key)}: {'.'.join(key)}: {self.cause}"


def model_faults(study: StudyFile, model: Model) -> list[StudyFault]:
    """The entries that the model does not take. None of the model's code runs."""
    faults = []
    empty: dict[str, Any] = {"outputs": (), **{table: {} for table in TABLES}}
    with warnings.catch_warnings(action="ignore", category=ObserverWarning):
        for table in TABLES:
            for name, entry in getattr(study, table).items():
                try:
                    _check(study.model_copy(update=empty | {table: {name: entry}}), model)
                except InputError as error:
                    cause = str(error).removeprefix(f"{table}.{name}: ")
                    faults.append(StudyFault(table, name, cause))
    for name in study.outputs:
        try:
            further_outputs(model, [name])
        except InputError as error:
            faults.append(StudyFault("outputs", name, str(error).removeprefix("outputs: ")))
    return faults


def _check(study: StudyFile, model: Model) -> None:
    sensors_of(study, model)
    options = options_of(study, model)
    for name in study.states:
        if not name.startswith("der("):  # that may be an unknown's
            canonical = model.canonical(name) if name in model.variables else name
            expand(canonical, [state.name for state in model.states], "state")
    unknowns = [name for name in study.unknowns if not name.startswith("bias(")]
    assert isinstance(model, FmuModel)
    model.check(
        Layout(
            inputs=list(options["inputs"]),
            unknowns=dict.fromkeys(unknowns, 0),
            values=options["parameters"],
        )
    )


def column_faults(study: StudyFile, model: Model, sources: Sequence[Source]) -> list[StudyFault]:
    """The entries, and the model's other inputs, whose column is in none of the logs."""
    with suppress(InputError):  # a log that cannot be read is told of once the study is sound
        there = list(dict.fromkeys(c for log in sources for c in summarise_log(log).columns))
        return [
            StudyFault(
                table, name, f"The data have no column '{column}'. {suggest(column, there)}", column
            )
            for table, name, column in _columns(study, model)
            if there and not find([column], there, "")
        ]
    return []


def _columns(study: StudyFile, model: Model) -> Iterator[tuple[str, str, str]]:
    for name, entry in study.inputs.items():
        if entry.value is None:
            yield "inputs", name, entry.column or name
    for name, sensor in study.measurements_to("correct").items():
        yield "measurements", name, sensor.column or name
    given = {*study.inputs, *study.parameters, *study.unknowns}
    for variable in model.inputs:
        if variable.type != "string" and variable.name not in given:
            yield "inputs", variable.name, variable.name
