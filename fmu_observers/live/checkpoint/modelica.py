"""The text of a Modelica model, as far as it tells one model from another.

These rules are part of the checkpoint format: the compiler's may change, and stored digests not.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmu_observers.common.errors import InputError
from fmu_observers.modelica.parse import packages
from fmu_observers.modelica.parse.sources import STANDARD_LIBRARY, Sources, plant_files
from fmu_observers.modelica.parse.text import Token, read_text, tokenize

_TOKEN = re.compile(r'//[^\n]*|/\*.*?\*/|("(?:\\.|[^"\\])*"|\w+|\S)', re.DOTALL)
_CLASS_KINDS = {"model", "block", "class", "package", "function", "record", "connector", "type"}


def model_texts(path: Path, name: str | None, libraries: Sequence[str]) -> list[str]:
    """The files of a model without their comments and layout. The standard library is left out."""
    sources = Sources(path, libraries)
    files = {file.resolve() for file in _named_files(sources.main) if file.stem != "Modelica"}
    if any(file.resolve() not in files for file in sources.paths):
        from fmu_observers.modelica.compile import used_files

        files |= {
            one.resolve() for one in used_files(path, name, libraries) if not _is_standard(one)
        }
    return sorted(_essence(read_text(file)) for file in files)


def _is_standard(file: Path) -> bool:
    stored = packages.read(file)
    return all(name in STANDARD_LIBRARY for name in stored.within[:1] or stored.classes)


def _essence(text: str) -> str:
    words = list(filter(None, _TOKEN.findall(text)))
    return " ".join(words[words.index(";") + 1 :] if words[:1] == ["within"] else words)


def _named_files(main: Path) -> list[Path]:
    """The file, and each `NAME.mo` beside it or plant that it names as a class and lacks."""
    known = plant_files() | {one.stem: one for one in main.parent.glob("*.mo") if one != main}
    tokens = list(_outside_annotations(main))
    files = [main]
    defined = {after.text for one, after in itertools.pairwise(tokens) if one.text in _CLASS_KINDS}
    for file in files:
        for name in sorted(set(_class_references(file)) & known.keys()):
            top = set() if name in defined else _top_level(known[name])
            if name in top:
                files.append(known[name])
                defined |= top
    return files


def _top_level(file: Path) -> set[str]:
    try:
        return set(packages.read(file).classes)
    except InputError:
        return set()


def _class_references(file: Path) -> Iterator[str]:
    tokens = list(_outside_annotations(file))
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if before.text not in (".", "within", "end", *_CLASS_KINDS) and (
            after.kind == "word"
            or after.text[0] in ".(["
            or before.text in ("extends", "import", "=", ":=", "<=", ">=", "==")
        ):
            yield token.text


def _outside_annotations(file: Path) -> Iterator[Token]:
    tokens = iter(tokenize(read_text(file)))
    for token in tokens:
        if token.text != "annotation":
            yield token
            continue
        depth = 0
        for inner in tokens:
            depth += (inner.text == "(") - (inner.text == ")")
            if depth <= 0:
                break
