"""A probe's allowance, counted in calls, so that what it finds does not depend on the machine."""

from fmu_observers.common.progress import Advance

# A start counts as so many steps or evaluations.
START = 1000


class BudgetSpent(Exception):
    """The probe must stop. It is no `RunError`, which would be taken for the FMU's answer."""


class Budget:
    """Counts the calls of one probe, and shows them as its progress."""

    def __init__(self, limit: int, show: Advance = lambda count: None) -> None:
        self.limit, self.spent, self._show = limit, 0, show

    def spend(self, calls: int) -> None:
        """Call this before the calls are made."""
        if self.spent + calls > self.limit:
            raise BudgetSpent(f"The probe reached its limit of {self.limit:,} calls.")
        self.spent += calls
        self._show(calls)

    def cut_to(self, calls: int) -> None:
        """Allow no more than so many further calls."""
        self.limit = min(self.limit, self.spent + calls)


def calls_allowed(states: int) -> int:
    """Each state is written in turn, which may take a start each time."""
    return START * (2000 + 40 * states)
