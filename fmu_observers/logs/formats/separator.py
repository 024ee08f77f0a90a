"""Telling which character separates the cells of a text file."""

import contextlib
import csv
import re
from collections import deque
from collections.abc import Iterable, Sequence

from fmu_observers.logs.columns.cells import is_datum, is_number

_SEPARATORS = ("\t", ";", "|", ",", " ")


def detect_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers or dates."""
    if lines and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', lines[0])):
        return declared[1]
    filled = [_shortened(line) for line in lines if line.strip()]
    present = [mark for mark in _SEPARATORS if any(mark in line.strip(" ") for line in filled)]
    texts = [line for line in filled if not is_number(line.strip(' "'))]
    if not present or (0 < len(texts) <= len(filled) / 2 and _is_one_column(texts, present)):
        return "\t"

    if any(all(mark in line for line in filled) for mark in present if mark != " "):
        present = [mark for mark in present if mark != " "]
    return max(present, key=lambda mark: _merit(filled, mark))


def _shortened(line: str) -> str:
    """The start of a long line, with any quotation that the cut leaves open closed."""
    line = line.rstrip("\n")
    return line if len(line) <= 2000 else line[:2000] + '"' * (line[:2000].count('"') % 2)


def _merit(lines: Sequence[str], separator: str) -> float:
    """The share of a row's digits that is in numbers and dates, averaged over some rows."""
    rows: deque[list[str]] = deque(maxlen=30)
    with contextlib.suppress(csv.Error):
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    shares = [
        _digits(cell for cell in row if len(row) > 1 and is_datum(cell.strip())) / digits
        for row in rows
        if (digits := _digits(row))
    ]
    return sum(shares) / max(1, len(shares))


def _digits(cells: Iterable[str]) -> int:
    return sum(character.isdigit() for cell in cells for character in cell)


def _is_one_column(texts: Sequence[str], present: Sequence[str]) -> bool:
    """Under a heading without a separator, 20,5 is one number."""
    marks = [mark for mark in present if mark != " "]
    return not any(mark in text for text in texts for mark in marks)
