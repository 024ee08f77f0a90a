"""The platforms that binaries can be built for."""

import platform
import sys
from dataclasses import dataclass

from fmu_observers.common.errors import InputError, suggest

_ARCHITECTURES = {"amd64": "x86_64", "arm64": "aarch64"}
_FMI2_FOLDERS = {"linux": "linux64", "windows": "win64", "darwin": "darwin64"}
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
# Old releases, so that the binaries load on the old systems that plants keep running.
_ZIG_SYSTEMS = {"linux": "linux-gnu.2.17", "windows": "windows-gnu", "darwin": "macos.11.0"}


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
        """The folder under `binaries/`. FMI 2 has one for all 64-bit processors of a system."""
        return _FMI2_FOLDERS[self.system] if fmi == 2 else str(self)


PLATFORMS = {name: Platform("x86_64", system) for system, name in _FMI2_FOLDERS.items()} | {
    f"{architecture}-{system}": Platform(architecture, system)
    for architecture in ("aarch64", "x86_64")
    for system in _FMI2_FOLDERS
}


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
