"""The flat model of an instance, and what all the steps towards it share."""

import collections
import contextlib
from collections.abc import Iterator

import casadi as ca

from fmu_observers.common.errors import listing
from fmu_observers.modelica.evaluate import arrays, functions
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.flat import Equation, FlatModel, names_in
from fmu_observers.modelica.flatten import algorithms, buses, equations
from fmu_observers.modelica.flatten.connections import Connections, found_in
from fmu_observers.modelica.flatten.events import EventSymbols
from fmu_observers.modelica.flatten.variables import ModelVariables
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.tree import ClassInstance
from fmu_observers.modelica.parse.syntax import CodeSection
from fmu_observers.modelica.refusal import Fault, located, unsupported

MAX_WORK = 3_000_000


def flatten(model: ClassInstance) -> FlatModel:
    """Expand a model.

    Raises:
        Fault: for a fault in the model or a construct beyond this compiler.
    """
    with located(model.resolved.span):
        return Flattening(model).run()


class Flattening:
    """One model on its way to being flat."""

    call = staticmethod(functions.call)

    def __init__(self, model: ClassInstance) -> None:
        definition = model.resolved.definition
        self._model = model
        self.flat = FlatModel(definition.name, definition.description, definition.span.path.parent)
        self.variables = ModelVariables(self)
        self.events = EventSymbols(self.flat)
        self.connections = Connections(self)
        self.is_initial = False
        self.is_in_when = False
        self.call_depth = 0
        self._work = 0

    def count_work(self, amount: int = 1) -> None:
        self._work += amount
        if self._work > MAX_WORK:
            raise unsupported(f"a model of more than {MAX_WORK:,} operations")

    @contextlib.contextmanager
    def in_when(self) -> Iterator[None]:
        if self.is_in_when:
            raise Fault("a when-clause cannot stand inside another.")
        self.is_in_when = True
        try:
            yield
        finally:
            self.is_in_when = False

    def run(self) -> FlatModel:
        flat, variables = self.flat, self.variables
        instances = [one for one in variables.walk(self._model) if isinstance(one, ClassInstance)]
        sections = [section for one in instances for section in self._sections(one)]
        connects = [
            one for evaluator, code in sections for one in found_in(evaluator, code.clauses)
        ]
        if any(one.signals is not None for one in instances):
            buses.fill(connects)
        names = [
            symbol.name()
            for one in variables.walk(self._model)
            if isinstance(one, ComponentInstance) and one.type.primitive != "String"
            for symbol in arrays.leaves(variables.symbols(one))
        ]
        for evaluator, clause in connects:
            with located(clause.span):
                self.connections.connect(evaluator, clause)
        # A parameter that another's value needs is declared early, and now goes to its place.
        flat.scalars = {name: flat.scalars[name] for name in names}
        bindings = []
        for scalar in list(flat.scalars.values()):
            with located(scalar.span):
                bindings += variables.finish(scalar)
        optional = [one for evaluator, section in sections for one in self._add(evaluator, section)]
        flat.equations += [*self.connections.equations(), *bindings]
        self._balance(optional)
        self.events.drop_unused()
        flat.complete = None
        return flat

    def _sections(self, instance: ClassInstance) -> Iterator[tuple[Evaluator, CodeSection]]:
        for scope in instance.scopes:
            for section in scope.definition.sections if scope.definition else ():
                yield (
                    self.variables.evaluator(scope).but(has_events=not section.is_initial),
                    section,
                )

    def _add(self, evaluator: Evaluator, section: CodeSection) -> list[Equation]:
        """Add a section's equations, and give those for what its algorithm leaves unassigned."""
        self.is_initial = section.is_initial
        with located(section.span):
            if section.is_algorithm:
                found, optional = algorithms.expand(evaluator, section)
            else:
                found, optional = equations.expand(evaluator, section.clauses), []
        (self.flat.initial_equations if section.is_initial else self.flat.equations).extend(found)
        return [] if section.is_initial else optional

    def _balance(self, optional: list[Equation]) -> None:
        """By the specification an algorithm gives whole arrays, yet models share them out."""
        flat = self.flat
        unknowns = [
            name
            for name, one in flat.scalars.items()
            if not one.is_parameter and one.causality != "input"
        ]
        if len(flat.equations) + len(optional) != len(unknowns):
            given = {one.left.name() for one in flat.equations if one.left.is_symbolic()}
            optional = list(
                {str(one.left): one for one in optional if str(one.left) not in given}.values()
            )
        flat.equations += optional
        if len(flat.equations) == len(unknowns):
            return
        sides = [side for one in flat.equations for side in one[:2]]
        sides += [argument for one in flat.operators for argument in one.arguments]
        used = set(names_in(ca.vertcat(ca.SX(0, 1), *sides)))
        absent = [name for name in unknowns if not {name, f"der({name})"} & used]
        raise Fault(
            f"'{flat.name}' has {len(flat.equations)} equations for {len(unknowns)} unknowns"
            + (f", and none holds {listing(absent)}" if absent else "")
            + ". Each variable needs one equation, unless it is declared `parameter` or `input`."
            + self._open_connectors()
        )

    def _open_connectors(self) -> str:
        """Why a component that is right in its plant may lack equations by itself."""
        potentials: collections.Counter[str] = collections.Counter()
        for name, (component, _) in self.variables.origins.items():
            *_, outermost = component.lineage()
            is_acausal = not component.prefix("input", "output", "stream", "parameter", "constant")
            if outermost.type.resolved.kind == "connector" and is_acausal:
                potentials[name.split(".")[0]] += -1 if component.prefix("flow") else 1
        if not (names := list(+potentials)):
            return ""
        return (
            f" Nothing is connected to {listing(names)}, whose variables outnumber their flows. "
            "Compile a model that connects them, or declare `input` what comes from outside."
        )
