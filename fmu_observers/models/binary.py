"""Finding, or else compiling, an FMU's binary, and loading a private copy of it."""

import contextlib
import ctypes
import secrets
import shutil
from pathlib import Path

import fmpy

from fmu_observers.common.errors import InputError, listing
from fmu_observers.models.archive import DESCRIPTION, Archive
from fmu_observers.models.description import Description, Kind

_SUFFIXES = (".so", ".dll", ".dylib")


def platforms(archive: Archive) -> list[str]:
    """The platforms that the archive has binaries for."""
    paths = [name.split("/") for name in archive.members if name.endswith(_SUFFIXES)]
    return sorted({path[1] for path in paths if len(path) == 3 and path[0] == "binaries"})


def member(archive: Archive, description: Description, kind: Kind) -> str | None:
    """The archive's binary for this platform, if it has one."""
    file = description.interfaces[kind].identifier + fmpy.sharedLibraryExtension
    names = (f"binaries/{folder}/{file}" for folder in (fmpy.platform_tuple, fmpy.platform))
    return next((name for name in names if name in archive.members), None)


def load_binary(archive: Archive, description: Description, kind: Kind) -> tuple[ctypes.CDLL, Path]:
    """A copy of the binary that shares no globals with any other, and the unpacked folder.

    Each instance has a copy, since not every FMU that keeps globals declares it.
    """
    name = member(archive, description, kind)
    if name is None:
        from fmu_observers.models.sources import compiled

        original = compiled(archive, description, kind, _no_binary(archive))
        name = f"binaries/{fmpy.platform}/{original.name}"
        folder = archive.unpack(DESCRIPTION, "resources/")
    else:
        folder = archive.unpack(DESCRIPTION, "resources/", name.rpartition("/")[0] + "/")
        original = folder / name
    copy = folder / name
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy = copy.with_stem(f"{copy.stem}-{secrets.token_hex(4)}")
        shutil.copy(original, copy)
        # Some binaries find the libraries beside them only from their own folder.
        with contextlib.chdir(copy.parent):
            return ctypes.CDLL(str(copy)), folder
    except OSError as error:
        cause = str(error).replace(str(copy), name)
        raise InputError(
            f"The binary of {archive.path} does not load: {cause}. If that names a library, "
            "install it, or export the model with its libraries included or as source code."
        ) from error


def _no_binary(archive: Archive) -> str:
    return (
        f"{archive.path} has no binary for this platform ({fmpy.platform}, "
        f"{fmpy.platform_tuple}); it has: {listing(platforms(archive))}."
    )


def log_formatter(folder: Path) -> ctypes.CDLL | None:
    """A private copy of FMPy's library that formats FMI 2 log messages.

    It holds one global callback, so sharing it would take over the log of the user's own FMUs.
    """
    file = "logging" + fmpy.sharedLibraryExtension
    copy = folder / f"{secrets.token_hex(4)}-{file}"
    try:
        shutil.copy(Path(fmpy.__file__).parent / "logging" / fmpy.platform / file, copy)
        return ctypes.CDLL(str(copy))
    except OSError:
        return None


def unload(library: ctypes.CDLL) -> None:
    fmpy.freeLibrary(library._handle)
