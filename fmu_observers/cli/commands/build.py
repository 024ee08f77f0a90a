from fmu_observers.cli.options import FmiOption, FmuOption, ModelArgument, PlatformOption
from fmu_observers.cli.terminal import show


def build(
    model: ModelArgument, output: FmuOption, fmi: FmiOption = 2, platform: PlatformOption = None
) -> None:
    """Compile a built-in plant or a Modelica file to an FMU."""
    from fmu_observers.study.jobs import build as building

    building.build(model, output, fmi=fmi, platforms=platform or ())
    show(f"Wrote {output}.")
