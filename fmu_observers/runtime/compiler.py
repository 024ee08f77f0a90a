"""C sources compiled to a shared library, for this machine or for another."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import InputError
from fmu_observers.common.files import replacing
from fmu_observers.common.progress import progress
from fmu_observers.common.scratch import lack_of_room, scratch_folder
from fmu_observers.runtime.platforms import Platform, host_platform
from fmu_observers.runtime.sources import with_headers

# Fused multiply-adds would make results differ between processors.
_FLAGS = ("-fPIC", "-ffp-contract=off", "-fno-math-errno")
_INSTALL_ZIG = 'run: pip install "fmu-observers[cross]"'
_MESSAGE_LINES = 15


def compile_library(
    sources: Sequence[Path],
    target: Path,
    *,
    platform: Platform | None = None,
    reused: Sequence[Path] = (),
    include_dirs: Sequence[Path] = (),
    flags: Sequence[str] = (),
    optimization: int = 2,
    name: str = "",
) -> None:
    """Compile and link C files into the shared library `target`, atomically.

    Args:
        sources: files to compile.
        platform: by default this machine's.
        reused: further files, whose objects are cached.
        flags: options for every file, in GCC's spelling, such as `-DNAME=1`.
        optimization: the level for `sources`; `reused` files always get level 2.
        name: what the progress bar calls it, where `target` is a scratch file.

    Raises:
        InputError: there is no compiler for the platform, or it refuses the sources.
    """
    compiler = _find_compiler(platform or host_platform())
    includes = [folder.absolute() for folder in include_dirs]
    fresh, lasting = ([f"-O{level}", *_FLAGS, *flags] for level in (optimization, 2))
    title = f"Compiling {name or target.stem} for {compiler.platform}"
    if compiler.platform.system == "windows":
        title += " (a minute or two, the first time)"
    with (
        scratch_folder() as scratch,
        progress(title, len(sources) + len(reused) + 1) as advance,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        jobs = [
            pool.submit(compiler.compile, source, Path(scratch, f"{i}.o"), includes, fresh)
            for i, source in enumerate(sources)
        ]
        jobs += [pool.submit(compiler.cached, source, includes, lasting) for source in reused]
        objects = []
        for job in jobs:
            objects.append(job.result())
            advance(1)
        # A library records its own name, so it is linked under the final one.
        library = Path(scratch, target.name)
        compiler.link(objects, library)
        with replacing(target) as copy:
            shutil.copy(library, copy)
        advance(1)


@dataclass(frozen=True)
class _Compiler:
    """A command that takes GCC's options; `identity` changes when it is upgraded."""

    command: tuple[str, ...]
    identity: str
    platform: Platform

    def compile(self, source: Path, target: Path, includes: list[Path], options: list[str]) -> Path:
        arguments = [*options, *(f"-I{folder}" for folder in includes), "-c"]
        self._run([*arguments, str(source.absolute()), "-o", str(target)], f"compile {source.name}")
        return target

    def cached(self, source: Path, includes: list[Path], options: list[str]) -> Path:
        contents = (path.read_bytes() for path in with_headers([source], includes))
        key = digest(self.identity, *self.command, *options, *contents)
        return cached_file(
            key, f"{source.stem}.o", lambda path: self.compile(source, path, includes, options)
        )

    def link(self, objects: Iterable[Path], library: Path) -> None:
        options = {
            # Bound to its own functions, whatever the importer has loaded under the same names.
            "linux": ["-s", "-Wl,-Bsymbolic", "-Wl,-z,defs", "-lm", "-ldl"],
            "windows": ["-s"],
            "darwin": ["-Wl,-S", f"-Wl,-install_name,@rpath/{library.name}"],
        }[self.platform.system]
        arguments = ["-shared", "-O2", "-o", f"./{library.name}", *map(str, objects), *options]
        self._run(arguments, f"link {library.name}", library.parent)

    def _run(self, arguments: list[str], task: str, folder: Path | None = None) -> None:
        name = shlex.join(self.command)
        try:
            done = subprocess.run(
                [*self.command, *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise InputError(
                f"Cannot run the C compiler {name}: {error.strerror}. Set CC to one that works."
            ) from error
        if done.returncode != 0:
            if fault := lack_of_room(done.stdout):
                raise InputError(
                    f"The C compiler could not {task}. {fault} If it is the cache that is full, "
                    "set FMU_OBSERVERS_CACHE."
                )
            raise InputError(
                f"The C compiler ({name}) could not {task} for {self.platform}. If the fault is "
                f"not in the sources, set CC to another compiler.\n{_excerpt(done.stdout)}"
            )


def _excerpt(output: str) -> str:
    """The compiler's output from just before its first error."""
    lines = output.strip().splitlines()
    first = next((i for i, line in enumerate(lines) if "error:" in line), 0)
    return "\n".join(line[:300] for line in lines[max(first - 2, 0) :][:_MESSAGE_LINES])


def _find_compiler(platform: Platform) -> _Compiler:
    is_native = platform == host_platform()
    if is_native and (command := _system_command()):
        return _Compiler(command, _stamp(command[0]), platform)
    zig = importlib.util.find_spec("ziglang")
    if zig is not None and zig.origin is not None:
        # -P keeps a file of the user's from standing in for the module.
        command = (sys.executable, "-P", "-m", "ziglang", "cc", "-target", platform.zig_target)
        return _Compiler((*command, "-g0"), _stamp(zig.origin), platform)
    if is_native:
        raise InputError(f"There is no C compiler here. Install gcc or clang, or {_INSTALL_ZIG}")
    raise InputError(f"Building for {platform} needs a cross-compiler. To get one, {_INSTALL_ZIG}")


def _system_command() -> tuple[str, ...]:
    """$CC, else the usual names. On Windows those are often for another C library, so not tried."""
    is_windows = sys.platform == "win32"
    if chosen := os.environ.get("CC", "").strip():
        try:
            words = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=not is_windows)
        except ValueError:
            words = [chosen]
        if program := shutil.which(words[0].strip('"')):
            return (str(Path(program).absolute()), *words[1:])
        raise InputError(f"CC is '{chosen}', which is not a program here. Correct it or unset it.")
    found = () if is_windows else filter(None, map(shutil.which, ("cc", "gcc", "clang")))
    return tuple(found)[:1]


def _stamp(program: str) -> str:
    status = Path(program).stat()
    return f"{status.st_size} {status.st_mtime_ns}"
