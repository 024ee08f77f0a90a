"""Where a large Jacobian has its nonzeros, and the plan by which linalg/factors.c factors it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Indices = NDArray[np.int_]

# From this many states on, implicit steps factor a sparse matrix.
SPARSE_FROM = 100
# The most states of any model, and of one whose factors are too full to be taken as sparse.
MAX_STATES, MAX_COUPLED_STATES = 25_000, 5000
# The most entries below the diagonal of sparse factors.
MAX_FILL = 4_000_000


@dataclass(frozen=True, eq=False)
class Pattern:
    """The row and the column of each entry that may differ from zero, column by column."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices

    @classmethod
    def of(cls, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike) -> Self:
        """From entries in any order, which may repeat."""
        height = max(shape[0], 1)
        places = np.unique(np.asarray(columns, dtype=int) * height + np.asarray(rows, dtype=int))
        return cls(shape, places % height, places // height)

    @property
    def starts(self) -> Indices:
        """Where the entries of each column begin, and where the last ends."""
        return np.searchsorted(self.columns, np.arange(self.shape[1] + 1))

    def joined(self, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike) -> Self:
        """With more entries, in a matrix that may be larger."""
        return self.of(shape, np.append(self.rows, rows), np.append(self.columns, columns))

    def dense(self) -> NDArray[np.bool_]:
        matrix = np.zeros(self.shape, dtype=bool)
        matrix[self.rows, self.columns] = True
        return matrix

    def matrix(self, values: Array) -> "csc_array":
        from scipy.sparse import csc_array  # slow to import, and small models never need it

        return csc_array((values, self.rows, self.starts), self.shape)


def factor_plan(name: str, n: int, pattern: Pattern | None) -> dict[str, Indices]:
    """The fields of a `Sparsity` of linalg/factors.h; none where dense factors serve better.

    Raises:
        InputError: the factors of the model `name` are too large, whether sparse or dense.
    """
    most = min(n * n // 5, MAX_FILL)
    if pattern is not None and n >= SPARSE_FROM and len(pattern.rows) < 2 * most:
        apart = pattern.rows != pattern.columns
        ends = pattern.rows[apart], pattern.columns[apart]
        graph = Pattern.of(pattern.shape, np.append(*ends), np.append(*ends[::-1]))
        order = _order(graph)
        if later := _eliminate(graph, np.argsort(order), most):
            return _plan(pattern, order, later)
    if n > MAX_COUPLED_STATES:
        raise InputError(
            f"{name} has {n:,} states, and too many of them act on each other. The limit for such "
            f"a model is {MAX_COUPLED_STATES:,}. Use a coarser model."
        )
    return {}


def _order(graph: Pattern) -> Indices:
    """The states by SuperLU's minimum degree. Those that touch most others would slow it down."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    degrees = np.diff(graph.starts)
    is_hub = degrees > 10 * math.sqrt(len(degrees))
    others = np.flatnonzero(~is_hub)
    dominant = diags_array(degrees + 1.0) + graph.matrix(np.ones(len(graph.rows)))
    factors = splu(
        dominant.tocsr()[others].tocsc()[:, others],
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.append(others[np.argsort(factors.perm_c)], np.flatnonzero(is_hub))


def _eliminate(graph: Pattern, positions: Indices, most: int) -> list[set[int]]:
    """For each position, the later ones that it touches when its turn comes; [] past `most`."""
    later: list[set[int]] = [set() for _ in positions]
    for i, j in zip(positions[graph.rows].tolist(), positions[graph.columns].tolist(), strict=True):
        if i < j:
            later[i].add(j)
    for touched in filter(None, later):
        most -= len(touched)
        if most < 0:
            return []
        following = min(touched)
        later[following] |= touched - {following}
    return later


def _plan(pattern: Pattern, order: Indices, later: list[set[int]]) -> dict[str, Indices]:
    n, positions = len(order), np.argsort(order)
    counts = [len(touched) for touched in later]
    pairs = Pattern.of(pattern.shape, [j for one in later for j in one], np.repeat(order, counts))
    i, j = positions[pattern.rows], positions[pattern.columns]
    keys = order[np.minimum(i, j)] * n + np.maximum(i, j)
    pair = np.searchsorted(pairs.columns * n + pairs.rows, keys)
    return {
        "starts": pattern.starts,
        "rows": pattern.rows,
        "places": np.where(i == j, pattern.rows, n + 2 * pair + (i > j)),
        "order": order,
        "later_starts": pairs.starts,
        "later": order[pairs.rows],
    }
