"""Which entries of a column that rates samples mean that a sample cannot be used."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.common.findings import FindingKind, announce
from fmu_observers.logs.columns.cells import distinct, is_number, shown
from fmu_observers.logs.columns.names import tokens, word
from fmu_observers.logs.columns.rating_words import (
    is_alarm,
    is_bad_word,
    is_good_word,
    is_machine_state,
    tells_of_plant,
)
from fmu_observers.logs.columns.samples import is_switch
from fmu_observers.logs.columns.spare import SpareColumns
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source

_ADVICE = "Set `quality` and `good` in the file's `data` entry, or `quality = false` to ignore it."
UNCLEAR_RATING = FindingKind(
    "unclear-rating",
    "A column of the log may rate samples, in codes that are not known. All samples were used.",
    _ADVICE,
    doubts=False,
)
RATED_ZEROS = FindingKind(
    "rated-zeros",
    "A signal jumps to 0, or to one far value, in just the rows that a status column marks. "
    "Those samples were used.",
    _ADVICE,
)

# OPC Classic sets the two highest bits of a byte for a good sample.
OPC_BAD = {str(code) for code in (*range(0, 29, 4), *range(64, 89, 4))}
_OPC_GOOD = {form for code in range(192, 220) for form in (str(code), f"0x{code:x}")}
_YES, _NO = {"1", "true", "yes", "y", "wahr"}, {"0", "false", "no", "n", "falsch"}
_AFFIRMING = re.compile("(?:is)?(?:valid(?:ity)?|good)|ok|gultig(?:keit)?")
_DENYING = re.compile("questionable|invalid|bad")
_MARKING = re.compile("flags?|err(?:or)?|fault")


class Rating(NamedTuple):
    """A column that rates samples."""

    column: int
    is_sure: bool = True
    """False where it may as well tell the state of a machine."""
    is_own: bool = True
    """Whether it is tied to this signal by more than its place in a wide table."""


class Judgement(NamedTuple):
    bad: set[str]
    unclear: set[str]


def rating_entry(cell: str) -> str:
    """Scripts write the code 192 as 192.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def judge(
    rating: Rating,
    counts: Mapping[str, int],
    table: CellTable,
    source: Source,
    elsewhere: Collection[str] = (),
) -> Judgement:
    """`counts` has the entries beside a signal's samples, and `elsewhere` those of other tags."""
    name = table.names[rating.column]
    filled = set(counts) - {"", name}
    known = {*filled, *elsewhere} - {"", name}
    if source.good is not None:
        given = {str(entry).casefold() for entry in source.good}
        return Judgement({entry for entry in filled if entry.casefold() not in given}, set())
    if (bad := _by_name(rating, name, counts)) is not None:
        return Judgement(bad, set())
    good = _good(known)
    bad = {entry for entry in filled - good if is_bad_word(entry)}
    unknown = {entry for entry in filled - good - bad if not is_alarm(entry)}
    codes = {entry for entry in unknown if len(entry) <= 3 or entry[0].isdigit()}
    plainly_bad = {entry for entry in bad if word(entry).startswith(("bad", "invalid"))}
    if not (rating.is_sure or rating.is_own) and any(map(is_machine_state, filled)):
        return Judgement(plainly_bad, filled - good - plainly_bad if len(filled) > 1 else set())
    if good:
        dropped = unknown if rating.is_sure else codes
        return Judgement(bad | dropped, unknown - dropped)
    if not unknown or (len(known) == 1 and ("" not in counts or known == {"0"})):
        return Judgement(bad, set())  # the same code throughout singles out no sample
    is_marked = counts.get("", 0) >= sum(counts[entry] for entry in filled)
    if is_marked and unknown == codes and not any(map(is_number, codes)):
        return Judgement(bad | codes, set())
    return Judgement(plainly_bad, filled - plainly_bad)


def _good(entries: Collection[str]) -> set[str]:
    good = {e for e in entries if is_good_word(e) or e.lower() in _OPC_GOOD}
    if any(re.fullmatch(r"\d{10}|0x[48][\da-fA-F]{7}", entry) for entry in entries):  # OPC UA
        good |= {entry for entry in entries if re.fullmatch("0|0x0+", entry)}
    return good


def _by_name(rating: Rating, name: str, counts: Mapping[str, int]) -> set[str] | None:
    """The bad entries, where the column's name says whether yes or no is good."""
    words, filled = tokens(name), set(counts) - {"", name}
    if not all(word(entry) in _YES | _NO or is_number(entry) for entry in filled):
        return None
    yes, no = ({entry for entry in filled if word(entry) in side} for side in (_YES, _NO))
    if "confidence" in words and "100" in filled:  # in percent
        return {entry for entry in filled if entry == "0" or entry.startswith("-")}
    is_counted = len(filled) > 3 and {"good", "bad", "ok"} & set(words) and not rating.is_own
    is_deviation = {"-1", "1"} <= filled and "error" in words
    if is_counted or is_deviation:
        return set()
    if any(map(_DENYING.fullmatch, words)):
        return filled - no
    if any(map(_AFFIRMING.fullmatch, words)):
        return filled - yes if yes or not _good(filled) else None
    if any(map(_MARKING.fullmatch, words)):
        is_rare = 2 * sum(counts[entry] for entry in filled - no) <= sum(counts.values())
        return filled - no if rating.is_own and is_rare else None
    is_truth = rating.is_sure and "true" in map(word, filled)
    return filled - yes if is_truth else None


def report_unclear(
    rating: Rating, entries: Collection[str], table: CellTable, marks_fill: bool = False
) -> None:
    """Refuse a rating that is not understood; of a column that may be none, only tell."""
    name, listed = shown(table.names[rating.column]), listing(map(shown, sorted(entries)), 6)
    remedy = table.remedy("`good = [...]`, or `quality = false` to ignore the column,")
    if rating.is_sure:
        raise InputError(
            f"{table.label}: the column {name} rates samples as {listed}, and systems differ on "
            f"which means good. To settle it, {remedy}."
        )
    if marks_fill or not all(map(is_switch, entries)):
        cause = f"the column {name} holds {listed}, which may rate samples. All were used"
        cause += ", also the zeros or far values in the marked rows." if marks_fill else "."
        kind = RATED_ZEROS if marks_fill else UNCLEAR_RATING
        announce(kind.found(table.label, cause, f"To settle it, {remedy}."))


def drop_bad(
    values: Array,
    name: str,
    ratings: Sequence[tuple[Rating, pa.Array, Collection[str]]],
    table: CellTable,
    source: Source,
) -> None:
    """Turn the samples that are rated bad into gaps.

    Each rating comes with its cells, and with the entries that it has for other tags.
    """
    has_sample = ~np.isnan(values)
    unclear, is_settled = [], False
    for rating, cells, elsewhere in ratings:
        entries, which = distinct(cells)
        numbers = np.bincount(which[has_sample], minlength=len(entries))
        entries, counts = list(map(rating_entry, entries)), Counter[str]()
        for place in np.flatnonzero(numbers):
            counts[entries[place]] += int(numbers[place])
        judgement = judge(rating, counts, table, source, set(map(rating_entry, elsewhere)))
        if judgement.unclear:
            unclear.append((rating, judgement.unclear, which))
        else:  # historians give one quality in several codes
            is_settled |= bool(judgement.bad or _good(counts))
        is_bad = np.array([entry in judgement.bad for entry in entries], bool)[which]
        _drop(values, is_bad, judgement.bad, name, table, rating.column)
    for rating, codes, which in () if is_settled else unclear:
        report_unclear(rating, codes, table, _marks(which, _fill_rows(values), values))


def doubt_fill(values: Array, lines: np.ndarray, name: str, spare: SpareColumns) -> None:
    """Look for a column, whatever its name, that marks just the rows of a signal's fill value."""
    is_fill, table = _fill_rows(values), spare.table
    if is_fill is None:
        return
    for column in spare.columns:
        entries, which = spare.entries(column, lines)
        if len(entries) > 8 or not _marks(which, is_fill, values):
            continue
        marks = {entries[place] for place in np.unique(which[is_fill])}
        if any(tells_of_plant(table.names[column], mark) for mark in marks):
            continue
        if all(map(is_bad_word, marks)):
            _drop(values, is_fill, marks, name, table, column)
        else:
            heading = shown(table.names[column])
            cause = (
                f"{shown(name)} is {values[is_fill][0]:g} in just the rows where {heading} is "
                f"{listing(map(shown, sorted(marks)))}. Those samples were used."
            )
            setting = table.remedy(f"`quality` to {heading} and `good = [...]`")
            remedy = f"If they are bad, {setting}; if not, `quality = false`."
            announce(UNCLEAR_RATING.found(table.label, cause, remedy))
        return


def _fill_rows(values: Array) -> np.ndarray | None:
    """Where an analogue signal jumps to one value, as loggers write when they have no sample.

    That is 0 for a signal that otherwise stays far from it, or else a value far outside its range.
    """
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    probe = values[:: len(values) // 1000 + 1]  # spares most signals a pass over all rows
    for fill in (0, *ends):
        if fill and not _is_far(fill, probe[~np.isnan(probe) & (probe != fill)]):
            continue
        is_fill = values == fill
        if not is_fill.any():
            continue
        others = values[~is_fill & ~np.isnan(values)]
        if len(others) < max(3, 2 * is_fill.sum()) or (fill and not _is_far(fill, others)):
            continue
        with np.errstate(over="ignore"):
            if 0 < np.median(np.abs(np.diff(others))) < np.abs(others - fill).min() / 5:
                return is_fill
    return None


def _is_far(value: float, others: Array) -> bool:
    with np.errstate(over="ignore"):
        return not len(others) or bool(np.abs(others - value).min() / 3 > np.ptp(others))


def _marks(which: np.ndarray, rows: np.ndarray | None, values: Array) -> bool:
    """Whether the entries in `rows` stand beside no other sample."""
    if rows is None:
        return False
    others = which[~rows & ~np.isnan(values)]
    return 2 * len(np.unique(others)) <= len(others) and not np.isin(which[rows], others).any()


def _drop(
    values: Array, rows: np.ndarray, entries: set[str], name: str, table: CellTable, column: int
) -> None:
    if count := np.count_nonzero(rows & ~np.isnan(values)):
        values[rows] = np.nan
        warn(
            f"{table.label}: {count:,} of the samples of {shown(name)} were read as gaps, since "
            f"their quality is {listing(map(shown, sorted(entries)), 4)} in "
            f"{shown(table.names[column])}. To keep them, {table.remedy('`good` or `quality`')}."
        )
