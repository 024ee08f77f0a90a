"""The built-in plants, and the digest under which a compiled model is cached."""

from collections.abc import Sequence
from pathlib import Path

from fmu_observers.common.cache import digest
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import PathLike
from fmu_observers.modelica.parse.packages import PACKAGE_FILE
from fmu_observers.modelica.parse.sources import BUILT_IN, PLANTS, Sources, content


def plant_names() -> list[str]:
    """The names of the built-in plants."""
    return sorted(path.stem for path in PLANTS.glob("*.mo"))


def plant_path(name: str) -> Path:
    """The Modelica file of a built-in plant."""
    if name not in plant_names():
        raise InputError(f"There is no built-in plant '{name}'. {suggest(name, plant_names())}")
    return PLANTS / f"{name}.mo"


def source_key(path: Path, libraries: Sequence[PathLike] = ()) -> str:
    """A digest of all that decides what `path` compiles to, the compiler's own code included."""
    own = [*sorted(BUILT_IN.rglob("*.mo")), *sorted(Path(__file__).parent.rglob("*.py"))]
    parts = []
    for file in Sources(path, libraries).paths + own:
        # The name of a file, or of a package's folder, can choose among models and classes.
        name = file.absolute().parent.name if file.name == PACKAGE_FILE else file.name
        parts += [name.encode(errors="replace"), content(file)]
    return digest(*parts)
