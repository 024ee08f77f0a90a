"""Equations as JSON text that every later release can open.

`nodes` lists an expression graph, operands first. A node is `["time"]`, `["variable", NAME]`,
`["number", TEXT]`, or an operation followed by the positions of its operands. Numbers are text,
which is exact and has room for infinities.

Version 2 adds loops, events, and starts that follow more than parameters. Equations without
these are still written as version 1, since checkpoints hold a digest of the text.
"""

import dataclasses
import json
from typing import Any, get_args

import casadi as ca

from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Role, ValueType, Variable
from fmu_observers.modelica.equations import AlgebraicLoop, Equations, Memory, MemoryKind
from fmu_observers.modelica.graph import applied, column, fold

FORMAT = "fmu-observers equations"
VERSION = 2
MAX_CHARACTERS = 200_000_000

# These names are part of the format; CasADi's numbers for them are not.
_UNARY = """neg exp log sqrt sq twice inv sin cos tan asin acos atan sinh cosh tanh asinh acosh
    atanh floor ceil fabs sign not erf log1p expm1"""
_BINARY = """add sub mul div pow constpow lt le eq ne and or fmin fmax fmod atan2 copysign hypot
    if_else_zero"""
_OPERATIONS = {
    name: (getattr(ca, f"OP_{name.upper()}"), arity)
    for arity, names in ((1, _UNARY), (2, _BINARY))
    for name in names.split()
}
_NAMES = {code: name for name, (code, _) in _OPERATIONS.items()}
_SECTIONS = ("definitions", "derivatives", "starts")
_NUMBERS = ("start", "nominal", "min", "max")


def dumps(equations: Equations) -> str:
    """The equations as text for `loads`."""
    sections = {section: getattr(equations, section) for section in _SECTIONS}
    bodies = [body for one in sections.values() for body in one.values()]
    bodies += [loop.residuals for loop in equations.loops]
    bodies += [body for one in equations.memory.values() for body in (one.update, one.start)]
    nodes, roots = _graph(equations, [*bodies, *equations.jumps.values()])
    positions = iter(roots)
    document = {
        "format": FORMAT,
        "version": VERSION if equations.why_not_explicit or _starts_vary(equations) else 1,
        "name": equations.name,
        "description": equations.description,
        "variables": [_variable_entry(variable) for variable in equations.variables.values()],
        "nodes": nodes,
        **{key: [[name, next(positions)] for name in one] for key, one in sections.items()},
    }
    if document["version"] == VERSION:
        document["loops"] = [
            {
                "unknowns": list(map(_variable_entry, loop.unknowns)),
                "residuals": [next(positions) for _ in loop.unknowns],
                "members": list(loop.members),
            }
            for loop in equations.loops
        ]
        document["memory"] = [
            [name, one.kind, next(positions), next(positions), repr(float(one.default))]
            for name, one in equations.memory.items()
        ]
        document["jumps"] = [[name, next(positions)] for name in equations.jumps]
        document["discrete"] = list(equations.discrete)
    return json.dumps(document, separators=(",", ":"))


def loads(text: str) -> Equations:
    """The equations that `dumps` wrote. The text may come from anyone's FMU, so all is checked."""
    try:
        _require(len(text) <= MAX_CHARACTERS, f"more than {MAX_CHARACTERS:,} characters")
        document = json.loads(text)
        _require(document["format"] == FORMAT, "another format")
        version = document["version"]
        _require(type(version) is int and version >= 1, "no valid version")
        if version == 1:
            document |= {"loops": [], "memory": [], "jumps": [], "discrete": []}
        if version <= VERSION:
            return _equations(document)
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"The stored equations are damaged ({cause[:200]}). Build the FMU again."
        ) from None
    raise InputError(
        f"The stored equations have format version {version}, and this release reads up to "
        f"{VERSION}. Upgrade fmu-observers."
    )


def _variable_entry(variable: Variable) -> dict[str, Any]:
    entry = dataclasses.asdict(variable)
    return entry | {key: repr(float(entry[key])) for key in _NUMBERS if entry[key] is not None}


def _graph(equations: Equations, bodies: list[ca.SX]) -> tuple[list[list[Any]], list[int]]:
    names = list(equations.symbols)
    nodes: list[list[Any]] = []

    def add(*node: Any) -> int:
        nodes.append(list(node))
        return len(nodes) - 1

    roots = fold(
        column(bodies),
        ca.vertcat(equations.time, equations.vector(names)),
        symbol=lambda index: add("variable", names[index - 1]) if index else add("time"),
        constant=lambda number: add("number", repr(number)),
        apply=lambda code, operands: add(_NAMES[code], *operands),
    )
    return nodes, roots


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _text(value: Any) -> str:
    _require(isinstance(value, str), "a value where text belongs")
    value.encode()  # JSON can hold lone surrogates, which nothing downstream can write.
    return value


def _variable(entry: dict[str, Any]) -> Variable:
    _require(entry["role"] in get_args(Role), "an unknown role")
    _require(entry["type"] in get_args(ValueType), "an unknown type")
    _require(isinstance(entry["is_output"], bool), "an invalid output flag")
    _require(entry["name"], "a variable without a name")
    return Variable(
        name=_text(entry["name"]),
        role=entry["role"],
        start=float(_text(entry["start"])),
        unit=_text(entry["unit"]),
        description=_text(entry["description"]),
        nominal=None if entry["nominal"] is None else float(_text(entry["nominal"])),
        min=float(_text(entry["min"])),
        max=float(_text(entry["max"])),
        type=entry["type"],
        is_output=entry["is_output"],
    )


def _equations(document: dict[str, Any]) -> Equations:
    variables = {one.name: one for one in map(_variable, document["variables"])}
    _require(len(variables) == len(document["variables"]), "a name used twice")
    time = ca.SX.sym("time")
    unknowns = [list(map(_variable, loop["unknowns"])) for loop in document["loops"]]
    hidden = [one.name for group in unknowns for one in group if one.name not in variables]
    hidden += [_text(name) for name, *_ in document["memory"]]
    symbols = {name: ca.SX.sym(name) for name in [*variables, *hidden]}
    _require(len(symbols) == len(variables) + len(hidden), "a name used twice")
    nodes: list[ca.SX] = []
    for kind, *operands in document["nodes"]:
        if kind == "time":
            nodes.append(time)
        elif kind == "variable":
            nodes.append(symbols[operands[0]])
        elif kind == "number":
            nodes.append(ca.SX(float(_text(operands[0]))))
        else:
            code, arity = _OPERATIONS[kind]
            _require(len(operands) == arity, f"a wrong number of operands for {kind}")
            nodes.append(applied(code, *(_node(nodes, position) for position in operands)))
    sections: dict[str, Any] = {}
    for key in (*_SECTIONS, "jumps"):
        sections[key] = {name: _node(nodes, position) for name, position in document[key]}
        _require(len(sections[key]) == len(document[key]), f"a name used twice in {key}")
    sections["loops"] = [
        AlgebraicLoop(
            group,
            column(_node(nodes, position) for position in loop["residuals"]),
            list(map(_text, loop["members"])),
        )
        for group, loop in zip(unknowns, document["loops"], strict=True)
    ]
    sections["memory"] = {
        name: Memory(kind, _node(nodes, update), _node(nodes, start), float(_text(default)))
        for name, kind, update, start, default in document["memory"]
    }
    sections["discrete"] = dict.fromkeys(map(_text, document["discrete"]))
    name, description = _text(document["name"]), _text(document["description"])
    equations = Equations(name, description, variables, time, symbols, **sections)
    _check_roles(equations)
    _check_order(document)
    _check_loop_order(document)
    _require(document["version"] > 1 or not _starts_vary(equations), "a start that varies")
    return equations


def _node(nodes: list[ca.SX], position: Any) -> ca.SX:
    _require(type(position) is int and 0 <= position < len(nodes), "a reference to no node")
    return nodes[position]


def _check_roles(equations: Equations) -> None:
    states = set(equations.names("state"))
    _require(set(equations.derivatives) == states, "derivatives do not match the states")
    _require(set(equations.starts) <= states, "a start for what is no state")
    _require(set(equations.jumps) <= states, "a jump of what is no state")
    computed = equations.names("computed")
    solved = [name for loop in equations.loops for name in loop.names]
    decided = [*equations.definitions, *(name for name in solved if name in equations.variables)]
    _require(sorted(decided) == sorted(computed), "definitions do not match the variables")
    _require(set(equations.discrete) <= set(computed), "a discrete variable that is not computed")
    for loop in equations.loops:
        _require(0 < len(loop.unknowns) == loop.residuals.numel(), "a loop that is not square")
    for one in equations.memory.values():
        _require(one.kind in get_args(MemoryKind), "an unknown kind of memory")


def _check_order(document: dict[str, Any]) -> None:
    """Each definition uses only earlier ones."""
    rank = {name: k for k, (name, _) in enumerate(document["definitions"])}
    latest: list[int] = []  # for each node, the last definition under it
    for kind, *operands in document["nodes"]:
        if kind in _OPERATIONS:
            latest.append(max(latest[position] for position in operands))
        else:
            latest.append(rank.get(operands[0], -1) if kind == "variable" else -1)
    for name, root in document["definitions"]:
        _require(latest[root] < rank[name], f"'{name}' is defined by itself or a later variable")


def _check_loop_order(document: dict[str, Any]) -> None:
    """Each loop uses only earlier ones, and its own unknowns only directly."""
    if not document["loops"]:
        return
    # Loop k has the rank 2k, and what is defined from it 2k + 1.
    rank = {
        one["name"]: 2 * k for k, loop in enumerate(document["loops"]) for one in loop["unknowns"]
    }
    defined = dict(document["definitions"])
    latest: list[int] = []
    for kind, *operands in document["nodes"]:
        if kind in _OPERATIONS:
            latest.append(max(latest[position] for position in operands))
        elif kind == "variable" and operands[0] in defined:
            latest.append(latest[defined[operands[0]]] | 1)
        else:
            latest.append(rank.get(operands[0], -1) if kind == "variable" else -1)
    for k, loop in enumerate(document["loops"]):
        _require(all(latest[root] <= 2 * k for root in loop["residuals"]), "loops out of order")


def _starts_vary(equations: Equations) -> bool:
    """Whether a start uses more than what parameters decide."""
    if not equations.starts:
        return False
    starts = equations.resolve(column(equations.starts.values()))
    varying = equations.vector(equations.names("state") + equations.names("input"))
    return bool(ca.depends_on(starts, ca.vertcat(equations.time, varying)))
