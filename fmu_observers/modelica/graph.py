"""A walk through the nodes of CasADi expressions."""

from collections.abc import Callable
from typing import TypeVar

import casadi as ca

T = TypeVar("T")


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
