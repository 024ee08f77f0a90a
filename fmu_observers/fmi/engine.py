"""A System from any engine that runs an FMU: time unit, biases and checks are added here, once."""

import math
from collections.abc import Callable
from functools import cached_property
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
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_DENSE_STATES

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
        links = self.index_map.links
        pattern = np.zeros((len(self.index_map.states),) * 2, dtype=bool)
        pattern[links, links + 1] = True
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
        raise RunError(messages.NOT_FINITE % (t, listing(bad or ["time"])))
    return vector


def duration(dt: float) -> float:
    if not 0 <= dt < math.inf:
        raise InputError(messages.BACKWARD_STEP % dt)
    return float(dt)


def require_dense(system: System) -> None:
    if len(system.states) > MAX_DENSE_STATES:
        raise InputError(messages.TOO_LARGE_FOR_DENSE % (len(system.states), MAX_DENSE_STATES))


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
        selected, self._computed = index_map.selection()
        picked = [(row, place) for row, place in enumerate(selected.tolist()) if place >= 0]
        # The rows and the places in z of the terms of y that the engine leaves out.
        self._linear = tuple(np.array(picked + index_map.biases, dtype=int).reshape(-1, 2).T)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.source[0].system, self.source[1:]

    @cached_property
    def symbolic(self) -> Symbolic | None:
        return self._make_symbolic()

    @property
    def counts(self) -> dict[str, int]:
        return dict(self.engine.index_map.counts)

    def _point(self, x: Array, u: Array, t: float) -> tuple[Array, Array, float]:
        return checked(x, self.states, t), checked(u, self.inputs, t), float(t) * self._time_factor

    def _call(self, method: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
        with self._lock, np.errstate(all="ignore"):
            return method(*arguments, **keywords)

    def start(self, u: Array, t: float) -> Array:
        u = checked(u, self.inputs, t)
        given = self.start_unknowns(u, t)
        z = self._call(self.engine.start, u, float(t) * self._time_factor)
        z = np.array([given.get(v.name, x) for v, x in zip(self.states, z, strict=True)])
        return checked(z, self.states, t)

    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        point, span = self._point(x, u, t), duration(dt) * self._time_factor
        return self._call(self.engine.flow, *point, span, keep=keep) if span else point[0].copy()

    def flows(self, points: Array, u: Array, t: float, dt: float) -> Array:
        if self.has_derivatives or not (len(points) and (span := duration(dt) * self._time_factor)):
            return super().flows(points, u, t, dt)
        points = np.array([checked(x, self.states, t) for x in points])
        return self._call(self.engine.flows, points, *self._point(points[0], u, t)[1:], span)

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        require_dense(self)
        point, span = self._point(x, u, t), duration(dt) * self._time_factor
        if not span:
            return Transition(point[0].copy(), np.eye(len(x)), np.zeros((len(x), len(x))))
        noise = np.divide(noise, self._time_factor)
        z, Φ, W = self._call(self.engine.transition, *point, span, noise, keep=keep)
        finite = np.isfinite(Φ) & np.isfinite(W)
        if finite.all():
            return Transition(z, Φ, W / 2 + W.T / 2)
        names = (
            state.name for state, row in zip(self.states, finite, strict=True) if not row.all()
        )
        raise RunError(messages.UNCERTAINTY_OVERFLOWS % (t, listing(names)))

    def derivative(self, x: Array, u: Array, t: float) -> Array:
        return self._time_factor * self._call(self.engine.derivative, *self._point(x, u, t))

    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        require_dense(self)
        return self._time_factor * self._call(self.engine.jacobian, *self._point(x, u, t))

    def output(self, x: Array, u: Array, t: float) -> Array:
        point = self._point(x, u, t)
        y = np.zeros(len(self.outputs))
        np.add.at(y, self._linear[0], point[0][self._linear[1]])
        if self._computed:
            y[self._computed] += self._call(self.engine.output, *point)
        return y

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        point, matrix = self._point(x, u, t), np.zeros((len(self.outputs), len(self.states)))
        matrix[self._linear] = 1.0
        if self._computed:
            matrix[self._computed] += self._call(self.engine.output_jacobian, *point)
        return matrix

    def sparsity(self) -> NDArray[np.bool_]:
        return self.engine.sparsity()
