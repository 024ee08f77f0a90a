"""A Modelica model written as an FMU."""

from collections.abc import Sequence

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.fmu_builder.build import build_fmu
from fmu_observers.modelica.compile import compile_modelica
from fmu_observers.modelica.plants import modelica_path, plant_names
from fmu_observers.study.file.paths import model_files


def build(
    model: PathLike,
    path: PathLike,
    *,
    fmi: int = 2,
    platforms: Sequence[str] = (),
    model_name: str | None = None,
    libraries: Sequence[PathLike] = (),
) -> None:
    """Compile a built-in plant or a Modelica model to an FMU for Model Exchange and Co-Simulation.

    Args:
        model: a built-in plant's name, or the path of a Modelica file or package's folder.
        path: the FMU to write.
        fmi: the version of the standard, 2 or 3.
        platforms: the binaries to build, such as "win64"; by default this machine's.
        model_name: which model of a Modelica file or package, such as "Dairy.Lines.Chilling".
        libraries: folders of Modelica libraries that the model uses, beside `MODELICAPATH`.

    Example:
        >>> import fmu_observers as fo
        >>> fo.build("tclab", "heater.fmu")
        >>> with fo.load("heater.fmu") as model:
        ...     [state.name for state in model.states]
        ['TH', 'TS']
    """
    source = modelica_path(model, model_name)
    if source is None:
        hint = suggest(str(model), plant_names())
        raise InputError(f"{model} is neither a .mo file nor a built-in plant. {hint}")
    target = check_output(path, model_files(source, libraries))
    chosen = checks.names("platforms", platforms)
    build_fmu(compile_modelica(source, model_name, libraries), target, fmi=fmi, platforms=chosen)
