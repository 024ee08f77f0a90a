"""Modelica's arrays as nested lists, whose leaves are numbers, strings or CasADi scalars."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from fmu_observers.modelica.refusal import Fault, unsupported

MAX_ELEMENTS = 100_000

Value = Any


class EmptyArray(list[Value]):
    """An array with no rows, which still knows the sizes of its other dimensions."""

    def __init__(self, inner_sizes: Sequence[int]) -> None:
        self.inner_sizes = list(inner_sizes)


class OutOfRange(Fault):
    """A subscript outside its array."""


def shape(value: Value) -> list[int]:
    sizes = []
    while isinstance(value, list):
        sizes.append(len(value))
        if isinstance(value, EmptyArray):
            return sizes + value.inner_sizes
        value = value[0] if value else None
    return sizes


def leaves(value: Value) -> list[Value]:
    if not isinstance(value, list):
        return [value]
    return [leaf for item in value for leaf in leaves(item)]


def check_size(count: float) -> None:
    if count > MAX_ELEMENTS:
        raise unsupported(f"an array or range of more than {MAX_ELEMENTS:,} elements")


def build(sizes: Sequence[int], make: Callable[[tuple[int, ...]], Value]) -> Value:
    """An array with `make(position)` at each position, counted from 1."""
    check_size(math.prod(max(size, 1) for size in sizes))

    def part(prefix: tuple[int, ...]) -> Value:
        if len(prefix) == len(sizes):
            return make(prefix)
        if sizes[len(prefix)] <= 0:
            return EmptyArray(sizes[len(prefix) + 1 :])
        return [part((*prefix, i + 1)) for i in range(sizes[len(prefix)])]

    return part(())


def each(function: Callable[..., Value], *values: Value) -> Value:
    """`function` of matching elements; a scalar matches every element."""
    lengths = {len(value) for value in values if isinstance(value, list)}
    if not lengths:
        return function(*values)
    if len(lengths) > 1:
        raise Fault(f"the sizes {' and '.join(str(shape(v)) for v in values)} do not match.")
    if lengths == {0}:
        return next(value for value in values if isinstance(value, list))
    return [
        each(function, *(value[i] if isinstance(value, list) else value for value in values))
        for i in range(lengths.pop())
    ]


def require_same_shape(first: Value, second: Value) -> None:
    if shape(first) != shape(second) and (leaves(first) or leaves(second)):
        raise Fault(f"the sizes {shape(first)} and {shape(second)} do not match.")


def offset(array: Value, position: int) -> int:
    if not 1 <= position <= len(array):
        raise OutOfRange(f"the subscript {position} is outside 1 to {len(array)}.")
    return position - 1


def element(array: Value, position: Sequence[int]) -> Value:
    for k in position:
        array = array[k - 1]
    return array


def total(terms: Sequence[Value]) -> Value:
    return sum(terms[1:], terms[0]) if terms else 0.0


def transpose(matrix: Value) -> Value:
    rows, columns = shape(matrix)[:2]
    return build([columns, rows], lambda at: element(matrix, at[::-1]))


def product(left: Value, right: Value) -> Value:
    """Modelica's `*`: scaling, or the product of vectors and matrices."""
    sizes = shape(left), shape(right)
    if not all(sizes):
        return each(lambda a, b: a * b, left, right)
    if sizes[0][-1] != sizes[1][0] or max(map(len, sizes)) > 2:
        raise Fault(f"arrays of sizes {sizes[0]} and {sizes[1]} cannot be multiplied.")
    check_size(math.prod(sizes[0] + sizes[1][1:]) / 10)
    if len(sizes[0]) == 2:
        return [product(row, right) for row in left] or EmptyArray(sizes[1][1:])
    if len(sizes[1]) == 2:
        return [product(left, column) for column in transpose(right)]
    return total([a * b for a, b in zip(left, right, strict=True)])


def concatenate(dimension: int, parts: Sequence[Value]) -> Value:
    if dimension == 1:
        filled = [part for part in parts if len(part)]
        for part in filled[1:]:
            require_same_shape(filled[0][0], part[0])
        return [item for part in filled for item in part] or parts[0]
    if not len(parts[0]):
        sizes = shape(parts[0])
        sizes[dimension - 1] = sum(shape(part)[dimension - 1] for part in parts)
        return EmptyArray(sizes[1:])
    return [concatenate(dimension - 1, rows) for rows in zip(*parts, strict=True)]


def promoted(value: Value, rank: int) -> Value:
    """With dimensions of size 1 added at the end, as `[a, b; c, d]` takes its parts."""
    if rank <= 0:
        return value
    if not isinstance(value, list):
        return [promoted(value, rank - 1)]
    sizes = shape(value)
    return [promoted(item, rank - 1) for item in value] or EmptyArray(
        sizes[1:] + [1] * (rank - len(sizes))
    )
