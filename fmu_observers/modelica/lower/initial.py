"""Initial equations solved for the states' start values and the free parameters."""

from collections.abc import Callable, Mapping

import casadi as ca
import numpy as np

from fmu_observers.common.errors import listing
from fmu_observers.modelica.flat import Equation, FlatModel, names_in
from fmu_observers.modelica.lower.solve import solve
from fmu_observers.modelica.lower.sort import blocks, incidence
from fmu_observers.modelica.refusal import EXPORT, Fault, Span

MAX_NUMERIC_UNKNOWNS = 2000

Remark = Callable[[str, Span | None], None]


def substitute(expression: ca.SX, values: Mapping[str, ca.SX]) -> ca.SX:
    """`expression` with the symbols of those names replaced."""
    symbols = [symbol for symbol in ca.symvar(expression) if symbol.name() in values]
    if not symbols:
        return expression
    return ca.substitute([expression], symbols, [ca.SX(values[one.name()]) for one in symbols])[0]


def solve_initial(
    equations: list[Equation], scope: FlatModel, given: Mapping[str, ca.SX], remark: Remark
) -> dict[str, ca.SX]:
    """What the initial equations decide, as expressions of parameters.

    The equations hold only states, inputs, parameters and time. `given` has the declared start
    of each that is not a parameter.
    """
    free = [
        name
        for name, scalar in scope.scalars.items()
        if not scalar.is_fixed
        and (name in scope.rates or (scalar.is_parameter and scalar.binding is None))
    ]
    names = _match(equations, free, scope)
    known = {name: start for name, start in given.items() if name not in names}
    solved: dict[str, ca.SX] = {}
    frozen: list[tuple[str, Span | None]] = []
    for rows, columns in blocks(incidence(equations, names)):
        block = [equations[k] for k in rows]
        unknowns = [names[k] for k in columns]
        used = {name for one in block for name in names_in(ca.vertcat(one.left, one.right))}
        values = known | solved
        block = [
            Equation(substitute(left, values), substitute(right, values), span)
            for left, right, span in block
        ]
        solution = solve(block[0], scope.scalars[unknowns[0]].symbol) if len(block) == 1 else None
        if solution is None:
            solved |= _solve_numerically(block, unknowns, scope)
        else:
            solved[unknowns[0]] = solution
        if solution is None or used & known.keys():
            frozen += [(name, block[0].span) for name in unknowns]
    if frozen:
        remark(
            f"the initial equations for {listing(name for name, _ in frozen)} were solved once, "
            "for the values in the file. If you change parameters, inputs or start values, set "
            "these start values too.",
            frozen[0][1],
        )
    return solved


def _match(equations: list[Equation], free: list[str], scope: FlatModel) -> list[str]:
    """One unknown for each equation; the states left over keep their declared start."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    # Free parameters have nothing else to decide them, so they are offered first.
    free = sorted(free, key=lambda name: not scope.scalars[name].is_parameter)
    rows, columns = incidence(equations, free).get_triplet()
    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(equations), len(free)))
    partners = maximum_bipartite_matching(graph, perm_type="column")
    for equation, partner in zip(equations, partners, strict=True):
        if partner < 0:
            raise Fault(
                "this initial condition is one too many: all that it could decide is fixed "
                "already. Remove it, or a `fixed = true`.",
                equation.span,
            )
    return [free[k] for k in partners]


def _solve_numerically(
    block: list[Equation], names: list[str], scope: FlatModel
) -> dict[str, ca.SX]:
    from scipy.optimize import root

    failure = Fault(
        f"the initial equations for {listing(names)} could not be solved. Give start values "
        f"nearer the solution. Or: {EXPORT}",
        block[0].span,
    )
    if len(names) > MAX_NUMERIC_UNKNOWNS:
        raise failure
    scalars = [scope.scalars[name] for name in names]
    unknowns = ca.vertcat(*(scalar.symbol for scalar in scalars))
    residual = ca.vertcat(*(one.left - one.right for one in block))
    others = set(names_in(residual)) - set(names)
    residual = substitute(residual, {n: scope.at_defaults(scope.scalars[n].symbol) for n in others})
    function = ca.Function("initial", [unknowns], [residual, ca.jacobian(residual, unknowns)])

    def evaluate(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, J = function(point)
        return value.full().ravel(), J.full()

    guess = np.array([scope.at_defaults(scalar.first_value) for scalar in scalars])
    bounds = [[getattr(scalar, key) for scalar in scalars] for key in ("min", "max")]
    low, high = (
        np.array([missing if one is None else scope.at_defaults(one) for one in side])
        for side, missing in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    # A guess of 0, the default, is often a point where the equations are singular.
    for start, method in ((guess, "hybr"), (guess, "lm"), (np.clip(guess + 0.5, low, high), "lm")):
        point = root(evaluate, start, jac=True, method=method, tol=1e-13).x
        value, J = evaluate(point)
        size = np.maximum(np.abs(point), np.abs(guess)) + 1e-6
        is_root = np.isfinite(J).all() and (np.abs(value) <= 1e-9 * np.abs(J) @ size).all()
        if is_root and ((low - 1e-9 * size <= point) & (point <= high + 1e-9 * size)).all():
            return {
                name: ca.SX(x) for name, x in zip(names, np.clip(point, low, high), strict=True)
            }
    raise failure
