"""Equations as JSON text that every later release can open.

`nodes` lists an expression graph, operands first. A node is `["time"]`, `["variable", NAME]`,
`["number", TEXT]`, or an operation followed by the positions of its operands. Numbers are text,
which is exact and has room for infinities.
"""

import dataclasses
import json
from typing import Any, get_args

import casadi as ca

from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Role, ValueType, Variable
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.graph import fold

FORMAT = "fmu-observers equations"
VERSION = 1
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
    nodes, roots = _graph(equations, [body for one in sections.values() for body in one.values()])
    positions = iter(roots)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": equations.name,
        "description": equations.description,
        "variables": [_variable_entry(variable) for variable in equations.variables.values()],
        "nodes": nodes,
        **{key: [[name, next(positions)] for name in one] for key, one in sections.items()},
    }
    return json.dumps(document, separators=(",", ":"))


def loads(text: str) -> Equations:
    """The equations that `dumps` wrote. The text may come from anyone's FMU, so all is checked."""
    try:
        _require(len(text) <= MAX_CHARACTERS, f"more than {MAX_CHARACTERS:,} characters")
        document = json.loads(text)
        _require(document["format"] == FORMAT, "another format")
        version = document["version"]
        _require(type(version) is int and version >= 1, "no valid version")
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
    names = list(equations.variables)
    nodes: list[list[Any]] = []

    def add(*node: Any) -> int:
        nodes.append(list(node))
        return len(nodes) - 1

    roots = fold(
        ca.vertcat(ca.SX(0, 1), *bodies),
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
    symbols = {name: ca.SX.sym(name) for name in variables}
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
            build = ca.SX.unary if arity == 1 else ca.SX.binary
            nodes.append(build(code, *(_node(nodes, position) for position in operands)))
    sections = {}
    for key in _SECTIONS:
        sections[key] = {name: _node(nodes, position) for name, position in document[key]}
        _require(len(sections[key]) == len(document[key]), f"a name used twice in {key}")
    name, description = _text(document["name"]), _text(document["description"])
    equations = Equations(name, description, variables, time, symbols, **sections)
    _check_roles(equations)
    _check_order(document)
    _check_starts(equations)
    return equations


def _node(nodes: list[ca.SX], position: Any) -> ca.SX:
    _require(type(position) is int and 0 <= position < len(nodes), "a reference to no node")
    return nodes[position]


def _check_roles(equations: Equations) -> None:
    states = set(equations.names("state"))
    _require(set(equations.derivatives) == states, "derivatives do not match the states")
    _require(set(equations.starts) <= states, "a start for what is no state")
    computed = set(equations.names("computed"))
    _require(set(equations.definitions) == computed, "definitions do not match the variables")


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


def _check_starts(equations: Equations) -> None:
    """Each start uses only what parameters decide."""
    if equations.starts:
        starts = equations.resolve(ca.vertcat(*equations.starts.values()))
        varying = equations.vector(equations.names("state") + equations.names("input"))
        _require(
            not ca.depends_on(starts, ca.vertcat(equations.time, varying)), "a start that varies"
        )
