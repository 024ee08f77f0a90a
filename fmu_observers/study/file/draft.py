"""A first study, drafted from a model and its logs."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.common.units import conversion, is_unit, seconds_in
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.load import load
from fmu_observers.logs.columns.names import bare_name, find
from fmu_observers.logs.log import Log
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.logs.summary import summarise_log
from fmu_observers.modelica.plants import plant_names
from fmu_observers.models.model import Model
from fmu_observers.observers.problem import UNKNOWN_STD
from fmu_observers.study.file import proposals
from fmu_observers.study.file.draft_priors import LoggedSensor, draft_priors
from fmu_observers.study.file.schema import STUDY_VERSION

MAX_SUGGESTIONS = 30


@dataclass(frozen=True)
class _Draft:
    model: Model
    log: Log
    columns: dict[str, str]
    """The column that each matched variable has."""
    unmatched: list[str]
    """The columns that no variable has."""
    batch: str | None

    def unit(self, variable: Variable) -> str | None:
        """The column's own unit, where that differs from the model's and converts to it."""
        stated = self.log.units.get(self.columns[variable.name], "")
        with suppress(InputError):
            if is_unit(stated) and conversion(stated, variable.unit) != (1.0, 0.0):
                return stated
        return None

    def values(self, variable: Variable) -> Array:
        """The variable's column, in the model's unit."""
        factor, offset = conversion(self.unit(variable) or "", variable.unit)
        return self.log.values[self.columns[variable.name]] * factor + offset

    def noise(self, variable: Variable) -> float:
        """In the model's unit."""
        return _noise(self.values(variable)) or 0.01 * variable.scale

    def proposal(self, variable: Variable) -> proposals.Proposal:
        """For a measured variable, in the unit of its column."""
        column = self.columns[variable.name]
        std_column = proposals.std_column_of(column, self.unmatched)
        return proposals.for_sensor(self.log.times, self.log.values[column], _noise, std_column)

    @property
    def inputs(self) -> list[Variable]:
        inputs = [v for v in self.model.inputs if v.type != "string"]
        return inputs + [p for p in self.model.parameters if p.name in self.columns]

    @property
    def measured(self) -> list[Variable]:
        variables = map(self.model.variable, self.columns)
        return [v for v in variables if v.role not in ("input", "parameter")]


def draft_study(
    model_given: str,
    logs: Sequence[Source],
    folder: Path,
    time_unit: str = "s",
    given: Iterable[tuple[str, str]] = (),
    model_name: str | None = None,
    libraries: Sequence[Path] = (),
) -> str:
    """The text of a commented study in `folder`; `given` pairs variables with columns."""
    sources, summaries = [], []
    for source in logs:
        found = summarise_log(source)
        if not found.has_time and source.period is None:
            if not found.period:
                raise InputError(
                    f"{source.file} has no time column. Give the time between rows with "
                    "--read period=NUMBER, or the column with --read time=NAME."
                )
            source = source.model_copy(update={"period": found.period / seconds_in(time_unit)})
        sources.append(source)
        summaries.append(found)
    available = list(dict.fromkeys(column for found in summaries for column in found.columns))
    with load(model_given, model_name=model_name, libraries=libraries) as model:
        paired = {model.variable(name).name: column for name, column in given}
        taken = find(list(paired.values()), available, "--column").values()
        columns = _match(model, [c for i, c in enumerate(available) if i not in taken]) | paired
        used = {*columns.values(), *(available[i] for i in taken)}
        read = partial(read_log, sources, time_unit=time_unit)
        others = [column for column in available if column not in used]
        batch = proposals.batch_column(others, lambda column: read([], labels=[column]))
        log = read(list(dict.fromkeys(columns.values())), labels=[batch] if batch else [])
        draft = _Draft(model, log, columns, [c for c in others if c != batch], batch)
        naming = _model_keys(model_given, model_name, libraries, folder)
        blocks = [
            _header(naming, sources, folder, time_unit, model.time_unit) + _batch(draft),
            _parameters(draft),
            _inputs(draft),
            _measurements(draft),
            _correlations(draft),
            _doses(draft),
            _states(draft, time_unit),
            _unknowns(draft),
            ["[observer]", 'kind = "ekf"'],
        ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _match(model: Model, columns: Sequence[str]) -> dict[str, str]:
    """Each column's variable: the one of its name, else the only one like it."""

    def plain(name: str) -> str:
        return re.sub(r"[\s_]", "", re.sub(r"\s+[\[(].*[\])]$", "", name)).casefold()

    usable = [v for v in model.variables.values() if v.role != "parameter" and v.type != "string"]
    exact = {v.name for v in usable}
    alike: dict[str, list[str]] = {}
    for variable in usable:
        alike.setdefault(plain(variable.name), []).append(variable.name)
    matched = {column: column for column in columns if column in exact}
    for column in columns:
        names = alike.get(plain(column)) or alike.get(plain(bare_name(column)), [])
        if column not in exact and len(names) == 1:
            matched.setdefault(names[0], column)
    return matched


def _model_keys(model: str, name: str | None, libraries: Sequence[Path], folder: Path) -> list[str]:
    if model not in plant_names():
        model = _relative(Path(model), folder)
        model = f"./{model}" if model in plant_names() else model
    folders = ", ".join(_value(_relative(one, folder)) for one in libraries)
    return [
        f"model = {_value(model)}",
        *([f"model_name = {_value(name)}"] if name else []),
        *([f"libraries = [{folders}]"] if libraries else []),
    ]


def _header(
    naming: list[str], sources: Sequence[Source], folder: Path, time_unit: str, model_unit: str
) -> list[str]:
    entries = []
    for source in sources:
        file = _relative(source.file, folder)
        settings = source.model_dump(mode="json", exclude_defaults=True, exclude={"file"})
        entries.append(_table(file=file, **settings) if settings else _value(file))
    return [
        "# The noise levels here are first guesses: the report says whether they fit the data.",
        f"version = {STUDY_VERSION}",
        *naming,
        f"data = [{', '.join(entries)}]",
        f"time_unit = {_value(time_unit)}  # of numeric time columns, results, delays and drifts",
        f"# model_time_unit = {_value(model_unit)}  # change it if der() is not per {model_unit}",
        "outputs = []  # further model variables to report",
    ]


def _batch(draft: _Draft) -> list[str]:
    remark = "where it changes, the states start again"
    return [f"batch = {_value(draft.batch)}  # {remark}"] if draft.batch else []


def _parameters(draft: _Draft) -> list[str]:
    known = [p for p in draft.model.parameters if math.isfinite(p.start)]
    lines = [f"# {_line(p, _value(_typed_start(p)))}" for p in known[:MAX_SUGGESTIONS]]
    return ["[parameters]  # to change one, remove its #", *lines]


def _inputs(draft: _Draft) -> list[str]:
    lines = ["[inputs]  # a column's name, or a constant"]
    for variable in draft.inputs:
        if column := draft.columns.get(variable.name):
            unit = draft.unit(variable)
            entry = _table(column=column, unit=unit) if unit else _value(column)
            remark = (
                proposals.for_input(draft.log.values[column]) if variable.type == "real" else ""
            )
            lines.append(_line(variable, entry, remark))
        else:
            note = "no column matched, so this is the model's start"
            if _typed_start(variable) != np.nan_to_num(variable.start):
                note = "no column matched, and the model's start is beyond this bound"
            lines.append(_line(variable, _value(_typed_start(variable)), note))
    if constant := [v.name for v in draft.inputs if v.name not in draft.columns]:
        warn(f"No column matched these inputs, so they are constants: {listing(constant)}.")
    return lines


def _measurements(draft: _Draft) -> list[str]:
    lines = ["[measurements]  # std: the sensor's noise; also unit, delay, gate and range"]
    unused = list(draft.unmatched)
    for variable in draft.measured:
        column = draft.columns[variable.name]
        unit = draft.unit(variable)
        factor, _ = conversion(unit or "", variable.unit)
        std = draft.noise(variable) / abs(factor)
        found = draft.proposal(variable)
        keys = {"column": column, "std": _rounded(std), "unit": unit} | found.keys
        lines.append(_line(variable, _table(**keys), "; ".join(found.remarks)))
        unused = [other for other in unused if keys["std"] != {"column": other}]
    for variable in dict.fromkeys([*draft.model.states, *draft.model.outputs]):
        for column in proposals.further_sensors(variable.name, draft.unmatched):
            entry = _table(variable=variable.name, std=_rounded(0.01 * variable.scale))
            lines.append(f"# {_comment(tomlkit.key(column).as_string())} = {entry}")
    spare = [v for v in draft.model.outputs or draft.model.states if v.name not in draft.columns]
    for variable in spare[:MAX_SUGGESTIONS]:
        lines.append(
            f"# {_line(variable, _table(column='?', std=_rounded(0.01 * variable.scale)))}"
        )
    if unused:
        lines.append(f"# {_comment('Columns not used: ' + listing(unused, 100))}")
    if not draft.measured:
        warn(
            "No column is named like a variable of the model. Fill in [measurements], or pair "
            f"them with --column VARIABLE=COLUMN. The columns are: {listing(draft.unmatched)}."
        )
    return lines


def _correlations(draft: _Draft) -> list[str]:
    found = proposals.shared_noise({v.name: draft.values(v) for v in draft.measured})
    lines = [f"# {_comment(_value(pair))} = {value}" for pair, value in found.items()]
    return ["[correlations]  # if these share their noise, remove the #", *lines] if lines else []


def _doses(draft: _Draft) -> list[str]:
    logged = [draft.columns[v.name] for v in draft.inputs if v.name in draft.columns]
    columns = proposals.dose_columns(draft.unmatched, {c: draft.log.values[c] for c in logged})
    states = [state.name for state in draft.model.states]
    key = tomlkit.key(states[0] if len(states) == 1 else "STATE").as_string()
    lines = [f"# {_comment(f'{key} = {_value(column)}')}" for column in columns]
    return ["[doses]  # amounts that are added to a state at once", *lines] if lines else []


def _sensor(draft: _Draft, variable: Variable) -> LoggedSensor:
    """An angle's jumps are no moves of the plant."""
    values = draft.values(variable)
    if period := draft.proposal(variable).keys.get("wrap"):
        present = ~np.isnan(values)
        period *= conversion(draft.unit(variable) or "", variable.unit)[0]
        values[present] = np.unwrap(values[present], period=period)
    return LoggedSensor(values, draft.noise(variable))


def _states(draft: _Draft, time_unit: str) -> list[str]:
    model = draft.model
    lines = [
        "[states]  # std: how wrong the start may be; drift: how far the model strays per √time"
    ]
    facts = model.describe()
    if facts["correctable"] is False:
        why = f"Correcting the state of {model.name} is {facts['state_correction']}"
        warn(f"{why} To estimate parameters or inputs, list them under [unknowns].")
        return [*lines, f"# {_comment(why)}"]
    priors = draft_priors(
        model,
        time_unit,
        draft.log.times,
        {v.name: draft.values(v) for v in draft.inputs if v.name in draft.columns},
        {v.name: _typed_start(v) for v in draft.inputs if v.name not in draft.columns},
        {v.name: _sensor(draft, v) for v in draft.measured},
    )
    for state, (start, std, drift) in zip(model.states, priors, strict=True):
        entry = _table(std=std and _rounded(std), drift=_rounded(drift))
        notes = [f"starts at {start:g}"] * math.isfinite(start)
        notes += ["its std follows its start"] * (std is None)
        notes += ["stays there in the model's own run, so give it a drift if it moves"] * (
            not drift
        )
        lines.append(_line(state, entry, ", ".join(notes)))
    return lines


def _unknowns(draft: _Draft) -> list[str]:
    lines = ["[unknowns]  # parameters or inputs to estimate; drift = 0 means constant"]
    real = [p for p in draft.model.parameters if p.type == "real" and math.isfinite(p.start)]
    for parameter in real[:3]:
        entry = _table(start=parameter.start, std=_rounded(UNKNOWN_STD * parameter.scale), drift=0)
        lines.append(f"# {_line(parameter, entry)}")
    return lines


def _noise(values: Array) -> float:
    """The noise that second differences show; of a quantised signal, at least its rounding."""
    samples = values[~np.isnan(values)]
    if len(samples) < 5:
        return 0.0
    # White noise gives second differences a variance of 6σ²; their median ignores steps.
    rough = float(np.median(np.abs(np.diff(samples, 2)))) / 0.6745 / math.sqrt(6)
    steps = np.diff(np.unique(samples))
    return max(rough, float(np.median(steps)) / math.sqrt(12) if len(steps) else 0.0)


def _typed_start(variable: Variable) -> float | bool:
    start = variable.start if math.isfinite(variable.start) else 0.0
    start = min(max(start, variable.min), variable.max)
    return (
        bool(start)
        if variable.type == "boolean"
        else start
        if variable.type == "real"
        else int(start)
    )


def _relative(path: Path, folder: Path) -> str:
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return path.resolve().as_posix()


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {_value(one)}" for key, one in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return tomlkit.item(value).as_string()


def _table(**entries: Any) -> str:
    return _value({key: value for key, value in entries.items() if value is not None})


def _comment(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _line(variable: Variable, value: str, note: str = "") -> str:
    unit = f"[{variable.unit}]" if variable.unit else ""
    about = "; ".join(filter(None, [f"{variable.description} {unit}".strip(), note]))
    line = f"{tomlkit.key(variable.name).as_string()} = {value}"
    return f"{line}  # {_comment(about)}" if about else line
