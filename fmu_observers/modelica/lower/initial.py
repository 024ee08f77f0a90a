"""Initial equations solved for the states' start values and the free parameters."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.common.variables import Variable
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.flat import Equation, FlatModel, names_in
from fmu_observers.modelica.graph import column
from fmu_observers.modelica.lower.attributes import bounds_and_nominal, is_free
from fmu_observers.modelica.lower.matching import augment, blocks, incidence
from fmu_observers.modelica.lower.roots import find_root
from fmu_observers.modelica.lower.solve import solve
from fmu_observers.modelica.lower.starts import Offer, Starts
from fmu_observers.modelica.lower.symbols import names_of, substitute, substituted
from fmu_observers.modelica.lower.tearing import Coupled
from fmu_observers.modelica.refusal import EXPORT, Fault, Span


class Decided(NamedTuple):
    """What the initial equations give.

    Attributes:
        values: for states and free parameters, an expression of parameters.
        roots: the same for the unknowns of loops that had to be solved with them.
        frozen: those that hold for the values in the file only, each with its place.
        spare: the equations that were left with nothing to decide.
    """

    values: dict[str, ca.SX]
    roots: dict[str, ca.SX]
    frozen: dict[str, Span | None]
    spare: list[Equation]


def solve_initial(starts: Starts, model: Equations, flat: FlatModel) -> Decided:
    """Decide what is not fixed. The states left over keep their declared start.

    Args:
        model: with its loops and memory evaluated at a first guess, and with a definition for
            each parameter that may hide a free one.
    """
    return _Initialiser(starts, model, flat).solve()


class _Initialiser:
    def __init__(self, starts: Starts, model: Equations, flat: FlatModel) -> None:
        self._starts, self._model, self._flat = starts, model, flat
        self._guesses = {one.name: one for loop in model.loops for one in loop.unknowns}
        self._known = {**starts.declared, "time": ca.SX(0)}
        # Memory that follows from parameters stays an expression, and the rest is a number.
        self._steady = {
            n: one.start for n, one in model.memory.items() if not flat.varies(one.start)
        }
        self._known |= {name: ca.SX(one.default) for name, one in model.memory.items()}
        self._solved: dict[str, ca.SX] = {}
        self._frozen: dict[str, Span | None] = {}

    def solve(self) -> Decided:
        starts, flat = self._starts, self._flat
        given = [*starts.equations, *starts.lags.values()]
        resolved = self._resolved([*given, *(offer.equation for offer in starts.offers)])
        required, offered = resolved[: len(given)], resolved[len(given) :]
        loops = self._loop_equations(resolved)
        free = [name for name, scalar in flat.scalars.items() if is_free(scalar)]
        states = [name for name in self._model.derivatives if not flat.scalars[name].is_fixed]
        # What has nothing else to decide it is offered first.
        states.sort(key=lambda name: (name not in starts.lags, name in starts.chosen))
        unknowns = [*self._guesses, *free, *states]
        equations = [*loops, *required, *offered]
        pattern = incidence(equations, unknowns)
        partners = _match(pattern, len(loops), len(required), unknowns, starts.offers)

        rows, names = sorted(partners), [unknowns[j] for j in sorted(partners.values())]
        for name in names:
            self._known.pop(name, None)
        self._known |= {n: ca.SX(w.start) for n, w in self._guesses.items() if n not in names}
        matched = [equations[i] for i in rows]
        for places, columns in blocks(incidence(matched, names), len(names)):
            self._solve_block([matched[i] for i in places], [names[j] for j in columns])
        return Decided(
            {name: value for name, value in self._solved.items() if name not in self._guesses},
            {name: value for name, value in self._solved.items() if name in self._guesses},
            {name: span for name, span in self._frozen.items() if name not in self._guesses},
            [one for i, one in enumerate(given, len(loops)) if i not in partners],
        )

    def _resolved(self, equations: Sequence[Equation]) -> list[Equation]:
        """In terms of states, inputs, parameters, time, memory and the unknowns of loops."""
        sides = self._model.resolve(column(side for one in equations for side in one[:2]))
        if self._steady:
            sides = self._model.resolve(substitute(sides, self._steady))
        return [
            Equation(sides[2 * k], sides[2 * k + 1], one.span) for k, one in enumerate(equations)
        ]

    def _loop_equations(self, equations: list[Equation]) -> list[Equation]:
        """Those of the loops that the equations use."""
        loops = self._model.loops
        every = [
            Equation(r, ca.SX(0), None) for loop in loops for r in ca.vertsplit(loop.residuals)
        ]
        every = self._resolved(every) if every else []
        used = {name: one.span for one in equations for name in names_of(one)}
        needed: list[Equation] = []
        for loop in reversed(loops):
            own = [every.pop() for _ in loop.unknowns]
            if spans := [used[name] for name in loop.names if name in used]:
                needed += [one._replace(span=spans[0]) for one in own]
                used |= {name: spans[0] for one in own for name in names_of(one)}
        return needed

    def _solve_block(self, block: list[Equation], names: list[str]) -> None:
        span, unknowns = block[0].span, [self._model.symbols[name] for name in names]
        used = {name for one in block for name in names_of(one)}
        block = [substituted(one, self._solved) for one in block]
        known = self._known
        if len(block) == 1 and names[0] in self._starts.lags:
            # A delay starts from its signal as it is then, whatever the inputs and states are.
            follows = self._starts.following
            known = {n: known[n] for n in names_of(block[0]) if n in known and not follows(n)}
            used &= known.keys() - self._starts.declared.keys() | self._guesses.keys()
        block = [substituted(one, known) for one in block]
        solution = self._in_closed_form(block, unknowns)
        if (
            solution is None
            or used & known.keys()
            or used & self._guesses.keys() & self._frozen.keys()
        ):
            self._frozen |= dict.fromkeys(names, span)
        self._solved |= solution or self._in_numbers(block, names)

    def _in_closed_form(
        self, block: list[Equation], unknowns: list[ca.SX]
    ) -> dict[str, ca.SX] | None:
        if len(block) == 1:
            solution = solve(block[0], unknowns[0])
            return None if solution is None else {unknowns[0].name(): solution}
        coupled = Coupled(block, unknowns, self._flat)
        found = coupled.eliminated() if coupled.has_fixed_coefficients else None
        inlined: dict[str, ca.SX] = {}
        for name, body in (found or {}).items():
            inlined[name] = substitute(body, inlined)
        return inlined or None

    def _in_numbers(self, block: list[Equation], names: list[str]) -> dict[str, ca.SX]:
        residuals = column(one.left - one.right for one in block)
        residuals = substitute(residuals, self._defaults(residuals, names))
        root = find_root(residuals, self._model.vector(names), list(map(self._guess, names)))
        if root is None:
            raise Fault(
                f"the initial equations for {listing(names)} could not be solved. Give start "
                f"values nearer the solution. Or: {EXPORT}",
                block[0].span,
            )
        return {name: ca.SX(x) for name, x in zip(names, root, strict=True)}

    def _defaults(self, expressions: ca.SX, unknowns: Collection[str]) -> Mapping[str, float]:
        others = set(names_in(expressions)) - set(unknowns)
        return {name: self._flat.at_defaults(self._flat.scalars[name].symbol) for name in others}

    def _guess(self, name: str) -> Variable:
        if name in self._guesses:
            return self._guesses[name]
        scalar = self._flat.scalars[name]
        low, high, nominal = bounds_and_nominal(scalar, self._flat)
        start = self._flat.at_defaults(self._starts.declared.get(name, scalar.first_value))
        return Variable(name, "state", start, nominal=nominal, min=low, max=high)


def _match(
    pattern: list[list[int]],
    n_residuals: int,
    n_required: int,
    unknowns: list[str],
    offers: Sequence[Offer],
) -> dict[int, int]:
    """The unknown of each equation that gets one. Earlier unknowns are served first.

    The equations are the residuals of loops, the required ones and the offers, in this order.
    """
    users: list[list[int]] = [[] for _ in unknowns]
    by_equation: dict[int, int] = {}
    # An equation that has an unknown keeps one, so the residuals come first: they must all hold.
    for rows in (range(n_residuals), range(n_residuals, n_residuals + n_required)):
        for i in rows:
            for j in pattern[i]:
                users[j].append(i)
        for j in sorted(set(range(len(unknowns))) - set(by_equation.values())):
            if len(by_equation) < rows.stop:
                augment(j, users.__getitem__, by_equation)
    by_unknown = {j: i for i, j in by_equation.items()}

    def gives_way(offer: Offer, j: int) -> bool:
        return offer.replaces(unknowns[j])

    for i, offer in enumerate(offers, n_residuals + n_required):
        augment(i, pattern.__getitem__, by_unknown, partial(gives_way, offer))
    return {i: j for j, i in by_unknown.items()}
