"""Parameters that rumoca declares twice, so that setting one of the two would do nothing."""

import re

from fmu_observers.modelica.lower.expressions import unpack
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.parse.text import ClassText
from fmu_observers.modelica.refusal import Node


def drop_outer_declarations(flat: Node, sources: Sources) -> None:
    """rumoca points each use of an `outer` parameter to the `inner` one, yet declares both."""
    for name, declaration in list(flat["variables"].items()):
        start = declaration["source_span"]["start"]
        prefixes = re.split(r"[;\n]", sources.excerpt(max(start - 40, 0), start))[-1].split()
        if "outer" in prefixes and "inner" not in prefixes:
            del flat["variables"][name]


def link_record_copies(flat: Node, classes: list[ClassText]) -> None:
    """After `Pipe pipe(fluid = water)`, bind the fields of `pipe.fluid` to those of `water`.

    Where `water` modifies a field, rumoca gives `pipe.fluid` a copy of that modifier instead.
    """
    text = " ".join(token.text for one in classes for token in one.tokens)
    passed = set(re.findall(r"(\w+) = (?:\w+ \. )*(\w+) [,)]", text))
    sharing: dict[tuple[int, int], list[str]] = {}
    for name, declaration in flat["variables"].items():
        is_field = name.rpartition(".")[0] in flat["record_instances"]
        if is_field and declaration["binding_from_modification"] and declaration["binding"]:
            span = unpack(declaration["binding"])[1]["span"]
            sharing.setdefault((span["start"], span["end"]), []).append(name)
    for names in sharing.values():
        for name in names:
            originals = [other for other in names if _is_copy(name, other, passed)]
            if originals:
                reference = {"name": max(originals, key=len), "subscripts": []}
                flat["variables"][name]["binding"] = {"VarRef": reference}


def _is_copy(name: str, other: str, passed: set[tuple[str, str]]) -> bool:
    *path, record, field = name.split(".")
    *outer_path, outer_record, outer_field = other.split(".")
    is_inside = len(path) > len(outer_path) and path[: len(outer_path)] == outer_path
    return is_inside and field == outer_field and (record, outer_record) in passed
