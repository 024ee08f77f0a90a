"""The instants of a run, from blocks with periods of their own."""

import math
from collections.abc import Iterable
from fractions import Fraction

from fmu_observers.common.errors import InputError

MAX_INSTANTS = 2_000_000


def exact(time: float) -> Fraction:
    """The simple fraction that a float stands for, so that 3 × 0.1 is 0.3."""
    simple = Fraction(time).limit_denominator(1_000_000)
    return simple if math.isclose(simple, time, rel_tol=1e-14) else Fraction(repr(float(time)))


class Schedule:
    """Counts time in whole ticks, so that blocks which are due together meet exactly."""

    def __init__(self, stop: float, spans: Iterable[float]) -> None:
        """`spans` are all the periods, delays and times that `ticks` will be asked for."""
        self._stop = stop
        self._in_unit = math.lcm(*(exact(span).denominator for span in {stop, *spans}))
        self.last = self.ticks(stop)

    def ticks(self, span: float) -> int:
        return int(exact(span) * self._in_unit)

    def time(self, tick: int) -> float:
        return tick / self._in_unit

    def every(self, period: float, delay: float = 0.0) -> range:
        if self._stop / period > MAX_INSTANTS:
            raise InputError(
                f"A `stop` of {self._stop:g} in periods of {period:g} is more than "
                f"{MAX_INSTANTS:,} rows. Check the time unit, or take a longer period."
            )
        return range(self.ticks(delay), self.last + 1, self.ticks(period))
