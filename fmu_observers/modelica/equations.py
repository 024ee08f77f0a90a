"""A model as explicit, sorted equations over CasADi symbols."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import casadi as ca

from fmu_observers.common.variables import Variable


@dataclass(frozen=True, eq=False)
class Equations:
    """`der(state) = derivatives[state]`, where each computed variable has a definition.

    Definitions stay apart from the derivatives so that a study can replace one (a rate law,
    say) by an unknown.

    Attributes:
        variables: every scalar by name, in the order of declaration.
        symbols: a scalar `SX` symbol for each variable.
        definitions: an expression for each computed variable (parameters that follow from
            others among them), ordered so that each uses only the ones before it.
        derivatives: an expression for each state, in the order of the state vector.
        starts: for the states whose start follows from parameters, that expression.
    """

    name: str
    description: str
    variables: Mapping[str, Variable]
    time: ca.SX
    symbols: Mapping[str, ca.SX]
    definitions: Mapping[str, ca.SX]
    derivatives: Mapping[str, ca.SX]
    starts: Mapping[str, ca.SX]

    def names(self, role: str) -> list[str]:
        """The names of the variables with that role."""
        return [name for name, variable in self.variables.items() if variable.role == role]

    def vector(self, names: Collection[str]) -> ca.SX:
        """The symbols of `names` as a column."""
        return ca.vertcat(ca.SX(0, 1), *(self.symbols[name] for name in names))

    def resolve(self, expression: ca.SX, free: Collection[str] = ()) -> ca.SX:
        """`expression` with each computed variable outside `free` replaced by its definition."""
        names = [name for name in self.definitions if name not in free]
        if not names:
            return expression
        bodies = ca.vertcat(*(self.definitions[name] for name in names))
        _, (resolved,) = ca.substitute_inplace([self.vector(names)], [bodies], [expression], False)
        return resolved
