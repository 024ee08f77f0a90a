"""Where a stream's rows hold each channel's sample, its unit and its rating."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fmu_observers.common.errors import InputError, suggest
from fmu_observers.logs.columns.cells import is_datum, is_whole, shown
from fmu_observers.logs.columns.layout import long_columns
from fmu_observers.logs.columns.names import find
from fmu_observers.logs.columns.quality import long_ratings, wide_ratings
from fmu_observers.logs.columns.rating_words import is_bad_word, tells_of_plant
from fmu_observers.logs.columns.ratings import (
    Rating,
    judge,
    rating_entry,
    report_unclear,
)
from fmu_observers.logs.columns.row_filter import RowFilter
from fmu_observers.logs.columns.series import is_key_name, is_sure_key, mixed_series
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import column_unit, entry_unit, unit_column
from fmu_observers.logs.source import Source
from fmu_observers.logs.time.columns import time_columns
from fmu_observers.logs.wide import find_columns, signal_columns

MAX_RATINGS = 100


class StreamCell(NamedTuple):
    channel: int
    text: str
    unit: str


class StreamColumns:
    """The layout that the log reader finds in a stream's first rows, applied row by row."""

    def __init__(
        self, table: CellTable, source: Source, wanted: Sequence[str], batch: int | None
    ) -> None:
        self._table, self._source, self._wanted = table, source, wanted
        self._filter = RowFilter(table, source)
        signals = [column for channel, column in enumerate(wanted) if channel != batch]
        self._long = long_columns(table, source, signals)
        # In a long table the batch may be a tag, or a column beside every tag.
        self._beside: dict[int, int] = {}
        self._places: list[int] = []
        if self._long:
            if batch is not None and (named := find([wanted[batch]], table.names, table.label)):
                self._beside[batch] = named[wanted[batch]]
            taken = {*self._long.columns, *self._beside.values()}
            self.clocks = time_columns(table, source, taken)
        else:
            found = find_columns(table, list(dict.fromkeys(wanted)))
            if missing := [column for column in wanted if column not in found]:
                hint = suggest(missing[0], table.names)
                raise InputError(f"{table.label}: there is no column {shown(missing[0])}. {hint}")
            self._places = [found[column] for column in wanted]
            taken = set(self._places)
            self.clocks = time_columns(table, source, signal_columns(table, found))
        timing = {index for clock in self.clocks for index in clock.columns}
        if self._long:
            self._ratings = [long_ratings(table, source, taken | timing)] * len(wanted)
        else:
            ratings = wide_ratings(table, source, taken, timing)
            self._ratings = [ratings[place] for place in self._places]
        self.units = [column_unit(table, place) for place in self._places]
        """What the header of a wide table states for each channel."""
        self._unit_columns = [unit_column(table, place) for place in self._places]
        taken |= {*timing, *self._filter.columns, *filter(None, self._unit_columns)}
        self._keys = self._possible_keys(taken | {r.column for own in self._ratings for r in own})
        self._firsts: dict[int, tuple[float, Sequence[str]]] = {}
        self._seen: dict[tuple[int, int], Counter[str]] = {}
        self._judged: dict[tuple[int, int, str], bool] = {}

    def cells(self, row: Sequence[str]) -> list[StreamCell]:
        """The cells that a row has for the channels."""
        if not self._filter.takes(row):
            return []
        if not (long := self._long):
            beside = ["" if i is None else entry_unit(row[i]) for i in self._unit_columns]
            return [
                StreamCell(channel, row[place], beside[channel] or self.units[channel])
                for channel, place in enumerate(self._places)
            ]
        tag = long.tag_in(row)
        found = [tag] if tag in self._wanted else list(find(self._wanted, [tag], self._table.label))
        entry = "" if long.unit is None else row[long.unit]
        unit = long.unit_of(self._table, tag, entry) if found else ""
        channels = (channel for channel, column in enumerate(self._wanted) if column in found)
        cells = [StreamCell(channel, long.value_in(row), unit) for channel in channels]
        return cells and cells + [StreamCell(c, row[i], "") for c, i in self._beside.items()]

    def bad_rating(self, cell: StreamCell, row: Sequence[str]) -> str | None:
        """The entry that rates a channel's sample as bad, if any does."""
        channel, unclear = cell.channel, []
        if channel in self._beside:
            return None
        if (
            not self._ratings[channel]
            and self._source.quality is None
            and not cell.text.strip("0.,")
        ):
            # A word such as "Fault" explains a zero, whatever its column is called.
            own = (row[i] for i in self._keys if not tells_of_plant(self._table.names[i], row[i]))
            return next(filter(is_bad_word, own), None)
        for rating in self._ratings[channel]:
            entry = rating_entry(row[rating.column])
            if (is_bad := self._is_bad(channel, rating, entry)) is None:
                unclear.append((rating, entry))
            elif is_bad:
                return entry
        for rating, entry in unclear if len(unclear) == len(self._ratings[channel]) else ():
            report_unclear(rating, set(self._seen[channel, rating.column]) - {""}, self._table)
            self._judged[channel, rating.column, entry] = False  # it was told once
        return None

    def check_series(self, channel: int, row: Sequence[str], t: float) -> None:
        """Refuse a row of another series than the channel's first, such as another vessel's."""
        if not self._keys or channel in self._beside:
            return
        last, first = self._firsts.setdefault(channel, (t, row))
        for index in self._keys:
            differs = row[index] != first[index] and row[index] and first[index]
            if differs and (t == last or self._is_key(index, row[index])):
                entries, tags = (
                    (first[index], row[index]),
                    self._long.tags if self._long else (),
                )
                raise mixed_series(self._table, self._wanted[channel], index, entries, tags)
        self._firsts[channel] = t, row

    def _is_key(self, index: int, entry: str) -> bool:
        name = self._table.names[index]
        return is_key_name(name) if self._long else is_sure_key(name, entry)

    def _possible_keys(self, taken: Collection[int]) -> list[int]:
        table, first = self._table, self._table.sample[0]
        return [
            index
            for index, name in enumerate(table.names)
            if index not in taken and first[index]
            if not is_datum(first[index]) or (is_whole(first[index]) and is_key_name(name))
        ]

    def _is_bad(self, channel: int, rating: Rating, entry: str) -> bool | None:
        """None for an entry that is not understood, in view of those that came before it."""
        if (known := self._judged.get((channel, rating.column, entry))) is not None:
            return known
        seen = self._seen.setdefault((channel, rating.column), Counter())
        counts = seen + Counter({entry: 1})
        judgement = judge(rating, counts, self._table, self._source)
        if entry not in seen and len(seen) < MAX_RATINGS:
            seen[entry] = 1 if seen else MAX_RATINGS  # the first entry is taken for the usual one
            for other in seen:
                self._judged.pop((channel, rating.column, other), None)
        if entry in judgement.unclear:
            return None
        if entry in seen:
            self._judged[channel, rating.column, entry] = entry in judgement.bad
        return entry in judgement.bad
