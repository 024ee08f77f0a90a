"""What an expression can stand for, besides numbers, CasADi scalars and arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import casadi as ca

from fmu_observers.modelica.evaluate import arrays
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.instance.tree import ClassInstance, ResolvedClass
from fmu_observers.modelica.refusal import Fault


class RecordValue(dict[str, Value]):
    """The fields of a record or a connector. It is never changed in place."""


class UnknownText(str):
    """A string that depends on variables. It serves in a message, and cannot be compared."""


class NamedNumber(float):
    """A truth value or a literal of an enumeration: a number that knows how it is written."""

    label: str
    siblings: list["NamedNumber"]


@dataclass
class FunctionValue:
    """A function as an argument, perhaps with some of its inputs bound."""

    resolved: ResolvedClass
    bound: dict[str, Value] = field(default_factory=dict)


def _named(labels: tuple[str, ...], first: int) -> list[NamedNumber]:
    numbers = [NamedNumber(k) for k in range(first, first + len(labels))]
    for number, label in zip(numbers, labels, strict=True):
        number.label, number.siblings = label, numbers
    return numbers


FALSE, TRUE = _named(("false", "true"), 0)


def truth(holds: object) -> NamedNumber:
    return TRUE if holds else FALSE


def values_of(kind: ClassInstance) -> list[NamedNumber]:
    """All values of `Boolean` or of an enumeration, and none of any other type."""
    return [FALSE, TRUE] if kind.primitive == "Boolean" else _named(kind.literals, 1)


def is_symbolic(value: Value) -> bool:
    return isinstance(value, ca.SX)


def choose(condition: Value, then: Value, otherwise: Value) -> Value:
    """One of two values of the same form."""
    if not is_symbolic(condition):
        return then if condition else otherwise
    if then is otherwise:
        return then
    if then is None or otherwise is None:  # a function's variable, set in one branch only
        return otherwise if then is None else then
    if isinstance(then, list) or isinstance(otherwise, list):
        arrays.require_same_shape(then, otherwise)
        return [choose(condition, *pair) for pair in zip(then, otherwise, strict=True)] or then
    if isinstance(then, RecordValue):
        return RecordValue(
            {k: choose(condition, v, field_of(otherwise, k)) for k, v in then.items()}
        )
    if isinstance(then, str):
        return then if then == otherwise and type(otherwise) is str else UnknownText(then)
    if isinstance(then, float) and isinstance(otherwise, float) and then == otherwise:
        return then
    return ca.if_else(condition, then, otherwise)


def field_of(record: Value, name: str) -> Value:
    if isinstance(record, list):
        return [field_of(item, name) for item in record]
    if not isinstance(record, RecordValue) or name not in record:
        raise Fault(f"a record with the field '{name}' is needed here.")
    return record[name]


def paired(left: Value, right: Value) -> Iterator[tuple[Value, Value]]:
    """The scalars of two values of the same form, side by side."""
    if isinstance(left, list) or isinstance(right, list):
        arrays.require_same_shape(left, right)
        for pair in zip(left, right, strict=False):
            yield from paired(*pair)
    elif isinstance(left, RecordValue) and isinstance(right, RecordValue):
        for name in left.keys() ^ right.keys():
            raise Fault(f"only one of the two sides has '{name}'.")
        for name in left:
            yield from paired(left[name], right[name])
    else:
        yield left, right


def scalars_in(value: Value) -> list[Value]:
    return [scalar for scalar, _ in paired(value, value)]
