"""The sizes, conditions and values of components, each worked out once when it is first needed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from fmu_observers.modelica.evaluate import arrays
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.values import FunctionValue, RecordValue, field_of, values_of
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.modifiers import AppliedModifier, deciding, reaching
from fmu_observers.modelica.instance.scope import Scope
from fmu_observers.modelica.instance.tree import ClassInstance, element_of
from fmu_observers.modelica.refusal import Fault, located, unsupported

if TYPE_CHECKING:
    from fmu_observers.modelica.flatten.model import Flattening

_UNDER_WAY = object()


class Frame:
    """The components of one call of the function or record `owner`, with the inputs `given`.

    Without an owner, those of the model and the packages.
    """

    def __init__(
        self,
        context: Flattening,
        owner: ClassInstance | None = None,
        given: dict[ComponentInstance, Value] | None = None,
        guard: Value = 1.0,
    ) -> None:
        self.context = context
        self.owner = owner
        self.given = given or {}
        self._guard = guard
        self._known: dict[Hashable, Any] = {}

    def of(self, component: ComponentInstance) -> Frame:
        """The frame that holds a component: this one, or that of the model."""
        return self if component.parent.root is self.owner else self.context.variables

    def evaluator(self, scope: Scope) -> Evaluator:
        return Evaluator(self.context, scope, self, self._guard, has_events=self.owner is None)

    def once(
        self, component: ComponentInstance, what: str, work: Callable[[], Any], key: Hashable = None
    ) -> Any:
        key = key or (component, what)
        if key not in self._known:
            self._known[key] = _UNDER_WAY
            try:
                with located(component.span):
                    self._known[key] = work()
            except BaseException:
                del self._known[key]
                raise
        if self._known[key] is _UNDER_WAY:
            message = f"the {what} of '{component.name}' is defined in terms of itself."
            raise Fault(message, component.span)
        return self._known[key]

    def is_present(self, component: ComponentInstance) -> bool:
        condition, scope = component.condition
        signals = component.parent.signals
        if signals is not None and component.declaration.name not in signals:
            return False
        return condition is None or self.once(
            component,
            "condition",
            lambda: bool(self.context.flat.fix(self.evaluator(scope).condition(condition))),
        )

    def _dimension(self, component: ComponentInstance, k: int) -> Value:
        node, scope = component.dimensions[k]
        if node is None:
            return None
        return self.once(component, f"size {k + 1}", lambda: self.evaluator(scope).value(node))

    def index_values(self, component: ComponentInstance, k: int) -> list[Any]:
        """The subscripts of a dimension that is `Boolean` or an enumeration."""
        found = self._dimension(component, k) if k < len(component.dimensions) else None
        return values_of(found.resolved.instance) if isinstance(found, FunctionValue) else []

    def size(self, component: ComponentInstance, k: int) -> int:
        """One size alone, since another may depend on it, as in `A[:, size(A, 1)]`."""
        given = self._dimension(component, k)
        if given is None:
            return self._size_of_value(component, k)
        with located(component.span):
            size = len(self.index_values(component, k)) or self.evaluator(component.scope).whole(
                given
            )
        if size < 0:
            raise Fault(f"'{component.name}' has the negative size {size}.", component.span)
        return size

    def _size_of_value(self, component: ComponentInstance, k: int) -> int:
        value = self.given[component] if component in self.given else self.binding(component)
        if value is None and component.type.primitive:
            value = self.attribute(component, "start")
        sizes = arrays.shape(value)
        if k < len(sizes):
            return sizes[k]
        if self.owner or sizes[-1:] == [0]:
            return 0
        raise Fault(
            f"the size of '{component.name}' is `:`, and no value gives it. Give the array a "
            "value or a size.",
            component.span,
        )

    def sizes(self, component: ComponentInstance) -> list[int]:
        count = len(component.dimensions)
        return self.once(component, "size", lambda: [self.size(component, k) for k in range(count)])

    def elements(self, component: ComponentInstance) -> Value:
        """The instance of a component's class, or an array of them."""

        def element(position: tuple[int, ...]) -> ClassInstance:
            self.context.count_work(30)
            return element_of(component, position, sizes)

        sizes = self.sizes(component)
        return self.once(component, "class", lambda: arrays.build(sizes, element))

    def binding(self, component: ComponentInstance) -> Value:
        """What follows `=` in the modifier that decides, or None."""
        return self._modified(component, deciding(component.modifiers, component.name))

    def attribute(self, component: ComponentInstance, name: str) -> Value:
        modifiers = reaching(component.modifiers + component.type.attributes, name)
        return self._modified(component, deciding(modifiers, f"{component.name}.{name}"))

    def _modified(self, component: ComponentInstance, modifier: AppliedModifier | None) -> Value:
        node = modifier.syntax.value if modifier else None
        if modifier is None or node is None:
            return None
        # All elements of an array, and all fields of a record, share the one evaluation.
        key = id(node), modifier.scope
        value = self.once(
            component, "value", lambda: self.evaluator(modifier.scope).value(node), key
        )
        with located(node.span):
            for step in modifier.path:
                if isinstance(step, str):
                    value = field_of(value, step)
                elif isinstance(value, list):  # else `each` was left out, as tools allow
                    if len(value) != step[1]:
                        raise Fault(
                            f"this has {len(value)} values for {step[1]} components. To give "
                            "each of them the whole, write `each` before its name."
                        )
                    value = value[step[0] - 1]
        return value

    def whole_binding(self, component: ComponentInstance) -> Value:
        """The binding, checked against the component's sizes."""
        value, sizes = self.binding(component), self.sizes(component)
        modifier = deciding(component.modifiers, component.name)
        if value is None or modifier is None:
            return None
        if modifier.syntax.is_each and not isinstance(value, list):
            return arrays.build(sizes, lambda _: value)
        self.require_sizes(component, value)
        return value

    def require_sizes(self, component: ComponentInstance, value: Value) -> None:
        sizes, found = self.sizes(component), arrays.shape(value)
        if sizes != found and not (0 in sizes and 0 in found):
            message = f"'{component.name}' has size {sizes}, but its value has {found}."
            raise Fault(message, component.span)

    def value(self, component: ComponentInstance) -> Value:
        if component in self.given:
            return self.given[component]
        return self.once(component, "value", lambda: self._value(component))

    def _value(self, component: ComponentInstance) -> Value:
        """In a function, None stands for each number that has no value yet."""
        if component.type.primitive == "ExternalObject":
            raise unsupported(f"the external object '{component.name}'")
        if component.type.resolved.kind == "function":
            return self.binding(component)
        if not component.type.primitive:
            return arrays.each(self.record, self.elements(component))
        value = self.whole_binding(component)
        return arrays.build(self.sizes(component), lambda _: None) if value is None else value

    def record(self, instance: ClassInstance) -> RecordValue:
        return RecordValue({one.declaration.name: self.value(one) for one in instance.components()})
