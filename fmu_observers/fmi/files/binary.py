"""Finding, or else compiling, an FMU's binary, and loading a private copy of it."""

import contextlib
import ctypes
import re
import secrets
import shutil
import threading
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2, fmi3

from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.scratch import ban_on_programs, lack_of_room
from fmu_observers.fmi.files.archive import DESCRIPTION, Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription

_SUFFIXES = (".so", ".dll", ".dylib")
# Where to get the libraries that exporters often leave out.
_PACKAGES = {
    "libgfortran.so.3": "the Fortran runtime of GCC 4 to 6 is in the package libgfortran3 of "
    "Ubuntu 18.04, or `conda install -c conda-forge libgfortran=3`",
    "libgfortran.so.4": "the Fortran runtime of GCC 7 is in the package libgfortran4 of "
    "Ubuntu 20.04, or `conda install -c conda-forge libgfortran4`",
    "libgfortran.so.5": "`apt install libgfortran5`",
    "liblapack.so.3": "`apt install liblapack3`",
    "libblas.so.3": "`apt install libblas3`",
    "libgomp.so.1": "`apt install libgomp1`",
}
# Loading changes the working folder, which all threads share.
_LOADING = threading.Lock()


def platforms(archive: Archive) -> list[str]:
    """The platforms that the archive has binaries for."""
    paths = [name.split("/") for name in archive.members if name.endswith(_SUFFIXES)]
    return sorted({path[1] for path in paths if len(path) == 3 and path[0] == "binaries"})


def member(archive: Archive, description: ModelDescription, kind: Kind) -> str | None:
    """The archive's binary for this platform, if it has one."""
    name = _in_our_folder(archive, description, kind)
    # FMI 2's folders are meant for x86, but tools put binaries for ARM there too.
    return name if name and archive.architecture(name) in (None, fmpy.architecture) else None


def _in_our_folder(archive: Archive, description: ModelDescription, kind: Kind) -> str | None:
    suffix, identifier = fmpy.sharedLibraryExtension, description.interfaces[kind].identifier
    folders = [f"binaries/{folder}/" for folder in (fmpy.platform_tuple, fmpy.platform)]
    for folder in folders:
        if folder + identifier + suffix in archive.members:
            return folder + identifier + suffix
    # An FMU that was renamed may have its binary renamed too.
    found = [n for n in archive.members if n.startswith(tuple(folders)) and n.endswith(suffix)]
    declared = {interface.identifier for interface in description.interfaces.values()}
    return found[0] if len(found) == 1 and Path(found[0]).stem not in declared else None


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


class Binary:
    """A loaded copy of the binary, which shares no globals with any other.

    Each instance has a copy, since not every FMU that keeps globals declares it.

    Attributes:
        folder: where the FMU is unpacked.
    """

    def __init__(self, archive: Archive, description: ModelDescription, kind: Kind) -> None:
        self._source = archive, description, kind
        self._library, self.folder = _load(*self._source)
        self._functions: dict[str, Any] = {}

    def function(self, name: str) -> Any:
        """The function of that name, which stays valid when the copy is renewed; or None."""
        if name not in self._functions:
            self._functions[name] = getattr(self._library, name, None)
        return self._functions[name]

    def renew(self, *, unload: bool) -> None:
        """Go on with a fresh copy; `unload` if the old one can be left safely."""
        library, _ = _load(*self._source)
        for name, function in self._functions.items():
            if function is not None:  # in place, since callers hold on to it for speed
                address = ctypes.cast(library[name], ctypes.c_void_p).value
                ctypes.c_void_p.from_address(ctypes.addressof(function)).value = address
        if unload:
            self.unload()
        self._library = library

    def unload(self) -> None:
        unload(self._library)


def _load(archive: Archive, description: ModelDescription, kind: Kind) -> tuple[ctypes.CDLL, Path]:
    name = member(archive, description, kind)
    if name is None:
        from fmu_observers.fmi.files.sources import compiled

        original = compiled(archive, description, kind, _no_binary(archive, description, kind))
        name = f"binaries/{fmpy.platform}/{original.name}"
        folder = archive.unpack(DESCRIPTION, "resources/")
    else:
        folder = archive.unpack(DESCRIPTION, "resources/", name.rpartition("/")[0] + "/")
        original = folder / name
    copy = folder / name
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy = copy.with_stem(f"{copy.stem}-{secrets.token_hex(4)}")
        (folder / "resources").mkdir(exist_ok=True)  # its location is given in any case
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
        fault = lack_of_room(cause) or ban_on_programs(folder)
        message = fault or f"The binary of {archive.path} does not load: {_why(cause)}"
        raise InputError(message) from error


def _why(cause: str) -> str:
    """The loader's complaint, with how to get the library that it misses."""
    export = "export the model with its libraries included, or as source code."
    if too_old := re.search(r"version .((?:GLIBC|CXXABI)\w*_[\d.]+). not found", cause):
        return (
            f"it was built on a newer system, and needs {too_old[1]}. Run it on a newer Linux, "
            "as in a container, or export the model on this one or as source code."
        )
    missing = re.search(r"([^\s:]+): cannot open shared object|Library not loaded: (\S+)", cause)
    if not missing:
        return f"{cause}. If it needs a library, install that, or {export}"
    library = missing[1] or missing[2]
    search = f"`apt-file search {library}` or `dnf provides '*/{library}'` finds its package"
    how = next((how for start, how in _PACKAGES.items() if library.startswith(start)), search)
    return (
        f"it needs the library {library}, which was not found: install it ({how}). If it is "
        f"not in a system folder, add its folder to LD_LIBRARY_PATH. Or {export}"
    )


def _no_binary(archive: Archive, description: ModelDescription, kind: Kind) -> str:
    if name := _in_our_folder(archive, description, kind):
        return (
            f"{archive.path} has no binary for this platform ({fmpy.platform_tuple}): {name} is "
            f"for {archive.architecture(name)} processors."
        )
    if {fmpy.platform, fmpy.platform_tuple} & {*platforms(archive)}:
        file = description.interfaces[kind].identifier + fmpy.sharedLibraryExtension
        return f"{archive.path} has binaries for this platform, but not the {file} that it names."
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
    """Unload a private copy, and remove its file."""
    fmpy.freeLibrary(library._handle)
    with contextlib.suppress(OSError):
        Path(library._name).unlink()
