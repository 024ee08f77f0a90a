"""Building a plant's FMU. Finding one in the cache imports neither CasADi nor the front end."""

import json
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import collecting_warnings, warn
from fmu_observers.common.files import PathLike, check_output, write_text
from fmu_observers.fmu_builder.layout import model_identifier
from fmu_observers.modelica.plants import source_key
from fmu_observers.runtime.platforms import host_platform

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations

_WARNINGS = "warnings.json"
_TABLES = "tables.json"
# The parts of this package that decide what goes into an FMU, besides those in `source_key`.
_BUILDER = (
    "fmu_builder/*.py",
    "runtime/compiler.py",
    "runtime/component/*.[ch]",
    "runtime/ode/differences.[ch]",
    "runtime/ode/integrator.[ch]",
    "runtime/ode/runge_kutta.[ch]",
    "runtime/linalg/dense.[ch]",
    "runtime/linalg/factors.[ch]",
    "runtime/sparsity.py",
    "common/units.py",
    "common/variables.py",
    "common/version.py",
)


def build_fmu(
    equations: "Equations", target: Path, *, fmi: int = 2, platforms: Sequence[str] = ()
) -> None:
    """Write an FMU for Model Exchange and Co-Simulation, atomically and reproducibly.

    Args:
        fmi: the version of the standard, 2 or 3.
        platforms: the binaries to build, such as `win64`; by default this machine's.
    """
    from fmu_observers.fmu_builder.archive import choose_platforms, write_fmu
    from fmu_observers.fmu_builder.plant import package_plant

    chosen = choose_platforms(platforms, fmi)
    target = check_output(target)
    write_fmu(*package_plant(equations, fmi), target, fmi, chosen)


def cached_fmu(
    source: Path, *, fmi: int = 2, model: str | None = None, libraries: Sequence[PathLike] = ()
) -> Path:
    """The FMU of a Modelica file for this machine, built unless it is in the cache."""

    def build(target: Path) -> None:
        from fmu_observers.modelica.compile import compile_modelica

        with collecting_warnings() as said:
            equations = compile_modelica(source, model, libraries)
            build_fmu(equations, target, fmi=fmi)
        tables = [os.path.relpath(path, source.parent) for path in equations.files]
        write_text(target.with_name(_TABLES), json.dumps([tables, _contents(source, tables)]))
        write_text(target.with_name(_WARNINGS), json.dumps(said))
        fresh.extend(said)

    key = digest(
        source_key(source, libraries), model or "", str(fmi), str(host_platform()), _builder_key()
    )
    fresh: list[str] = []
    name = f"{model_identifier(model or source.stem)}.fmu"
    fmu = cached_file(key, name, build)
    # Only compiling tells which files the tables come from, so their contents join the key now.
    if fmu.with_name(_TABLES).is_file():
        tables, built_from = json.loads(fmu.with_name(_TABLES).read_text(encoding="utf-8"))
        if (contents := _contents(source, tables)) != built_from:
            fmu = cached_file(digest(key, contents), name, build)
    # What compiling left out of the model is as true of a cached FMU.
    if not fresh and fmu.with_name(_WARNINGS).is_file():
        for message in json.loads(fmu.with_name(_WARNINGS).read_text(encoding="utf-8")):
            warn(message)
    return fmu


def _contents(source: Path, names: list[str]) -> str:
    paths = (source.parent / name for name in names)
    return digest(*(path.read_bytes() if path.is_file() else b"" for path in paths))


@cache
def _builder_key() -> str:
    package = Path(__file__).parents[1]
    paths = (path for pattern in _BUILDER for path in sorted(package.glob(pattern)))
    return digest(*(path.read_bytes() for path in paths if path.is_file()))
