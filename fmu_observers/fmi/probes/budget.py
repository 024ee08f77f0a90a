"""A probe's allowance, counted in calls, so that what it finds does not depend on the machine.

Only an FMU whose single calls are very slow meets a limit of time as well.
"""

import math
import os
import time

from fmu_observers.common.errors import InputError
from fmu_observers.common.progress import Advance

# A start counts as so many steps or evaluations.
START = 1000
SETTING = "FMU_OBSERVERS_PROBE_SECONDS"
# Processor seconds: for the whole probe of an FMU whose average start or step is slow.
USUAL_SECONDS, SLOW_CALL = 20.0, 0.1


class BudgetSpent(Exception):
    """The probe must stop. It is no `RunError`, which would be taken for the FMU's answer."""


class CallBudget:
    """Counts the calls of one probe, and shows them as its progress."""

    def __init__(self, limit: int, show: Advance = lambda count: None) -> None:
        self.limit, self.spent, self._show = limit, 0, show
        self._seconds, self._began, self._turns = seconds_allowed(), time.process_time(), 0

    def spend(self, calls: int) -> None:
        """Call this before the calls are made."""
        if self.spent + calls > self.limit:
            raise BudgetSpent(f"The probe reached its limit of {self.limit:,} calls.")
        seconds, self._turns = time.process_time() - self._began, self._turns + 1
        if seconds > max(self._seconds, SLOW_CALL * self._turns):
            raise BudgetSpent(
                f"The probe was stopped after {seconds:.0f} s, since a start or a step takes about "
                f"{seconds / self._turns:.2g} s. It takes some ten steps for each state, and by "
                f"Co-Simulation every row then takes one more. Set {SETTING} to allow it longer."
            )
        self.spent += calls
        self._show(calls)

    def cut_to(self, calls: int) -> None:
        """Allow no more than so many further calls."""
        self.limit = min(self.limit, self.spent + calls)


def seconds_allowed() -> float:
    text = os.environ.get(SETTING, "").strip()
    try:
        seconds = float(text or USUAL_SECONDS)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f"{SETTING} is '{text}'. Give a number of seconds, or unset it.")
    return seconds


def calls_allowed(states: int) -> int:
    """Each state is written in turn, which may take a start each time."""
    return START * (2000 + 40 * states)
