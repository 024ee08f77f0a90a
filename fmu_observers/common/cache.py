"""A per-user cache of built files, keyed by content and safe against concurrent processes."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from fmu_observers.common.errors import InputError
from fmu_observers.common.files import replacing


def digest(*parts: str | bytes) -> str:
    """A key that changes with any of the parts."""
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()[:32]


def cached_file(key: str, name: str, build: Callable[[Path], object]) -> Path:
    """The cached file `name` for `key`; `build(path)` writes it the first time."""
    root = os.environ.get("FMU_OBSERVERS_CACHE") or user_cache_path("fmu-observers")
    path = Path(root).absolute() / key / name
    if path.is_file():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {root}: {error.strerror}. "
            "Set FMU_OBSERVERS_CACHE to a folder that you can write to."
        ) from error
    with FileLock(path.with_name(name + ".lock")):
        if not path.is_file():
            with replacing(path) as scratch:
                build(scratch)
    return path
