"""A description and its C sources, compiled and packed as an FMU."""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fmu_observers.common.errors import InputError
from fmu_observers.common.files import check_output, replacing
from fmu_observers.common.scratch import scratch_folder
from fmu_observers.fmu_builder.description import FmuSpec
from fmu_observers.fmu_builder.layout import runtime_files
from fmu_observers.fmu_builder.model_xml import build_description, model_description
from fmu_observers.fmu_builder.prefix import with_prefix
from fmu_observers.runtime.compiler import compile_library
from fmu_observers.runtime.platforms import Platform, binary_folders, host_platform, platform_named
from fmu_observers.runtime.sources import include_dirs

_FLAGS = ("-std=c99", "-fvisibility=hidden")
# The earliest date that a zip file can hold; a real one would make each build differ.
_DATE = (1980, 1, 1, 0, 0, 0)


@dataclass(frozen=True)
class Contents:
    """What one FMU adds to the shared runtime.

    Attributes:
        runtime: its component's sources and headers that are the same for every model.
        generated: sources and headers for this model alone, by file name.
        files: further files, by their paths in the archive.
    """

    runtime: Sequence[Path]
    generated: Mapping[str, str]
    files: Mapping[str, bytes] = field(default_factory=dict)


def choose_platforms(names: Sequence[str], fmi: int) -> list[Platform]:
    """The named platforms, or else this machine's, for an FMU of that version."""
    if fmi not in (2, 3):
        raise InputError(f"Cannot write FMI version {fmi}. Choose 2 or 3.")
    return list(dict.fromkeys(map(platform_named, names))) or [host_platform()]


def write_fmu(
    model: FmuSpec, contents: Contents, target: Path, fmi: int, platforms: Sequence[Platform]
) -> None:
    """Write the FMU atomically. The same arguments and compilers give the same bytes."""
    check_output(target)
    runtime = [*runtime_files(fmi), *contents.runtime]
    sources = {path.name: path.read_bytes() for path in runtime}
    sources |= {name: text.encode() for name, text in contents.generated.items()}
    compiled = sorted(name for name in sources if name.endswith(".c"))
    sources = with_prefix(sources, model.identifier, fmi)
    sources["buildDescription.xml"] = build_description(model, compiled)

    files = {"modelDescription.xml": model_description(model, fmi, compiled), **contents.files}
    files |= {f"sources/{name}": content for name, content in sources.items()}
    folders = binary_folders(platforms, fmi).items()
    for platform in platforms:
        name = model.identifier + platform.suffix
        binary = _compile(runtime, contents.generated, name, platform)
        files |= {f"binaries/{folder}/{name}": binary for folder, one in folders if one == platform}
    write_zip(files, target)


def _compile(
    runtime: Sequence[Path], generated: Mapping[str, str], name: str, platform: Platform
) -> bytes:
    with scratch_folder() as folder:
        for file_name, text in generated.items():
            (folder / file_name).write_text(text, encoding="utf-8")
        compile_library(
            sorted(folder.glob("*.c")),
            folder / name,
            platform=platform,
            reused=[path for path in runtime if path.suffix == ".c"],
            include_dirs=include_dirs(),
            flags=_FLAGS,
            optimization=_optimization(len(generated.get("equations.h", ""))),
        )
        return (folder / name).read_bytes()


def _optimization(characters: int) -> int:
    """Optimisers take more than linear time over long generated functions, and gain little."""
    return 2 if characters < 60_000 else 1 if characters < 800_000 else 0


def write_zip(files: Mapping[str, bytes], target: Path) -> None:
    """Write an archive atomically. The same files give the same bytes."""
    with replacing(target) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, _DATE)
            entry.create_system = 3  # Unix, for the permissions below
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
