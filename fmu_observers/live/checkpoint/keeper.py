"""When a checkpoint is written, and what a restart from it may have lost."""

import math
import time
from collections.abc import Callable

from fmu_observers.common.errors import InputError
from fmu_observers.live.channels import Clock
from fmu_observers.live.checkpoint.file import Checkpoint, CheckpointContent
from fmu_observers.live.health import Health
from fmu_observers.live.messages import Messages


class Keeper:
    """Writes the checkpoint, if there is one. A full disk does not stop the estimates.

    Attributes:
        has_news: whether the file lacks something.
        written: the time of the last result row that has reached the output.
    """

    def __init__(self, seconds: float, health: Health, messages: Messages) -> None:
        self._seconds, self._health, self._messages = seconds, health, messages
        self.checkpoint: Checkpoint | None = None
        self.has_news = False
        self.written = self._saved_written = self._saved_at = -math.inf

    def save(self, content: Callable[[], CheckpointContent], at_once: bool) -> None:
        is_due = at_once or time.monotonic() >= self._saved_at + self._seconds
        is_new = self.has_news or (at_once and self.written != self._saved_written)
        if not (self.checkpoint and is_new and is_due):
            return
        self._saved_at = time.monotonic()
        try:
            self.checkpoint.save(content())
        except InputError as error:
            self._health.undelivered["checkpoint"] = "the checkpoint cannot be written"
            self._messages.warn("checkpoint", str(error))
        else:
            self.has_news, self._saved_written = False, self.written
            self._health.undelivered.pop("checkpoint", None)

    def tell_of_losses(
        self, saved: CheckpointContent, newest: float, clock: Clock, has_events: bool
    ) -> None:
        self.written = newest
        if saved.written < newest:
            after = f" after {clock.text(saved.written)}" if saved.written > -math.inf else ""
            self._messages.warn(
                "unwritten",
                f"The last run was cut short, so its output may lack the result rows{after} up to "
                f"{clock.text(newest)}. Their samples are in the estimates.",
            )
        if saved.past.nodes and has_events:
            self._messages.warn(
                "events",
                f"A checkpoint does not hold the model's switches, so they start afresh at "
                f"{clock.text(saved.past.end)}. One that last moved before then may be "
                "wrong until it moves again. Let `history` under [live] span their cycle.",
            )
