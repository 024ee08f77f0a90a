"""Which columns rate a signal's samples."""

import itertools
import re
from collections.abc import Collection, Sequence

from fmu_observers.logs.columns.cells import is_datum, is_whole
from fmu_observers.logs.columns.names import bare_name, find, key, tokens, word
from fmu_observers.logs.columns.rating_words import has_other_subject
from fmu_observers.logs.columns.ratings import OPC_BAD, Rating
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import UNIT_WORDS
from fmu_observers.logs.source import Source

_USUAL = ("quality", "opcquality", "qualitycode", "statuscode", "questionable", "status")
_SURE = re.compile(
    r"(?:data|opc)?(?:qual(?:ity|itat?|ite|idade|ifiers?)?|integrity)(?:code|detail|flag)?"
    r"|q(?:status|c|f|a|aqc|cflag|flag)|(?:is|in)?valid(?:ity|ation)?|gultig(?:keit)?|statuscode"
    r"|questionable|(?:is)?good|bad|reliability|calidad|gute|kvalitet|kwaliteit"
    r"|jakosc|качество|品質|품질"
)
# These may as well tell the state of a machine, or mark an event.
_POSSIBLE = re.compile(
    "status|sts|stat|state|zustand|estado|etat|confidence|flags?|err(?:or)?|fault|ok|health"
    "|stato|статус|状[态態]|상태|质量"
)
_SUFFIXES = {"q", "cd", "st"}
_FILLERS = {
    *("data", "opc", "code", "sample", "sensor", "value", "val", "pv", "is", "of", "column"),
    *("detail", "text", "signal", "measurement", "reading", "result", "tag", "record"),
}
_RATING_WORD = re.compile(
    r"(?:good|bad|uncertain).*|(?:in)?valid|questionable|suspect|(?:un)?gultig"
)
_MOST_ENTRIES = 20


def is_rating_name(name: str) -> bool:
    return any(map(_is_rating_word, tokens(name)))


def long_ratings(table: CellTable, source: Source, taken: Collection[int]) -> list[Rating]:
    """The columns that rate each row of a long table."""
    if isinstance(source.quality, dict):
        return [Rating(table.named(name, "quality")) for name in set(source.quality.values())]
    if source.quality is not None:
        return [Rating(table.named(source.quality, "quality"))] if source.quality else []
    words = [word(key(name)) for name in table.names]
    usual = [words.index(name) for name in _USUAL if name in words]
    others = [i for i in _candidates(table, taken) if i not in usual]
    ratings = [Rating(i) for i in usual] + [Rating(i, _is_sure(table, i)) for i in others]
    return ratings if source.good is None else ratings[:1]


def wide_ratings(
    table: CellTable, source: Source, signals: Collection[int], times: Collection[int]
) -> dict[int, list[Rating]]:
    """For each signal of a wide table, the columns that rate it."""
    ratings: dict[int, list[Rating]] = {signal: [] for signal in signals}
    if source.quality is False or (table.has_fixed_layout and not source.quality):
        return ratings
    if isinstance(source.quality, dict):
        for name, signal in find(list(source.quality), table.names, table.label).items():
            ratings[signal] = [Rating(table.named(source.quality[name], "quality"))]
        return {signal: ratings[signal] for signal in signals}
    if source.quality and table.names.count(source.quality) < 2:
        return {signal: [Rating(table.named(source.quality, "quality"))] for signal in signals}
    candidates = [i for i, name in enumerate(table.names) if name == source.quality]
    candidates = candidates or _candidates(table, {*signals, *times})
    if not candidates:
        return ratings
    others = sorted(set(range(len(table.names))) - {*candidates, *times})
    others = [i for i in others if not UNIT_WORDS & set(tokens(table.names[i])[-1:])]
    stems = {_stem(bare_name(table.names[i])): i for i in others}
    general = []
    for index in candidates:
        name = table.names[index]
        stem, left = _stem(name, is_rating=True), max((i for i in others if i < index), default=-1)
        is_near = left >= 0 and not stem.isdecimal() and stem in word(table.names[left])
        if stem and (stem in stems or is_near):
            rating = Rating(index, _is_sure(table, index), is_own=True)
            ratings.setdefault(stems.get(stem, left), []).append(rating)
        elif stem.isdecimal() or not stem or source.quality or _rates_any(table, index):
            general.append(index)
    for index, rated in _by_position(table, general, others):
        is_sure = bool(source.quality) or _holds_ratings(table, index) or len(general) > 1
        for signal in rated:
            rating = Rating(index, is_sure and _is_sure(table, index), is_own=False)
            ratings.setdefault(signal, []).append(rating)
    return {signal: ratings[signal] for signal in signals}


def _by_position(
    table: CellTable, columns: Sequence[int], others: Sequence[int]
) -> list[tuple[int, Sequence[int]]]:
    """What each column rates, where its name does not say: its neighbour, or the whole row."""
    numeric = [i for i in others if table.numbers(i) or not table.column(i)]
    if not columns or not numeric:
        return []
    if all(b == a + 1 for a, b in itertools.pairwise(columns)):
        digits = {re.sub(r"\D", "", table.names[i]) for i in columns}
        if len(digits) == len(columns) > 1 and "" not in digits:  # T1, T2, Status1, Status2
            before = [i for i in numeric if i < columns[0]][-len(columns) :]
            return [(index, [signal]) for index, signal in zip(columns, before, strict=False)]
        is_between = numeric[0] < columns[0] < numeric[-1]
        if not is_between or word(table.names[columns[0]]) == "quality":
            return [(index, others) for index in columns]
    if columns[0] < numeric[0] and columns[-1] < numeric[-1]:
        return [(index, [i for i in numeric if i > index][:1]) for index in columns]
    return [(index, [i for i in numeric if i < index][-1:]) for index in columns]


def _candidates(table: CellTable, taken: Collection[int]) -> list[int]:
    """The columns that hold a few codes, and whose name or entries speak of quality."""
    found = []
    for index, name in enumerate(table.names):
        words = tokens(name)
        is_named = is_rating_name(name) or (len(words) > 1 and words[-1] in _SUFFIXES)
        if index not in taken and (is_named or _holds_ratings(table, index)):
            entries = set(table.column(index))
            if len(entries) <= _MOST_ENTRIES and all(is_whole(e) for e in entries if is_datum(e)):
                found.append(index)
    return found


def _holds_ratings(table: CellTable, index: int) -> bool:
    first = next((row[index] for row in table.sample if row[index]), "0")
    if first == "192":  # OPC's code for good
        return set(table.column(index)) - OPC_BAD == {"192"}
    if first[0].isdigit():
        return False
    cells = table.column(index)
    is_full = 2 * len(cells) > len(table.sample) or is_rating_name(table.names[index])
    rated = [cell for cell in cells if len(cell) < 40 and _RATING_WORD.fullmatch(word(cell))]
    return 2 * len(rated) > len(cells) and (is_full or all(" " not in cell for cell in cells))


def _rates_any(table: CellTable, index: int) -> bool:
    return _holds_ratings(table, index) and not has_other_subject(table.names[index])


def _is_rating_word(token: str) -> bool:
    return bool(_SURE.fullmatch(token) or _POSSIBLE.fullmatch(token))


def _is_sure(table: CellTable, index: int) -> bool:
    return any(map(_SURE.fullmatch, tokens(table.names[index]))) or _holds_ratings(table, index)


def _stem(name: str, is_rating: bool = False) -> str:
    """What TI_1.Value and TI_1.Quality have in common."""
    words = tokens(name)
    if is_rating and len(words) > 1 and words[-1] in _SUFFIXES:
        words.pop()
    return "".join(w for w in words if w not in _FILLERS and not (is_rating and _is_rating_word(w)))
