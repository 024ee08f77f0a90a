"""Where a study's text names files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fmu_observers.common.files import PathLike
from fmu_observers.modelica.parse.sources import Sources, is_modelica
from fmu_observers.modelica.plants import plant_names

Holder = tuple[Any, str | int]
_KEY_FILES = ("certificate", "private_key", "server_certificate")


def is_model_file(model: str) -> bool:
    """Whether `model` is a path, and not a built-in plant's name."""
    return model not in plant_names()


def model_files(model: Path, libraries: Sequence[PathLike] = ()) -> list[Path]:
    """The file, and for a Modelica model, all that may define the classes it uses."""
    return Sources(model, libraries).paths if is_modelica(model) and model.exists() else [model]


def written_paths(document: Mapping[str, Any]) -> Iterator[Holder]:
    """Each container of a valid study that holds a path, with the path's key or index."""
    for table in (document, document.get("plant", {})):
        if "model" in table and is_model_file(table["model"]):
            yield table, "model"
    for key in ("truth", "data", "first_stage", "libraries"):
        if isinstance(entries := document.get(key), str):
            yield document, key
        elif isinstance(entries, list):
            yield from ((entries, k) for k, entry in enumerate(entries) if isinstance(entry, str))
    for section in ("data", "scenario", "controller"):
        yield from _under(document.get(section), ("file",))
    yield from _under(document.get("controller"), ("reference",))
    yield from _under(document.get("live"), _KEY_FILES)


def _under(node: Any, keys: tuple[str, ...]) -> Iterator[Holder]:
    if isinstance(node, Mapping):
        for key, value in node.items():
            if key in keys and isinstance(value, str):
                yield node, key
            yield from _under(value, keys)
    elif isinstance(node, list):
        for entry in node:
            yield from _under(entry, keys)
