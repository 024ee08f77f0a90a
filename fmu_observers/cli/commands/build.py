from fmu_observers.cli.options import (
    FmiOption,
    FmuOption,
    LibraryOption,
    ModelArgument,
    ModelNameOption,
    PlatformOption,
)
from fmu_observers.cli.terminal import show


def build(
    model: ModelArgument,
    output: FmuOption,
    fmi: FmiOption = 2,
    platform: PlatformOption = None,
    model_name: ModelNameOption = None,
    library: LibraryOption = None,
) -> None:
    """Compile a built-in plant or a Modelica model to an FMU."""
    from fmu_observers.study.jobs import build as building

    building.build(
        model,
        output,
        fmi=fmi,
        platforms=platform or (),
        model_name=model_name,
        libraries=library or (),
    )
    show(f"Wrote {output}.")
