"""A model's equations in the order of evaluation, for a good choice of states."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.modelica.equations import AlgebraicLoop
from fmu_observers.modelica.flat import Equation, FlatModel
from fmu_observers.modelica.graph import column
from fmu_observers.modelica.lower.dynamics import ExpandedModel, Remark
from fmu_observers.modelica.lower.guesses import Guesses
from fmu_observers.modelica.lower.matching import Block, blocks, incidence
from fmu_observers.modelica.lower.reduction import (
    Selection,
    as_written,
    highest_orders,
    reduce_index,
)
from fmu_observers.modelica.lower.solve import solve
from fmu_observers.modelica.lower.symbols import names_of, split_rate
from fmu_observers.modelica.lower.tearing import Coupled, Torn
from fmu_observers.modelica.refusal import EXPORT, Fault, Span, unsupported

# Newton's method factors a dense matrix of these.
MAX_LOOP_UNKNOWNS = 200


class Sorted(NamedTuple):
    """The solution for all that is no state, derivatives included.

    Attributes:
        definitions: each uses only those before it, and the unknowns of loops.
        written: the variables that stand under der() in the model.
    """

    states: list[str]
    definitions: dict[str, ca.SX]
    loops: list[AlgebraicLoop]
    written: list[str]


def sort(dynamics: ExpandedModel, flat: FlatModel, remark: Remark) -> Sorted:
    """Choose the states, and solve for the rest."""
    return _Sorter(dynamics, flat, remark).choose()


class _Sorter:
    def __init__(self, dynamics: ExpandedModel, flat: FlatModel, remark: Remark) -> None:
        self._dynamics, self._flat, self._remark = dynamics, flat, remark
        variables = [
            x for x in flat.scalars.values() if not x.is_parameter and x.causality != "input"
        ]
        self._discrete = [one.name for one in variables if one.variability == "discrete"]
        continuous = [one.name for one in variables if one.variability == "continuous"]
        self._orders = highest_orders(dynamics.continuous + dynamics.discrete, continuous)

    def choose(self) -> Sorted:
        """A model that is explicit as written keeps its states, whatever `stateSelect` says."""
        flat, equations, orders = self._flat, self._dynamics.continuous, self._orders
        jumping = {one.name for one in self._dynamics.reinits}
        wishes = {name: flat.scalars[name].state_select for name in orders}
        wanted = jumping | {name for name in orders if wishes[name] in ("prefer", "always")}
        plain = None
        if all(orders.get(name) for name in jumping):
            plain = self._solve(as_written(equations, orders), is_last=False)
        if plain and not (plain.loops and wanted - set(plain.states)):
            return plain
        self._check_counts()
        if wanted - jumping:
            # A wish fails if it needs the derivative of an input, for one.
            with contextlib.suppress(Fault):
                if found := self._solve(reduce_index(equations, orders, wanted, jumping, flat)):
                    return found
        found = plain or self._solve(reduce_index(equations, orders, jumping, jumping, flat))
        assert found is not None
        return found

    def _check_counts(self) -> None:
        """Each variable needs an equation, for itself or for a derivative."""
        equations = self._dynamics.continuous + self._dynamics.discrete
        names = [*self._orders, *self._discrete]
        place = {name: k for k, name in enumerate(names)}
        used = ({split_rate(name)[0] for name in names_of(one)} for one in equations)
        pattern = [[place[name] for name in row if name in place] for row in used]
        self._check_square(blocks(pattern, len(names)), equations, names)
        for equation in self._dynamics.continuous:
            if self._orders.keys().isdisjoint(split_rate(name)[0] for name in names_of(equation)):
                raise _changes_between_events(names_of(equation), equation.span, self._flat)

    def _check_square(
        self, found: list[Block], equations: Sequence[Equation], names: list[str]
    ) -> None:
        spare = [k for rows, columns in found if len(rows) > len(columns) for k in rows]
        lacking = [names[k] for rows, columns in found if len(rows) < len(columns) for k in columns]
        undecided = f"no equation is left to decide {listing(lacking)}"
        advice = "Give each variable one equation, or declare it `parameter` or `input`."
        if len(equations) != len(names):
            advice = f"There are {len(equations)} equations for {len(names)} unknowns. {advice}"
        if spare:
            also = f", while {undecided}" if lacking else ""
            raise Fault(
                f"this equation is one too many{also}. {advice}",
                equations[max(spare)].span,
            )
        if lacking:
            raise Fault(
                f"{undecided}. {advice}", self._flat.scalars[split_rate(lacking[0])[0]].span
            )

    def _solve(self, selection: Selection, *, is_last: bool = True) -> Sorted | None:
        """None if the equations do not match the unknowns, and another choice is still to come."""
        flat, equations = self._flat, selection.equations + self._dynamics.discrete
        place = {name: k for k, name in enumerate(flat.scalars)}
        names = sorted(selection.unknowns + self._discrete, key=lambda n: place[split_rate(n)[0]])
        found = blocks(incidence(equations, names), len(names))
        if not is_last and any(len(rows) != len(columns) for rows, columns in found):
            return None
        self._check_square(found, equations, names)
        self._check_inputs(equations)
        written = [name for name, order in self._orders.items() if order]
        result = Sorted(selection.states, {}, [], written)
        constraints = set(map(id, selection.constraints))
        for rows, columns in found:
            block, members = (
                [equations[k] for k in sorted(rows)],
                [names[k] for k in sorted(columns)],
            )
            n_discrete = sum(map(self._is_discrete, members))
            if n_discrete > sum(k >= len(selection.equations) for k in rows):
                raise _changes_between_events(members, block[0].span, flat)
            torn, is_linear = self._solve_block(block, members)
            result.definitions.update(torn.definitions)
            if torn.unknowns:
                result.loops.append(self._loop(torn, members, is_linear, block[0].span))
                if not is_linear and not constraints.isdisjoint(map(id, block)):
                    self._remark_on_branch(result.loops[-1], block[0].span)
        return result

    def _is_discrete(self, name: str) -> bool:
        return name in self._flat.scalars and self._flat.scalars[name].variability == "discrete"

    def _check_inputs(self, equations: list[Equation]) -> None:
        inputs = {name for name, one in self._flat.scalars.items() if one.causality == "input"}
        for equation in equations if inputs & self._flat.rates.keys() else ():
            for name, order in map(split_rate, names_of(equation)):
                if order and name in inputs:
                    raise Fault(
                        f"this equation needs der() of an input, '{name}', which a log does not "
                        f"give. Pass the input through a short lag, or make its rate the input. "
                        f"Or: {EXPORT}",
                        equation.span,
                    )

    def _solve_block(self, block: list[Equation], names: list[str]) -> tuple[Torn, bool]:
        """The solution, and whether the block is linear."""
        flat, span = self._flat, block[0].span
        unknowns = [
            flat.scalars[n].symbol if n in flat.scalars else flat.rate(n[4:-1]) for n in names
        ]
        if len(block) == 1 and (solution := solve(block[0], unknowns[0])) is not None:
            return Torn({names[0]: solution}), True
        if whole := [n for n in names if n in flat.scalars and flat.scalars[n].type != "Real"]:
            raise Fault(
                f"{listing(whole)} is part of an algebraic loop, which only Real variables can "
                f"be. Give it an equation of its own, with pre() of what follows from it. "
                f"Or: {EXPORT}",
                span,
            )
        coupled = Coupled(block, unknowns, flat)
        if not coupled.has_fixed_coefficients:
            return coupled.torn(), coupled.is_linear
        if (definitions := coupled.eliminated()) is None:
            raise Fault(
                f"the equations for {listing(names)} are singular, and have no single solution. "
                "Look for one that repeats others, for a parameter that is zero, or for a level "
                "that nothing fixes, as in a circuit with no ground.",
                span,
            )
        return Torn(definitions), True

    @cached_property
    def _guesses(self) -> Guesses:
        return Guesses(self._dynamics.continuous, self._flat)

    def _loop(
        self, torn: Torn, members: list[str], is_linear: bool, span: Span | None
    ) -> AlgebraicLoop:
        if len(torn.unknowns) > MAX_LOOP_UNKNOWNS:
            raise unsupported(
                f"the algebraic loop in {listing(members, 6)}, which leaves "
                f"{len(torn.unknowns):,} unknowns where the limit is {MAX_LOOP_UNKNOWNS},",
                span,
            )
        unknowns = [self._guesses.of(one.name(), is_linear=is_linear) for one in torn.unknowns]
        return AlgebraicLoop(unknowns, column(torn.residuals), members)

    def _remark_on_branch(self, loop: AlgebraicLoop, span: Span | None) -> None:
        self._remark(
            f"this equation ties states together, so {listing(loop.names)} is solved from it and "
            "is no state. That choice is kept for the whole run: results are wrong after a point "
            "where two of its solutions meet, as where a pendulum passes the horizontal. If that "
            "can happen, choose other states with `stateSelect`.",
            span,
        )


def _changes_between_events(names: list[str], span: Span | None, flat: FlatModel) -> Fault:
    discrete = [n for n in names if n in flat.scalars and flat.scalars[n].variability == "discrete"]
    return Fault(
        f"this equation would change the discrete {listing(discrete)} with no event. Put it in a "
        "when-clause, or take its comparison out of noEvent() or a function.",
        span,
    )
