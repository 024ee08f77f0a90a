"""A Modelica file as text: its encoding, its tokens and where its classes lie.

rumoca does the parsing. It names no place for most faults and drops a few constructs without a
word, so we also look at the tokens.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fmu_observers.common.errors import InputError
from fmu_observers.common.text import marked_encoding

MAX_BYTES = 5_000_000

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?(?:\*/|\Z))
      | (?P<string>"(?:[^"\\]|\\.)*+"?)
      | (?P<word>[A-Za-z_]\w*|'(?:[^'\\\n]|\\.)*+')
      | (?P<number>\d+\.?\d*(?:[eE][-+]?\d+)?)
      | (?P<sign>\S)""",
    re.VERBOSE | re.DOTALL,
)
_CLASS_KINDS = {"model", "block", "class", "package", "function", "record", "connector", "type"}


class Token(NamedTuple):
    kind: str
    text: str
    offset: int


@dataclass(eq=False)
class ClassText:
    """A class and its own tokens: those of its annotations and nested classes are left out."""

    file: "SourceFile"
    name: str
    kind: str
    offset: int
    is_partial: bool
    parent: "ClassText | None"
    tokens: list[Token] = field(default_factory=list)

    @property
    def full_name(self) -> str:
        return f"{self.parent.full_name}.{self.name}" if self.parent else self.name

    @property
    def place(self) -> str:
        return self.file.place(self.offset)

    @property
    def words(self) -> set[str]:
        return {token.text for token in self.tokens if token.kind == "word"}


class SourceFile:
    """The text of a file, with Unix line ends and without its `within` clause."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = re.sub(r"\r\n?", "\n", _decode(_read(path)))
        self.text = _without_within(text.replace("\N{NO-BREAK SPACE}", " "))
        self.classes = self._outline(list(_outside_annotations(tokenize(self.text))))

    def place(self, offset: int) -> str:
        """`file:line:column` of a character."""
        line = self.text.count("\n", 0, offset) + 1
        column = offset - self.text.rfind("\n", 0, offset)
        return f"{self.path}:{line}:{column}"

    def _outline(self, tokens: list[Token]) -> list[ClassText]:
        classes: list[ClassText] = []
        current: ClassText | None = None
        texts = [token.text for token in tokens] + ["", "", ""]
        is_short = False
        index = 0
        while index < len(tokens):
            token = tokens[index]
            if token.text in _CLASS_KINDS and not is_short:
                at = index + (2 if texts[index + 1] == "extends" else 1)
                is_short = texts[at + 1] == "="
                is_partial = "partial" in texts[max(index - 2, 0) : index]
                current = ClassText(self, texts[at], token.text, token.offset, is_partial, current)
                classes.append(current)
                index = at
            elif current and not is_short and texts[index : index + 2] == ["end", current.name]:
                current = current.parent
                index += 1
            elif current:
                current.tokens.append(token)
                if is_short and token.text == ";":
                    current, is_short = current.parent, False
            index += 1
        return classes


def tokenize(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        if match.lastgroup != "comment":
            yield Token(match.lastgroup or "", match.group(), match.start())


def _outside_annotations(tokens: Iterator[Token]) -> Iterator[Token]:
    for token in tokens:
        if token.text != "annotation":
            yield token
            continue
        depth = 0
        for inner in tokens:
            depth += (inner.text == "(") - (inner.text == ")")
            if depth <= 0:
                break


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give the path of a Modelica (.mo) file.")
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path}: a Modelica file may hold at most {MAX_BYTES // 10**6} MB. "
            "Export an FMU from a Modelica tool instead."
        )
    return content


def _decode(content: bytes) -> str:
    if encoding := marked_encoding(content):
        return content.decode(encoding, errors="replace")
    if 0 in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Only comments and descriptions can hold more than ASCII, so a wrong guess is harmless.
        return content.decode("cp1252", errors="replace")


def _without_within(text: str) -> str:
    """Blank the clause out, keeping every other character in its place."""
    first = next(tokenize(text), None)
    if first is None or first.text != "within":
        return text
    end = text.find(";", first.offset) + 1 or first.offset
    return text[: first.offset] + re.sub(r"\S", " ", text[first.offset : end]) + text[end:]
