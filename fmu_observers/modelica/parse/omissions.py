"""What rumoca leaves out of the flat model without a word, recovered from the source text."""

import re
from collections.abc import Iterator
from typing import Any

from fmu_observers.common.errors import InputError, warn
from fmu_observers.modelica.lower.scope import Scope
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.parse.text import ClassText, Token, tokenize
from fmu_observers.modelica.refusal import EXPORT, Node

_EVENT_WORDS = {
    "when": "`when` makes an event",
    "discrete": "a `discrete` variable changes at events",
}
_MAX_DEPTH = 100
_EVENT_CALLS = ("terminate", "reinit")
# An `if` after any other word ends a declaration, as in `Pump spare if redundant`.
_BEFORE_IF = {"end", "else", "then", "loop", "equation", "algorithm", "in"}


def refuse_by_text(classes: list[ClassText]) -> None:
    """Refuse what rumoca would drop, get wrong, or refuse without a place."""
    for one in classes:
        for k, token in enumerate(one.tokens):
            if token.text == "{" and _has_several_iterators(one.tokens, k):
                raise InputError(
                    f"{one.file.place(token.offset)}: an array with several iterators in one pair "
                    "of braces cannot be compiled here. Nest them: "
                    "{{a[i, j] for j in 1:m} for i in 1:n}."
                )
            cause = _EVENT_WORDS.get(token.text)
            if token.text in _EVENT_CALLS and _is_statement_call(one.tokens, k):
                cause = f"{token.text}() acts at an event"
            if cause:
                place = one.file.place(token.offset)
                raise InputError(f"{place}: {cause}, and events cannot be compiled here. {EXPORT}")


def _has_several_iterators(tokens: list[Token], brace: int) -> bool:
    depth = iterators = 0
    for k in range(brace + 1, len(tokens)):
        text = tokens[k].text
        depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        iterators += depth == 0 and text == "in"
        if depth < 0 or depth > _MAX_DEPTH or text == ";":
            break
    return iterators > 1


def warn_of_asserts(classes: list[ClassText]) -> None:
    places = [
        one.file.place(token.offset)
        for one in classes
        for k, token in enumerate(one.tokens)
        if token.text == "assert" and _is_statement_call(one.tokens, k)
    ]
    if places:
        more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        warn(
            f"{places[0]}{more}: assert() is not checked while the model runs. "
            "Give variables a `min` and a `max` to keep estimates in range."
        )


def _is_statement_call(tokens: list[Token], k: int) -> bool:
    is_call = k + 1 < len(tokens) and tokens[k + 1].text == "("
    return is_call and tokens[k - 1].text in (*_BEFORE_IF, ";")


def fix_structural(scope: Scope, sources: Sources, classes: list[ClassText]) -> None:
    """Make a constant of each parameter whose value rumoca has built into the flat model.

    Setting one would silently do nothing, or half of its job. Where only the text tells, names
    are matched without their component, which can fix too many parameters but never too few.
    """
    selected: set[str] = set()
    sizes: set[str] = set()
    for use in scope.flat.get("parameter_branch_selections", []):
        names = {name for reference in use["references"] for name in reference}
        (selected if use["kind"] == "BranchSelection" else sizes).update(names)
    any_type = _folded_words(scope.flat, sources, classes)
    whole_only: set[str] = set()
    for one in classes:
        if one.kind != "function":
            for kind, words in _structural_words(one.tokens):
                (any_type if kind == "if" or "integer" in words else whole_only).update(words)
    for scalar in scope.scalars.values():
        name = scalar.declaration["name"]
        word = name.rsplit(".", 1)[-1]
        is_whole = scope.type_name(scalar.declaration) != "Real"
        # Of a Real array in `size(a, 1)`, only the size counts.
        is_size = name in sizes and (is_whole or not scalar.declaration["dims"])
        is_named = word in any_type or (is_whole and word in whole_only)
        if scalar.is_parameter and (is_size or is_named or selected & {name, scalar.name}):
            scope.fix(scalar.symbol)


def _structural_words(tokens: list[Token]) -> Iterator[tuple[str, set[str]]]:
    """The words in each subscript, range, and condition of a component."""
    for k, token in enumerate(tokens[1:], 1):
        before = tokens[k - 1]
        follows_operand = before.text in ")]}" or (
            before.kind != "sign" and before.text not in _BEFORE_IF
        )
        if token.text == "in" or (token.text in ("[", "if") and follows_operand):
            yield token.text, set(_words_to_end(tokens, k + 1))


def _words_to_end(tokens: list[Token], start: int) -> Iterator[str]:
    depth = 0
    for k in range(start, len(tokens)):
        text = tokens[k].text
        depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        if depth < 0 or text in (";", "loop"):
            return
        if tokens[k].kind == "word" and tokens[k - 2].text != "size":
            yield text


def _folded_words(flat: Node, sources: Sources, classes: list[ClassText]) -> set[str]:
    """The names that stood where the flat model has a number, loop indices apart."""
    keys = ("equations", "initial_equations", "structured_equations", "algorithms")
    roots = [flat[key] for key in keys] + [one["binding"] for one in flat["variables"].values()]
    words = set()
    for start, end in set(_literal_spans(roots)):
        excerpt = sources.excerpt(start, end)
        if re.fullmatch(r"[A-Za-z_][\w.]*", excerpt):
            words.add([*tokenize(excerpt)][-1].text)
    indices = {
        one.tokens[k - 1].text
        for one in classes
        for k, token in enumerate(one.tokens)
        if token.text == "in"
    }
    return words - indices


def _literal_spans(roots: list[Any]) -> Iterator[tuple[int, int]]:
    pending = list(roots)
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            pending += node
        elif isinstance(node, dict) and "Literal" in node:
            span = node["Literal"].get("span")
            if span:
                yield span["start"], span["end"]
        elif isinstance(node, dict):
            pending += [child for key, child in node.items() if key not in ("span", "name")]
