"""Where the C files are. An FMU keeps them in one flat folder, so no two share a name."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parent

_INCLUDE = re.compile(rb'^[ \t]*#[ \t]*include[ \t]*["<]([^">]+)[">]', re.MULTILINE)
_OBSERVER_FOLDERS = ("spec", "linalg", "ode", "importer", "observers")


@cache
def _by_name() -> dict[str, Path]:
    return {path.name: path for path in sorted(FOLDER.glob("*/*.[ch]"))}


def include_dirs() -> list[Path]:
    return list(dict.fromkeys(path.parent for path in _by_name().values()))


def c_file(name: str) -> Path:
    return _by_name()[name]


def sources_in(*folders: str) -> list[Path]:
    return [path for folder in folders for path in sorted((FOLDER / folder).glob("*.c"))]


def observer_sources() -> list[Path]:
    """Every source that a system or an observer needs."""
    return sources_in(*_OBSERVER_FOLDERS)


def with_headers(sources: Iterable[Path], folders: Sequence[Path] | None = None) -> list[Path]:
    """The sources, then every header that they reach in `folders`: by default, the runtime's."""
    folders = include_dirs() if folders is None else folders
    found = list(dict.fromkeys(sources))
    for path in found:
        for name in _INCLUDE.findall(path.read_bytes()):
            places = (folder / name.decode() for folder in (path.parent, *folders))
            header = next((place for place in places if place.is_file()), None)
            if header and header not in found:
                found.append(header)
    return found
