"""Writing files so that nothing is lost."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fmu_observers.common.errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse, before any long work, an output that cannot be written or is one of the inputs."""
    path = check_replaceable(path, inputs)
    try:
        if path.is_file() or not path.exists():
            folder = next((one for one in path.resolve().parents if one.exists()), path.parent)
            probe = folder / f".{secrets.token_hex(6)}"
            probe.touch(exist_ok=False)
            probe.unlink()
    except OSError as error:
        raise _unwritable(path, error) from error
    return path


def check_replaceable(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse a path that is a folder or one of the inputs."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    for source in map(Path, inputs):
        if path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"{path} is an input of this run. Choose another name for the output.")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    named = check_replaceable(path)
    is_stream = named.exists() and not named.is_file()
    target = named if is_stream else named.resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if is_stream:  # renaming onto a device or a pipe would destroy it
            yield target
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(named, error) from error


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Check the folder, its free space "
        "and its permissions, and close any program that holds the file open."
    )


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
