from typing import Annotated

import typer

from fmu_observers.cli.options import FmiOption, FmuOption, PlatformOption, StudyArgument
from fmu_observers.cli.terminal import show


def export(
    study: StudyArgument,
    output: FmuOption,
    fmi: FmiOption = 2,
    platform: PlatformOption = None,
    ssp: Annotated[
        bool, typer.Option("--ssp", help="Write plant and observer, wired, as an SSP package.")
    ] = False,
) -> None:
    """Write the observer, with any PID or LQR controller, as an FMU that needs no Python."""
    from fmu_observers.study.study import Study

    written = Study.load(study).export(output, fmi=fmi, platforms=platform or (), ssp=ssp)
    show(f"Wrote {' and '.join(map(str, written))}.")
