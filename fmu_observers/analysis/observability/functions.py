"""Whether an unknown function φ can be identified, after Busvelle and Gauthier.

N(l) is the rank of dh, dL_f h, ..., dL_f^(l-1) h over the states, with φ held; k counts the
steps in which N grows by two; the order r is that of the first derivative that φ enters.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fmu_observers.analysis.observability.generic_point import GenericPoint, unit_rows
from fmu_observers.analysis.observability.gradients import lie_gradients
from fmu_observers.analysis.observability.structure import EXCHANGE_FLOOR, STEPPING_FLOOR
from fmu_observers.common.arrays import Array
from fmu_observers.observers.problem import Problem, derivative_name

Verdict = Literal["identifiable", "identifiable on revisits", "not identifiable"]
RANK_FLOOR = 1e-10


@dataclass(frozen=True)
class FunctionClass:
    """`ranks` are N(1), N(2), ...; `k` and `type` exist for two measurements only."""

    name: str
    argument: str
    verdict: Verdict
    reason: str
    ranks: tuple[int, ...]
    k: int | None
    r: int | None
    type: int | None
    method: str


def classify(problem: Problem, point: GenericPoint, name: str) -> FunctionClass:
    """The other unknowns count as states."""
    prior, names = problem.priors[name], list(problem.priors)
    argument = prior.function_of or ""
    own = [derivative_name(name, order) for order in range(problem.layout.unknowns[name] + 1)]
    states = np.flatnonzero(~np.isin(names, own))
    gradients, floor, method = _gradients(problem, point, len(states) + 1)
    enters = np.abs(unit_rows(gradients)[:, :, names.index(name)]) > floor
    forms = unit_rows(gradients[:, :, states])

    def rank(*parts: Array) -> int:
        matrix = np.vstack([part.reshape(-1, len(states)) for part in parts])
        return int(np.linalg.matrix_rank(matrix, floor)) if matrix.size else 0

    def follows(orders: int) -> bool:
        """Whether the argument is a function of the first derivatives of the measurements."""
        return rank(forms[:orders], gradient) == rank(forms[:orders])

    gradient = unit_rows(_gradient_of(problem, point, argument)[states])
    ranks = [rank(forms[:order]) for order in range(1, len(forms) + 1)]
    ranks = ranks[: ranks.index(ranks[-1]) + 1]
    r = int(np.argmax(enters.any(axis=1))) if enters.any() else None
    sensors, k, kind = forms.shape[1], None, None
    if sensors == 2:
        k = sum(n == 2 * order for order, n in enumerate(ranks, 1))
        if r is not None:
            # One sensor goes on to the remaining states while the other gives φ.
            split = k < len(forms) and any(
                rank(forms[:k], forms[k, i]) > 2 * k and enters[k, 1 - i] for i in (0, 1)
            )
            kind = 3 if r == k and ranks[-1] == 2 * k else 2 if r < k or (r == k and split) else 1

    verdict: Verdict = "not identifiable"
    if r is None:
        reason = f"No measurement depends on {name}."
    elif not follows(len(forms)):
        reason = f"The measurements do not tell {argument}, so no value of {name} can be placed."
    elif sensors > 2:
        verdict, reason = "identifiable", "Three or more measurements are the generic case."
    elif kind in (2, 3) or rank(forms[:r]) == ranks[-1]:
        verdict, reason = "identifiable", f"The measurements give both {name} and {argument}."
    elif follows(r):
        verdict = "identifiable on revisits"
        reason = (
            f"{name} can be traded against the start of a state that is not measured, until "
            f"{argument} comes back to a value that it had before."
        )
    else:
        reason = f"{name} can be traded against {argument}, which is not measured. Add a sensor."
    return FunctionClass(name, argument, verdict, reason, tuple(ranks), k, r, kind, method)


def _gradients(problem: Problem, point: GenericPoint, orders: int) -> tuple[Array, float, str]:
    """Scaled gradients by [order, sensor, state], their accuracy, and how they were found."""
    system, x, u = problem.system, point.x, point.inputs[0]
    exact = lie_gradients(problem, point._replace(inputs=point.inputs[:1]))
    if exact is not None:
        return exact[:, 0], RANK_FLOOR, "Lie derivatives"
    scaled = system.jacobian(x, u, point.t) * problem.scale / problem.scale[:, None]
    rows = [system.output_jacobian(x, u, point.t)[np.flatnonzero(point.sensors)] * problem.scale]
    while len(rows) < orders:
        rows.append(unit_rows(rows[-1] @ scaled))
    floor = EXCHANGE_FLOOR if system.has_derivatives else STEPPING_FLOOR
    return np.array(rows), floor, "the linearised model"


def _gradient_of(problem: Problem, point: GenericPoint, name: str) -> Array:
    if name in problem.priors:
        return np.eye(len(point.x))[list(problem.priors).index(name)]
    row = [output.name for output in problem.system.outputs].index(name)
    return problem.system.output_jacobian(point.x, point.inputs[0], point.t)[row] * problem.scale
