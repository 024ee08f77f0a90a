"""The syntax tree of Modelica. Two expressions or modifiers are equal if they read alike."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from fmu_observers.modelica.refusal import Span


@dataclass
class Syntax:
    span: Span = field(compare=False, repr=False)


Subscripts = tuple[Syntax | None, ...]
"""None stands for a colon."""
Iterators = tuple[tuple[str, Syntax | None], ...]
"""Each index with its range, which may be left to the subscripts that use it."""
Clauses = list[Syntax]
"""Equations or statements."""


@dataclass
class LiteralValue(Syntax):
    value: float | str | bool


@dataclass
class NamePart(Syntax):
    name: str
    subscripts: Subscripts = ()


@dataclass
class DottedName(Syntax):
    parts: tuple[NamePart, ...]
    is_global: bool = False

    def __str__(self) -> str:
        return ".".join(part.name for part in self.parts)


@dataclass
class FunctionCall(Syntax):
    """With `is_partial`, as in `function f(a = 1)`, the function with some inputs bound."""

    function: DottedName
    arguments: list[Syntax]
    named: dict[str, Syntax]
    is_partial: bool = False
    is_reduction: bool = False


@dataclass
class UnaryOperation(Syntax):
    operator: str
    operand: Syntax


@dataclass
class OperatorChain(Syntax):
    """Operators of one precedence, from left to right. A long sum is thus not a deep tree."""

    first: Syntax
    links: list[tuple[str, Syntax]]


@dataclass
class IfExpression(Syntax):
    condition: Syntax
    then: Syntax
    otherwise: Syntax


@dataclass
class RangeExpression(Syntax):
    start: Syntax
    step: Syntax | None
    stop: Syntax


@dataclass
class ArrayExpression(Syntax):
    elements: list[Syntax]


@dataclass
class MatrixExpression(Syntax):
    rows: list[list[Syntax]]


@dataclass
class Comprehension(Syntax):
    body: Syntax
    iterators: Iterators


@dataclass
class Subscripted(Syntax):
    array: Syntax
    subscripts: Subscripts


@dataclass
class OutputList(Syntax):
    targets: list[Syntax | None]


@dataclass
class LastIndex(Syntax):
    """`end` in a subscript."""


@dataclass
class Equality(Syntax):
    """An equation, or in an algorithm an assignment."""

    left: Syntax
    right: Syntax


@dataclass
class ConnectClause(Syntax):
    first: DottedName
    second: DottedName


@dataclass
class IfClause(Syntax):
    """An `elseif` is an if-clause in `otherwise`."""

    condition: Syntax
    then: Clauses
    otherwise: Clauses


@dataclass
class WhenClause(Syntax):
    branches: list[tuple[Syntax, Clauses]]


@dataclass
class ForClause(Syntax):
    iterators: Iterators
    body: Clauses


@dataclass
class WhileClause(Syntax):
    condition: Syntax
    body: Clauses


@dataclass
class JumpClause(Syntax):
    keyword: str


@dataclass
class Modifier(Syntax):
    """`(arguments) = value`, or the redeclaration of an element."""

    value: Syntax | None = None
    arguments: dict[str, list[Modifier]] = field(default_factory=dict)
    redeclared: Declaration | ClassDefinition | None = None
    is_each: bool = False
    is_final: bool = False


@dataclass(eq=False)
class Declaration(Syntax):
    """A component. `prefixes` holds its keywords, with `protected` and `Evaluate` among them."""

    name: str
    type: DottedName
    prefixes: frozenset[str]
    dimensions: Subscripts
    modifier: Modifier
    condition: Syntax | None = None
    constraint: Modifier | None = None
    description: str = ""


@dataclass
class ExtendsClause(Syntax):
    """Without a `base`, as in `model extends M`, it extends the class that it replaces."""

    base: DottedName | None
    modifier: Modifier
    is_protected: bool = False


@dataclass
class CodeSection(Syntax):
    is_algorithm: bool
    is_initial: bool
    clauses: Clauses


@dataclass
class ExternalClause(Syntax):
    language: str
    result: DottedName | None
    call: FunctionCall | None


@dataclass(eq=False)
class ClassDefinition(Syntax):
    """A class. A short one, as in `type T = input Real[3](min = 0)`, has one base and no scope.

    Attributes:
        stored: for each class that a package keeps in another file, what reads it.
        literals: those of an enumeration.
    """

    name: str
    kind: str
    prefixes: frozenset[str] = frozenset()
    description: str = ""
    is_short: bool = False
    dimensions: Subscripts = ()
    constraint: Modifier | None = None
    bases: list[ExtendsClause] = field(default_factory=list)
    components: list[Declaration] = field(default_factory=list)
    classes: dict[str, ClassDefinition] = field(default_factory=dict)
    stored: dict[str, Callable[[], ClassDefinition]] = field(default_factory=dict)
    imports: dict[str, DottedName] = field(default_factory=dict)
    wildcards: list[DottedName] = field(default_factory=list)
    sections: list[CodeSection] = field(default_factory=list)
    external: ExternalClause | None = None
    literals: tuple[str, ...] | None = None

    def nested(self, name: str) -> ClassDefinition:
        return self.classes[name] if name in self.classes else self.stored[name]()


@dataclass
class StoredDefinition:
    """What a file holds."""

    within: tuple[str, ...]
    classes: dict[str, ClassDefinition]


def walk(root: Any) -> Iterator[Syntax]:
    """Every node under a node or a list of nodes, in the order of the text."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Syntax):
            yield node
            waiting += [getattr(node, one.name) for one in dataclasses.fields(node)[:0:-1]]
        elif isinstance(node, dict):
            waiting += reversed(node.values())
        elif isinstance(node, list | tuple):
            waiting += reversed(node)
