"""A study's text turned into its schema, with each fault named by line and key."""

import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.text import check_file, read_text
from fmu_observers.logs.source import Source
from fmu_observers.observers.registry import check_setting_names, settings_of
from fmu_observers.study.file.schema import StudyFile

MAX_STUDY_BYTES = 4 * 2**20
MAX_FAULTS = 50
Key = Sequence[str | int]

_SYNTAX_HINTS = (
    (r"[“”‘’„]", 'Use plain quotes (") in place of typographic ones.'),
    (r"\xa0", "Replace the no-break space with a plain one."),
    (r'"[^"]*\\', "Write a path with / or in single quotes: a backslash is an escape."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of the decimal point."),
    (r"^\s*[\w.]+[\[(][^=]*=", 'Put a name with brackets in quotes, as in "x[1]".'),
    (r"=\s*(True|False)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", "Put text in quotes."),
)


def read_study(path: Path) -> tuple[StudyFile, str]:
    """The checked content of a study file, and its text."""
    check_file(path, MAX_STUDY_BYTES)
    text = read_text(path)
    return parse_study(text, path), text


def parse_study(text: str, path: Path) -> StudyFile:
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_message(path, text, error)) from None
    try:
        study = StudyFile.model_validate(content)
    except ValidationError as error:
        raise InputError(_faults(path, text, error, ())) from None
    except RecursionError:
        raise InputError(f"{path}: its tables are nested too deeply. Flatten them.") from None
    with located(f"{path}{line_of(text, ['observer'])}"):
        check_setting_names(study.observer.kind, study.observer.settings)
    declared = settings_of(study.observer.kind)
    for name, value in study.observer.settings.items():
        try:
            TypeAdapter(declared[name].annotation).validate_python(value)
        except ValidationError as error:
            raise InputError(_faults(path, text, error, ("observer", name))) from None
    return study


def parse_source(file: Path, settings: Mapping[str, str]) -> Source:
    """A `data` entry from settings typed as text: each is a TOML value, or else plain text."""
    typed: dict[str, Any] = {}
    for name, text in settings.items():
        try:
            typed[name] = tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            typed[name] = text
    try:
        return Source.model_validate(typed | {"file": file})
    except ValidationError as error:
        fault = error.errors()[0]
        key = fault["loc"][:1]
        raise InputError(": ".join([*map(str, key), _cause(fault, key, Source)])) from None


def _syntax_message(path: Path, text: str, error: Exception) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
    if not found:
        return f"{path} is not valid TOML: {error}. Check its quotes and brackets."
    line = text.split("\n")[int(found[2]) - 1][:200]
    hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
    hint = next(hints, "Each line is `key = value` or `[table]`, and no key comes twice.")
    return f"{path}, line {found[2]}: this is not valid TOML ({found[1]}): {line.strip()}\n{hint}"


def _faults(path: Path, text: str, error: ValidationError, prefix: Key) -> str:
    messages: dict[str, str] = {}
    # A misspelt key also shows as a missing one; the misspelling explains both.
    for fault in sorted(error.errors(), key=lambda fault: fault["type"] == "missing"):
        key, table = (list(prefix), None) if prefix else _follow(fault["loc"])
        name = ".".join(str(part + 1 if isinstance(part, int) else part) for part in key)
        place = f"{path}{line_of(text, key)}" + (f": {name}" if name else "")
        messages.setdefault(name, f"{place}: {_cause(fault, key, table)}")
    return listed(list(messages.values()))


def listed(faults: Sequence[str]) -> str:
    """One message for them all."""
    more = [f"There are {len(faults) - MAX_FAULTS} more."] * (len(faults) > MAX_FAULTS)
    return "\n".join([*faults[:MAX_FAULTS], *more])


def _cause(fault: ErrorDetails, key: Key, table: type[BaseModel] | None) -> str:
    if fault["type"] == "extra_forbidden" and table:
        return f"there is no such key. {suggest(str(key[-1]), table.model_fields)}"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return "a value is missing. Add it."
    given = repr(fault["input"])[:80]
    if fault["type"] in ("model_type", "dict_type"):
        example = f", such as {{ {next(iter(table.model_fields))} = ... }}" if table else ""
        return f"expected a table{example}, not {given}."
    if key[:1] == ["parameters"]:
        return f"expected a finite number, true, false or text, not {given}."
    expected = fault["msg"].removeprefix("Input should be ").replace("tuple", "list")
    return f"expected {expected}, not {given}."


def _follow(location: Key) -> tuple[list[str | int], type[BaseModel] | None]:
    """The user's part of pydantic's location (without union labels), and its innermost table."""
    key: list[str | int] = []
    table: type[BaseModel] | None = None
    annotation: Any = StudyFile
    for part in location:
        options = list(_alternatives(annotation))
        model = next((o for o in options if isinstance(o, type) and issubclass(o, BaseModel)), None)
        container = next((o for o in options if typing.get_origin(o) in (dict, tuple, list)), None)
        if model:
            table, field = model, model.model_fields.get(str(part))
            annotation = field.annotation if field else None
        elif container and (typing.get_origin(container) is dict or isinstance(part, int)):
            annotation = typing.get_args(container)[typing.get_origin(container) is dict]
        else:
            break
        key.append(part)
    inner = [
        o for o in _alternatives(annotation) if isinstance(o, type) and issubclass(o, BaseModel)
    ]
    return key, inner[0] if inner else table


def _alternatives(annotation: Any) -> Iterator[Any]:
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        yield from _alternatives(typing.get_args(annotation)[0])
    elif origin in (typing.Union, type(int | str)):
        for option in typing.get_args(annotation):
            yield from _alternatives(option)
    else:
        yield annotation


def line_of(text: str, key: Key) -> str:
    """ ", line N" for the deepest part of `key` that the text shows, in order."""
    position, found = 0, False
    for part in key:
        if isinstance(part, str):
            name = rf"""^[^#\n]*?(?<![\w-])["']?{re.escape(part)}["']?\s*[=\].]"""
            if match := re.compile(name, re.MULTILINE).search(text, position):
                position, found = match.start(), True
    return f", line {text.count(chr(10), 0, position) + 1}" if found else ""
