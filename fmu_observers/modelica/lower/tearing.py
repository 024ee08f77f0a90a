"""A block of coupled equations: solved where it is linear, and else cut down to a few unknowns."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from fmu_observers.modelica.flat import Equation, FlatModel
from fmu_observers.modelica.graph import column
from fmu_observers.modelica.lower.linear import Coefficients, eliminate
from fmu_observers.modelica.lower.solve import is_linear, solve
from fmu_observers.modelica.lower.symbols import substitute

# Rounding errors can grow with each equation that joins two unknowns, as in a shooting method.
MAX_JOINS = 6
# A poor guess grows faster still through nonlinear ones, so each counts as so many.
CURVED_JOIN = 3


class Torn(NamedTuple):
    """`definitions` in their order, which may use `unknowns`; those make `residuals` zero."""

    definitions: dict[str, ca.SX]
    unknowns: Sequence[ca.SX] = ()
    residuals: Sequence[ca.SX] = ()


class Coupled:
    """As many equations as unknowns.

    Attributes:
        is_linear: whether they are linear in the unknowns.
        has_fixed_coefficients: whether, moreover, parameters alone give the coefficients.
    """

    def __init__(
        self, equations: Sequence[Equation], unknowns: Sequence[ca.SX], flat: FlatModel
    ) -> None:
        self._equations, self._unknowns, self._flat = equations, unknowns, flat
        self._residuals = [one.left - one.right for one in equations]
        place = {one.name(): j for j, one in enumerate(unknowns)}
        self._rows: list[list[int]] = []
        self._fixed: Coefficients = []
        self._curved = [0] * len(unknowns)
        self._curved_rows: set[int] = set()
        for i, residual in enumerate(self._residuals):
            row = [place[one.name()] for one in ca.symvar(residual) if one.name() in place]
            own, fixed = column(unknowns[j] for j in row), {}
            slopes = ca.horzsplit(ca.densify(ca.jacobian(residual, own))) if row else []
            for j, slope in zip(row, slopes, strict=True):
                if ca.depends_on(slope, own) or not is_linear(residual, unknowns[j]):
                    self._curved_rows.add(i)
                    self._curved[j] += 1
                elif not flat.varies(slope):
                    fixed[j] = slope
            self._rows.append(row)
            self._fixed.append(fixed)
        self.is_linear = not self._curved_rows
        self.has_fixed_coefficients = list(map(len, self._fixed)) == list(map(len, self._rows))

    def eliminated(self) -> dict[str, ca.SX] | None:
        """The solution where the coefficients are fixed; None if they are singular."""
        return eliminate(self._fixed, column(self._residuals), self._unknowns, self._flat)

    def torn(self) -> Torn:
        """Take a few unknowns as given, so that the others follow one by one."""
        torn, steps = self._tear()
        definitions: dict[str, ca.SX] = {}
        inlined: dict[str, ca.SX] = {}
        for i, j in steps.items():
            name, body = self._unknowns[j].name(), solve(self._equations[i], self._unknowns[j])
            definitions[name], inlined[name] = body, substitute(body, inlined)
        unknowns = [self._unknowns[j] for j in torn]
        left = [substitute(one, inlined) for i, one in enumerate(self._residuals) if i not in steps]
        if self.is_linear and len(torn) <= 2:
            return Torn(_by_cramer(column(left), unknowns) | definitions)
        return Torn(definitions, unknowns, left)

    def _tear(self) -> tuple[list[int], dict[int, int]]:
        """The torn unknowns, and in order, the equations with the unknown that each gives."""
        users: list[list[int]] = [[] for _ in self._unknowns]
        for i, row in enumerate(self._rows):
            for j in row:
                users[j].append(i)

        def merit(j: int) -> tuple[int, ...]:
            """A start tells which root is meant, so it should be Newton's first guess."""
            scalar = self._flat.scalars.get(self._unknowns[j].name())
            start = scalar.has_own_start + (scalar.start is not None) if scalar else 0
            has_start = 0 if self.is_linear else start
            return has_start == 2, self._curved[j] > 0, has_start, self._curved[j], len(users[j])

        open_counts = list(map(len, self._rows))
        joins: dict[int, int] = {}
        torn, steps = [], {}
        for candidate in sorted(range(len(users)), key=merit, reverse=True):
            if candidate in joins:
                continue
            torn.append(candidate)
            joins[candidate] = 0
            waiting = deque([candidate])
            while waiting:
                for i in users[waiting.popleft()]:
                    open_counts[i] -= 1
                    rest = (
                        [j for j in self._rows[i] if j not in joins] if open_counts[i] == 1 else []
                    )
                    if not rest or not self._gives(i, rest[0]):
                        continue
                    before = [joins[j] for j in self._rows[i] if j in joins]
                    cost = CURVED_JOIN if i in self._curved_rows else 1
                    depth = max(before) + cost * (len(before) > 1)
                    if depth <= MAX_JOINS:
                        steps[i], joins[rest[0]] = rest[0], depth
                        waiting.append(rest[0])
        return torn, steps

    def _gives(self, i: int, j: int) -> bool:
        """Whether the equation can be solved for the unknown with no risk of a zero divisor."""
        return j in self._fixed[i] and self._flat.at_defaults(self._fixed[i][j]) != 0


def _by_cramer(residuals: ca.SX, unknowns: list[ca.SX]) -> dict[str, ca.SX]:
    """One or two linear equations, with no pivot that could vanish."""
    w = column(unknowns)
    A = ca.densify(ca.jacobian(residuals, w, {"allow_reverse": False}))
    A, b = (ca.substitute(one, w, ca.SX.zeros(len(unknowns))) for one in (A, -residuals))
    if len(unknowns) == 1:
        return {unknowns[0].name(): b / A}
    determinant = A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0]
    return {
        unknowns[0].name(): (b[0] * A[1, 1] - A[0, 1] * b[1]) / determinant,
        unknowns[1].name(): (A[0, 0] * b[1] - b[0] * A[1, 0]) / determinant,
    }
