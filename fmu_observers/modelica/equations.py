"""A model as sorted equations over CasADi symbols."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.common.variables import Variable

MemoryKind = Literal["switch", "previous", "left"]


class AlgebraicLoop(NamedTuple):
    """Unknowns that make the residuals zero, and have no closed form.

    Attributes:
        unknowns: each with its value at the model's start, its scale and its bounds.
        residuals: a column, in terms of the unknowns and of what is known before the loop.
        members: every variable that the loop decides, those that follow from `unknowns` too.
    """

    unknowns: Sequence[Variable]
    residuals: ca.SX
    members: Sequence[str]

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.unknowns]


class Memory(NamedTuple):
    """A value that changes at events only.

    | kind | holds | takes `update` |
    |---|---|---|
    | left | `pre` of a continuous variable | first, in each round of an event |
    | switch | a comparison, or a `floor` | next, until no switch changes |
    | previous | `pre` of anything discrete | last; a change calls for another round |

    Attributes:
        start: what it is during initialisation.
        default: that number, for the values in the model's file.
    """

    kind: MemoryKind
    update: ca.SX
    start: ca.SX
    default: float = 0.0


@dataclass(frozen=True, eq=False)
class Equations:
    """`der(state) = derivatives[state]`, where a definition or a loop gives each computed variable.

    Definitions stay apart from the derivatives so that a study can replace one (a rate law,
    say) by an unknown.

    Attributes:
        variables: every scalar by name, in the order of declaration.
        symbols: a scalar `SX` symbol for each variable, each unknown of a loop, and the memory.
        definitions: an expression for each computed variable (parameters that follow from
            others among them), ordered so that each uses only the ones before it.
        derivatives: an expression for each state, in the order of the state vector.
        starts: for the states whose start follows from parameters, that expression. The lags of
            a delay start from its signal, and so from inputs and other states too.
        loops: ordered so that each uses only the ones before it.
        jumps: for the states that events set, their value after a round of an event.
        discrete: the computed variables that change at events only.
        files: those that tables were read from. They are not stored.
    """

    name: str
    description: str
    variables: Mapping[str, Variable]
    time: ca.SX
    symbols: Mapping[str, ca.SX]
    definitions: Mapping[str, ca.SX]
    derivatives: Mapping[str, ca.SX]
    starts: Mapping[str, ca.SX]
    loops: Sequence[AlgebraicLoop] = ()
    memory: Mapping[str, Memory] = field(default_factory=dict)
    jumps: Mapping[str, ca.SX] = field(default_factory=dict)
    discrete: Collection[str] = ()
    files: Sequence[Path] = ()

    @property
    def why_not_explicit(self) -> str:
        """What keeps `resolve` from giving functions of states, settings and time; or nothing."""
        if self.loops:
            return f"has an algebraic loop in {listing(self.loops[0].members, 6)}"
        if self.memory:
            changed = [*self.discrete, *self.jumps]
            return "has events" + (f" that change {listing(changed, 6)}" if changed else "")
        return ""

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
