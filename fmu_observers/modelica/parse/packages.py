"""Packages whose classes lie in several files: folders, and files that join one with `within`."""

import dataclasses
import functools
import os
from collections.abc import Callable
from pathlib import Path

from fmu_observers.modelica.parse.classes import parse
from fmu_observers.modelica.parse.syntax import ClassDefinition, StoredDefinition
from fmu_observers.modelica.parse.text import read_text
from fmu_observers.modelica.refusal import Fault, Span

PACKAGE_FILE = "package.mo"


class MisnamedFile(Fault):
    """A file in a package's folder that does not hold the class of its name."""


def is_package(folder: Path) -> bool:
    return os.path.isfile(folder / PACKAGE_FILE)  # noqa: PTH113, since a folder may be unreadable


def stored_in(folder: Path) -> dict[str, Path]:
    """The files of a folder's classes by name, in the order of its `package.order`."""
    found = {}
    for entry in sorted(folder.iterdir()) if os.access(folder, os.R_OK) else ():
        if entry.suffix == ".mo" and entry.name != PACKAGE_FILE and entry.is_file():
            found[entry.stem] = entry
        elif is_package(entry):
            found[entry.name] = entry / PACKAGE_FILE
    order = folder / "package.order"
    listed = read_text(order).split() if order.is_file() else []
    return {name: found[name] for name in listed if name in found} | found


def read(path: Path) -> StoredDefinition:
    """The classes of a file. That of a `package.mo` also holds the rest of its folder."""
    stored = parse(path, read_text(path))
    if path.name != PACKAGE_FILE or len(stored.classes) != 1:
        return stored
    ((name, package),) = stored.classes.items()
    readers = {
        child: _reader(_class_in, file, child) for child, file in stored_in(path.parent).items()
    }
    return StoredDefinition(stored.within, {name: dataclasses.replace(package, stored=readers)})


def _reader(read: Callable[..., ClassDefinition], *values: object) -> Callable[[], ClassDefinition]:
    return functools.cache(functools.partial(read, *values))


def _class_in(path: Path, name: str) -> ClassDefinition:
    classes = read(path).classes
    if name not in classes:
        raise MisnamedFile(
            f"this file of a package must hold the class '{name}'. Name it after its class.",
            Span(path, "", 0),
        )
    return classes[name]


def enclosed(stored: StoredDefinition) -> ClassDefinition:
    """The outermost package of a file's `within`, with only the way to the file's classes."""
    classes, span = stored.classes, next(iter(stored.classes.values())).span
    for name in reversed(stored.within):
        classes = {name: ClassDefinition(span, name, "package", classes=classes)}
    return classes[stored.within[0]]


def joined(package: ClassDefinition, extra: ClassDefinition, depth: int | None) -> ClassDefinition:
    """`package` with the classes of `extra`.

    At `depth` packages further down these replace its own. With None they only fill its gaps.
    """
    classes, stored = dict(package.classes), dict(package.stored)
    for name, added in extra.classes.items():
        if depth == 0 or not (name in classes or name in stored):
            classes[name] = added
        elif added.kind == "package":
            classes.pop(name, None)
            stored[name] = _reader(_joined_inside, package, added, depth and depth - 1)
    return dataclasses.replace(package, classes=classes, stored=stored)


def _joined_inside(
    package: ClassDefinition, added: ClassDefinition, depth: int | None
) -> ClassDefinition:
    own = package.nested(added.name)
    return own if own.is_short else joined(own, added, depth)
