"""Variables of a Model Exchange instance as a function of z, in its present mode."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.instance import Failure
from fmu_observers.fmi.python.modes import ModelExchangeInstance
from fmu_observers.fmi.variables import Directional
from fmu_observers.models.differences import Colouring
from fmu_observers.runtime.sparsity import Pattern


class StateFunction:
    """The variables `rows`, which `read` gives. A point that is refused is moved into its bounds.

    Of the columns of the Jacobian that the FMU knows, it gives the first `exact` itself. The others
    come from differences. If it is `compressed`, it is one of SciPy's sparse arrays.

    Attributes:
        along: the variables of the columns that the FMU gives.
        all, exact, rest: the colourings of all those columns, of the FMU's, and of the others.
    """

    def __init__(
        self,
        exchange: ModelExchangeInstance,
        rows: Sequence[ValueReference],
        read: Callable[[], Array],
        pattern: Pattern | None,
        exact: int,
        compressed: bool = False,
    ) -> None:
        index_map = exchange.index_map
        self._exchange, self._index_map, self._read = exchange, index_map, read
        columns = index_map.in_fmu if rows else []
        along = (index_map.state_slots + index_map.written[len(index_map.inputs) :])[:exact]
        is_real = all(slot.type in ("Real", "Float64") for slot in (*rows, *along))
        self.rows, self.along = rows, along if rows and is_real else []
        given, rest = columns[: len(self.along)], columns[len(self.along) :]
        self.pattern, size = pattern, len(index_map.states)
        self.all, self.exact, self.rest = (
            Colouring(size, part, pattern, compressed) for part in (columns, given, rest)
        )
        self._given = given
        self._directional = Directional(exchange.instance, rows, along) if self.along else None

    @cached_property
    def _seeds(self) -> Array:
        return np.array([group[self._given] for group in self.exact.groups()])

    def __call__(self, z: Array, t: float) -> Array:
        return self._index_map.inside_bounds(self._values, z, t)

    def jacobian(self, z: Array, t: float) -> Any:
        return self._index_map.inside_bounds(self._jacobian, z, t)

    def declared(self, z: Array, t: float) -> Any:
        """The exact columns, or None where the FMU gives none."""
        if self._directional is None:
            return None
        self._exchange.place(z, t)
        try:
            products = self._directional.products(self._seeds)
        except Failure:
            self._values(z, t)
            self._directional = None  # the point is sound, so it is the request that is refused
            return None
        return self.exact.expand(products) if math.isfinite(products.sum()) else None

    def _values(self, z: Array, t: float) -> Array:
        self._exchange.place(z, t)
        return self._read()

    def _jacobian(self, z: Array, t: float) -> Any:
        if not self.rows:
            return np.zeros((0, len(z)))
        matrix = self.declared(z, t)
        if matrix is not None and not self.rest.count:
            return matrix
        missing = self.all if matrix is None else self.rest
        rest = self._index_map.differences(lambda p: self._values(p, t), z, colouring=missing)
        return rest if matrix is None else matrix + rest
