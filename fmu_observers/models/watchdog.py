"""A way to end a model's long call from outside, such as at a limit of time."""

from collections.abc import Callable
from contextvars import ContextVar

# Engines call this now and then while they work. What it raises ends their call.
watchdog: ContextVar[Callable[[], None]] = ContextVar("watchdog", default=lambda: None)
