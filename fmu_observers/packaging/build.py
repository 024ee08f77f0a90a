"""Building a plant's FMU. Finding one in the cache imports neither CasADi nor the front end."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.files import check_output
from fmu_observers.modelica.plants import source_key
from fmu_observers.packaging.layout import model_identifier
from fmu_observers.packaging.platforms import host_platform

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations

# The parts of this package that decide what goes into an FMU, besides those in `source_key`.
_BUILDER = (
    "packaging/*.py",
    "packaging/runtime/*.[ch]",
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
    from fmu_observers.packaging.archive import choose_platforms, write_fmu
    from fmu_observers.packaging.plant import package_plant

    chosen = choose_platforms(platforms, fmi)
    target = check_output(target)
    write_fmu(*package_plant(equations, fmi), target, fmi, chosen)


def cached_fmu(source: Path, *, fmi: int = 2, model: str | None = None) -> Path:
    """The FMU of a Modelica file for this machine, built unless it is in the cache."""

    def build(target: Path) -> None:
        from fmu_observers.modelica.compile import compile_modelica

        build_fmu(compile_modelica(source, model), target, fmi=fmi)

    key = digest(source_key(source), model or "", str(fmi), str(host_platform()), _builder_key())
    return cached_file(key, f"{model_identifier(model or source.stem)}.fmu", build)


@cache
def _builder_key() -> str:
    package = Path(__file__).parents[1]
    paths = (path for pattern in _BUILDER for path in sorted(package.glob(pattern)))
    return digest(*(path.read_bytes() for path in paths if path.is_file()))
