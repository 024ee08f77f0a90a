"""The external functions of `library/replacements`."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import casadi as ca

from fmu_observers.modelica.flat import FlatModel, Number, names_in
from fmu_observers.modelica.refusal import Fault, unsupported
from fmu_observers.modelica.tables.files import locate, read_table
from fmu_observers.modelica.tables.interpolation import Axis, Extrapolation, Smoothness

# Each number that is used becomes some lines of C, all of which run at every evaluation.
MAX_NUMBERS = 50_000
# The derivatives by a table's values take time that grows with the square of their number.
MAX_TUNABLE = 200

Matrix = list[list[Number]]


def _naming_the_table(function: Callable[..., Any]) -> Callable[..., Any]:
    """A fault's place lies in the built-in block, which alone would tell the user nothing."""

    def call(flat: FlatModel, *arguments: Any) -> Any:
        try:
            return function(flat, *arguments)
        except Fault as fault:
            settings = (name for one in reversed(arguments) for name in names_in(one))
            block = next(settings, "").rpartition(".")[0]
            where = f"the table '{block}'" if block else "a table"
            raise Fault(f"in {where} of {flat.name}: {fault}") from None

    return call


def _matrix(flat: FlatModel, table: Matrix, on_file: Number, *file: Any) -> Matrix:
    """`file` is the file's name, the table's, the delimiter and the number of header lines."""
    if flat.fix(on_file):
        path = locate(file[0], flat.folder)
        flat.files.append(path)
        table = read_table(path, file[1], file[2], int(flat.fix(file[3]))).tolist()
    if not table or len(table[0]) < 2:
        raise Fault("this table needs at least one row of two numbers. Give `table`, or a file.")
    if len(table) * len(table[0]) > MAX_TUNABLE:
        return [[flat.fix(number) for number in row] for row in table]
    return table


def _axis(flat: FlatModel, points: list[Number], u: Number, how: Number, jumps: bool) -> Axis:
    xs = [flat.fix(x) for x in points]
    for a, b in pairwise(xs):
        if not (math.isfinite(b - a) and (a <= b if jumps else a < b)):
            raise Fault(f"the points of this table must rise, and {b:g} follows {a:g}.")
    return Axis(xs, u, Extrapolation(int(flat.fix(how))))


def _check_size(count: int) -> None:
    if count > MAX_NUMBERS:
        raise Fault(
            f"this table has {count:,} numbers, and the limit is {MAX_NUMBERS:,}. Thin it out, or "
            "give a long record as an input in the study's log."
        )


@_naming_the_table
def table_1d(
    flat: FlatModel,
    inputs: list[Number],
    columns: list[Number],
    smoothness: Number,
    extrapolation: Number,
    is_in_time: Number,
    *source: Any,
) -> list[ca.SX]:
    """Each column at its input, or all at the only one. Only a table in time may jump."""
    table, kind = _matrix(flat, *source), Smoothness(int(flat.fix(smoothness)))
    _check_size(len(table) * (1 + len(columns)))
    jumps = bool(is_in_time) and not kind.is_cubic
    axes = [_axis(flat, [row[0] for row in table], u, extrapolation, jumps) for u in inputs]
    results = []
    for k, column in enumerate(int(flat.fix(one)) for one in columns):
        if not 1 <= column <= len(table[0]):
            raise Fault(f"there is no column {column} in this table of {len(table[0])}.")
        values = [flat.fix(row[column - 1]) if kind.is_cubic else row[column - 1] for row in table]
        results.append(axes[k % len(axes)].interpolate(values, kind))
    return results


@_naming_the_table
def table_2d(
    flat: FlatModel, u1: Number, u2: Number, smoothness: Number, extrapolation: Number, *source: Any
) -> ca.SX:
    """The first column has the points of `u1`, and the first row those of `u2`."""
    (top, *rows), kind = _matrix(flat, *source), Smoothness(int(flat.fix(smoothness)))
    _check_size(len(top) * len(rows))
    if not rows:
        raise Fault("a table of two inputs needs at least two rows.")
    if kind.is_cubic and max(len(top) - 1, len(rows)) > 2:
        raise unsupported("a table of two inputs with cubic interpolation")
    down = _axis(flat, [row[0] for row in rows], u1, extrapolation, False)
    across = _axis(flat, top[1:], u2, extrapolation, False)

    def value(how: Smoothness) -> ca.SX:
        return down.interpolate([across.interpolate(row[1:], how) for row in rows], how)

    if kind == Smoothness.CONSTANT and flat.fix(extrapolation) == Extrapolation.LAST_TWO_POINTS:
        is_outside = ca.logic_or(down.is_outside, across.is_outside)
        return ca.if_else(is_outside, value(Smoothness.LINEAR), value(kind))
    return value(kind)


@_naming_the_table
def table_ends(flat: FlatModel, *source: Any) -> list[float]:
    """The first and the last point of a table of one input."""
    table = _matrix(flat, *source)
    return [flat.fix(table[0][0]), flat.fix(table[-1][0])]


@_naming_the_table
def table_2d_ends(flat: FlatModel, *source: Any) -> list[list[float]]:
    """The first points of both inputs, and the last ones."""
    top, *rows = _matrix(flat, *source)
    return [[flat.fix((rows or [top])[k][0]), flat.fix(top[1:][k])] for k in (0, -1)]
