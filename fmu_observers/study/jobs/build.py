"""A Modelica model written as an FMU."""

from collections.abc import Sequence
from pathlib import Path

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.fmu_builder.build import build_fmu
from fmu_observers.modelica.compile import compile_modelica
from fmu_observers.modelica.plants import plant_names, plant_path
from fmu_observers.study.file.paths import model_files


def build(model: PathLike, path: PathLike, *, fmi: int = 2, platforms: Sequence[str] = ()) -> None:
    """Compile a built-in plant or a `.mo` file to an FMU for Model Exchange and Co-Simulation.

    Args:
        model: a built-in plant's name, or the path of a Modelica file.
        path: the FMU to write.
        fmi: the version of the standard, 2 or 3.
        platforms: the binaries to build, such as "win64"; by default this machine's.

    Example:
        >>> import fmu_observers as fo
        >>> fo.build("tclab", "heater.fmu")
        >>> with fo.load("heater.fmu") as model:
        ...     [state.name for state in model.states]
        ['TH', 'TS']
    """
    source = plant_path(str(model)) if model in plant_names() else Path(model)
    if source.suffix.lower() != ".mo":
        hint = suggest(str(model), plant_names())
        raise InputError(f"{model} is neither a .mo file nor a built-in plant. {hint}")
    target = check_output(path, model_files(source))
    chosen = checks.names("platforms", platforms)
    build_fmu(compile_modelica(source), target, fmi=fmi, platforms=chosen)
