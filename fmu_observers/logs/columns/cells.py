"""What a single cell looks like, and how typed cells become text."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real

import numpy as np
import pyarrow as pa

PLAIN_NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(PLAIN_NUMBER)
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)([.,][0-9]+)?")
_MONTH_NAMES = (
    *("jan ene gen", "feb fev", "mar mrz mrt", "apr avr abr", "may mai mei mag maj"),
    *("jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov"),
    "dec dez dic",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Only real months and years count, since a tag such as 10-FIC-101 has the shape of a date.
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]{{0,7}}\.?"
_YEAR = r"(?:19|20)?\d\d"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = re.compile(
    r"(?:[a-z]{2,10}\.?,? )?"
    r"(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d{4}年\d\d?月\d\d?日|\d{8}(?=t\d{4}| \d\d:)"
    rf"|{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}|{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}"
    rf"|{_MONTH}[-/ ]+{_DAY}(?:[-/, ]+{_YEAR}| [\d:]{{8}}(?: [a-z]+)? {_YEAR}))"
    r"(?:(?:[t_:]|,? +)\d\d?[:.-]?\d\d[\d:.-]*(?:,\d+)?[ a-z.]{0,10}(?:[+-][\d:]+)?(?: [a-z]+)?)?"
)
_CLOCK = re.compile(r"(?:\d+ days?,? )?\d{1,6}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?:\s?[AaPp]\.?[Mm]\.?)?")
_LONGEST_DATUM = 400


def plain_number(cell: str) -> tuple[str, str] | None:
    """A number without its grouping, and the decimal mark that the grouping proves, if any."""
    if len(cell) > _LONGEST_DATUM:
        return None
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'=").strip('"')
    text = re.sub(r"(?<=[0-9])[dD](?=[+-][0-9])", "e", re.sub("[−–]", "-", text))
    if text.endswith("-"):
        text = "-" + text[:-1]
    if _PLAIN.fullmatch(text):
        return text, ""
    if grouped := _GROUPED.fullmatch(text):
        whole, mark, fraction = grouped.groups("")
        proven = {".": ",", ",": "."}.get(mark, fraction[:1])
        # The exponent keeps "1 234" or "1.234.567" from being doubted again.
        return whole.replace(mark, "") + fraction + "e0", proven
    return None


def is_number(cell: str) -> bool:
    return bool(cell) and (
        bool(_PLAIN.fullmatch(cell[:_LONGEST_DATUM])) or bool(plain_number(cell))
    )


def is_date(cell: str) -> bool:
    """Whether the cell looks like a date, with or without a time of day before or after it."""
    if len(cell) > 80 or is_number(cell):
        return False
    cell = folded(cell)
    clock = _CLOCK.match(cell)
    return bool(_DATE.fullmatch(cell[clock.end() :].removeprefix(",").lstrip() if clock else cell))


def folded(text: str) -> str:
    """In lower case, without accents and with plain spaces and digits."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_clock(cell) or is_date(cell)


def shown(cell: object) -> str:
    """A cell quoted for a message: short, and without control characters."""
    text = "".join(c if c.isprintable() else " " for c in str(cell)[:61])
    return f"'{text[:60]}…'" if len(text) > 60 else f"'{text}'"


def spelled(cell: object) -> str:
    """A typed cell as text that reads back without doubt."""
    if isinstance(cell, str):
        return cell.strip().encode("utf-8", "replace").decode()
    if cell is None:
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, Real | Decimal):
        return _without_decimal_mark(float(cell))
    return str(cell)


def _without_decimal_mark(number: float) -> str:
    """1.234 as 1234e-3, which says nothing about the marks in neighbouring text cells."""
    if not np.isfinite(number):
        return "" if np.isnan(number) else str(number)
    if number.is_integer():
        return str(int(number))
    sign, digits, exponent = Decimal(repr(number)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def as_array(cells: Sequence[object]) -> pa.Array:
    """Typed cells as floats when all are numbers or empty, else as text."""
    if all(type(cell) in (float, int) or cell is None or cell == "" for cell in cells):
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64(), safe=False)
    return as_text(cells)


def as_text(cells: Sequence[object]) -> pa.Array:
    return pa.array([spelled(cell) for cell in cells], pa.string())


def joined(pieces: Sequence[pa.Array]) -> pa.Array:
    """The batches of one column as one array; as text where their types differ."""
    if len({piece.type for piece in pieces}) > 1:
        pieces = [text_of(piece) for piece in pieces]
    return pa.concat_arrays(pieces) if pieces else as_text([])


def text_of(cells: pa.Array) -> pa.Array:
    return cells if pa.types.is_string(cells.type) else as_text(cells.to_pylist())


def distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts of a column, and each row's place among them."""
    encoded = cells.dictionary_encode(null_encoding="encode")
    return [spelled(cell) for cell in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()
