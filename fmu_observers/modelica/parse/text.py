"""A Modelica file as text: its encoding and its tokens."""

import re
from pathlib import Path
from typing import NamedTuple

from fmu_observers.common.errors import InputError
from fmu_observers.common.text import marked_encoding

MAX_BYTES = 5_000_000

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/)
      | (?P<string>"(?:[^"\\]++|\\.)*+")
      | (?P<word>[^\W\d]\w*|'(?:[^'\\\n]|\\.)*+')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<unclosed>/\*.*|".*)
      | (?P<sign>\.[-+*/^]|[:<>=]=|<>|\S)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    text: str
    offset: int


def tokenize(text: str) -> list[Token]:
    return [
        Token(match.lastgroup or "", match.group(), match.start())
        for match in _TOKEN.finditer(text)
        if match.lastgroup != "comment"
    ]


def read_text(path: Path) -> str:
    """The text of a file, with Unix line ends."""
    text = re.sub(r"\r\n?", "\n", _decode(read_bytes(path)))
    return text.replace("\N{NO-BREAK SPACE}", " ")


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such file. Give a Modelica (.mo) file or a package's folder."
        )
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
