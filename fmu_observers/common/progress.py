"""Progress of long work. It is silent until a command installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
Display = Callable[[str, int | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def progress(title: str, total: int | None = None) -> Iterator[Advance]:
    """Yield a function to call with each count of finished items. Nested work stays silent."""
    show = display.get()
    if show is None:
        yield lambda count: None
        return
    token = display.set(None)
    try:
        with show(title, total) as advance:
            yield advance
    finally:
        display.reset(token)
