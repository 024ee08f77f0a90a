"""Expressions multiplied out in exact arithmetic, so that equal terms can be seen to cancel."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import casadi as ca

from fmu_observers.modelica.graph import fold

# A product of factors, each by its index in `Factors`, in order.
Monomial = tuple[int, ...]
Polynomial = Mapping[Monomial, Fraction]

# A product with more terms than this stays one factor.
MAX_TERMS = 64


class _Value(NamedTuple):
    polynomial: Polynomial
    expression: ca.SX


def weighted_sum(terms: Iterable[tuple[Fraction, Polynomial]]) -> Polynomial:
    total: dict[Monomial, Fraction] = defaultdict(Fraction)
    for weight, polynomial in terms:
        for monomial, coefficient in polynomial.items():
            total[monomial] += weight * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    return weighted_sum(
        (coefficient, {tuple(sorted(monomial + other)): c for other, c in b.items()})
        for monomial, coefficient in a.items()
    )


def substituted(polynomial: Polynomial, factor: int, value: Polynomial) -> Polynomial:
    """With `value` in place of the factor, in each term that has it exactly once."""
    return weighted_sum(
        (coefficient, product({tuple(f for f in monomial if f != factor): Fraction(1)}, value))
        if monomial.count(factor) == 1
        else (coefficient, {monomial: Fraction(1)})
        for monomial, coefficient in polynomial.items()
    )


class Factors:
    """What is not multiplied out: the symbols, first and in order, then functions of them."""

    def __init__(self, symbols: ca.SX) -> None:
        self._symbols = symbols
        self.expressions: list[ca.SX] = ca.vertsplit(symbols)
        self._indices: dict[Hashable, int] = {}

    def expand(self, expressions: ca.SX, centres: Mapping[int, float]) -> list[Polynomial]:
        """The expressions as polynomials. A symbol in `centres` is that plus its deviation."""

        def symbol(index: int) -> _Value:
            own = self.expressions[index]
            if index not in centres:
                return _Value({(index,): Fraction(1)}, own)
            deviation = self._factor(("deviation", index), own - centres[index])
            return _Value({**_constant(centres[index]), **deviation}, own)

        def constant(number: float) -> _Value:
            own = ca.SX(number)
            is_finite = math.isfinite(number)
            return _Value(_constant(number) if is_finite else self._factor(number, own), own)

        values = fold(expressions, self._symbols, symbol, constant, self._applied)
        return [value.polynomial for value in values]

    def term(self, monomial: Monomial) -> ca.SX:
        return math.prod((self.expressions[factor] for factor in monomial), start=ca.SX(1))

    def _applied(self, operation: int, operands: list[_Value]) -> _Value:
        parts = [operand.expression for operand in operands]
        own = (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(operation, *parts)
        # The two halves of an `if` stay together, since each alone also takes the value 0.
        is_choice = all(part.is_op(ca.OP_IF_ELSE_ZERO) for part in parts)
        polynomial = None if is_choice else self._multiplied_out(operation, operands)
        if polynomial is None:
            key = (operation, *(frozenset(operand.polynomial.items()) for operand in operands))
            polynomial = self._factor(key, own)
        return _Value(polynomial, own)

    def _multiplied_out(self, operation: int, operands: Sequence[_Value]) -> Polynomial | None:
        a, b = operands[0].polynomial, operands[-1].polynomial
        if weights := _LINEAR.get(operation):
            return weighted_sum(zip(map(Fraction, weights), (a, b), strict=False))
        if operation == ca.OP_INV:
            return self._inverse(operands[0])
        if operation in (ca.OP_MUL, ca.OP_DIV):
            b = self._inverse(operands[1]) if operation == ca.OP_DIV else b
            return product(a, b) if len(a) * len(b) <= MAX_TERMS else None
        return None

    def _inverse(self, value: _Value) -> Polynomial:
        if set(value.polynomial) == {()}:
            return {(): 1 / value.polynomial[()]}
        key = (ca.OP_INV, frozenset(value.polynomial.items()))
        return self._factor(key, 1 / value.expression)

    def _factor(self, key: Hashable, expression: ca.SX) -> Polynomial:
        if key not in self._indices:
            self._indices[key] = len(self.expressions)
            self.expressions.append(expression)
        return {(self._indices[key],): Fraction(1)}


_LINEAR = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,), ca.OP_TWICE: (2,)}


def _constant(number: float) -> Polynomial:
    return {(): Fraction(number)} if number else {}
