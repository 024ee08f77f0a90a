"""rumoca's expressions evaluated to numbers, CasADi scalars and arrays of them."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, Protocol

from fmu_observers.modelica.lower import arrays, operators
from fmu_observers.modelica.lower.arrays import Subscript, Value
from fmu_observers.modelica.lower.operators import is_symbolic
from fmu_observers.modelica.refusal import Fault, Node, unsupported

_EVENTS = {"Pre", "Edge", "Change", "Sample", "Initial", "Terminal", "Reinit"}
# Arguments at which these functions and their derivatives are finite.
_SAFE_ARGUMENT = {"Sqrt": 1.0, "Log": 1.0, "Log10": 1.0, "Exp": 0.0, "Asin": 0.0, "Acos": 0.0}


class Context(Protocol):
    """What an expression needs from the model around it."""

    def lookup(self, name: str) -> Value: ...
    def derivative(self, scalar: Value) -> Value: ...
    def fix(self, scalar: Value) -> float: ...
    def varies(self, scalar: Value) -> bool: ...
    def call(self, name: str, arguments: list[Value], guard: Value) -> list[Value]: ...
    def count_work(self) -> None: ...


def unpack(node: Node | str) -> tuple[str, Any]:
    """The kind of a node and its content."""
    return (node, {}) if isinstance(node, str) else next(iter(node.items()))


def name_of(reference: Node | str) -> str:
    return reference if isinstance(reference, str) else reference["name"]


@contextlib.contextmanager
def located(span: Node | None) -> Iterator[None]:
    """Give a place to the faults raised inside."""
    try:
        yield
    except Fault as fault:
        fault.locate(span)
        raise
    except (TypeError, ValueError, IndexError, OverflowError, NotImplementedError) as error:
        # rumoca checks few types and sizes, so Python and CasADi are the first to notice.
        raise Fault("the types or sizes of the operands here do not fit.", span) from error


class Evaluator:
    """Evaluates expressions with some names bound: loop indices, or a function's variables.

    `guard` is true wherever the value is used, which inside a branch is not everywhere.
    """

    def __init__(
        self, context: Context, bound: dict[str, Value] | None = None, guard: Value = 1.0
    ) -> None:
        self.context = context
        self.bound = {} if bound is None else bound
        self.guard = guard

    def binding(self, values: dict[str, Value]) -> "Evaluator":
        return Evaluator(self.context, self.bound | values, self.guard)

    def provided(self, condition: Value) -> "Evaluator":
        return Evaluator(self.context, self.bound, operators.both(self.guard, condition))

    def value(self, node: Node) -> Value:
        kind, content = unpack(node)
        self.context.count_work()
        with located(content.get("span")):
            if kind not in _KINDS:
                raise unsupported(f"an expression of the kind '{kind}'")
            return _KINDS[kind](self, content)

    def whole(self, scalar: Value) -> int:
        """A size or a subscript. The parameters in it become constants."""
        number = self.context.fix(scalar)
        if not float(number).is_integer():
            raise Fault(f"expected a whole number, and found {number:g}.")
        return int(number)

    def subscripts(self, nodes: list[Node]) -> list[Subscript]:
        found: list[Subscript] = []
        for kind, content in map(unpack, nodes):
            if kind == "Expr":
                found.append(arrays.each(self.whole, self.value(content["expr"])))
            else:
                found.append(content["value"] if kind == "Index" else None)
        return found

    def outputs(self, call: Node) -> list[Value]:
        """All the results of a function call."""
        name = name_of(call.get("name") or call["comp"])
        return self.context.call(name, [self.value(one) for one in call["args"]], self.guard)

    def _guarded(self, argument: Value, safe: float) -> Value:
        """Keep an idle branch finite: in reverse mode its NaN would reach every derivative."""
        if not is_symbolic(self.guard):
            return argument
        return arrays.each(
            lambda x: operators.choose(self.guard, x, safe) if is_symbolic(x) else x, argument
        )

    def _literal(self, node: Node) -> Value:
        kind, value = unpack(node["value"])
        return value if kind == "String" else float(value)

    def _reference(self, node: Node) -> Value:
        name = name_of(node["name"])
        whole = self.bound[name] if name in self.bound else self.context.lookup(name)
        value = self._select(whole, node["subscripts"])
        if value is None:
            raise Fault(f"'{name}' is used before it is given a value.")
        return value

    def _index(self, node: Node) -> Value:
        return self._select(self.value(node["base"]), node["subscripts"])

    def _select(self, array: Value, nodes: list[Node]) -> Value:
        """Elements of an array; a subscript that varies, as in a table look-up, picks by cases."""
        subscripts: list[Subscript] = []
        for node in nodes:
            position = self.value(node["Expr"]["expr"]) if "Expr" in node else None
            if is_symbolic(position) and self.context.varies(position):
                rest = nodes[len(subscripts) + 1 :]
                size = arrays.shape(array)[len(subscripts)]
                return self._select_by_cases(array, subscripts, position, size, rest)
            subscripts += (
                [arrays.each(self.whole, position)] if "Expr" in node else self.subscripts([node])
            )
        return arrays.select(array, subscripts)

    def _select_by_cases(
        self, array: Value, before: list[Subscript], position: Value, size: int, rest: list[Node]
    ) -> Value:
        if not all(isinstance(subscript, int) for subscript in before):
            raise unsupported("a varying subscript after a slice")
        picked = math.nan
        for k in range(1, size + 1):
            self.context.count_work()
            case = self._select(arrays.select(array, [*before, k]), rest)
            picked = arrays.each(operators.choose, position == k, case, picked)
        return picked

    def _field(self, node: Node) -> Value:
        return arrays.each(self.context.lookup, self._names({"FieldAccess": node}))

    def _names(self, node: Node) -> Value:
        """The flat names that a path through arrays of components stands for."""
        kind, content = unpack(node)
        if kind == "FieldAccess":
            return arrays.each(lambda at: f"{at}.{content['field']}", self._names(content["base"]))
        if kind not in ("VarRef", "Index"):
            raise unsupported("a field of a computed record")
        base = name_of(content["name"]) if kind == "VarRef" else self._names(content["base"])
        subscripts = self.subscripts(content["subscripts"])
        if not subscripts:
            return base
        return arrays.each(lambda at: arrays.select(self.context.lookup(at), subscripts), base)

    def _unary(self, node: Node) -> Value:
        value = self.value(node["rhs"])
        if node["op"] == "Not":
            return arrays.each(operators.negation, value)
        return arrays.each(lambda x: -x, value) if node["op"].endswith("Minus") else value

    def _binary(self, node: Node) -> Value:
        # A long sum nests to the left: walk down it without recursion.
        chain = [node]
        while "Binary" in chain[-1]["lhs"]:
            chain.append(chain[-1]["lhs"]["Binary"])
        left = self.value(chain[-1]["lhs"])
        for link in reversed(chain):
            name, right = link["op"], self.value(link["rhs"])
            if name.startswith("Div"):
                right = self._guarded(right, 1.0)
            elif name.startswith("Exp") and not (isinstance(right, float) and right in range(9)):
                left = self._guarded(left, 1.0)
            left = operators.binary(name, left, right)
        return left

    def _if(self, node: Node) -> Value:
        if not node["branches"]:
            return self.value(node["else_branch"])
        (test, body), *others = node["branches"]
        condition, rest = self.value(test), node | {"branches": others}
        if not is_symbolic(condition):
            return self.value(body) if condition else self._if(rest)
        try:
            then = self.provided(condition).value(body)
            otherwise = self.provided(operators.negation(condition))._if(rest)
            arrays.require_same_shape(then, otherwise)
            return arrays.each(lambda a, b: operators.choose(condition, a, b), then, otherwise)
        except Fault as fault:
            # As in `if i < n then x[i + 1] else 0`: the condition may rule the faulty branch out.
            try:
                holds = self.context.fix(condition)
            except Fault:
                raise fault from None
            return self.value(body) if holds else self._if(rest)

    def _array(self, node: Node) -> Value:
        elements = [self.value(element) for element in node["elements"]]
        if node["kind"] == "Array":
            for element in elements[1:]:
                arrays.require_same_shape(elements[0], element)
            return elements
        dimension = 2 if node["kind"] == "Horizontal" else 1
        return arrays.concatenate(dimension, [arrays.as_matrix(one) for one in elements])

    def _range(self, node: Node) -> Value:
        start, end = (self.context.fix(self.value(node[key])) for key in ("start", "end"))
        step = self.context.fix(self.value(node["step"])) if node.get("step") else 1.0
        if step == 0:
            raise Fault("the step of this range is zero.")
        count = math.floor((end - start) / step + 1e-10) + 1
        return arrays.build([count], lambda at: start + (at[0] - 1) * step)

    def _comprehension(self, node: Node) -> Value:
        if node.get("filter"):
            raise unsupported("a comprehension with a filter")
        if not node["indices"]:
            return self.value(node["expr"])
        *inner, outer = node["indices"]  # the last iterator gives the first dimension
        return [
            self.binding({outer["name"]: item})._comprehension(node | {"indices": inner})
            for item in self.value(outer["range"])
        ]

    def _call(self, node: Node) -> Value:
        return self.outputs(node)[0]

    def _builtin(self, node: Node) -> Value:
        name = node["function"]
        spelt = f"{name[0].lower()}{name[1:]}()"
        if name in _EVENTS:
            raise unsupported(f"{spelt} belongs to events, which")
        arguments = [self.value(argument) for argument in node["args"]]
        if name == "Der":
            return arrays.each(self.context.derivative, *arguments)
        if name in _SAFE_ARGUMENT:
            function = operators.SCALAR_FUNCTIONS[name]
            if name == "Sqrt":
                arguments = [arrays.each(operators.off_zero, arguments[0])]
            return arrays.each(function, self._guarded(arguments[0], _SAFE_ARGUMENT[name]))
        if name in operators.SCALAR_FUNCTIONS:
            return arrays.each(operators.SCALAR_FUNCTIONS[name], *arguments)
        if name in operators.ARRAY_FUNCTIONS:
            return operators.ARRAY_FUNCTIONS[name](*arguments)
        return self._sized_builtin(spelt, arguments)

    def _sized_builtin(self, name: str, arguments: list[Value]) -> Value:
        """The functions that take a size or a dimension."""
        match name, arguments:
            case "size()", [array, *dimension]:
                sizes = [float(size) for size in arrays.shape(array)]
                return arrays.select(sizes, [self.whole(one) for one in dimension])
            case "zeros()" | "ones()", _:
                return self._sized_builtin("fill()", [float(name == "ones()"), *arguments])
            case "fill()", [value, *sizes]:
                counts = [self.whole(size) for size in sizes]
                arrays.check_size(math.prod(counts + arrays.shape(value)))
                return arrays.build(counts, lambda _: value)
            case "identity()", [size]:
                return operators.identity(self.whole(size))
            case "linspace()", [first, last, size] if self.whole(size) > 1:
                gaps = self.whole(size) - 1
                return arrays.build(
                    [gaps + 1], lambda i: first + (last - first) * (i[0] - 1) / gaps
                )
            case "cat()", [dimension, *parts]:
                return arrays.concatenate(self.whole(dimension), parts)
        raise unsupported(name)


_KINDS = {
    "Literal": Evaluator._literal,
    "VarRef": Evaluator._reference,
    "Index": Evaluator._index,
    "FieldAccess": Evaluator._field,
    "Unary": Evaluator._unary,
    "Binary": Evaluator._binary,
    "If": Evaluator._if,
    "Array": Evaluator._array,
    "Range": Evaluator._range,
    "ArrayComprehension": Evaluator._comprehension,
    "FunctionCall": Evaluator._call,
    "BuiltinCall": Evaluator._builtin,
}
