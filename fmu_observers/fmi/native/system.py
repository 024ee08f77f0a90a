"""A System that runs in C."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.fmi.engine import EngineSystem, checked, require_dense
from fmu_observers.fmi.native.core import Core
from fmu_observers.fmi.native.spec import NativeEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.models.system import Symbolic, System, Transition
from fmu_observers.runtime.constants import MAX_DENSE_STATES
from fmu_observers.runtime.library import Unavailable


class NativeSystem(System):
    """The system `reference` run by C, on the same FMU instance.

    Raises:
        Unavailable: with the reason why there is none.
    """

    def __init__(self, reference: System) -> None:
        if not isinstance(reference, EngineSystem):
            raise Unavailable("the model is no FMU")
        if not isinstance(reference.engine, NativeEngine):
            raise Unavailable("the model is simulated again at each sample")
        self.reference, self.core = reference, Core(reference.engine, self)
        self.states, self.inputs = reference.states, reference.inputs
        self.outputs = reference.outputs
        self.has_derivatives, self.tolerance = reference.has_derivatives, reference.tolerance
        # Copying into buffers is quicker than asking an array for its address.
        n, m = len(self.states), len(self.outputs)
        self._x, self._u = _Buffer(n), _Buffer(len(self.inputs))
        self._vector, self._y, self._output_jacobian = _Buffer(n), _Buffer(m), _Buffer(m, n)
        dense = n if n <= MAX_DENSE_STATES else 0
        self._noise, self._matrix, self._covariance = (_Buffer(dense, dense) for _ in range(3))
        self.cheap_tangent = isinstance(reference.engine, ModelExchangeEngine)
        self._library, self._point = self.core.library, (self.core.handle, self._x.at, self._u.at)

    def __reduce__(self) -> tuple[Any, ...]:
        return accelerated, (self.reference,)

    @property
    def symbolic(self) -> Symbolic | None:
        return self.reference.symbolic

    @property
    def counts(self) -> dict[str, int]:
        return self.core.counts

    def sparsity(self) -> NDArray[np.bool_]:
        return self.reference.sparsity()

    def rewind(self) -> None:
        """Forget the step sizes, so that a run does not depend on those before it."""
        self._library.system_rewind(self.core.handle)

    def _put(self, x: Array, u: Array, t: float) -> None:
        fits = np.shape(x) == self._x.values.shape and np.shape(u) == self._u.values.shape
        self._x.values[:] = x if fits else checked(x, self.states, t)
        self._u.values[:] = u if fits else checked(u, self.inputs, t)

    def start(self, u: Array, t: float) -> Array:
        self._u.values[:] = u = checked(u, self.inputs, t)
        given = self.reference.start_unknowns(u, t)
        self.core.call(self._library.system_start, self.core.handle, self._u.at, t, self._vector.at)
        pairs = zip(self.states, self._vector.values, strict=True)
        return checked(np.array([given.get(v.name, x) for v, x in pairs]), self.states, t)

    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        self._put(x, u, t)
        self.core.call(self._library.system_flow, *self._point, t, dt, keep, self._vector.at)
        return self._vector.values.copy()

    def flows(self, points: Array, u: Array, t: float, dt: float) -> Array:
        points = np.ascontiguousarray(points, dtype=float)
        if points.shape[1:] != (len(self.states),):
            return super().flows(points, u, t, dt)
        self._u.values[:], after = checked(u, self.inputs, t), np.empty_like(points)
        arguments = (len(points), points.ctypes.data, self._u.at, t, dt, after.ctypes.data)
        self.core.call(self._library.system_flows, self.core.handle, *arguments)
        return after

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        require_dense(self)
        self._put(x, u, t)
        if np.shape(noise) != self._noise.values.shape:
            raise InputError(f"The noise must be a square matrix of {len(self.states)} rows.")
        self._noise.values[:] = noise
        results = (self._vector, self._matrix, self._covariance)
        arguments = (t, dt, self._noise.at, keep, *[result.at for result in results])
        self.core.call(self._library.system_transition, *self._point, *arguments)
        return Transition(*[result.values.copy() for result in results])

    def tangent(
        self,
        x: Array,
        u: Array,
        t: float,
        dt: float,
        directions: Array,
        starts: Array | None = None,
        *,
        keep: bool = False,
    ) -> tuple[Array, Array]:
        self._put(x, u, t)
        moved, starts = self._directions(directions, starts)
        arguments = (keep, len(starts), starts.ctypes.data, moved.ctypes.data, self._vector.at)
        self.core.call(self._library.system_tangent, *self._point, t, dt, *arguments)
        return self._vector.values.copy(), moved

    def output_tangent(self, x: Array, u: Array, t: float, directions: Array) -> Array:
        self._put(x, u, t)
        directions = self._directions(directions, None)[0]
        result = np.empty((len(self.outputs), directions.shape[1]))
        arguments = (t, result.shape[1], directions.ctypes.data, result.ctypes.data)
        self.core.call(self._library.system_output_tangent, *self._point, *arguments)
        return result

    def _at_point(
        self, function: Callable[..., bool], result: "_Buffer", x: Array, u: Array, t: float
    ) -> Array:
        self._put(x, u, t)
        self.core.call(function, *self._point, t, result.at)
        return result.values.copy()

    def derivative(self, x: Array, u: Array, t: float) -> Array:
        return self._at_point(self._library.system_derivative, self._vector, x, u, t)

    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self._at_point(self._library.system_jacobian, self._matrix, x, u, t)

    def output(self, x: Array, u: Array, t: float) -> Array:
        return self._at_point(self._library.system_output, self._y, x, u, t)

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self._at_point(self._library.system_output_jacobian, self._output_jacobian, x, u, t)


def accelerated(system: System) -> System:
    """`system` run by C where it can be, and else `system` itself."""
    with suppress(Unavailable):
        return NativeSystem(system)
    return system


class _Buffer:
    def __init__(self, *shape: int) -> None:
        self.values = np.zeros(shape)
        self.at = self.values.ctypes.data
