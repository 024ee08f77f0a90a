"""The errors and the warning that users see. Each names the place, the cause and the remedy."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class Error(Exception):
    """Base of the errors that this package raises on purpose.

    The message names the place, the cause and the remedy.

    Examples:
        >>> import fmu_observers as fo
        >>> issubclass(fo.InputError, fo.Error), issubclass(fo.RunError, fo.Error)
        (True, True)
    """


class InputError(Error, ValueError):
    """A fault in a file, a setting or an argument. Commands exit with status 2.

    Examples:
        >>> import fmu_observers as fo
        >>> try:
        ...     fo.demo("fccc", "demo")
        ... except fo.InputError as error:
        ...     print(error)
        There is no demo 'fccc'. Did you mean 'fcc'?
    """


class RunError(Error, RuntimeError):
    """A run that started and could not finish. Commands exit with status 1.

    Attributes:
        partial: the results up to the failure, or None where there are none.

    Examples:
        >>> import fmu_observers as fo
        >>> def failing(t, estimates):
        ...     return {"Q1": 50.0 if t < 30 else float("nan")}
        >>> with fo.load("tclab") as model:
        ...     loop = fo.control.Loop(model, fo.EKF(model, {"TS": 0.1}), failing)
        ...     try:
        ...         loop.run(stop=100, step=10)
        ...     except fo.RunError as error:
        ...         print(error.partial["time"].tolist())
        [0.0, 10.0, 20.0]
    """

    partial: Any = None


class ObserverWarning(UserWarning):
    """Something that may make a result less trustworthy.

    Python's `warnings` module can silence these, or turn them into errors.

    Examples:
        >>> import warnings
        >>> import fmu_observers as fo
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", fo.ObserverWarning)
        ...     fo.load("tclab").close()
    """


def warn(message: str) -> None:
    """Tell the user; commands print the message and reports list it."""
    for messages in _collectors.get():
        if message not in messages:
            messages.append(message)
    warnings.warn(message, ObserverWarning, stacklevel=3)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that also receives the warnings of the block."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a key) in front of the input errors of the block."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(str(place)):
            error.args = (f"{place}: {error}",)
        raise


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names joined for a message, cut short when there are many."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to a misspelt name, or else with the choices."""
    choices = list(choices)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"The choices are: {listing(choices, 20)}."
