"""The errors and the warning that users see. Each names the place, the cause and the remedy."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any


class Error(Exception):
    """Base of the errors that this package raises on purpose."""


class InputError(Error, ValueError):
    """A fault in a file, a setting or an argument. Commands exit with status 2."""


class RunError(Error, RuntimeError):
    """A run that started and could not finish. Commands exit with status 1.

    `partial` holds the results up to the failure, where there are any.
    """

    partial: Any = None


class ObserverWarning(UserWarning):
    """Something that may make a result less trustworthy."""


def warn(message: str) -> None:
    """Tell the user; commands print the message and reports list it."""
    warnings.warn(message, ObserverWarning, stacklevel=3)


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
    return f"The choices are: {listing(choices)}."
