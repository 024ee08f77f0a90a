"""Every variable's value at time 0, for the parameters and inputs in the model's file."""

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi as ca

from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.graph import column
from fmu_observers.modelica.lower.roots import find_root
from fmu_observers.modelica.lower.symbols import substitute


class StartPoint:
    """Values by name, which grow as loops and memory are worked out.

    Attributes:
        unsolved: the places of the loops for which no solution was found.
    """

    def __init__(self, model: Equations, values: Mapping[str, float]) -> None:
        self.model, self.values = model, {"time": 0.0, **values}
        self.unsolved: list[int] = []

    def numbers(self, expressions: Mapping[str, ca.SX]) -> dict[str, float]:
        resolved = self.model.resolve(column(expressions.values()))
        symbols = ca.symvar(resolved)
        function = ca.Function("start", [column(symbols)], [resolved])
        found = function([self.values[one.name()] for one in symbols]).elements()
        return dict(zip(expressions, found, strict=True))

    def complete(self, guesses: Mapping[str, float]) -> None:
        """Work out the rest from the states, inputs and parameters, and put all in `model`.

        Args:
            guesses: for unknowns of loops, better ones than their starts.
        """
        model, values = self.model, self.values
        values |= dict.fromkeys(model.memory, 0.0)
        starts = {name: one.start for name, one in model.memory.items()}
        # As in the FMU, until the memory agrees with itself.
        for _ in range(20 + len(starts)):
            self._solve_loops(guesses)
            memory = self.numbers(starts) if starts else {}
            if all(repr(values[name]) == repr(value) for name, value in memory.items()):
                break
            values |= memory
        values |= self.numbers({name: model.symbols[name] for name in model.definitions})
        variables = {
            name: replace(one, start=values[name] if math.isfinite(values[name]) else math.nan)
            for name, one in model.variables.items()
        }
        loops = [
            loop._replace(unknowns=[replace(w, start=values[w.name]) for w in loop.unknowns])
            for loop in model.loops
        ]
        held = {name: one._replace(default=values[name]) for name, one in model.memory.items()}
        self.model = replace(model, variables=variables, loops=loops, memory=held)

    def _solve_loops(self, guesses: Mapping[str, float]) -> None:
        model, self.unsolved = self.model, []
        if not model.loops:
            return
        resolved, offset = model.resolve(column(loop.residuals for loop in model.loops)), 0
        for place, loop in enumerate(model.loops):
            residuals = resolved[offset : offset + len(loop.unknowns)]
            offset += len(loop.unknowns)
            for name in loop.names:
                self.values.pop(name, None)
            given = substitute(residuals, self.values)
            first = [replace(w, start=guesses.get(w.name, w.start)) for w in loop.unknowns]
            root = find_root(given, model.vector(loop.names), first)
            if root is None:
                self.unsolved.append(place)
            found = [one.start for one in loop.unknowns] if root is None else root.tolist()
            self.values |= dict(zip(loop.names, found, strict=True))
