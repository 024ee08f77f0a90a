"""Several tables in one file or sheet, each under a header of its own."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns.cells import shown
from fmu_observers.logs.columns.header import CellRow, Header, title_in
from fmu_observers.logs.columns.names import is_time_name, word
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source

MAX_TABLES = 200
_TAG_TITLE = re.compile(r"(?i)(?:tag|point|signal|channel|variable|sensor)(?: ?name)? ?[:=] *(.+)")


@dataclass
class _Section:
    first: int
    names: list[str]
    title: str
    end: int | None = None
    """The first line that is not the table's."""
    repeats: list[CellRow] = field(default_factory=list)
    """Where the same header comes again, with the title that stands there."""


def split_tables(
    table: CellTable,
    header: Header,
    texts: Iterable[CellRow],
    open_lines: Callable[[int, int | None], CellTable],
    source: Source,
) -> list[CellTable]:
    """The tables of a file that begins like `table`; only one if `source` names it.

    `texts` are the rows below the header that hold no number or date, and `open_lines` opens the
    table from one line up to another.
    """
    sections = [_Section(1, [name for name in header.names if name], header.title)]
    for run in _runs(texts):
        headings = [row for row in run if _is_heading(row, sections[-1].names)]
        if not headings:
            continue
        # A table without rows may come first, so start after the last gap between headers.
        gaps = [r.line for r in run if len(r.filled) < 2 and r.line < headings[-1].line]
        first = max(gaps, default=0) + 1 if gaps and max(gaps) > headings[0].line else run[0].line
        heading = next(row for row in headings if row.line >= first)
        title = title_in([row for row in run if row.line < heading.line])
        is_same = any(row.filled == sections[-1].names for row in headings)
        is_same &= _tag_of(title, heading.filled) in (
            "",
            _tag_of(sections[-1].title, heading.filled),
        )
        if source.table is None and is_same:
            sections[-1].repeats.append(CellRow(heading.line, [title]))
        else:
            sections[-1].end = run[0].line
            sections.append(_Section(first, heading.filled, title))
    if len(sections) > MAX_TABLES and source.table is None:
        raise InputError(
            f"{table.label} has more than the limit of {MAX_TABLES} tables. Choose one with "
            "`table` in its `data` entry."
        )
    titles = [section.title for section in sections]
    tables = []
    for place in range(len(sections)) if source.table is None else [chosen(titles, source)]:
        section, label = sections[place], table.label
        if len(sections) > 1:
            table_name = shown(section.title) if titles.count(section.title) == 1 else place + 1
            label = f"{label}, table {table_name if section.title else place + 1}"
        opened = table if len(sections) == 1 else open_lines(section.first, section.end)
        if (
            len(sections) > 1
            and source.table is None
            and (tag := _tag_of(section.title, opened.names))
        ):
            opened = replace(opened, names=[tag if word(n) == "value" else n for n in opened.names])
        _warn_of_titles(section, label)
        lines = tuple(row.line for row in section.repeats)
        tables.append(replace(opened, label=label, title=section.title, headings=lines))
    return tables


def chosen(titles: Sequence[str], source: Source) -> int:
    """The place of the table that `table` names, which is needed where there are several."""
    if source.table is None and len(titles) == 1:
        return 0
    for place, title in enumerate(titles):
        if source.table in (place + 1, title):
            return place
    alike = [p for p, title in enumerate(titles) if word(title) == word(str(source.table))]
    if source.table is not None and len(alike) == 1:
        return alike[0]
    choices = listing(shown(title) if title else str(n) for n, title in enumerate(titles, 1))
    cause = "several tables" if source.table is None else f"no table {shown(source.table)}"
    raise InputError(
        f"{source.file} has {cause}. Set `table` in its `data` entry to one of: {choices}."
    )


def _tag_of(title: str, names: Sequence[str]) -> str:
    """The signal of a table whose title is such as 'Tag: TI-1', and whose column is only Value."""
    match = _TAG_TITLE.fullmatch(title)
    return match[1] if match and "value" in map(word, names) else ""


def _runs(rows: Iterable[CellRow]) -> Iterator[list[CellRow]]:
    run: list[CellRow] = []
    for row in rows:
        if run and row.line != run[-1].line + 1:
            yield run
            run = []
        run.append(row)
    yield run


def _is_heading(row: CellRow, names: list[str]) -> bool:
    return len(row.filled) > 1 and (row.filled == names or any(map(is_time_name, row.filled)))


def _warn_of_titles(section: _Section, label: str) -> None:
    """Tables under one header go on from each other, unless their titles say otherwise."""
    titles = dict.fromkeys([section.title, *(row.cells[0] for row in section.repeats)])
    named = [title for title in titles if title and not word(title).startswith(("page", "seite"))]
    if len(named) > 1:
        warn(
            f"{label}: the tables {listing(map(shown, named), 4)} have the same header, and were "
            "read as one. To choose one of them, set `table` in the file's `data` entry."
        )
