"""The built-in functions and operators that need more than the values of their arguments."""

import math
import re
from collections.abc import Callable

import casadi as ca

from fmu_observers.modelica.evaluate import arrays, operators, references
from fmu_observers.modelica.evaluate.arrays import Value
from fmu_observers.modelica.evaluate.evaluator import Evaluator
from fmu_observers.modelica.evaluate.values import (
    NamedNumber,
    RecordValue,
    UnknownText,
    is_symbolic,
)
from fmu_observers.modelica.flat import Assertion, Reinit
from fmu_observers.modelica.instance.top import ASSERTION_LEVEL
from fmu_observers.modelica.parse.syntax import Comprehension, DottedName, FunctionCall, Syntax
from fmu_observers.modelica.refusal import Fault, Span, unsupported

# Arguments at which these functions and their derivatives are finite.
_SAFE_ARGUMENT = {"sqrt": 1.0, "log": 1.0, "log10": 1.0, "exp": 0.0, "asin": 0.0, "acos": 0.0}
_INPUT_NAMES = {
    "assert": ("condition", "message", "level"),
    "delay": ("expr", "delayTime", "delayMax"),
    "homotopy": ("actual", "simplified"),
    "sample": ("start", "interval"),
    "semiLinear": ("x", "positiveSlope", "negativeSlope"),
    "terminate": ("message",),
}
_BEYOND = {
    **dict.fromkeys(("Connections", "rooted"), "an overconstrained connection, as of MultiBody,"),
    **dict.fromkeys(
        ("Clock", "hold", "previous", "subSample", "superSample"), "a clocked equation"
    ),
    **dict.fromkeys(("transition", "initialState", "activeState"), "a state machine"),
    "spatialDistribution": "spatialDistribution()",
}


def exists(name: DottedName) -> bool:
    tables = (_BY_SYNTAX, _BY_VALUE, operators.SCALAR_FUNCTIONS, operators.ARRAY_FUNCTIONS)
    return name.parts[0].name in _BEYOND or any(str(name) in table for table in tables)


def call(evaluator: Evaluator, node: FunctionCall) -> list[Value]:
    """The result of a built-in in a list, which is empty for one such as `assert`."""
    name, nodes = node.function.parts[0].name, _in_order(node)
    if name in _BEYOND:
        raise unsupported(_BEYOND[name])
    if name in ("noEvent", "smooth", "assert"):
        evaluator = evaluator.but(has_events=False)
    if name == "sum" and node.is_reduction and isinstance(terms := nodes[0], Comprehension):
        turns = evaluator.turns(terms.iterators[::-1], terms.body)
        return [arrays.each(lambda *all: arrays.total(all), *(t.value(terms.body) for t in turns))]
    if name == "array" and node.is_reduction:
        return [evaluator.value(nodes[0])]
    if name in _BY_SYNTAX:
        result = _BY_SYNTAX[name](evaluator, node, *nodes)
        return [] if result is None else [result]
    arguments = [evaluator.value(one) for one in nodes]
    if name in _BY_VALUE:
        return [_BY_VALUE[name](evaluator, node, *arguments)]
    if name in operators.ARRAY_FUNCTIONS:
        return [operators.ARRAY_FUNCTIONS[name](*arguments)]
    return [elementary(evaluator, name, arguments)]


def elementary(evaluator: Evaluator, name: str, arguments: list[Value]) -> Value:
    if name == "sqrt":
        arguments = [arrays.each(operators.off_zero, one) for one in arguments]
    if name in _SAFE_ARGUMENT:
        arguments = [evaluator.guarded(one, _SAFE_ARGUMENT[name]) for one in arguments]
    return arrays.each(operators.SCALAR_FUNCTIONS[name], *arguments)


def _in_order(node: FunctionCall) -> list[Syntax]:
    name = str(node.function)
    wanted = _INPUT_NAMES.get(name, ())[len(node.arguments) :][: len(node.named)]
    if set(wanted) != set(node.named) and name != "String":
        raise Fault(f"{name}() does not take the inputs {', '.join(node.named)} by name here.")
    return node.arguments + [node.named[one] for one in wanted]


def require(
    evaluator: Evaluator, holds: Value, message: Value, level: Value, span: Span | None
) -> None:
    """Record an assertion, unless it cannot fail."""
    holds = operators.either(operators.negation(evaluator.guard), holds)
    if is_symbolic(holds) or not holds:
        is_initial = evaluator.context.is_initial
        evaluator.flat.assertions.append(
            Assertion(ca.SX(holds), str(message), level, is_initial, span)
        )


def _message(evaluator: Evaluator, node: Syntax) -> str:
    try:
        return evaluator.value(node)
    except Fault:  # as with the external string functions: no reason to refuse a model
        return ""


def _assert(
    evaluator: Evaluator, call: Syntax, test: Syntax, text: Syntax, level: Syntax | None = None
) -> None:
    holds = evaluator.condition(test)
    if is_symbolic(holds) or not holds:
        number = evaluator.value(level) if level else 2.0
        kind = "error" if is_symbolic(number) else ASSERTION_LEVEL[int(number) - 1]
        require(evaluator, holds, _message(evaluator, text), kind, call.span)


def _terminate(evaluator: Evaluator, call: Syntax, text: Syntax) -> None:
    require(evaluator, 0.0, _message(evaluator, text), "terminate", call.span)


def _variables(evaluator: Evaluator, node: Syntax) -> Value:
    """Variables themselves, and not the values that an algorithm has given them so far."""
    if not isinstance(node, DottedName) or str(node) in ("time", *evaluator.indices):
        return evaluator.but(assigned={}).value(node)

    def read(access: references.Access) -> Value:
        whole = evaluator.frame.of(access.component).value(access.component)
        return references.part_of(evaluator, whole, access)

    return references.follow(evaluator, node, read)


def _reinit(evaluator: Evaluator, call: Syntax, target: Syntax, value: Syntax) -> None:
    def reinit(state: Value, new: Value) -> None:
        if not (is_symbolic(state) and state.is_symbolic() and state.name() in flat.scalars):
            raise Fault("reinit() takes a variable first.")
        flat.reinits.append(Reinit(ca.SX(evaluator.guard), state.name(), ca.SX(new), call.span))

    flat = evaluator.flat
    if not evaluator.context.is_in_when:
        raise Fault("reinit() belongs in a when-clause.")
    arrays.each(reinit, _variables(evaluator, target), evaluator.value(value))


def _der(evaluator: Evaluator, call: Syntax, node: Syntax) -> Value:
    derivative = evaluator.context.events.derivative
    return arrays.each(lambda one: derivative(one, call.span), _variables(evaluator, node))


def _pre(evaluator: Evaluator, call: FunctionCall, node: Syntax) -> Value:
    name = str(call.function)
    before = arrays.each(evaluator.context.events.previous, _variables(evaluator, node))
    if name == "pre":
        return before
    if name == "change":
        return operators.binary("<>", evaluator.value(node), before)
    return operators.binary("and", evaluator.value(node), arrays.each(operators.negation, before))


def _size(evaluator: Evaluator, _: Syntax, array: Syntax, dimension: Syntax | None = None) -> Value:
    component = references.declared(evaluator, array)
    k = evaluator.whole(evaluator.value(dimension)) if dimension else None
    has_value = component in evaluator.assigned or component in evaluator.frame.given
    if component and k and not has_value:
        frame = evaluator.frame.of(component)
        return float(frame.size(component, arrays.offset(component.dimensions, k)))
    sizes = [float(size) for size in arrays.shape(evaluator.value(array))]
    return sizes if k is None else sizes[arrays.offset(sizes, k)]


def _cardinality(evaluator: Evaluator, _: Syntax, node: DottedName) -> Value:
    return evaluator.context.connections.count(evaluator, node)


def _stream(evaluator: Evaluator, call: FunctionCall, node: Syntax) -> Value:
    connections = evaluator.context.connections
    mixed = connections.in_stream if str(call.function) == "inStream" else connections.actual_stream
    return arrays.each(mixed, _variables(evaluator, node))


def _operator(evaluator: Evaluator, call: FunctionCall, *values: Value) -> Value:
    name = str(call.function)
    if len(values) not in {"sample": (2,), "delay": (2, 3)}.get(name, (0,)):
        raise unsupported(f"{name}() with {len(values)} arguments")
    return arrays.each(
        lambda *one: evaluator.context.events.operator(name, call.span, *one), *values
    )


def _rounded(evaluator: Evaluator, call: FunctionCall, value: Value) -> Value:
    function = ca.ceil if str(call.function) == "ceil" else ca.floor
    return evaluator.switched(arrays.each(function, value), call)


def _divided(evaluator: Evaluator, call: FunctionCall, top: Value, bottom: Value) -> Value:
    def result(a: Value, b: Value) -> Value:
        name, ratio = str(call.function), operators.divide(a, b)
        if name == "mod":
            return a - _rounded(evaluator, call, ratio) * b
        whole = ca.sign(ratio) * _rounded(evaluator, call, ca.fabs(ratio))
        return whole if name == "div" else a - whole * b

    return arrays.each(result, top, bottom)


def _fill(evaluator: Evaluator, _: Syntax, value: Value, *sizes: Value) -> Value:
    counts = [evaluator.whole(size) for size in sizes]
    arrays.check_size(math.prod(counts + arrays.shape(value)))
    return arrays.build(counts, lambda _: value)


def _linspace(evaluator: Evaluator, _: Syntax, first: Value, last: Value, size: Value) -> Value:
    gaps = evaluator.whole(size) - 1
    if gaps < 1:
        raise Fault("linspace() needs at least 2 points.")
    return arrays.build([gaps + 1], lambda i: first + (last - first) * (i[0] - 1) / gaps)


def _string(evaluator: Evaluator, call: FunctionCall, value: Value, *others: Value) -> Value:
    options = {name: evaluator.value(node) for name, node in call.named.items()}
    if isinstance(value, RecordValue):
        raise unsupported("an overloaded String()")
    if others or any(is_symbolic(one) for one in (value, *options.values())):
        return UnknownText("...")
    if isinstance(value, NamedNumber):
        text = value.label
    elif re.fullmatch(r"[-+ #0]*\d?\d?(\.\d\d?)?[eEfgGdi]", options.get("format", "")):
        return f"%{options['format']}" % value
    elif float(value).is_integer() and abs(value) < 2**31 and "significantDigits" not in options:
        text = str(int(value))
    else:
        text = f"{value:.{min(int(options.get('significantDigits', 6)), 99)}g}"
    pad = text.ljust if options.get("leftJustified", True) else text.rjust
    return pad(min(int(options.get("minimumLength", 0)), 999))


def _instance_name(evaluator: Evaluator, _: Syntax) -> str:
    inside = evaluator.scope.instance.name if evaluator.scope.instance else ""
    return f"{evaluator.flat.name}.{inside}".rstrip(".")


_BY_SYNTAX: dict[str, Callable[..., Value]] = {
    "assert": _assert,
    "terminate": _terminate,
    "reinit": _reinit,
    "der": _der,
    **dict.fromkeys(("pre", "edge", "change"), _pre),
    "size": _size,
    "cardinality": _cardinality,
    **dict.fromkeys(("inStream", "actualStream"), _stream),
}
_BY_VALUE: dict[str, Callable[..., Value]] = {
    **dict.fromkeys(("sample", "delay", "initial", "terminal"), _operator),
    **dict.fromkeys(("floor", "ceil", "integer"), _rounded),
    **dict.fromkeys(("div", "mod", "rem"), _divided),
    "fill": _fill,
    "zeros": lambda evaluator, call, *sizes: _fill(evaluator, call, 0.0, *sizes),
    "ones": lambda evaluator, call, *sizes: _fill(evaluator, call, 1.0, *sizes),
    "identity": lambda evaluator, _, size: operators.identity(evaluator.whole(size)),
    "linspace": _linspace,
    "cat": lambda evaluator, _, k, *parts: arrays.concatenate(evaluator.whole(k), parts),
    "promote": lambda evaluator, _, array, rank: arrays.promoted(array, evaluator.whole(rank)),
    "String": _string,
    "getInstanceName": _instance_name,
}
