"""Tasks that workers can import."""

import os

from fmu_observers.common.errors import InputError, warn


def eventful(folder, item):
    """Ten times a number; some words end the process or complain."""
    if item == "crash once" and not (folder / "crashed").exists():
        (folder / "crashed").touch()
        os._exit(1)
    if item == "crash":
        os._exit(1)
    if item == "refuse":
        raise InputError("no such thing")
    if item == "warn":
        warn("mind the gap")
    return 10 * item if isinstance(item, int) else item


def process(shared, item):
    return os.getpid()
