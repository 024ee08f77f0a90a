"""A study's text with other numbers, for another folder, and otherwise as the user wrote it."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from fmu_observers.study.context import StudyContext
from fmu_observers.study.file.paths import written_paths

# (section, entry, key)
Place = tuple[str, str, str]


def rewritten(
    study: StudyContext,
    numbers: Mapping[Place, float | str],
    target: Path,
    observer: Mapping[str, Any] | None = None,
    correlations: Mapping[str, float] | None = None,
) -> str:
    """The study's text with `numbers` and the `observer`'s settings, to be saved as `target`.

    `correlations` take the place of all its [prior_correlations].
    """
    document = tomlkit.parse(study.text)
    for (section, name, key), number in numbers.items():
        if not any(_holders(document.get(section, {}), name)):
            _add_entry(document, section, name)
        table, last = next(_holders(document[section], name))
        entry = table[last]
        if isinstance(entry, InlineTable) and key not in entry:
            table[last] = _extended(entry, {key: number})
        elif isinstance(entry, Mapping):
            table[last][key] = number
        elif key == "std":  # a measurement given as its `std` alone
            table[last] = number
        else:
            table[last] = tomlkit.value(f"{{ std = {entry.as_string()}, {key} = {number!r} }}")
    if observer and isinstance(table := document["observer"], InlineTable):
        document["observer"] = _extended(table, observer)
    elif observer:
        table.update(observer)
    if correlations is not None and correlations != study.content.prior_correlations:
        document.pop("prior_correlations", None)
        if correlations:
            document["prior_correlations"] = dict(correlations)
    folder = target.absolute().parent.resolve()
    if folder != study.folder.resolve():
        for table, place in written_paths(document):
            table[place] = _seen_from(folder, study, str(table[place]))
    return tomlkit.dumps(document)


def _add_entry(document: Any, section: str, name: str) -> None:
    if isinstance(table := document.setdefault(section, tomlkit.table()), InlineTable):
        document[section] = _extended(table, {name: tomlkit.inline_table()})
    else:
        table[name] = tomlkit.inline_table()


def _extended(table: InlineTable, values: Mapping[str, Any]) -> Any:
    """tomlkit would append a key without the space before the brace."""
    table.update({key: value for key, value in values.items() if key in table})
    new = [
        f"{tomlkit.key(key).as_string()} = {tomlkit.item(value).as_string()}"
        for key, value in values.items()
        if key not in table
    ]
    inner = [table.as_string()[1:-1].strip().rstrip(","), *new]
    return tomlkit.value(f"{{ {', '.join(filter(None, inner))} }}")


def _holders(table: Any, name: str) -> Iterator[tuple[Any, str]]:
    """The table that holds an entry, and its key there: TOML splits a bare `tank.level`."""
    if name in table:
        yield table, name
    for key, inner in table.items():
        if name.startswith(f"{key}.") and isinstance(inner, Mapping):
            yield from _holders(inner, name[len(key) + 1 :])


def _seen_from(folder: Path, study: StudyContext, written: str) -> str:
    if written.startswith("~") or Path(written).is_absolute():
        return written
    path = study.resolve(written)
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
