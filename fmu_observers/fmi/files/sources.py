"""Compiling an FMU that has sources but no binary for this platform."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import fmpy
from fmpy.model_description import read_build_description

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import InputError, listing
from fmu_observers.fmi.files.archive import BUILD_DESCRIPTION, Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription
from fmu_observers.runtime.compiler import compile_library
from fmu_observers.runtime.sources import fmi_headers


def compiled(archive: Archive, description: ModelDescription, kind: Kind, why: str) -> Path:
    """The cached binary built from the archive's sources; `why` says why one is needed."""
    identifier = description.interfaces[kind].identifier
    file_sets = _file_sets(archive, description, kind, why)
    names = [name for files in file_sets for name in files.sourceFiles]
    if not names and "sources/all.c" in archive.members:
        names = ["all.c"]
    if not names:
        raise InputError(f"{why} Export it for this platform, or with its source code.")

    def build(target: Path) -> None:
        folder = archive.unpack("sources/") / "sources"
        sources = [_inside(folder, name) for name in names]
        includes = [_inside(folder, d) for files in file_sets for d in files.includeDirectories]
        # Sources prefix their functions with the model's name unless told otherwise.
        flags = [f"-DFMI{description.major}_OVERRIDE_FUNCTION_PREFIX", "-w"]
        flags += [
            f"-D{definition.name}={definition.value or 1}"
            for files in file_sets
            for definition in files.preprocessorDefinitions
            if not definition.optional
        ]
        # An FMU's own copy of the standard's header would add the prefix all the same.
        header = fmi_headers() / f"fmi{description.major}Functions.h"
        for shipped in folder.rglob(header.name):
            shipped.write_bytes(header.read_bytes())
        folders = [fmi_headers(), folder, *includes]
        compile_library(sources, target, include_dirs=folders, flags=flags, name=description.name)

    key = digest("sources", archive.digest, fmpy.platform_tuple)
    try:
        return cached_file(key, identifier + fmpy.sharedLibraryExtension, build)
    except InputError as error:
        raise InputError(f"{why} Its sources could not be compiled. {error}") from error


def _file_sets(archive: Archive, description: ModelDescription, kind: Kind, why: str) -> list[Any]:
    """Those of the build configuration for this platform, or else of the one for any."""
    builds = [(build, "") for build in description.builds]
    if BUILD_DESCRIPTION in archive.members:
        # FMPy leaves out the platforms, and for FMI 2 the whole file.
        elements = archive.xml(BUILD_DESCRIPTION).findall("BuildConfiguration")
        with suppress(Exception):  # FMPy raises plain Exception
            read = read_build_description(archive.unpack(BUILD_DESCRIPTION), validate=False)
            builds = list(zip(read, (one.get("platform", "") for one in elements), strict=True))
    identifier = description.interfaces[kind].identifier
    builds = [pair for pair in builds if pair[0].modelIdentifier == identifier] or builds
    for wanted in (fmpy.platform_tuple, fmpy.platform, ""):
        for build, platform in builds:
            if platform == wanted:
                return list(build.sourceFileSets)
    if builds:
        raise InputError(
            f"{why} Its sources are configured only for {listing(pair[1] for pair in builds)}. "
            "Export it for this platform."
        )
    return []


def _inside(folder: Path, name: str) -> Path:
    path = (folder / name.replace("\\", "/")).resolve()
    if not path.is_relative_to(folder) or not path.exists():
        raise InputError(f"It lists {name!r}, which is not among them.")
    return path
