"""The files of each law, beside a table of results."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fmu_observers.common.files import check_output, write_text
from fmu_observers.logs.write import write_table
from fmu_observers.observers.laws.law import Law


def law_paths(names: Iterable[str], results: Path) -> dict[str, tuple[Path, Path]]:
    """A table and a Modelica function for each unknown. A function's file must bear its name."""
    if results.exists() and not results.is_file():  # a pipe or a device has nothing beside it
        return {}
    ending = "" if results.stem == "estimates" else f"_{results.stem.removesuffix('-estimates')}"
    paths: dict[str, tuple[Path, Path]] = {}
    taken = {results.stem.casefold()}
    for name in names:
        stem = re.sub(r"\W+", "_", f"law_{name}{ending}", flags=re.ASCII).rstrip("_")[:150]
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        paths[name] = results.with_name(f"{stem}.csv"), results.with_name(f"{stem}.mo")
    return paths


def write_laws(
    laws: Mapping[str, Law], paths: Mapping[str, tuple[Path, Path]], inputs: Sequence[Path] = ()
) -> list[Path]:
    """Write the laws that have paths, and list the files."""
    written = []
    for name in filter(laws.__contains__, paths):
        table, function = (check_output(path, inputs) for path in paths[name])
        write_table(laws[name].to_pandas(), table)
        write_text(function, laws[name].to_modelica(function.stem))
        written += [table, function]
    return written
