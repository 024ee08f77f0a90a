"""Data given in place of a study's own, paired with the entries whose settings they take."""

import os
from collections.abc import Sequence
from pathlib import Path

from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.source import Source
from fmu_observers.study.signals import Data


def replacements(given: Sequence[object], own: Sequence[Source]) -> list[Data]:
    """Each given file, once for every entry of the file that it replaces."""
    import pandas as pd

    for entry in given:
        if not isinstance(entry, str | os.PathLike | pd.DataFrame):
            kind = type(entry).__name__
            raise InputError(f"`data` must be a file, a DataFrame or a list of these, not {kind}.")
    paths = [Path(entry) if isinstance(entry, str | os.PathLike) else None for entry in given]
    files = list(dict.fromkeys(source.file for source in own))
    has_settings = any(source != Source(file=source.file) for source in own)
    sources: list[Data] = []
    for entry, path, old in zip(given, paths, _replaced(paths, files), strict=True):
        if path is None:
            sources.append(entry)
            _warn_of_frame([source for source in own if source.file == old])
        elif old:
            sources += [source.for_file(path) for source in own if source.file == old]
        else:
            sources.append(Source(file=path))
            if has_settings:
                warn(
                    f"{path} is read without the study's reading settings, since it could replace "
                    f"any of {listing(file.name for file in files)}. Give a file for each of "
                    "them, or name it in the study."
                )
    return sources


def _replaced(paths: Sequence[Path | None], files: Sequence[Path]) -> list[Path | None]:
    """For each path, the file that it is or is named like; the others pair off in order."""
    if len(files) == 1:
        return [files[0]] * len(paths)
    found: list[Path | None] = []
    for path in paths:
        named = [file for file in files if path and file.name == path.name]
        same = [file for file in named if path and file.resolve() == path.resolve()]
        found.append(same[0] if same else named[0] if len(named) == 1 else None)
    left = [file for file in files if file not in found]
    return [file or left.pop(0) for file in found] if found.count(None) == len(left) else found


def _warn_of_frame(replaced: Sequence[Source]) -> None:
    """Of the settings that a DataFrame goes without, these change a result unseen."""
    keys = [k for k in ("time_unit", "start", "missing") if any(getattr(s, k) for s in replaced)]
    if keys:
        warn(
            f"A DataFrame is read without the settings of {replaced[0].file.name} "
            f"({listing(keys)}). Give its times in the study's unit and its gaps as NaN."
        )
