"""A System from any engine that runs an FMU: time unit, biases and checks are added here, once."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.models.model import Layout, Model
from fmu_observers.models.system import Symbolic, System, Transition

T = TypeVar("T")


class Engine(System):
    """A system in the model's own time, whose arguments are taken to be sound.

    Its outputs are only those that the FMU computes, and have no biases.
    """

    has_derivatives = False

    def __init__(self, instance: Instance, index_map: IndexMap) -> None:
        self.instance, self.index_map = instance, index_map
        self.built_here = instance.description.built_here

    def sparsity(self) -> NDArray[np.bool_]:
        pattern = self.index_map.chain != 0
        pattern[: self.index_map.n, self.index_map.in_fmu] = True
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
    """What `Model.system` returns. Each call holds the lock of the instance, which others share.

    Attributes:
        engine: how the FMU is run, with the `index_map` that says which variables go where.
        start_unknowns: gives start values by name for unknowns that replace an equation.
        source: the model and the layout that a pickled system is made from again.
    """

    source: tuple[Model, Layout]

    def __init__(
        self, engine: Engine, symbolic: Callable[[], Symbolic | None] = lambda: None
    ) -> None:
        index_map = engine.index_map
        self.engine, self._make_symbolic, self._lock = engine, symbolic, engine.instance.lock
        self.states, self.inputs = index_map.states, index_map.inputs
        self.outputs, self.tolerance = index_map.outputs, index_map.tolerance
        self.has_derivatives, self._time_factor = engine.has_derivatives, index_map.time_factor
        self.start_unknowns: Callable[[Array, float], dict[str, float]] = lambda u, t: {}
        selection, self._computed = index_map.selection()
        self._linear_outputs = selection + index_map.bias

    def __reduce__(self) -> tuple[Any, ...]:
        return self.source[0].system, self.source[1:]

    @cached_property
    def symbolic(self) -> Symbolic | None:
        return self._make_symbolic()

    def _call(self, method: Callable[..., T], x: Array, u: Array, t: float, *more: Any) -> T:
        z, u = checked(x, self.states, t), checked(u, self.inputs, t)
        with self._lock, np.errstate(all="ignore"):
            return method(z, u, float(t) * self._time_factor, *more)

    def start(self, u: Array, t: float) -> Array:
        u = checked(u, self.inputs, t)
        given = self.start_unknowns(u, t)
        with self._lock:
            z = self.engine.start(u, float(t) * self._time_factor)
        z = np.array([given.get(v.name, x) for v, x in zip(self.states, z, strict=True)])
        return checked(z, self.states, t)

    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        if not (span := duration(dt) * self._time_factor):
            return checked(x, self.states, t).copy()
        return self._call(partial(self.engine.flow, keep=keep), x, u, t, span)

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        if not (span := duration(dt) * self._time_factor):
            return Transition(self.flow(x, u, t, dt), np.eye(len(x)), np.zeros((len(x), len(x))))
        step = partial(self.engine.transition, keep=keep)
        z, Φ, W = self._call(step, x, u, t, span, np.divide(noise, self._time_factor))
        if np.isfinite(Φ).all() and np.isfinite(W).all():
            return Transition(z, Φ, W / 2 + W.T / 2)
        rows = zip(self.states, (np.isfinite(Φ) & np.isfinite(W)).all(axis=1), strict=True)
        raise RunError(
            f"In the step from time {t:.9g} the uncertainty of "
            f"{listing(state.name for state, finite in rows if not finite)} grows beyond any "
            "number. The model is unstable there: check the start values and the bounds."
        )

    def derivative(self, x: Array, u: Array, t: float) -> Array:
        return self._time_factor * self._call(self.engine.derivative, x, u, t)

    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self._time_factor * self._call(self.engine.jacobian, x, u, t)

    def output(self, x: Array, u: Array, t: float) -> Array:
        y = self._linear_outputs.dot(checked(x, self.states, t))
        if self._computed:
            y[self._computed] += self._call(self.engine.output, x, u, t)
        return y

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        matrix = self._linear_outputs.copy()
        if self._computed:
            matrix[self._computed] += self._call(self.engine.output_jacobian, x, u, t)
        return matrix

    def sparsity(self) -> NDArray[np.bool_]:
        return self.engine.sparsity()
