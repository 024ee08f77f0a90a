"""Where a Modelica model lies, and the digest under which it is cached when compiled."""

from collections.abc import Sequence
from pathlib import Path

from fmu_observers.common.cache import digest
from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.common.files import PathLike
from fmu_observers.modelica.parse.packages import PACKAGE_FILE
from fmu_observers.modelica.parse.sources import BUILT_IN, PLANTS, Sources, content, is_modelica

_KINDS = "a .fmu file, a .mo file, a package's folder or a built-in plant"


def plant_names() -> list[str]:
    """The names of the built-in plants."""
    return sorted(path.stem for path in PLANTS.glob("*.mo"))


def plant_path(name: str) -> Path:
    """The Modelica file of a built-in plant."""
    if name not in plant_names():
        raise InputError(f"There is no built-in plant '{name}'. {suggest(name, plant_names())}")
    return PLANTS / f"{name}.mo"


def modelica_path(model: PathLike, model_name: str | None = None) -> Path | None:
    """The file or folder of a built-in plant or a Modelica model; None for anything else."""
    path = plant_path(str(model)) if str(model) in plant_names() else Path(model)
    if model_name is not None and not (isinstance(model_name, str) and model_name):
        raise InputError(
            f'`model_name` must be a name such as "Plant.Reactor", not {model_name!r}.'
        )
    if is_modelica(path):
        return path
    if path.is_dir():
        inside = [str(one.parent) for one in sorted(path.glob(f"*/{PACKAGE_FILE}"))]
        remedy = f"the package in it: {listing(inside)}" if inside else _KINDS
        raise InputError(f"{path} is a folder without a {PACKAGE_FILE}. Give {remedy}.")
    if model_name is not None and path.exists():
        raise InputError(f"{path} is not Modelica, and holds one model. Leave `model_name` out.")
    return None


def source_key(path: Path, libraries: Sequence[PathLike] = ()) -> str:
    """A digest of all that decides what `path` compiles to, the compiler's own code included."""
    own = [*sorted(BUILT_IN.rglob("*.mo")), *sorted(Path(__file__).parent.rglob("*.py"))]
    parts = []
    for file in Sources(path, libraries).paths + own:
        # The name of a file, or of a package's folder, can choose among models and classes.
        name = file.absolute().parent.name if file.name == PACKAGE_FILE else file.name
        parts += [name.encode(errors="replace"), content(file)]
    return digest(*parts)
