"""Checks of single settings, worded alike everywhere."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

from fmu_observers.common.errors import InputError


def number(
    name: str, value: object, *, least: float = -math.inf, above: float | None = None
) -> float:
    """`value` as a finite float that is at least `least` and greater than `above`."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {value!r}.")
    result = float(value)
    if result < least:
        raise InputError(f"`{name}` must be at least {least:g}, not {result:g}.")
    if above is not None and result <= above:
        raise InputError(f"`{name}` must be greater than {above:g}, not {result:g}.")
    return result


def count(name: str, value: object, least: int, most: int) -> int:
    """`value` as a whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"`{name}` must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def names(name: str, value: object) -> list[str]:
    """`value` as a list of names; a text is one name, not its letters."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, Iterable) and not isinstance(value, Mapping):
        listed = list(value)
        if all(isinstance(entry, str) for entry in listed):
            return listed
    raise InputError(f"`{name}` must be a name or a list of names, not {value!r}.")


def span(name: str, value: object) -> tuple[float, float]:
    """`value` as (low, high); either end may be infinite."""
    match value:
        case [Real() as low, Real() as high] if low <= high:
            return float(low), float(high)
    raise InputError(f"`{name}` must be [low, high] with low at most high, not {value!r}.")
