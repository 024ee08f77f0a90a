"""The folder in which a supervised command leaves what must outlive a crash."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fmu_observers.logs.log import Log

FOLDER_VARIABLE = "FMU_OBSERVERS_JOURNAL"
TIMESTAMPS = "timestamps.pickle"


def journal_folder() -> Path | None:
    """Where a supervised command keeps its rows."""
    name = os.environ.get(FOLDER_VARIABLE)
    return Path(name) if name else None


def keep_timestamps(log: "Log") -> None:
    """Leave the date of each time, for the rows that outlive a crash."""
    import pandas as pd

    from fmu_observers.common.errors import InputError
    from fmu_observers.common.files import replacing

    if (folder := journal_folder()) and log.timestamps is not None:
        # Without room for these there is none for the rows, of which the journal warns.
        with suppress(InputError), replacing(folder / TIMESTAMPS) as scratch:
            pd.Series(log.timestamps, index=log.times).to_pickle(scratch)
