"""The functions that the built-in library writes as `external "builtin"`."""

from collections.abc import Callable

from fmu_observers.modelica.flatten.arrays import Value

EXTERNALS: dict[str, Callable[..., Value]] = {}
"""Each takes the flat model, and then the values of the call's arguments."""
