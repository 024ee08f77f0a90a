"""A long function as loops over tables, so that its C is short however many cells a model has.

The function's graph is cut into trees, at each node that is used twice. Trees of one form share a
kernel: a loop that takes the places of their leaves from a table. The operations are those of the
plain code, and so are the results.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import casadi as ca

from fmu_observers.fmu_builder.tables import c_list

# A function with fewer instructions compiles quickly as it is.
LONG_FROM = 5000
# A long sum is cut into trees of about this many nodes.
MAX_NODES = 64
# Instances in several threads share the code, so its workspace is on the stack, or else allocated.
STACK_NUMBERS = 8192

_CALLS = """exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil fabs
    erf log1p expm1 pow fmin fmax fmod atan2 copysign hypot"""
_INFIX = "add:+ sub:- mul:* div:/ lt:< le:<= eq:== ne:!= and:&& or:||"
_FORMS = {
    **{name: name + "({all})" for name in _CALLS.split()},
    **{name: f"{{0}} {sign} {{1}}" for name, sign in (one.split(":") for one in _INFIX.split())},
    "not": "!{0}",
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "2 * {0}",
    "inv": "1 / {0}",
    "constpow": "pow({all})",
    "if_else_zero": "{0} ? {1} : 0",
    "sign": "{0} < 0 ? -1 : {0} > 0 ? 1 : {0}",
}
_C = {getattr(ca, f"OP_{name.upper()}"): form for name, form in _FORMS.items()}
_NUMBER, _STORED = "number", "w"

# A leaf is named by where it comes from; any other node is an operation and its operands' forms.
Form = str | tuple[Any, ...]


class _Tree(NamedTuple):
    """`leaves` holds the numbers and the indices. A tree needs only trees of a lower `level`."""

    form: Form
    leaves: list[Any]
    nodes: int = 1
    level: int = 0


@dataclass
class KernelCode:
    """Gathers the C of the functions that gain by this, and the macros that hold their tables."""

    macros: dict[str, str] = field(default_factory=dict)
    _lines: list[str] = field(default_factory=list)

    def add(self, function: ca.Function) -> bool:
        """Write the function under its name, unless it is short or has few repeats."""
        if function.n_instructions() < LONG_FROM:
            return False
        trees, results = _cut(function)
        sizes = {tree.form: tree.nodes for tree in trees}
        if 2 * sum(sizes.values()) > sum(tree.nodes for tree in trees):
            return False
        name, numbers = function.name(), {form: k for k, form in enumerate(sizes)}
        keys = [(tree.level, numbers[tree.form]) for tree in trees]
        order = sorted(range(len(trees)), key=keys.__getitem__)
        places = {tree: place for place, tree in enumerate(order)}
        members = defaultdict(list)
        for tree in order:
            members[trees[tree].form].append(trees[tree].leaves)
        for form, leaves in members.items():
            self._kernel(f"{name}_{numbers[form]}", form, leaves, places)
        runs, done = [], Counter[int]()
        for (_, kernel), count in Counter(keys[tree] for tree in order).items():
            runs += [kernel, done[kernel], count]
            done[kernel] += count
        self._driver(name, len(sizes), runs, [places[tree] for tree in results], len(trees))
        return True

    def text(self) -> str:
        return "\n".join(["#include <stdlib.h>", *self._lines, ""]) if self._lines else ""

    def _table(self, kind: str, name: str, values: list[Any]) -> None:
        self.macros[name.upper()] = c_list(values)
        self._lines.append(f"static const {kind} {name}[] = {{{name.upper()}}};")

    def _kernel(self, name: str, form: Form, rows: list[list[Any]], places: dict[int, int]) -> None:
        columns, body = iter(zip(*rows, strict=True)), list[str]()
        tables: dict[tuple[str, str], str] = {}

        def leaf(source: str) -> str:
            values = [places[v] if source == _STORED else v for v in next(columns)]
            kind, text = "double" if source == _NUMBER else "int", c_list(values[:1])
            if len(set(map(repr, values))) > 1:
                if (key := (kind, repr(values))) not in tables:
                    tables[key] = f"{name}_table_{len(tables)}"
                    self._table(kind, tables[key], values)
                text = f"{tables[key]}[k]"
            return text if source == _NUMBER else f"{source}[{text}]"

        def value(node: Form) -> str:
            if isinstance(node, str):
                text = leaf(node)
            else:
                operands = [value(operand) for operand in node[1:]]
                text = _C[node[0]].format(*operands, all=", ".join(operands))
            body.append(f"        const double v{len(body)} = {text};")
            return f"v{len(body) - 1}"

        result = value(form)
        self._lines += [
            f"static void {name}(const double **arg, const double *w, double *restrict out, int k,",
            "                  int count) {",
            "    for (const int end = k + count; k < end; k++) {",
            *body,
            f"        *out++ = {result};",
            "    }",
            "}",
        ]

    def _driver(
        self, name: str, kernels: int, runs: list[int], results: list[int], size: int
    ) -> None:
        self._table("int", f"{name}_runs", runs)
        self._table("int", f"{name}_results", results)
        listed = ", ".join(f"{name}_{k}" for k in range(kernels))
        fits = size <= STACK_NUMBERS
        self._lines += [
            f"static int {name}(const double **arg, double **res, int *i, double *no, int m) {{",
            "    static void (*const kernels[])(const double **, const double *, double *, int,",
            f"                                   int) = {{{listed}}};",
            f"    double stack[{size}], *w = stack;"
            if fits
            else f"    double *w = malloc({size} * sizeof(double));",
            f"    for (int k = 0, done = 0; w && k < {len(runs)}; k += 3) {{",
            f"        const int *run = {name}_runs + k;",
            "        kernels[run[0]](arg, w, w + done, run[1], run[2]);",
            "        done += run[2];",
            "    }",
            f"    for (int k = 0; k < {len(results)}; k++)",
            f"        res[0][k] = w ? w[{name}_results[k]] : NAN;",
            *([] if fits else ["    free(w);"]),
            "    return 0;",
            "}",
        ]


def _graph(function: ca.Function) -> tuple[list[tuple[Any, ...]], list[int]]:
    """Each node as a leaf's source and value, or an operation and its operands; and the results.

    Equal nodes become one. CasADi's own search for them takes gigabytes at 10,000 states.
    """
    nodes: dict[tuple[Any, ...], int] = {}
    registers: dict[int, int] = {}
    node: tuple[Any, ...]
    results = [0] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        inputs, outputs = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[outputs[1]] = registers[inputs[0]]
            continue
        if operation == ca.OP_INPUT:
            node = (f"arg[{inputs[0]}]", inputs[1])
        elif operation == ca.OP_CONST:
            node = (_NUMBER, function.instruction_constant(k).hex())  # tells -0 from 0
        else:
            node = (operation, *(registers[i] for i in inputs))
        registers[outputs[0]] = nodes.setdefault(node, len(nodes))
    return list(nodes), results


def _cut(function: ca.Function) -> tuple[list[_Tree], list[int]]:
    """The trees whose values are stored, and which of them each result is."""
    nodes, results = _graph(function)
    uses = Counter(i for head, *operands in nodes if isinstance(head, int) for i in operands)
    wanted = set(results)
    trees: list[_Tree] = []
    seen: list[_Tree] = []  # each node as its users see it
    stored: dict[int, int] = {}
    for k, (head, *operands) in enumerate(nodes):
        if isinstance(head, str):
            tree = _Tree(head, [float.fromhex(*operands)] if head == _NUMBER else operands)
        else:
            forms, leaves, sizes, levels = zip(*(seen[i] for i in operands), strict=True)
            tree = _Tree((head, *forms), [*chain(*leaves)], 1 + sum(sizes), max(levels))
        is_shared = tree.nodes > 1 and (uses[k] > 1 or tree.nodes > MAX_NODES)
        if is_shared or k in wanted:
            stored[k] = len(trees)
            trees.append(tree)
            if tree.nodes > 1:
                tree = _Tree(_STORED, [stored[k]], 1, tree.level + 1)
        seen.append(tree)
    return trees, [stored[k] for k in results]
