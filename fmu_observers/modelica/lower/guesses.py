"""First guesses for the unknowns of algebraic loops."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence

from fmu_observers.common.variables import Variable
from fmu_observers.modelica.flat import Equation, FlatModel
from fmu_observers.modelica.lower.attributes import bounds_and_nominal
from fmu_observers.modelica.lower.solve import solve
from fmu_observers.modelica.lower.symbols import names_of, substituted


class Guesses:
    """Each variable's start. One without takes it through an equation of just two variables, as
    `H` does from `pH` in `H = 10^(-pH)`."""

    def __init__(self, equations: Sequence[Equation], flat: FlatModel) -> None:
        self._flat = flat
        links = defaultdict(list)
        for equation in equations:
            scalars = map(flat.scalars.get, names_of(equation))
            pair = [one for one in scalars if not (one and one.is_parameter)]
            if len(pair) == 2 and pair[0] and pair[1]:
                links[pair[0].name].append((pair[1], equation))
                links[pair[1].name].append((pair[0], equation))
        self._starts = {
            name: flat.at_defaults(flat.scalars[name].first_value)
            for name in links
            if flat.scalars[name].has_own_start and not flat.varies(flat.scalars[name].start)
        }
        waiting = deque(self._starts)
        while waiting:
            name = waiting.popleft()
            for other, equation in links[name]:
                if other.name in self._starts:
                    continue
                found = solve(substituted(equation, {name: self._starts[name]}), other.symbol)
                if found is not None and math.isfinite(start := flat.at_defaults(found)):
                    self._starts[other.name] = start
                    waiting.append(other.name)

    def of(self, name: str, *, is_linear: bool) -> Variable:
        """With a scale, and with bounds unless there is just one root anyway."""
        scalar = self._flat.scalars.get(name)
        if scalar is None or is_linear:
            return Variable(name, "computed", 0.0, nominal=1.0)
        low, high, nominal = bounds_and_nominal(scalar, self._flat)
        start = self._starts.get(name)
        if start is None:
            start = self._flat.at_defaults(scalar.first_value)
        start = min(max(start, low), high)
        scale = nominal or abs(start) or 1.0
        return Variable(name, "computed", start, nominal=scale, min=low, max=high)
