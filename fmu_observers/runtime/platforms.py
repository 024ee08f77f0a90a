"""The platforms that binaries can be built for."""

import platform
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from fmu_observers.common.errors import InputError, suggest

_ARCHITECTURES = {"amd64": "x86_64", "arm64": "aarch64"}
_FMI2_FOLDERS = {"linux": "linux64", "windows": "win64", "darwin": "darwin64"}
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
# Old releases, so that the binaries load on the old systems that plants keep running.
_ZIG_SYSTEMS = {"linux": "linux-gnu.2.17", "windows": "windows-gnu", "darwin": "macos.11.0"}
# The numbers of processors in the headers of ELF, PE and Mach-O files.
_MACHINES = {
    **dict.fromkeys((0x3E, 0x8664, 0x01000007), "x86_64"),
    **dict.fromkeys((0xB7, 0xAA64, 0x0100000C), "aarch64"),
}


@dataclass(frozen=True)
class Platform:
    """A processor and an operating system, in the words of FMI 3."""

    architecture: str
    system: str

    def __str__(self) -> str:
        return f"{self.architecture}-{self.system}"

    @property
    def suffix(self) -> str:
        """The ending of a shared library's name."""
        return _SUFFIXES[self.system]

    @property
    def zig_target(self) -> str:
        return f"{self.architecture}-{_ZIG_SYSTEMS[self.system]}"

    def folder(self, fmi: int) -> str:
        """The folder under `binaries/`. FMI 2's names mean x86, but importers on ARM look there."""
        return _FMI2_FOLDERS[self.system] if fmi == 2 else str(self)


PLATFORMS = {name: Platform("x86_64", system) for system, name in _FMI2_FOLDERS.items()} | {
    f"{architecture}-{system}": Platform(architecture, system)
    for architecture in ("aarch64", "x86_64")
    for system in _FMI2_FOLDERS
}


def binary_folders(platforms: Sequence[Platform], fmi: int) -> dict[str, Platform]:
    """What goes in each folder under `binaries/`.

    ARM has the folders of FMI 3 in either version. It also gets that of FMI 2 where x86 leaves it
    free, since FMPy looks nowhere else.
    """
    others = [one for one in platforms if one.architecture != "x86_64"]
    x86 = [one for one in platforms if one not in others]
    return {str(one): one for one in others} | {one.folder(fmi): one for one in (*others, *x86)}


def architecture_of(start: bytes) -> str | None:
    """The processor of a shared library that starts with these bytes; None if several or others."""

    def number(at: int, size: int) -> int:
        return int.from_bytes(start[at : at + size], "little")

    if start.startswith(b"\x7fELF"):
        return _MACHINES.get(number(18, 2))
    if start.startswith(b"MZ"):
        return _MACHINES.get(number(number(60, 4) + 4, 2))
    return _MACHINES.get(number(4, 4)) if start.startswith(b"\xcf\xfa\xed\xfe") else None


def platform_named(name: str) -> Platform:
    """The platform with that FMI 2 or FMI 3 name."""
    if name not in PLATFORMS:
        raise InputError(f"There is no platform '{name}'. {suggest(name, PLATFORMS)}")
    return PLATFORMS[name]


def host_platform() -> Platform:
    """The platform of this process."""
    machine = platform.machine().lower()
    system = "windows" if sys.platform == "win32" else sys.platform
    host = Platform(_ARCHITECTURES.get(machine, machine), system)
    if host not in PLATFORMS.values() or sys.maxsize < 2**32:
        raise InputError(
            f"Cannot build for this Python on {host}. Use a 64-bit Python on Linux, Windows or "
            "macOS, with an x86 or ARM processor."
        )
    return host
