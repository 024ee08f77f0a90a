"""Equations matched to unknowns, and split into blocks that are solved in turn."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence

import casadi as ca

from fmu_observers.modelica.flat import Equation
from fmu_observers.modelica.lower.symbols import names_of

Block = tuple[list[int], list[int]]


def incidence(equations: Sequence[Equation], unknowns: Sequence[str]) -> list[list[int]]:
    """For each equation, the places of the unknowns in it, conditions included."""
    column = {name: k for k, name in enumerate(unknowns)}
    return [[column[name] for name in names_of(one) if name in column] for one in equations]


def blocks(pattern: Sequence[Iterable[int]], count: int) -> list[Block]:
    """The rows and columns of each diagonal block; a block uses only the ones before it.

    A block that is not square has too many unknowns or too many equations.
    """
    if not pattern or not count:
        return [(list(range(len(pattern))), list(range(count)))] if pattern or count else []
    rows = [row for row, entries in enumerate(pattern) for _ in entries]
    columns = [column for entries in pattern for column in entries]
    sparsity = ca.Sparsity.triplet(len(pattern), count, rows, columns)
    found, rows, columns, row_ends, column_ends, *_ = sparsity.btf()
    return [
        (rows[row_ends[k] : row_ends[k + 1]], columns[column_ends[k] : column_ends[k + 1]])
        for k in range(found)
    ]


def augment(
    root: int,
    neighbours: Callable[[int], Iterable[int]],
    partners: dict[int, int],
    accepts: Callable[[int], bool] = lambda _: True,
) -> list[int] | None:
    """Match `root` to a free neighbour that `accepts`, moving others along as needed.

    Args:
        partners: for each matched neighbour, whom it is matched to.

    Returns:
        None if that worked, and else the neighbours that were tried.
    """
    came_from: dict[int, tuple[int, int | None]] = {}
    waiting: deque[tuple[int, int | None]] = deque([(root, None)])
    while waiting:
        node, given_up = waiting.popleft()
        for other in neighbours(node):
            if other in came_from:
                continue
            came_from[other] = node, given_up
            if other in partners:
                waiting.append((partners[other], other))
            elif accepts(other):
                place: int | None = other
                while place is not None:
                    partners[place], place = came_from[place]
                return None
    return list(came_from)
