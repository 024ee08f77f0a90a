"""Modelica's arrays as nested lists, whose leaves are numbers, strings or CasADi scalars."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from fmu_observers.modelica.refusal import Fault, unsupported

MAX_ELEMENTS = 100_000

Value = Any
Subscript = int | list[int] | None
"""One position from 1, several, or all."""


def shape(value: Value) -> list[int]:
    sizes = []
    while isinstance(value, list):
        sizes.append(len(value))
        value = value[0] if value else None
    return sizes


def leaves(value: Value) -> list[Value]:
    if not isinstance(value, list):
        return [value]
    return [leaf for item in value for leaf in leaves(item)]


def check_size(count: float) -> None:
    if count > MAX_ELEMENTS:
        raise unsupported(f"an array or range of more than {MAX_ELEMENTS:,} elements")


def build(sizes: Sequence[int], element: Callable[[tuple[int, ...]], Value]) -> Value:
    """An array with `element(position)` at each position, counted from 1."""
    check_size(math.prod(max(size, 1) for size in sizes))

    def part(prefix: tuple[int, ...]) -> Value:
        if len(prefix) == len(sizes):
            return element(prefix)
        return [part((*prefix, i + 1)) for i in range(sizes[len(prefix)])]

    return part(())


def each(function: Callable[..., Value], *values: Value) -> Value:
    """`function` of matching elements; a scalar matches every element."""
    lengths = {len(value) for value in values if isinstance(value, list)}
    if not lengths:
        return function(*values)
    if len(lengths) > 1:
        raise Fault(f"the sizes {' and '.join(str(shape(v)) for v in values)} do not match.")
    return [
        each(function, *(value[i] if isinstance(value, list) else value for value in values))
        for i in range(lengths.pop())
    ]


def require_same_shape(first: Value, second: Value) -> None:
    if shape(first) != shape(second) and (leaves(first) or leaves(second)):
        raise Fault(f"the sizes {shape(first)} and {shape(second)} do not match.")


def _offset(value: Value, position: int) -> int:
    if not 1 <= position <= len(value):
        raise Fault(f"the subscript {position} is outside 1 to {len(value)}.")
    return position - 1


def _require_array(value: Value) -> None:
    if not isinstance(value, list):
        raise Fault("there are more subscripts than dimensions.")


def select(value: Value, subscripts: Sequence[Subscript]) -> Value:
    if not subscripts:
        return value
    _require_array(value)
    first, *rest = subscripts
    if isinstance(first, int):
        return select(value[_offset(value, first)], rest)
    chosen = value if first is None else [value[_offset(value, i)] for i in first]
    return [select(item, rest) for item in chosen]


def replaced(value: Value, subscripts: Sequence[Subscript], new: Value) -> Value:
    """A copy of `value` with `new` at the subscripts."""
    if not subscripts:
        return new
    _require_array(value)
    first, *rest = subscripts
    if isinstance(first, int):
        first, new = [first], [new]
    copy = list(value)
    for i, item in zip(range(1, len(value) + 1) if first is None else first, new, strict=True):
        copy[_offset(value, i)] = replaced(value[_offset(value, i)], rest, item)
    return copy


def total(terms: Sequence[Value]) -> Value:
    return sum(terms[1:], terms[0]) if terms else 0.0


def transpose(matrix: Value) -> Value:
    return [list(column) for column in zip(*matrix, strict=True)]


def product(left: Value, right: Value) -> Value:
    """Modelica's `*`: scaling, or the product of vectors and matrices."""
    sizes = shape(left), shape(right)
    if not all(sizes):
        return each(lambda a, b: a * b, left, right)
    if sizes[0][-1] != sizes[1][0] or max(map(len, sizes)) > 2:
        raise Fault(f"arrays of sizes {sizes[0]} and {sizes[1]} cannot be multiplied.")
    check_size(math.prod(sizes[0] + sizes[1][1:]) / 10)
    if len(sizes[0]) == 2:
        return [product(row, right) for row in left]
    if len(sizes[1]) == 2:
        return [product(left, column) for column in transpose(right)]
    return total([a * b for a, b in zip(left, right, strict=True)])


def concatenate(dimension: int, parts: Sequence[Value]) -> Value:
    if dimension == 1:
        return [item for part in parts for item in part]
    return [concatenate(dimension - 1, rows) for rows in zip(*parts, strict=True)]


def as_matrix(value: Value) -> Value:
    """A scalar as a 1 by 1 matrix and a vector as a column, as `[a, b; c, d]` takes them."""
    rows = value if isinstance(value, list) else [value]
    return [row if isinstance(row, list) else [row] for row in rows]
