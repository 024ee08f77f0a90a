"""Where things are: inside an FMU, and among the C sources that go into one."""

import re
from pathlib import Path

from fmu_observers.runtime.sources import c_file, with_headers

EQUATIONS_FILE = "extra/org.fmu-observers/equations.json"
# What a binary offers if its equations can be called with no FMI layer. See plant.h.
PLANT_SYMBOL = "fmu_observers_equations_1"

_SHARED_SOURCES = (
    *("dense.c", "factors.c", "differences.c", "integrator.c", "runge_kutta.c"),
    *("instance.c", "values.c", "snapshot.c"),
)
_FMI_SOURCES = {2: ("fmi2.c",), 3: ("fmi3.c", "fmi3_absent.c")}


def runtime_files(fmi: int) -> list[Path]:
    """The sources and headers that every FMU needs besides its component."""
    return with_headers(map(c_file, (*_SHARED_SOURCES, *_FMI_SOURCES[fmi])))


def model_identifier(name: str) -> str:
    """`name` made valid as a C identifier, and as a file name on every platform."""
    identifier = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:64]
    is_device = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", identifier, re.IGNORECASE)
    if is_device or not identifier[:1].isalpha():
        return f"model_{identifier}".rstrip("_")
    return identifier
