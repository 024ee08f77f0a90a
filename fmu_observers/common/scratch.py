"""The scratch folder, and how to tell that it is at fault."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fmu_observers.common.errors import InputError

PREFIX = "fmu-observers-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private folder that is removed after the block."""
    with (
        writing_scratch(),
        tempfile.TemporaryDirectory(prefix=PREFIX, ignore_cleanup_errors=True) as name,
    ):
        yield Path(name)


@contextmanager
def writing_scratch() -> Iterator[None]:
    """Name the scratch folder as the cause if the block runs out of room."""
    try:
        yield
    except OSError as error:
        if fault := lack_of_room(str(error)):
            raise InputError(fault) from error
        raise


def lack_of_room(complaint: str) -> str | None:
    """What to tell the user, if a complaint about a scratch file says that it did not fit."""
    cause = next((text for text in map(os.strerror, _NO_ROOM) if text in complaint), None)
    return cause and (
        f"The scratch folder {_users_folder()} has too little room ({cause}). Free some space, "
        "raise any limit on the size of files, or set TMPDIR to another folder."
    )


def ban_on_programs(folder: Path) -> str | None:
    """What to tell the user, if no library can be loaded from this scratch folder."""
    if not hasattr(os, "ST_NOEXEC") or not os.statvfs(folder).f_flag & os.ST_NOEXEC:
        return None
    return (
        f"The scratch folder {_users_folder()} is mounted with noexec, so no binary can be loaded "
        "from it. Set TMPDIR to a folder that allows programs."
    )


def _users_folder() -> Path:
    """A command works in a folder of its own, inside the one that the user knows."""
    folder = Path(tempfile.gettempdir())
    return folder.parent if folder.name.startswith(PREFIX) else folder
