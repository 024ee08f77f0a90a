"""A System from any way of running an FMU: time unit, biases and checks are added here, once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.python.discretise import Discretisation
from fmu_observers.models.model import Layout, Model
from fmu_observers.models.system import Symbolic, System, Transition


class Engine(ABC):
    """The methods of `System` in the model's own time, and without biases.

    `transition` takes and gives its matrices in coordinates divided by `index_map.scale`.
    """

    index_map: IndexMap
    has_derivatives = False

    @abstractmethod
    def start(self, u: Array, t: float) -> Array: ...

    @abstractmethod
    def flow(self, z: Array, u: Array, t: float, dt: float, keep: bool) -> Array: ...

    @abstractmethod
    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, keep: bool
    ) -> tuple[Array, Discretisation]: ...

    @abstractmethod
    def derivative(self, z: Array, u: Array, t: float) -> Array: ...

    @abstractmethod
    def jacobian(self, z: Array, u: Array, t: float) -> Array: ...

    @abstractmethod
    def output(self, z: Array, u: Array, t: float) -> Array: ...

    @abstractmethod
    def output_jacobian(self, z: Array, u: Array, t: float) -> Array: ...

    def sparsity(self) -> NDArray[np.bool_]:
        pattern = self.index_map.chain != 0
        pattern[: self.index_map.n, [*range(self.index_map.n), *self.index_map.driven]] = True
        return pattern


def checked(values: Array, variables: tuple[Variable, ...], t: float) -> Array:
    """`values` as a vector of finite floats, one for each variable."""
    vector = np.asarray(values, dtype=float)
    if vector.shape != (len(variables),):
        names = listing(variable.name for variable in variables)
        raise InputError(f"Expected a value for each of {names}, but got the shape {vector.shape}.")
    if not math.isfinite(sum(vector.tolist(), t)):
        bad = [v.name for v, value in zip(variables, vector, strict=True) if not abs(value) < 1e300]
        raise RunError(f"At time {t:.9g} there is no finite value for {listing(bad or ['time'])}.")
    return vector


def duration(dt: float) -> float:
    if not 0 <= dt < math.inf:
        raise InputError(f"A step must go forward in time, but its length is {dt}.")
    return float(dt)


class EngineSystem(System):
    """What `Model.system` returns.

    Attributes:
        engine: how the FMU is run, with the `index_map` that says which variables go where.
        start_unknowns: gives start values by name for unknowns that replace an equation.
        source: the model and the layout that a pickled system is made from again.
    """

    source: tuple[Model, Layout]

    def __init__(self, engine: Engine, symbolic: Callable[[], Symbolic | None]) -> None:
        index_map = engine.index_map
        self.engine, self._make_symbolic = engine, symbolic
        self.states, self.inputs, self.outputs = (
            index_map.states,
            index_map.inputs,
            index_map.outputs,
        )
        self.has_derivatives, self.tolerance = engine.has_derivatives, index_map.tolerance
        self.start_unknowns: Callable[[Array, float], dict[str, float]] = lambda u, t: {}
        self._time_factor, self._bias = index_map.time_factor, index_map.bias
        self._ratios = np.outer(index_map.scale, 1 / index_map.scale)
        self._products = np.outer(index_map.scale, index_map.scale)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.source[0].system, self.source[1:]

    @cached_property
    def _symbolic(self) -> Symbolic | None:
        return self._make_symbolic()

    @property
    def symbolic(self) -> Symbolic | None:
        return self._symbolic

    def _point(self, x: Array, u: Array, t: float) -> tuple[Array, Array, float]:
        return checked(x, self.states, t), checked(u, self.inputs, t), float(t) * self._time_factor

    def start(self, u: Array, t: float) -> Array:
        u = checked(u, self.inputs, t)
        given = self.start_unknowns(u, t)
        z = self.engine.start(u, float(t) * self._time_factor)
        z = np.array([given.get(v.name, x) for v, x in zip(self.states, z, strict=True)])
        return checked(z, self.states, t)

    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        z, u, time = self._point(x, u, t)
        if not duration(dt):
            return z.copy()
        with np.errstate(all="ignore"):
            return self.engine.flow(z, u, time, float(dt) * self._time_factor, keep)

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        z, u, time = self._point(x, u, t)
        if not duration(dt):
            return Transition(z.copy(), *Discretisation.none(len(z)))
        noise = noise / self._products / self._time_factor
        with np.errstate(all="ignore"):
            z, (Φ, W) = self.engine.transition(
                z, u, time, float(dt) * self._time_factor, noise, keep
            )
            Φ, W = Φ * self._ratios, (W + W.T) * (self._products / 2)
            if math.isfinite(Φ.sum() + W.sum()):
                return Transition(z, Φ, W)
        rows = zip(self.states, np.isfinite(Φ + W).all(axis=1), strict=True)
        raise RunError(
            f"In the step from time {t:.9g} the uncertainty of "
            f"{listing(state.name for state, finite in rows if not finite)} grows beyond any "
            "number. The model is unstable there: check the start values and the bounds."
        )

    def derivative(self, x: Array, u: Array, t: float) -> Array:
        return self._time_factor * self.engine.derivative(*self._point(x, u, t))

    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self._time_factor * self.engine.jacobian(*self._point(x, u, t))

    def output(self, x: Array, u: Array, t: float) -> Array:
        return self.engine.output(*self._point(x, u, t)) + self._bias.dot(x)

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self.engine.output_jacobian(*self._point(x, u, t)) + self._bias

    def sparsity(self) -> NDArray[np.bool_]:
        return self.engine.sparsity()
