"""The functions that the built-in library writes as `external "builtin"`."""

from collections.abc import Callable

from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.tables import functions

EXTERNALS: dict[str, Callable[..., Value]] = {
    "table_1d": functions.table_1d,
    "table_2d": functions.table_2d,
    "table_ends": functions.table_ends,
    "table_2d_ends": functions.table_2d_ends,
}
"""Each takes the flat model, and then the values of the call's arguments."""
