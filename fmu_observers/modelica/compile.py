"""Modelica compiled to sorted equations."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmu_observers.common.errors import InputError, warn
from fmu_observers.common.files import PathLike
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.flat import FlatModel
from fmu_observers.modelica.flatten.model import flatten
from fmu_observers.modelica.instance.top import TopLevel
from fmu_observers.modelica.lower.assembly import assemble
from fmu_observers.modelica.parse.choice import choose
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.refusal import EXPORT, Fault

# Room for a chain of some hundred parameters or calls, each of which waits for the next.
_RECURSION_LIMIT = 5000


def compile_modelica(
    path: PathLike, model: str | None = None, libraries: Sequence[PathLike] = ()
) -> Equations:
    """Compile `model`; by default the one named like the file, else the one that no other uses.

    Raises:
        InputError: for a fault in the model or a construct beyond this compiler, with its place.
    """
    with _flattened(path, model, libraries) as (flat, top):
        equations = assemble(flat, lambda text, span: warn(f"{span or top.span}: {text}"))
    _warn_of_assertions(flat)
    return equations


def _warn_of_assertions(flat: FlatModel) -> None:
    unchecked = [
        one for one in flat.assertions if one.level != "terminate" and flat.varies(one.holds)
    ]
    if places := list(dict.fromkeys(one.span for one in unchecked)):
        more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        warn(
            f"{places[0]}{more}: assert() is not checked while the model runs. "
            "Give variables a `min` and a `max` to keep estimates in range."
        )


def flatten_modelica(
    path: PathLike, model: str | None = None, libraries: Sequence[PathLike] = ()
) -> FlatModel:
    """The first half of `compile_modelica`."""
    with _flattened(path, model, libraries) as (flat, _):
        return flat


def used_files(path: PathLike, model: str | None, libraries: Sequence[PathLike]) -> set[Path]:
    """The files that hold a class or a constant of the model."""
    with _flattened(path, model, libraries) as (_, top):
        return top.used


@contextlib.contextmanager
def _flattened(
    path: PathLike, model: str | None, libraries: Sequence[PathLike]
) -> Iterator[tuple[FlatModel, TopLevel]]:
    """The flat model. A fault here or in the block becomes an error with its place."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        top = TopLevel(Sources(path, libraries))
        try:
            yield flatten(top.model(choose(top.sources, model))), top
        except Fault as fault:
            raise InputError(f"{fault.span or top.span}: {fault}") from None
        except RecursionError:
            raise InputError(
                f"{top.span}: an expression, or a chain of classes, parameters or calls, is "
                f"nested too deeply or leads back to itself. Split it up. Or: {EXPORT}"
            ) from None
    finally:
        sys.setrecursionlimit(limit)
