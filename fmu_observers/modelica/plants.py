"""The built-in plants, and the digest under which a compiled model is cached."""

from pathlib import Path

from fmu_observers.common.cache import digest
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.modelica.parse.sources import PLANTS, Sources


def plant_names() -> list[str]:
    """The names of the built-in plants."""
    return sorted(path.stem for path in PLANTS.glob("*.mo"))


def plant_path(name: str) -> Path:
    """The Modelica file of a built-in plant."""
    if name not in plant_names():
        raise InputError(f"There is no built-in plant '{name}'. {suggest(name, plant_names())}")
    return PLANTS / f"{name}.mo"


def source_key(path: Path) -> str:
    """A digest of all that decides what `path` compiles to, the compiler's own code included."""
    path = Path(path)
    # The file's name can choose among its models.
    parts = [path.stem.encode(errors="replace")]
    parts += [file.text.encode() for file in Sources(path).files]
    parts += [module.read_bytes() for module in sorted(Path(__file__).parent.rglob("*.py"))]
    return digest(*parts)
