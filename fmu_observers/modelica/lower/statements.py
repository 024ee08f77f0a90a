"""Algorithms, run on symbols: loops are unrolled, and both sides of a branch are merged."""

from fmu_observers.modelica.lower import arrays, operators
from fmu_observers.modelica.lower.arrays import Value
from fmu_observers.modelica.lower.expressions import Context, Evaluator, located, unpack
from fmu_observers.modelica.lower.operators import is_symbolic
from fmu_observers.modelica.refusal import Fault, Node, unsupported

MAX_ITERATIONS = 100_000


class Algorithm:
    """Runs statements that change `variables`.

    After a `break` or `return` that only some values reach, the statements that follow still
    run, and their assignments take effect only for the other values.
    """

    def __init__(self, context: Context, variables: dict[str, Value], guard: Value = 1.0) -> None:
        self.variables = variables
        self._outer = Evaluator(context, variables, guard)
        self._not_returned: Value = 1.0
        self._not_broken: Value = 1.0

    def run(self, statements: list[Node], branch: Value = 1.0) -> None:
        for kind, content in map(unpack, statements):
            active = self._active(branch)
            if _never(active):
                return
            with located(content.get("span")):
                self._step(kind, content, active)

    def _active(self, branch: Value) -> Value:
        return operators.both(branch, operators.both(self._not_returned, self._not_broken))

    def _step(self, kind: str, node: Node, active: Value) -> None:
        evaluator = self._outer.provided(active)
        if kind == "Assignment":
            self._assign(node["comp"], evaluator.value(node["value"]), active)
        elif kind == "FunctionCall":
            # Without results a call can only assert or print, and asserts are warned of.
            results = evaluator.outputs(node) if node["outputs"] else []
            for target, result in zip(node["outputs"], results, strict=False):
                if target:
                    self._assign(target, result, active)
        elif kind == "If":
            self._if(node, active)
        elif kind in ("For", "While"):
            outer = self._not_broken
            if kind == "For":
                self._for(node["indices"], node["equations"], active)
            else:
                self._while(node.get("block", node), active)
            self._not_broken = outer
        elif kind == "Break":
            self._not_broken = operators.both(self._not_broken, operators.negation(active))
        elif kind == "Return":
            self._not_returned = operators.both(self._not_returned, operators.negation(active))
        elif kind not in ("Assert", "Empty"):
            raise unsupported(f"a {kind.lower()} statement")

    def _assign(self, target: Node, value: Value, active: Value) -> None:
        *path, last = target["parts"]
        name = ".".join([*(self._spell(part) for part in path), last["ident"]])
        if name not in self.variables:
            raise unsupported(f"an assignment to '{name}'")
        subscripts = self._outer.subscripts(last.get("subs", []))
        old = arrays.select(self.variables[name], subscripts)
        if old is not None:
            arrays.require_same_shape(old, value)
            value = arrays.each(lambda a, b: operators.choose(active, a, b), value, old)
        self.variables[name] = arrays.replaced(self.variables[name], subscripts, value)

    def _spell(self, part: Node) -> str:
        subscripts = self._outer.subscripts(part.get("subs", []))
        return part["ident"] + (f"[{','.join(map(str, subscripts))}]" if subscripts else "")

    def _if(self, node: Node, remaining: Value) -> None:
        for block in node["cond_blocks"]:
            if _never(remaining):
                return
            condition = self._outer.provided(remaining).value(block["cond"])
            self.run(block["stmts"], operators.both(remaining, condition))
            remaining = operators.both(remaining, operators.negation(condition))
        self.run(node.get("else_block") or [], remaining)

    def _for(self, indices: list[Node], body: list[Node], active: Value) -> None:
        if not indices:
            self.run(body, active)
            return
        name = indices[0]["ident"]
        hidden = {name: self.variables[name]} if name in self.variables else {}
        for item in self._outer.value(indices[0]["range"]):
            self._outer.context.count_work()
            self.variables[name] = item
            self._for(indices[1:], body, active)
        self.variables.pop(name, None)
        self.variables.update(hidden)

    def _while(self, node: Node, active: Value) -> None:
        for _ in range(MAX_ITERATIONS):
            condition = self._outer.value(node["cond"])
            if is_symbolic(condition):
                raise unsupported("a while-loop whose length depends on the model's variables")
            if not condition or _never(self._active(1.0)):
                return
            self.run(node["stmts"], active)
        raise Fault(f"this loop does not end within {MAX_ITERATIONS:,} turns.")


def _never(condition: Value) -> bool:
    return not is_symbolic(condition) and not condition


def call(context: Context, function: Node, arguments: list[Value], guard: Value) -> list[Value]:
    """The outputs of a function. rumoca has put named and default arguments in order."""
    name, inputs = function["name"], function["inputs"]
    if function.get("external"):
        raise unsupported(f"the external function '{name}'")
    if len(arguments) > len(inputs):
        raise unsupported(f"this call of '{name}'")
    extra = [
        len(arrays.shape(argument)) > len(_dimensions(declared))
        for argument, declared in zip(arguments, inputs, strict=False)
    ]
    if any(extra):
        return _call_for_each(context, function, arguments, extra, guard)
    variables = {one["name"]: value for one, value in zip(inputs, arguments, strict=False)}
    evaluator = Evaluator(context, variables, guard)
    declarations = inputs[len(arguments) :] + function["outputs"] + function["locals"]
    # In the order of the text, since a declaration may use the ones before it.
    for declared in sorted(declarations, key=lambda one: (one.get("span") or {}).get("start", 0)):
        variables[declared["name"]] = _initial_value(declared, evaluator)
    Algorithm(context, variables, guard).run(function["body"])
    results = [variables[one["name"]] for one in function["outputs"]]
    if any(leaf is None for leaf in arrays.leaves(results)):
        raise Fault(f"the function '{name}' leaves an output without a value.")
    return results


def _call_for_each(
    context: Context, function: Node, arguments: list[Value], extra: list[bool], guard: Value
) -> list[Value]:
    """A function applied to each element of the arguments that have an extra dimension."""
    count = len(arguments[extra.index(True)])
    columns = [one if more else [one] * count for one, more in zip(arguments, extra, strict=True)]
    return [[call(context, function, list(row), guard)[0] for row in zip(*columns, strict=True)]]


def _dimensions(declared: Node) -> list[Node]:
    sizes = declared["effective_type"].get("dimensions") or []
    return declared.get("shape_expr") or [{"Index": {"value": size}} for size in sizes]


def _initial_value(declared: Node, evaluator: Evaluator) -> Value:
    if declared.get("default"):
        return evaluator.value(declared["default"])
    sizes = evaluator.subscripts(_dimensions(declared))
    if not all(isinstance(size, int) for size in sizes):
        return None
    return arrays.build([size for size in sizes if isinstance(size, int)], lambda _: None)
