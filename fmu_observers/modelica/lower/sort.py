"""Equations matched to their unknowns and put in the order of evaluation."""

from collections.abc import Mapping, Sequence

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.modelica.flat import Equation, FlatModel, names_in
from fmu_observers.modelica.lower.solve import solve
from fmu_observers.modelica.refusal import EXPORT, Fault, unsupported


def incidence(equations: Sequence[Equation], unknowns: Sequence[str]) -> ca.Sparsity:
    """Which unknowns (columns) occur in which equations (rows), conditions included."""
    column = {name: k for k, name in enumerate(unknowns)}
    rows, columns = [], []
    for row, equation in enumerate(equations):
        for name in names_in(ca.vertcat(equation.left, equation.right)):
            if name in column:
                rows.append(row)
                columns.append(column[name])
    return ca.Sparsity.triplet(len(equations), len(unknowns), rows, columns)


def blocks(pattern: ca.Sparsity) -> list[tuple[list[int], list[int]]]:
    """The rows and columns of each diagonal block; a block uses only the ones before it.

    A block that is not square has too many unknowns or too many equations.
    """
    if not pattern.numel():
        rows, columns = list(range(pattern.size1())), list(range(pattern.size2()))
        return [(rows, columns)] if rows or columns else []
    count, rows, columns, row_ends, column_ends, *_ = pattern.btf()
    return [
        (rows[row_ends[k] : row_ends[k + 1]], columns[column_ends[k] : column_ends[k + 1]])
        for k in range(count)
    ]


def sort(
    equations: Sequence[Equation], unknowns: Mapping[str, ca.SX], scope: FlatModel
) -> dict[str, ca.SX]:
    """An expression for each unknown, using only the unknowns before it."""
    names = list(unknowns)
    found = blocks(incidence(equations, names))
    _check_square(found, equations, names, scope)
    solved = {}
    for rows, columns in found:
        equation = equations[min(rows)]
        if len(rows) > 1:
            loop = listing(names[k] for k in sorted(columns))
            raise unsupported(f"the algebraic loop in {loop}", equation.span)
        name = names[columns[0]]
        solution = solve(equation, unknowns[name])
        if solution is None:
            raise Fault(
                f"this equation is implicit in '{name}' (an algebraic loop of one equation). "
                f"Write it as `{name} = ...`. Or: {EXPORT}",
                equation.span,
            )
        solved[name] = solution
    return solved


def _check_square(
    found: list[tuple[list[int], list[int]]],
    equations: Sequence[Equation],
    names: list[str],
    scope: FlatModel,
) -> None:
    spare = [k for rows, columns in found if len(rows) > len(columns) for k in rows]
    lacking = [names[k] for rows, columns in found if len(rows) < len(columns) for k in columns]
    for row in sorted(spare):
        equation = equations[row]
        used = names_in(ca.vertcat(equation.left, equation.right))
        if states := [name for name in used if name in scope.rates]:
            raise unsupported(
                f"this equation constrains {listing(states)}, whose derivative is also used: "
                "a system of higher index",
                equation.span,
            )
    undecided = f"no equation is left to decide {listing(lacking)}"
    if spare:
        raise Fault(
            f"this equation is one too many{f', while {undecided}' if lacking else ''}. "
            "Give each variable one equation.",
            equations[max(spare)].span,
        )
    if lacking:
        scalar = scope.scalars.get(lacking[0])
        raise Fault(
            f"{undecided}. Give each variable one equation.", scalar.span if scalar else None
        )
