"""Walks through the nodes of CasADi expressions."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import casadi as ca

T = TypeVar("T")


def column(entries: Iterable[ca.SX]) -> ca.SX:
    """The entries as a dense column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def applied(operation: int, *operands: ca.SX) -> ca.SX:
    """The node for one of CasADi's operations."""
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)


def denominators(expressions: ca.SX, unknowns: ca.SX) -> ca.SX:
    """What the expressions divide by, where that is a continuous function of the unknowns."""
    symbols = ca.symvar(ca.vertcat(unknowns, expressions))
    found: dict[int, ca.SX] = {}

    def apply(operation: int, operands: list[tuple[ca.SX, bool, bool]]) -> tuple[ca.SX, bool, bool]:
        values, moves, jumps = zip(*operands, strict=True)
        is_reciprocal = operation == ca.OP_INV or (
            operation == ca.OP_CONSTPOW and values[1].is_constant() and float(values[1]) < 0
        )
        place = 1 if operation == ca.OP_DIV else 0 if is_reciprocal else None
        if place is not None and moves[place] and not jumps[place]:
            found[values[place].element_hash()] = values[place]
        is_jump = operation in (ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_FLOOR) and any(moves)
        return applied(operation, *values), any(moves), is_jump or any(jumps)

    fold(
        expressions,
        column(symbols),
        symbol=lambda index: (symbols[index], index < unknowns.numel(), False),
        constant=lambda number: (ca.SX(number), False, False),
        apply=apply,
    )
    return column(found.values())


def fold(
    expressions: ca.SX,
    symbols: ca.SX,
    symbol: Callable[[int], T],
    constant: Callable[[float], T],
    apply: Callable[[int, list[T]], T],
) -> list[T]:
    """Evaluate the expressions over another kind of value, visiting each node once."""
    function = ca.Function("fold", [symbols], [ca.densify(expressions)])
    registers: dict[int, T] = {}
    results: dict[int, T] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        inputs, outputs = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[outputs[1]] = registers[inputs[0]]
        elif operation == ca.OP_INPUT:
            registers[outputs[0]] = symbol(inputs[1])
        elif operation == ca.OP_CONST:
            registers[outputs[0]] = constant(function.instruction_constant(k))
        else:
            registers[outputs[0]] = apply(operation, [registers[i] for i in inputs])
    return [results[i] for i in range(expressions.numel())]
