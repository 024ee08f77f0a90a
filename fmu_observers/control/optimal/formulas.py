"""Costs and constraints as users write them: `B/A >= 5`, `x[1]^2 + 0.1*u^2`."""

import ast
from itertools import pairwise

from fmu_observers.common.errors import InputError, located
from fmu_observers.models.formulas import Formula as Formula, FormulaReader, place_of, read_quantity
from fmu_observers.models.model import Model


def read_cost(key: str, text: str, model: Model) -> Formula:
    advice = "A cost is a quantity. Move the comparison to `path` or `target`."
    return read_quantity(key, text, model, advice)


def read_constraints(key: str, text: str, model: Model) -> list[Formula]:
    """A formula for each comparison: `0 <= x <= 1` gives two."""
    with located(place_of(key, text)):
        reader = FormulaReader(text, model)
        tree = reader.tree
        if not isinstance(tree, ast.Compare):
            raise InputError("A constraint is a comparison with <=, >= or ==. Give one per text.")
        if not reader.symbols:
            raise InputError("It names no variable of the model.")
        sides = [reader.value(side) for side in (tree.left, *tree.comparators)]
        formulas = []
        for relation, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
            if not isinstance(relation, ast.Lt | ast.LtE | ast.Gt | ast.GtE | ast.Eq):
                raise InputError("Compare with <=, >= or ==.")
            residual = right - left if isinstance(relation, ast.Gt | ast.GtE) else left - right
            formulas.append(reader.formula(residual, isinstance(relation, ast.Eq)))
        return formulas
