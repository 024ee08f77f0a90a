"""What a model says about its start: start values, on aliases too, and initial equations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from fmu_observers.modelica.equations import Equations, Memory
from fmu_observers.modelica.flat import Equation, FlatModel, Scalar, names_in
from fmu_observers.modelica.graph import column
from fmu_observers.modelica.lower.reduction import STATE_SELECTS
from fmu_observers.modelica.lower.solve import is_linear, solve
from fmu_observers.modelica.lower.symbols import (
    names_of,
    split_rate,
    substitute,
    substituted,
    time_derivative,
)
from fmu_observers.modelica.refusal import unsupported


class Offer(NamedTuple):
    """An initial equation that is used only if it can decide a state whose start it `replaces`."""

    equation: Equation
    replaces: Callable[[str], bool]


class Starts:
    """The conditions at the start, sorted by what they decide.

    Attributes:
        declared: the start of each state and input, if no equation decides it.
        chosen: the states for which the model itself gives that start.
        equations: the initial equations, and those that `fixed = true` stands for.
        discrete: the initial equations that give `pre` of a discrete variable its start.
        memory: the model's, with those starts.
    """

    def __init__(
        self,
        model: Equations,
        flat: FlatModel,
        initial: list[Equation],
        lags: Mapping[str, Equation],
        written: list[str],
    ) -> None:
        self._model, self._flat, self.lags = model, flat, lags
        scalars, states = flat.scalars, model.derivatives
        self.declared = {name: ca.SX(scalars[name].formula) for name in model.names("input")}
        self.declared |= {name: ca.SX(scalars[name].first_value) for name in states}
        for name, start in self.declared.items():
            if flat.varies(start):
                raise unsupported(f"a start of '{name}' that varies", scalars[name].span)
        self.chosen = {name for name in states if scalars[name].has_own_start}
        self._take_from_aliases()
        others = [
            one
            for name, one in scalars.items()
            if one.variability == "continuous" and name not in self.declared
        ]
        self.memory: dict[str, Memory] = dict(model.memory)
        self.discrete: list[Equation] = []
        self.equations = self._without_discrete([self._without_rates(one) for one in initial])
        self.equations += [_at_start(one) for one in others if one.is_fixed]
        hopeful = [one for one in others if one.has_own_start and not one.is_fixed]
        hopeful.sort(key=_wish, reverse=True)
        demoted = set(written)
        self.offers = [
            self._offer(one)
            for one in hopeful
            if one.name in demoted or one.state_select in ("prefer", "always")
        ]

    def following(self, name: str) -> bool:
        """Whether a start may use this symbol as it is when the FMU is initialised."""
        is_state = name in self._model.derivatives
        return name == "time" or (
            name in self.declared and not (is_state and names_in(self.declared[name]))
        )

    def _offer(self, scalar: Scalar) -> Offer:
        def replaces(name: str) -> bool:
            return name in self._model.derivatives and (
                name not in self.chosen or _wish(self._flat.scalars[name]) < _wish(scalar)
            )

        return Offer(_at_start(scalar), replaces)

    def _take_from_aliases(self) -> None:
        """Of a state and its aliases, the start given nearest to the model counts.

        A multiple of a state, or one with an offset, counts only if the state has no start at all.
        """
        flat, states = self._flat, self._model.derivatives
        if all(flat.scalars[name].is_fixed for name in states):
            return
        images = {name: (name, flat.scalars[name].symbol) for name in states}
        taken = {name: _standing(flat.scalars[name], is_exact=True) for name in states}
        for name, body in self._model.definitions.items():
            used = [one for one in names_in(body) if not _is_parameter(one, flat)]
            if len(used) != 1 or used[0] not in images:
                continue
            source, image = images[used[0]]
            if not is_linear(body, flat.scalars[used[0]].symbol):
                continue
            image = substitute(body, {used[0]: image})
            images[name] = source, image
            alias, state = flat.scalars[name], flat.scalars[source]
            is_exact = (image.dep(0) if image.is_op(ca.OP_NEG) else image).is_symbolic()
            counts = is_exact or (alias.has_own_start and state.start is None)
            if state.is_fixed or not counts or _standing(alias, is_exact) <= taken[source]:
                continue
            start = solve(Equation(image, ca.SX(alias.first_value), None), state.symbol)
            if (
                start is not None
                and not flat.varies(start)
                and abs(flat.at_defaults(start)) < 1e300
            ):
                self.declared[source], taken[source] = start, _standing(alias, is_exact)
                self.chosen |= {source} if alias.has_own_start else set()

    def _without_rates(self, equation: Equation) -> Equation:
        """With der() of a computed variable written out. Inputs hold still at the start."""
        model, flat = self._model, self._flat
        values = {}
        for name in names_of(equation):
            variable, order = split_rate(name)
            if not order or name in model.symbols:
                continue
            body = model.symbols[variable]
            for _ in range(order):
                body = model.resolve(body)
                if any(ca.depends_on(body, model.vector(loop.names)) for loop in model.loops):
                    what = f"{name} in an initial equation, where an algebraic loop gives it,"
                    raise unsupported(what, equation.span)
                rates = {f"der({x})": one for x, one in model.derivatives.items()}
                rates |= {f"der({u})": ca.SX(0) for u in model.names("input")}
                body = substitute(time_derivative(body, flat), rates)
            values[name] = body
        return substituted(equation, values)

    def _without_discrete(self, equations: list[Equation]) -> list[Equation]:
        """Take out those like `count = 3` or `pre(on) = true`, which the FMU evaluates itself."""
        waiting = {
            name
            for name, one in self.memory.items()
            if one.kind == "previous" and name.startswith("pre(")
            if not self._flat.scalars[name[4:-1]].is_fixed
        }
        rest = []
        for equation in equations:
            target, value = equation[:2]
            if not self._flat.varies(target):
                target, value = value, target
            name = self._previous_of(target, waiting)
            if name is None:
                rest.append(equation)
                continue
            waiting.remove(name)
            self.memory[name] = self.memory[name]._replace(start=value)
            self.discrete.append(equation)
        return rest

    def _previous_of(self, target: ca.SX, waiting: set[str]) -> str | None:
        while target.is_symbolic():
            for name in (target.name(), f"pre({target.name()})"):
                if name in waiting:
                    return name
            target = self._model.definitions.get(target.name(), ca.SX(0))
        return None


def with_needed_memory(model: Equations, extra: list[ca.SX]) -> Equations:
    """Without the memory that nothing uses, such as that of comparisons in assertions."""
    bodies = [*model.definitions.values(), *model.derivatives.values(), *model.jumps.values()]
    waiting = names_in(column([*bodies, *(loop.residuals for loop in model.loops), *extra]))
    needed = set()
    while waiting:
        if (name := waiting.pop()) in model.memory and name not in needed:
            needed.add(name)
            waiting += names_in(ca.vertcat(model.memory[name].update, model.memory[name].start))
    return replace(
        model,
        symbols={
            n: one for n, one in model.symbols.items() if n in needed or n not in model.memory
        },
        memory={name: one for name, one in model.memory.items() if name in needed},
        discrete=model.discrete if needed else (),
    )


def _at_start(scalar: Scalar) -> Equation:
    return Equation(scalar.symbol, ca.SX(scalar.first_value), scalar.span)


def _wish(scalar: Scalar) -> int:
    return STATE_SELECTS.index(scalar.state_select)


def _standing(scalar: Scalar, is_exact: bool) -> tuple[bool, bool, bool, int]:
    """The greater, the more the scalar's start counts."""
    is_own = scalar.has_own_start
    return is_own, scalar.start is not None, is_exact, -scalar.start_depth if is_own else 0


def _is_parameter(name: str, flat: FlatModel) -> bool:
    return name in flat.scalars and flat.scalars[name].is_parameter
