"""Sources to rumoca's flat model, with its complaints reworded and given a place."""

import json
import re
import subprocess
import sys

from fmu_observers.common.errors import InputError, RunError, suggest
from fmu_observers.modelica.parse import rumoca_worker
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.parse.text import ClassText
from fmu_observers.modelica.refusal import EXPORT, Node

MAX_SECONDS = 60
MAX_FLAT_BYTES = 400_000_000

_PLACE = re.compile(rf"\[{rumoca_worker.FILE_NAME}:(\d+):(\d+)\]")
_PREAMBLE = re.compile(r"^.*?(?:could not be compiled|failed in \w+): ")


def flatten(sources: Sources, model: ClassText) -> Node:
    """The model with its components and base classes expanded."""
    request = json.dumps({"source": sources.text, "model": model.full_name}).encode()
    command = [sys.executable, "-P", rumoca_worker.__file__]
    too_large = InputError(f"{model.place}: '{model.name}' is too large to compile here. {EXPORT}")
    try:
        done = subprocess.run(command, input=request, capture_output=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise too_large from None
    if done.returncode:
        remark = " ".join(
            line
            for line in done.stderr.decode(errors="replace").splitlines()
            if re.match(r"\w+Error|memory", line)
        )
        if remark.startswith(("ModuleNotFoundError", "ImportError")):
            raise RunError(f"rumoca does not load ({remark}). Install fmu-observers again.")
        raise InputError(
            f"{model.place}: the Modelica parser stopped on '{model.name}', which may be too "
            f"large or too deeply nested ({remark[:200] or f'status {done.returncode}'}). {EXPORT}"
        )
    if len(done.stdout) > MAX_FLAT_BYTES:
        raise too_large
    flat = json.loads(done.stdout)
    if flat.get("syntax"):
        raise InputError(_syntax_error(flat["syntax"][0], sources))
    if "error" in flat:
        raise InputError(_model_error(flat["error"], sources, model))
    return flat


def _syntax_error(report: str, sources: Sources) -> str:
    report = re.split(r"\sEP\d+", report)[0]  # later errors mostly follow from the first
    cause = re.search(r"× (.*)", report)
    advice = re.search(r"help: (.*)", report, re.DOTALL)
    remedy = " ".join(advice[1].split()) if advice else "correct the text at or just before here"
    place = _reported_place(report, sources) or sources.main.path
    return f"{place}: syntax error: {cause[1] if cause else 'not Modelica'}; {remedy}"


def _reported_place(report: str, sources: Sources) -> str | None:
    found = _PLACE.search(report)
    return sources.place_of_line(int(found[1]), int(found[2])) if found else None


def _model_error(report: str, sources: Sources, model: ClassText) -> str:
    cause = _PLACE.sub("", _PREAMBLE.sub("", report.split("\n")[0])).strip()[:400]
    cause = cause.removeprefix("canonical DAE construction rejected an invalid operation: ")
    used = sources.used_by(model)
    if counts := re.search(r"unbalanced model: (\d+) equations, (\d+) unknowns", cause):
        if place := _slice_to_end(used):
            return (
                f"{place}: the Modelica parser counts {counts[1]} equations for {counts[2]} "
                "unknowns, and may have miscounted this slice up to `end`. Write its size "
                "instead, as in x[2:size(x, 1)]."
            )
        return (
            f"{model.place}: '{model.name}' has {counts[1]} equations for {counts[2]} unknowns. "
            "Each variable needs one equation, unless it is declared `parameter` or `input`."
        )
    if re.search("derivative (target|expression)", cause):
        return (
            f"{_odd_derivative(used) or model.place}: der() of an input, an expression, another "
            "der() or `component[i].x` cannot be compiled here. Give the state a variable of its "
            f"own, and write its der() where it is declared. Or: {EXPORT}"
        )
    names = re.findall(r"[`']([A-Za-z_][\w.]*)[`']", cause)
    place = _reported_place(report, sources) or _first_mention(names, used) or model.place
    if names and re.search("unresolved|not found|undefined", cause):
        name = names[0]
        if name.startswith("Modelica."):
            return (
                f"{place}: '{name}' is not among the parts of the Modelica Standard Library "
                f"built in here (units, constants, elementary functions). {EXPORT}"
            )
        words = set().union(*(one.words | {one.name} for one in used)) - set(name.split(".")[-1:])
        hint = suggest(name.split(".")[-1], sorted(words))
        hint = hint if hint.startswith("Did") else "Declare it, or correct its name."
        return f"{place}: '{name}' is not declared. {hint}"
    if "shape mismatch" in cause:
        return (
            f"{place}: the sizes of two arrays in '{model.name}' do not match. If they do, an "
            "array of components may have a computed modifier: give it a plain array parameter."
        )
    if "unsupported model algorithm" in cause:
        return (
            f"{place}: the algorithm section cannot be compiled here ({cause}). "
            f"Move it into a function. Or: {EXPORT}"
        )
    if "unsupported" in cause:
        return f"{place}: the Modelica parser cannot compile this ({cause}). {EXPORT}"
    return f"{place}: {cause}. Correct the model, or if it is valid Modelica: {EXPORT}"


def _odd_derivative(classes: list[ClassText]) -> str | None:
    """The place of the first der() of anything but a plain variable that is not an input."""
    for one in classes:
        text = " ".join(token.text for token in one.tokens)
        inputs = set(" ".join(re.findall(r"(?:input|RealInput) [^;]*", text)).split())
        for call, _, name, after in zip(*(one.tokens[k:] for k in range(4)), strict=False):
            if call.text == "der" and (name.text in inputs or after.text not in (")", "[", ".")):
                return one.file.place(call.offset)
    return None


def _slice_to_end(classes: list[ClassText]) -> str | None:
    """The place of the first `:end]` on the left of an equation."""
    for one in classes:
        for k, token in enumerate(one.tokens):
            around = "".join(other.text for other in one.tokens[k - 1 : k + 6])
            if token.text == "end" and re.match(r":end(-\w+)?\]\)?=", around):
                return one.file.place(token.offset)
    return None


def _first_mention(names: list[str], classes: list[ClassText]) -> str | None:
    for name in names:
        word = name.split(".")[-1]
        for one in classes:
            if one.name == word and one.kind == "function":
                return one.place
        for one in classes:
            for token in one.tokens:
                if token.text == word:
                    return one.file.place(token.offset)
    return None
