"""Reading logs: tables as people save them, to signals on one clock."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.logs.columns.cells import shown
from fmu_observers.logs.columns.labels import Labels
from fmu_observers.logs.columns.names import split_unit
from fmu_observers.logs.formats.detect import open_table
from fmu_observers.logs.formats.frames import open_frame
from fmu_observers.logs.log import Log
from fmu_observers.logs.merge import merge
from fmu_observers.logs.signals import SignalGroup, read_groups
from fmu_observers.logs.source import Source


def read_log(
    sources: Sequence[Source | pd.DataFrame],
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    time_unit: str = "s",
) -> Log:
    """The named columns or tags of all sources, on the union of their times.

    Names in `optional` that no source has are left out of the result. Columns in `labels`
    hold names, such as those of batches: see `Log.labels`.
    """
    if not len(sources):
        raise InputError("There is no log to read. Give at least one file as `data`.")
    columns = [*columns, *labels]
    coders = {name: Labels() for name in labels}
    wanted = list(dict.fromkeys([*columns, *optional]))
    groups: list[SignalGroup] = []
    offered: dict[str, list[str]] = {}
    for number, source in enumerate(sources, 1):
        if isinstance(source, pd.DataFrame):
            table = open_frame(source, f"DataFrame {number}" if len(sources) > 1 else "DataFrame")
            source = Source(file=Path())
        else:
            table = open_table(source, wanted)
        found, offered[table.label] = read_groups(table, source, wanted, coders, time_unit)
        pa.default_memory_pool().release_unused()
        groups += [group for group in found if len(group.times)]
        if found and not any(len(group.times) for group in found):
            raise InputError(
                f"{table.label} has no row with a time. Check the export, or "
                f"{table.remedy('`time` or `time_format`')}."
            )
    for name in columns:
        if not any(name in group.signals for group in groups):
            raise _missing(name, offered)
    if not groups:
        raise InputError(f"{listing(offered)}: none of the tags is used. Name them in the study.")
    log = merge(groups, wanted, time_unit)
    log.labels.update({name: coder.texts for name, coder in coders.items()})
    return log


def _missing(name: str, offered: dict[str, list[str]]) -> InputError:
    names = list(dict.fromkeys(other for others in offered.values() for other in others))
    hint = suggest(name, (split_unit(other)[0] for other in names))
    if not name.isascii():
        hint += " If letters are garbled, set `encoding` in the file's `data` entry."
    return InputError(f"{listing(offered)}: there is no column or tag {shown(name)}. {hint}")
