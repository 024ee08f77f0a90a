"""What a soft sensor has to say about the samples that it is given."""

from collections.abc import Sequence

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing
from fmu_observers.live.channels import Channel, Clock
from fmu_observers.live.evidence import REPORTED_REPEATS
from fmu_observers.live.health import Health
from fmu_observers.live.history import Outcome
from fmu_observers.live.messages import Messages
from fmu_observers.study.context import StudyContext
from fmu_observers.study.window import window_times


class Remarks:
    def __init__(
        self,
        study: StudyContext,
        channels: Sequence[Channel],
        clock: Clock,
        messages: Messages,
    ) -> None:
        self._study, self._channels, self._clock, self._warn = study, channels, clock, messages.warn
        variables = [channel.variable for channel in channels]
        self._low = np.array([v.min - 0.1 * v.scale for v in variables])
        self._high = np.array([v.max + 0.1 * v.scale for v in variables])
        self._repeating: set[int] = set()
        self._unchecked: set[int] = set()

    def is_outside_window(self, t: float) -> bool:
        if self._study.content.window is None:
            return False
        first, last = window_times(self._study.content, self._clock.origin)
        if is_outside := not first <= t <= last:
            self._warn(
                "window",
                f"The row for {self._clock.text(t)} is outside the study's `window`, and is left "
                "out. Remove that key to follow the plant at all times.",
            )
        return is_outside

    def on_bad(self, index: int, t: float | None, why: str) -> None:
        channel = self._channels[index]
        then = "It holds its last good value" if channel.is_input else "It is left out"
        when = "" if t is None else f" at {self._clock.text(t)}"
        self._warn(f"bad {index}", f"{channel.name} is bad{when}: {why}. {then}.")

    def on_row(self, t: float, values: Array, outcome: Outcome) -> None:
        text = self._clock.text
        if outcome == "too_old":
            names = listing(
                self._channels[i].name for i in np.flatnonzero(~np.isnan(values)).tolist()
            )
            self._warn(
                outcome,
                f"Samples of {names} for {text(t)} are older than the rows kept, and are not put "
                "in their place. Raise `history` under [live], or check their clock.",
            )
        elif outcome == "revised":
            self._warn(outcome, f"Other values came for {text(t)}, and replace the first.")
        for index in np.flatnonzero((values < self._low) | (values > self._high)).tolist():
            variable = self._channels[index].variable
            self._warn(
                f"range {index}",
                f"{variable.name} is {values[index]:g} at {text(t)}, well outside the model's "
                f"range of {variable.min:g} to {variable.max:g}. Check its `unit`.",
            )

    def on_evidence(self, health: Health) -> None:
        """Each of these is said once for a measurement."""
        for index in health.unchecked - self._unchecked:
            self._unchecked.add(index)
            self._warn(
                f"unchecked {index}",
                f"Nothing tells whether {self._channels[index].name} agrees with the estimate, so "
                "the status is never good. Give the measurement a `std`.",
            )
        for index, evidence in health.evidence.items() if self._study.content.live.server else ():
            channel, is_told = self._channels[index], index in self._repeating
            if evidence.repeats >= REPORTED_REPEATS and not (
                is_told or channel.sampling.repeat_after
            ):
                self._repeating.add(index)
                self._warn(
                    f"repeats {index}",
                    f"{channel.name} repeats its exact value under new timestamps, and each counts "
                    "as a sample. If the server stamps every scan, give the sensor's `period` "
                    'under [live.sampling], or give the measurement `repeats = "ignore"`.',
                )
