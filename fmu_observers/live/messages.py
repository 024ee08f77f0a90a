"""Messages for a log that may run for a year."""

import math
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from fmu_observers.common.errors import ObserverWarning

IN_FULL = 5
QUIET_SECONDS = 600.0


@dataclass
class _Topic:
    since: float = -math.inf
    count: int = 0
    latest: str = ""


class Messages:
    """Tells the first few warnings on each topic, and sums up the rest every ten minutes."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self._topics: dict[str, _Topic] = {}

    def warn(self, topic: str, message: str) -> None:
        state = self._topics.setdefault(topic, _Topic())
        if time.monotonic() > state.since + QUIET_SECONDS:
            self._sum_up(state)
            state.since = time.monotonic()
        state.count += 1
        is_new, state.latest = message != state.latest, message
        if state.count <= IN_FULL and (is_new or state.count == 1):
            self.say(f"warning: {message}")

    def flush(self, everything: bool = False) -> None:
        """Tell what was held back, where its time has come."""
        for state in self._topics.values():
            if everything or time.monotonic() > state.since + QUIET_SECONDS:
                self._sum_up(state)

    @contextmanager
    def with_warnings(self) -> Iterator[None]:
        """Tell each of the package's warnings once, whatever numbers it holds."""
        said: set[str] = set()

        def show(message: Warning | str, *details: object, **more: object) -> None:
            wording = re.sub(r"(?<![\w\[])[-+]?\d[\d.,e+-]*", "", str(message))
            if wording not in said:
                said.add(wording)
                self.say(f"warning: {message}")

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", ObserverWarning)
            warnings.showwarning = show
            yield

    def _sum_up(self, state: _Topic) -> None:
        if state.count > IN_FULL:
            self.say(f"warning: {state.count - IN_FULL:,} more such as: {state.latest}")
        state.count = 0
