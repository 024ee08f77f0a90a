"""Ending a worker with the process that started it, which cannot see to that if it is killed."""

import os
import sys
import threading
import time

_POLL_SECONDS = 0.2
_SYNCHRONIZE, _INFINITE = 0x00100000, 0xFFFFFFFF


def end_with(parent: int) -> None:
    """End this process as soon as its parent, which has that process id, is gone."""

    def follow() -> None:
        _wait_for(parent)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _wait_for(parent: int) -> None:
    if sys.platform == "win32":  # where an orphan keeps its parent's id
        import _winapi

        try:
            handle = _winapi.OpenProcess(_SYNCHRONIZE, False, parent)
        except OSError:  # it is gone already
            return
        _winapi.WaitForSingleObject(handle, _INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
