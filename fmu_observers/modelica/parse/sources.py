"""The files that a model needs, and the choice of the model among their classes."""

import re
from pathlib import Path

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.modelica.parse.text import ClassText, SourceFile, tokenize

MAX_FILES = 500

_HERE = Path(__file__).parents[1]
_LIBRARY = _HERE / "library" / "Modelica.mo"
# A wheel holds the plants inside the package, a checkout beside it.
PLANTS = next(
    (folder / "plants" for folder in _HERE.parents[:2] if (folder / "plants" / "parts").is_dir()),
    _HERE.parent / "plants",
)


class Sources:
    """A file, and each file that defines a class which it names and does not define.

    Such a class is looked for in `NAME.mo` beside the file, then among the built-in ones.
    """

    def __init__(self, path: Path) -> None:
        self.main = SourceFile(path)
        self.files = [self.main]
        self._gather()
        self.text = "\n".join(file.text for file in self.files)
        self._encoded = self.text.encode()

    def _gather(self) -> None:
        known = _built_in_files() | _files_beside(self.main.path)
        defined = {one.name for one in self.main.classes}
        for file in self.files:
            for name in sorted(set().union(*map(_class_references, file.classes)) - defined):
                if name not in known or name in defined:
                    continue
                other = SourceFile(known.pop(name))
                top = {one.name for one in other.classes if not one.parent}
                if name in top:
                    self.files.append(other)
                    defined |= top
            if len(self.files) > MAX_FILES:
                raise InputError(
                    f"{self.main.path}: needs more than {MAX_FILES} files. "
                    "Export an FMU from a Modelica tool instead."
                )

    def place_of_byte(self, offset: int) -> str:
        """`file:line:column` of a byte of `text`."""
        return self._place(len(self._encoded[:offset].decode(errors="ignore")))

    def place_of_line(self, line: int, column: int) -> str:
        """`file:line:column` of a line and column of `text`."""
        return self._place(
            sum(len(one) + 1 for one in self.text.split("\n")[: line - 1]) + column - 1
        )

    def _place(self, offset: int) -> str:
        for file in self.files:
            if offset <= len(file.text):
                return file.place(offset)
            offset -= len(file.text) + 1
        return str(self.main.path)

    def excerpt(self, start: int, end: int) -> str:
        """The text between two bytes."""
        return self._encoded[start:end].decode(errors="ignore")

    def choose(self, name: str | None) -> ClassText:
        """The model of that name; without one, the model that the file is evidently about."""
        path = self.main.path
        models = [one for one in self.main.classes if _can_run(one)]
        if not models:
            raise InputError(f"{path}: holds no model. Expected `model NAME ... end NAME;`.")
        if name is not None:
            found = [one for one in models if one.full_name == name]
            found = found or [one for one in models if one.name == name]
            if not found:
                choices = [one.full_name for one in models]
                raise InputError(f"{path}: has no model '{name}'. {suggest(name, choices)}")
        else:
            found = [one for one in models if _plain(one.name) == _plain(path.stem)]
            used = set().union(*(one.words - {one.name} for one in self.main.classes))
            found = found or [one for one in models if one.name not in used] or models
        if len(found) > 1:
            raise InputError(
                f"{path}: holds several models: {listing(one.full_name for one in found)}. "
                "Name the file after the one to use."
            )
        return found[0]

    def used_by(self, model: ClassText) -> list[ClassText]:
        """The model, and every class that it may use, going by names alone."""
        by_name: dict[str, list[ClassText]] = {}
        for file in self.files:
            for one in file.classes:
                by_name.setdefault(one.name, []).append(one)
        used = [model]
        for one in used:
            for word in sorted(one.words):
                used += [other for other in by_name.pop(word, []) if other is not model]
        return used


def _can_run(one: ClassText) -> bool:
    enclosing = one.parent
    while enclosing and enclosing.kind == "package":
        enclosing = enclosing.parent
    return one.kind in ("model", "block", "class") and not one.is_partial and not enclosing


def _class_references(one: ClassText) -> set[str]:
    """The words that stand where the name of a class can: variables mostly do not."""
    return {
        token.text
        for before, token, after in zip(
            [None, *one.tokens], one.tokens, one.tokens[1:], strict=False
        )
        if token.kind == "word"
        and (before is None or before.text != "." or token.text == "Modelica")
        and (
            after.kind == "word"
            or after.text in (".", "(", "[")
            or (before is not None and before.text in ("extends", "import", "="))
        )
    }


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _built_in_files() -> dict[str, Path]:
    files = {"Modelica": _LIBRARY}
    for path in PLANTS.rglob("*.mo"):
        words = (token.text for token in tokenize(path.read_text(encoding="utf-8")))
        files[next(word for word in words if word not in ("partial", "model"))] = path
    return files


def _files_beside(path: Path) -> dict[str, Path]:
    return {one.stem: one for one in path.parent.glob("*.mo") if one != path and one.is_file()}
