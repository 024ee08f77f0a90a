"""f, h and their Jacobians over z, from a Model Exchange instance in its present mode."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.instance import Failure
from fmu_observers.fmi.python.differences import Colouring, central, inside_bounds, step_sizes
from fmu_observers.fmi.python.modes import ModelExchangeInstance
from fmu_observers.fmi.variables import Directional, VariableGroup, require_finite


class Jacobian:
    """∂function/∂z: the `exact` columns from the FMU, and the others by differences."""

    def __init__(
        self,
        exchange: ModelExchangeInstance,
        function: Callable[[Array, float], Array],
        rows: Sequence[ValueReference],
        pattern: NDArray[np.bool_],
        exact: Sequence[int],
    ) -> None:
        index_map = exchange.index_map
        self._exchange, self._function = exchange, function
        columns = [*range(index_map.n), *index_map.driven.tolist()] if rows else []
        slots = dict(
            zip(
                columns,
                index_map.state_slots + index_map.written[len(index_map.inputs) :],
                strict=False,
            )
        )
        self._all = Colouring(pattern, columns)
        self._directional = None
        reals = ("Real", "Float64")
        if rows and exact and all(s.type in reals for s in (*rows, *map(slots.__getitem__, exact))):
            self._exact = Colouring(pattern, exact)
            self._rest = Colouring(pattern, [c for c in columns if c not in exact])
            self._directional = Directional(exchange.instance, rows, [slots[c] for c in exact])
            self._seeds = self._directional.spread(self._exact.seeds[:, list(exact)])

    def declared(self, z: Array, t: float) -> Array | None:
        """The exact columns, or None where the FMU gives none."""
        if self._directional is None:
            return None
        self._exchange.place(z, t)
        try:
            products = self._directional.products(self._seeds)
        except Failure:
            self._function(z, t)
            self._directional = None  # the point is sound, so it is the request that is refused
            return None
        return self._exact.expand(products) if math.isfinite(products.sum()) else None

    def __call__(self, z: Array, t: float) -> Array:
        matrix = self.declared(z, t)
        if matrix is None:
            return self._differences(z, t, self._all)
        return matrix + self._differences(z, t, self._rest) if len(self._rest.seeds) else matrix

    def _differences(self, z: Array, t: float, colouring: Colouring) -> Array:
        index_map = self._exchange.index_map
        return central(
            lambda z: self._function(z, t), z, step_sizes(index_map, z), index_map, colouring
        )


class Evaluation:
    """The functions of the state. A point that the model refuses is moved inside its bounds."""

    def __init__(
        self,
        exchange: ModelExchangeInstance,
        pattern: NDArray[np.bool_],
        *,
        directional: bool,
        built_here: bool,
    ) -> None:
        """`built_here` marks an FMU built here, whose derivatives are exact for every variable."""
        index_map, instance = exchange.index_map, exchange.instance
        self._exchange, self._index_map, self._instance = exchange, index_map, instance
        n, size = index_map.n, len(index_map.states)
        self._chained = bool(index_map.chain.any())
        self._f = np.zeros(size)
        self._dx = self._f[:n]
        rows = np.zeros((n, size), dtype=bool)
        rows[:, :n], rows[:, index_map.driven] = pattern, True
        self.pattern = np.vstack((rows, index_map.chain[n:] != 0))
        exact = (
            [*range(n), *(index_map.driven.tolist() if built_here else ())] if directional else []
        )
        self.rates = Jacobian(exchange, self._rates, instance.description.derivatives, rows, exact)

        self._selection, self._computed = index_map.selection()
        slots = [index_map.output_slots[row] for row in self._computed]
        self._group = VariableGroup(instance, slots)
        dense = np.ones((len(slots), size), dtype=bool)
        self._outputs = Jacobian(exchange, self._read, slots, dense, exact if built_here else [])

    @property
    def needs_model_for_outputs(self) -> bool:
        return bool(self._computed)

    def _inside(self, function: Callable[[Array, float], Array], z: Array, t: float) -> Array:
        return inside_bounds(lambda point: function(point, t), z, self._index_map)

    def _rates(self, z: Array, t: float) -> Array:
        instance = self._instance
        self._exchange.place(z, t)
        if status := instance.get_derivatives():
            instance.check(status, "computing the derivatives")
        require_finite(instance, instance.dx, instance.description.derivatives)
        return instance.dx.copy()

    def _read(self, z: Array, t: float) -> Array:
        self._exchange.place(z, t)
        return self._group.read_finite()

    def slope(self, z: Array, t: float) -> Array:
        self._dx[:] = self._inside(self._rates, z, t)
        return self._f + self._index_map.chain.dot(z) if self._chained else self._f.copy()

    def jacobian(self, z: Array, t: float) -> Array:
        matrix = self._index_map.chain.copy()
        matrix[: self._index_map.n] = self._inside(self.rates, z, t)
        return matrix

    def output(self, z: Array, t: float) -> Array:
        y = self._selection.dot(z)
        if self._computed:
            y[self._computed] = self._inside(self._read, z, t)
        return y

    def output_jacobian(self, z: Array, t: float) -> Array:
        matrix = self._selection.copy()
        if self._computed:
            matrix[self._computed] = self._inside(self._outputs, z, t)
        return matrix
