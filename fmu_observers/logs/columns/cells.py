"""What a single cell looks like, and how typed cells become text."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

PLAIN_NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(PLAIN_NUMBER)
_DIGIT = re.compile(r"[\d\x80-\uffff]")  # or what may be normalised to one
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
_WITHOUT_YEAR = rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|{_DAY}[-/. ]*{_MONTH}|{_MONTH}[-/ ]+{_DAY}"
_DATE = re.compile(
    r"(?:[a-z]{2,10}\.?,? )?"
    r"(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}(?:[^ -~]{1,3} ?\d\d?){2}[^ -~]{1,3}"
    rf"|\d{{8}}(?=t\d{{4}}|[ _:]\d\d:?\d\d)|(?:{_WITHOUT_YEAR}|\d\d\.\d\d)(?=,? +\d\d?:\d\d)"
    r"|\d{4}-[0-3]\d\d(?=[ t]\d\d:)"
    rf"|{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}|{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}"
    rf"|{_MONTH}[-/ ]+{_DAY}(?:[-/, ]+{_YEAR}| [\d:]{{8}}(?: [a-z]+)? {_YEAR}))"
    r"(?:(?:[t_:]|,? +)\d\d?[:.-]?\d\d[\d:.-]*(?:,\d+)?[ a-z.]{0,10}(?:[+-][\d:]+)?(?: [a-z]+)?)?"
)
DAYS_BEFORE_CLOCK = r"(?: days?,? | ?d ?|[. -])"
_CLOCK = re.compile(
    rf"(?:\d+(?:{DAYS_BEFORE_CLOCK}|:(?=\d\d:\d\d:\d\d\.)))?"
    r"\d{1,6}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?:\s?[AaPp]\.?[Mm]\.?)?"
)
# PT1H30M, or 1d 2h 30m.
WORDED_SPAN = re.compile(
    r"(?i)P?(?:(\d{1,6}) ?d ?)?T?(?:(\d{1,6}) ?h ?)?"
    r"(?:(\d{1,6}) ?m(?:in)? ?)?(?:(\d{1,9}\.?\d*) ?s)?"
)
# 22h30, and 22時30分15秒.
LETTERED_CLOCK = r"( \d\d?)[h時时시] ?(\d\d)[m分분]?"
INTERVAL = r"^(.*?\d:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?Z?) ?(?:[-–~/]|to|bis) ?(.*\d:\d\d.*)$"
# The marks of morning and afternoon, as Windows and loggers write them in many languages.
HALF_BEFORE = r"上午|下午|凌晨|早上|晚上|午前|午後|오전|오후"
_MORNING = (
    r"上午|凌晨|早上|午前|오전|a\.?\s?m\.?|vorm\.?|dop\.?|de\.|ap\.|f\.?m\.?|π\.?μ\.?|öö|sa|ص|a"
)
_AFTERNOON = (
    r"下午|晚上|午後|오후|p\.?\s?m\.?|nachm\.?|odp\.?|du\.|ip\.|e\.?m\.?|μ\.?μ\.?|ös|ch|م|p"
)
_WITH_HALF = re.compile(
    rf"(?i)({HALF_BEFORE})\s?(\d\d?:[\d:.]+)|(\d:\d\d[\d:.,]*)\s?({_MORNING}|{_AFTERNOON})(?!\w)"
)
_LONGEST_DATUM = 400


def plain_number(cell: str) -> tuple[str, str] | None:
    """A number without its grouping, and the decimal mark that the grouping proves, if any."""
    if len(cell) > _LONGEST_DATUM or not _DIGIT.search(cell):
        return None
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'=").strip('"')
    text = re.sub(r"(?<=[0-9])[dD](?=[+-][0-9])", "e", re.sub("[−–]", "-", text))
    if text[:2] in ("+ ", "- "):  # loggers keep the sign in a fixed place
        text = text[0] + text[1:].lstrip()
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


def is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[0-9]+(?:[.,]0)?", cell))


def month_named(text: str) -> int | None:
    name = folded(text)
    return MONTHS.get(name[:4]) or MONTHS.get(name[:3])


def half_of_day(mark: str) -> str:
    """'AM' or 'PM' for a mark of morning or afternoon, and '' for any other text."""
    if re.fullmatch(_MORNING, mark, re.IGNORECASE):
        return "AM"
    return "PM" if re.fullmatch(_AFTERNOON, mark, re.IGNORECASE) else ""


def with_am_or_pm(text: str) -> str:
    """The text with any mark of morning or afternoon spelled in English, after the time."""
    return _WITH_HALF.sub(lambda m: f"{m[2] or m[3]} {half_of_day(m[1] or m[4])}", text)


def is_day_without_year(cell: str) -> bool:
    return len(cell) < 20 and bool(re.fullmatch(_WITHOUT_YEAR, folded(cell)))


def interval_ends(cell: str) -> tuple[str, str]:
    """'06:00 - 06:30' as its two times. Any other cell is left whole."""
    match = re.match(INTERVAL, cell) if cell.count(":") > 1 and len(cell) < 80 else None
    return (match[1], match[2]) if match else (cell, "")


def is_interval(cell: str) -> bool:
    start, end = interval_ends(cell)
    return bool(end) and (is_clock(start) or is_date(start))


def is_date(cell: str) -> bool:
    """Whether the cell looks like a date, with or without a time of day before or after it."""
    if len(cell) > 80 or is_number(cell):
        return False
    cell = re.sub(LETTERED_CLOCK + r"(?: ?\d\d[s秒초])?$", r"\1:\2", cell)
    cell = folded(with_am_or_pm(cell) if ":" in cell else cell)
    clock = _CLOCK.match(cell)
    return bool(_DATE.fullmatch(cell[clock.end() :].removeprefix(",").lstrip() if clock else cell))


def folded(text: str) -> str:
    """In lower case, without accents and with plain spaces and digits."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day, or a span of time."""
    if len(cell) > 80:
        return False
    if ":" in cell:
        return bool(_CLOCK.fullmatch(with_am_or_pm(cell)))
    span = WORDED_SPAN.fullmatch(cell)  # 5 m alone is a length
    return bool(span and sum(map(bool, span.groups())) >= (1 if cell.startswith("PT") else 2))


def is_datum(cell: str) -> bool:
    if not _DIGIT.search(cell):
        return False
    return is_number(cell) or is_date(cell) or is_clock(cell) or is_interval(cell)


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


def blanks_as_nulls(cells: pa.Array) -> pa.Array:
    # Given a single null, older pyarrow leaves the end of a sliced array of texts unwritten.
    return pc.if_else(pc.equal(cells, ""), pa.nulls(len(cells), cells.type), cells)
