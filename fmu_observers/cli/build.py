from pathlib import Path

from fmu_observers.cli.options import FmiOption, FmuOption, ModelArgument, PlatformOption
from fmu_observers.cli.terminal import show
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import check_output


def build(
    model: ModelArgument, output: FmuOption, fmi: FmiOption = 2, platform: PlatformOption = None
) -> None:
    """Compile a built-in plant or a Modelica file to an FMU."""
    from fmu_observers.modelica.compile import compile_modelica
    from fmu_observers.modelica.plants import plant_names, plant_path
    from fmu_observers.packaging.build import build_fmu

    source = plant_path(model) if model in plant_names() else Path(model)
    if source.suffix.lower() != ".mo":
        raise InputError(
            f"{model} is neither a .mo file nor a built-in plant. {suggest(model, plant_names())}"
        )
    check_output(output, [source])
    build_fmu(compile_modelica(source), output, fmi=fmi, platforms=platform or ())
    show(f"Wrote {output}.")
