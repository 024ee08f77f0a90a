"""A CasADi function as the plain data that runtime/observers/program.c runs."""

from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from fmu_observers.runtime.constants import OPERATIONS
from fmu_observers.runtime.library import Unavailable

MAX_INSTRUCTIONS = 2_000_000

_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(OPERATIONS)}
_listed: WeakKeyDictionary[ca.Function, dict[str, Any]] = WeakKeyDictionary()


def program(name: str, function: ca.Function) -> dict[str, Any]:
    """The spec's entries for an SX function with dense arguments and one dense result."""
    if function not in _listed:
        _listed[function] = _listing(function)
    return {f"{name}.{part}": values for part, values in _listed[function].items()}


def _listing(function: ca.Function) -> dict[str, Any]:
    """Rows of (operation, target, first operand, second operand)."""
    if (count := function.n_instructions()) > MAX_INSTRUCTIONS:
        raise Unavailable(f"its equations take more than {MAX_INSTRUCTIONS:,} operations")
    code = np.zeros((count, 4))
    constants: list[float] = []
    for k in range(count):
        operation = function.instruction_id(k)
        if operation not in _CODES:
            raise Unavailable("its equations use a function that C lacks")
        if operation == ca.OP_CONST:
            operands = [len(constants)]
            constants.append(function.instruction_constant(k))
        else:
            operands = function.instruction_input(k)
        code[k] = _CODES[operation], function.instruction_output(k)[-1], operands[0], operands[-1]
    return {"code": code, "constants": np.array(constants), "cells": function.sz_w()}
