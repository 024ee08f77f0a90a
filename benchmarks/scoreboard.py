"""Timing, and the lines that are printed."""

import statistics
import time
from typing import NamedTuple

ROUNDS = 5
SECONDS_A_TURN = 0.2


class Target(NamedTuple):
    """A figure and the range in which it should lie; without a range it is only reported."""

    what: str
    figure: float
    least: float | None = None
    most: float | None = None

    @property
    def met(self):
        low = self.least is None or self.figure >= self.least
        return low and (self.most is None or self.figure <= self.most)

    def __str__(self):
        line = f"{self.what:<66}{self.figure:>8.3g}"
        if self.least is None and self.most is None:
            return line
        goal = f"at least {self.least:g}" if self.most is None else f"at most {self.most:g}"
        return f"{line}  {goal:<14}{'met' if self.met else 'MISSED'}"


def interleaved(runs, clock=time.process_time, rounds=None):
    """Each run's median seconds. They take turns, so that a busy spell slows them all alike."""
    seconds = {key: [] for key in runs}
    for _ in range(rounds or ROUNDS):
        for key, run in runs.items():
            began, calls = clock(), 0
            while not calls or clock() - began < SECONDS_A_TURN:
                run()
                calls += 1
            seconds[key].append((clock() - began) / calls)
    return {key: statistics.median(values) for key, values in seconds.items()}
