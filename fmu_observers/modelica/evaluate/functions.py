"""Calls of functions and of records' constructors, each expanded where it stands."""

from fmu_observers.common.errors import suggest
from fmu_observers.modelica.evaluate import arrays, builtins, operators
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.externals import EXTERNALS
from fmu_observers.modelica.evaluate.frames import Frame
from fmu_observers.modelica.evaluate.statements import Algorithm
from fmu_observers.modelica.evaluate.values import FunctionValue, UnknownText
from fmu_observers.modelica.instance.component import ComponentInstance
from fmu_observers.modelica.instance.tree import ClassInstance
from fmu_observers.modelica.parse.syntax import ExternalClause, FunctionCall
from fmu_observers.modelica.refusal import Fault, unsupported

MAX_CALL_DEPTH = 100

Inputs = dict[ComponentInstance, Value]


def call(evaluator: Evaluator, node: FunctionCall) -> list[Value]:
    """All the results of a call. A function of the user's hides the built-in one of its name."""
    name = node.function
    if builtins.exists(name):
        found = evaluator.scope.first(name)
        if isinstance(found, ComponentInstance):  # a variable may well be called `sum` or `delay`
            found = found.type.resolved
        if not found or (found.kind not in ("function", "record") and len(name.parts) == 1):
            return builtins.call(evaluator, node)
    function = evaluator.value(name)
    if not isinstance(function, FunctionValue):
        raise Fault(f"'{name}' is not a function.")
    arguments = [evaluator.value(one) for one in node.arguments]
    named = function.bound | {key: evaluator.value(one) for key, one in node.named.items()}
    if node.is_partial:
        return [FunctionValue(function.resolved, named)]
    instance = function.resolved.instance
    if instance.primitive == "enumeration":
        return arguments
    if instance.primitive == "ExternalObject":
        raise unsupported(f"the external object '{name}'")
    if function.resolved.kind not in ("function", "record"):
        raise Fault(f"'{name}' is a {function.resolved.kind}, and cannot be called.")
    external = function.resolved.definition.external
    if external and external.language == "der":
        raise unsupported(f"'{name}', the partial derivative of a function,")
    context = evaluator.context
    if context.call_depth >= MAX_CALL_DEPTH:
        raise unsupported(f"a recursion of '{name}' whose depth is not known when compiling")
    context.call_depth += 1
    try:
        given = _inputs(instance, arguments, named, set(function.bound))
        return _for_each(evaluator, instance, given)
    finally:
        context.call_depth -= 1


def _inputs(
    function: ClassInstance, arguments: list[Value], named: dict[str, Value], bound: set[str]
) -> Inputs:
    name = function.resolved.full_name
    if function.resolved.kind == "record":
        if "'constructor'" in function.declared:
            raise unsupported(f"the overloaded constructor of '{name}'")
        inputs = {one.declaration.name: one for one in function.components() if _is_settable(one)}
    else:
        inputs = {one.declaration.name: one for one in function.components() if one.prefix("input")}
    free = [one for key, one in inputs.items() if key not in bound]
    if len(arguments) > len(free):
        raise Fault(f"'{name}' takes {len(free)} inputs, and is given {len(arguments)}.")
    given = dict(zip(free, arguments, strict=False))
    for key, value in named.items():
        if key not in inputs:
            raise Fault(f"'{name}' has no input '{key}'. {suggest(key, list(inputs))}")
        if inputs[key] in given:
            raise Fault(f"the input '{key}' of '{name}' is given twice.")
        given[inputs[key]] = value
    for key, one in inputs.items():
        if one not in given and one.type.primitive and not _has_default(one):
            raise Fault(f"the input '{key}' of '{name}' is missing.")
    return given


def _has_default(component: ComponentInstance) -> bool:
    return any(one.syntax.value for one in component.modifiers)


def _is_settable(field: ComponentInstance) -> bool:
    is_closed = field.prefix("constant", "protected") or any(
        one.syntax.is_final for one in field.modifiers
    )
    return not (is_closed and _has_default(field))


def _for_each(evaluator: Evaluator, function: ClassInstance, given: Inputs) -> list[Value]:
    """A function is applied to each element of the arguments that have an extra dimension."""
    extra = [one for one, value in given.items() if len(arrays.shape(value)) > len(one.dimensions)]
    if not extra:
        return _run(evaluator, function, given)
    rows = zip(*(given[one] for one in extra), strict=True)
    calls = (given | dict(zip(extra, row, strict=True)) for row in rows)
    return [[_for_each(evaluator, function, inputs)[0] for inputs in calls]]


def _run(caller: Evaluator, function: ClassInstance, given: Inputs) -> list[Value]:
    frame = Frame(caller.context, function, given, caller.guard)
    for component, value in given.items():
        try:
            frame.require_sizes(component, value)
        except Fault as fault:
            raise Fault(f"in this call of '{function.resolved.full_name}', {fault}") from None
    if function.resolved.kind == "record":
        return [frame.record(function)]
    outputs = [one for one in function.components() if one.prefix("output")]
    for scope in reversed(function.scopes):
        assert scope.definition
        if scope.definition.external:
            return _external(frame.evaluator(scope), scope.definition.external, outputs)
        if scope.definition.sections:
            values = {one: frame.value(one) for one in function.components() if one not in given}
            body = [clause for section in scope.definition.sections for clause in section.clauses]
            values = Algorithm().run(frame.evaluator(scope), body, values)
            return [values[one] for one in outputs]
    return [frame.value(one) for one in outputs]


def _external(
    evaluator: Evaluator, clause: ExternalClause, outputs: list[ComponentInstance]
) -> list[Value]:
    function = evaluator.frame.owner
    assert function
    name = str(clause.call.function) if clause.call else function.resolved.definition.name
    is_ours = clause.language == "builtin" and name in EXTERNALS
    if outputs and not (len(outputs) == 1 and (is_ours or name in operators.ELEMENTARY)):
        raise unsupported(f"the external function '{function.resolved.full_name}'")
    if clause.call:
        arguments = [evaluator.value(one) for one in clause.call.arguments]
    else:
        arguments = [
            evaluator.frame.value(one) for one in function.components() if one.prefix("input")
        ]
    if name == "ModelicaError":
        builtins.require(evaluator, 0.0, arguments[0], "error", clause.span)
    if not outputs:  # it can only print, or change what another external function would read
        return []
    if any(isinstance(one, UnknownText) for one in arguments):
        raise unsupported("a name that is not known when compiling")
    if is_ours:
        return [EXTERNALS[name](evaluator.flat, *arguments)]
    return [builtins.elementary(evaluator, name, arguments)]
