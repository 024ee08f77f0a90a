"""Correlations that a user gives for pairs or groups of names."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest

# Sensors that share more of their noise than this are one sensor. Fitted constants may come closer.
LEAST_OWN_VARIANCE = {"correlations": 1e-6, "prior_correlations": 1e-13}


class Correlated(NamedTuple):
    """The ascending places of some entries, and a lower-triangular root of their correlations."""

    places: NDArray[np.intp] = np.zeros(0, dtype=np.intp)
    root: Array = np.zeros((0, 0))

    def among(self, places: Sequence[int]) -> Array:
        """The correlations of the entries at any places."""
        picks = np.equal.outer(places, self.places) @ self.root
        return np.where(np.equal.outer(places, places), 1.0, picks @ picks.T)

    def scaled(self, std: Array) -> Array:
        """A lower-triangular root of the covariance of all the entries."""
        root = np.diag(std)
        root[np.ix_(self.places, self.places)] = std[self.places, None] * self.root
        return root


def correlated(section: str, given: object, names: list[str], noun: str) -> Correlated:
    """As `correlation_matrix`, over only those names that are given."""
    named: set[str] = set()
    for key in given if isinstance(given, Mapping) else ():
        with located(f"{section}.{key}"):
            named.update(_group(key, names, noun))
    places = np.flatnonzero([name in named for name in names])
    matrix = correlation_matrix(section, given, [names[i] for i in places], noun)
    if matrix is None:
        return Correlated()
    return Correlated(places, np.asarray(np.linalg.cholesky(matrix), dtype=float))


def correlation_matrix(section: str, given: object, names: list[str], noun: str) -> Array | None:
    """The matrix over `names`, each of which is a `noun`; None if they are independent."""
    if given is None or given == {}:
        return None
    if not isinstance(given, Mapping):
        raise InputError(f"`{section}` must map names to numbers, as in {{'T1, T2': 0.9}}.")
    matrix = np.full((len(names),) * 2, np.nan)
    for key, value in given.items():
        with located(f"{section}.{key}"):
            group = [names.index(name) for name in _group(key, names, noun)]
            if not abs(checks.number("a correlation", value)) < 1:
                raise InputError(f"A correlation lies between -1 and 1, not at {value:g}.")
            pairs = [(i, j) for i in group for j in group if i != j]
            if any(abs(matrix[pair] - value) > 0 for pair in pairs):
                raise InputError("Two of these have another correlation already. Keep one.")
            matrix[tuple(np.transpose(pairs))] = value
    matrix = np.nan_to_num(matrix) + np.eye(len(names))
    if np.linalg.eigvalsh(matrix)[0] < LEAST_OWN_VARIANCE[section]:
        raise InputError(
            f"No noise has these `{section}`. If A is close to B and to C, B must be close to C: "
            'give all the pairs, or a whole group as "A, B, C".'
        )
    return matrix if np.count_nonzero(matrix) > len(names) else None


def _group(key: object, names: list[str], noun: str) -> list[str]:
    """The names in "A, B" or ("A", "B"). A comma in brackets is part of a name."""
    if isinstance(key, str):
        group, depth = [""], 0
        for letter in key:
            depth += (letter in "[(") - (letter in "])")
            if letter == "," and not depth:
                group.append("")
            else:
                group[-1] += letter
        key = [name.strip() for name in group]
    group = list(dict.fromkeys(checks.names("a key", key)))
    for name in group:
        if name not in names:
            raise InputError(f"The observer has no {noun} '{name}'. {suggest(name, names)}")
    if len(group) < 2:
        raise InputError(f'Name two {noun}s or more, as in "T1, T2".')
    return group
