"""Finding, or else compiling, an FMU's binary, and loading a private copy of it."""

import contextlib
import ctypes
import secrets
import shutil
import threading
from pathlib import Path

import fmpy
from fmpy import fmi2, fmi3

from fmu_observers.common.errors import InputError, listing
from fmu_observers.fmi.files.archive import DESCRIPTION, Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription

_SUFFIXES = (".so", ".dll", ".dylib")
# Loading changes the working folder, which all threads share.
_LOADING = threading.Lock()


def platforms(archive: Archive) -> list[str]:
    """The platforms that the archive has binaries for."""
    paths = [name.split("/") for name in archive.members if name.endswith(_SUFFIXES)]
    return sorted({path[1] for path in paths if len(path) == 3 and path[0] == "binaries"})


def member(archive: Archive, description: ModelDescription, kind: Kind) -> str | None:
    """The archive's binary for this platform, if it has one."""
    file = description.interfaces[kind].identifier + fmpy.sharedLibraryExtension
    names = (f"binaries/{folder}/{file}" for folder in (fmpy.platform_tuple, fmpy.platform))
    return next((name for name in names if name in archive.members), None)


class _Lenient:
    """FMPy accepts `requireFunctions=False`, yet still refuses a binary that omits a function."""

    def _loadFunctions(self) -> None:
        """`Instance` takes each function from `dll` when it needs it."""


_FMPY_CLASSES = {
    key: type(base.__name__, (_Lenient, base), {})
    for key, base in {
        (2, "me"): fmi2.FMU2Model,
        (2, "cs"): fmi2.FMU2Slave,
        (3, "me"): fmi3.FMU3Model,
        (3, "cs"): fmi3.FMU3Slave,
    }.items()
}


def load_binary(
    archive: Archive, description: ModelDescription, kind: Kind
) -> tuple[ctypes.CDLL, Path]:
    """A copy of the binary that shares no globals with any other, and the unpacked folder.

    Each instance has a copy, since not every FMU that keeps globals declares it.
    """
    name = member(archive, description, kind)
    if name is None:
        from fmu_observers.fmi.files.sources import compiled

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
        # FMPy enters the binary's folder, and stays there if loading fails.
        with _LOADING, contextlib.chdir(copy.parent):
            fmu = _FMPY_CLASSES[description.major, kind](
                guid=description.token,
                # For FMI 3, FMPy ignores `libraryPath` and joins this to the platform's folder.
                modelIdentifier=str(copy.with_suffix("")),
                unzipDirectory=str(folder),
                libraryPath=str(copy),
                requireFunctions=False,
            )
        return fmu.dll, folder
    except Exception as error:  # FMPy raises plain Exception
        cause = str(error.__context__ or error).replace(str(copy), name)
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
