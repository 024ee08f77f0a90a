"""Finding out where a Model Exchange FMU's Jacobian has nonzeros, and if it gives them right."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.probes.context import ProbeContext
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.models.differences import Colouring, central_differences
from fmu_observers.runtime.sparsity import SPARSE_FROM, Indices, Pattern

# An entry below this share of the largest in its row, both scaled, is taken for noise.
NEGLIGIBLE = 1e-7
# So many columns of a Jacobian are held at a time. One with more nonzeros in all counts as full.
COLUMNS_AT_ONCE, MAX_NONZEROS = 64, 1_000_000

Function = Callable[[Array], Array]
# Gives a function of the states in one mode and under some inputs, with the states to try it at.
Samples = Callable[[], Iterator[tuple[Function, Array]]]


def probe_derivatives(
    context: ProbeContext,
    engine: ModelExchangeEngine,
    points: Sequence[tuple[Array, Array]],
    t: float,
) -> None:
    """Fill in the engine's capabilities, by differences at pairs of states and inputs."""
    description, index_map, found = context.description, engine.index_map, engine.capabilities
    is_large = index_map.n >= SPARSE_FROM

    def samples(function: Callable[[Array, float], Array]) -> Iterator[tuple[Function, Array]]:
        for x, u in points:
            engine.derivative(x, u, t)
            yield lambda point: function(point, t), x

    rates = partial(samples, engine.derivatives)
    declared = description.dependencies(description.derivatives)
    if is_large and declared and _explains(index_map, declared, rates):
        found.sparse = True
    else:
        seen = _nonzeros(index_map, index_map.n, rates) if declared or is_large else None
        found.sparse = declared is None or _covers(declared, seen)
        if is_large and seen and not (declared and found.sparse):
            # A flow that turns round makes each state depend on those that depended on it.
            seen = seen.joined(seen.shape, seen.columns, seen.rows)
            seen = seen.joined(seen.shape, *np.diag_indices(index_map.n))
            found.probed = [seen.rows.tolist(), seen.columns.tolist()]
    if index_map.n and context.instance.interface.directional_derivatives:
        found.directional = _gives_derivatives(engine, points, t)
    outputs = list(filter(description.declares_dependencies, index_map.output_slots))
    if is_large and outputs and (declared := description.dependencies(outputs)):
        group = VariableGroup(context.instance, outputs)

        def read(x: Array, t: float) -> Array:
            engine.exchange.place(x, t)
            engine.exchange.refresh()
            return group.read_finite()

        values = partial(samples, read)
        found.sparse_outputs = _explains(index_map, declared, values) or _covers(
            declared, _nonzeros(index_map, len(outputs), values)
        )


def _explains(index_map: IndexMap, pattern: Pattern, samples: Samples) -> bool:
    """Whether a Jacobian of that pattern predicts the change along a random direction.

    That takes a few evaluations where `_nonzeros` takes two for each state, but noise may fail it.
    """
    colouring = Colouring(index_map.n, range(index_map.n), pattern, compressed=True)
    random = np.random.default_rng(0)
    with suppress(RunError):
        for function, x in samples():
            matrix = index_map.differences(function, x, colouring=colouring)
            step = index_map.steps(x) * random.uniform(-1, 1, len(x))
            missed = (function(x + step) - function(x - step)) / 2 - matrix @ step
            if not (np.abs(missed) <= NEGLIGIBLE * (abs(matrix) @ np.abs(step))).all():
                return False
        return True
    return False


def _columns(index_map: IndexMap, function: Function, x: Array) -> Iterator[tuple[Indices, Array]]:
    """The scaled Jacobian, some columns at a time."""
    steps = index_map.steps(x)
    for first in range(0, len(x), COLUMNS_AT_ONCE):
        chosen = np.arange(first, min(first + COLUMNS_AT_ONCE, len(x)))

        def of_chosen(part: Array, chosen: Indices = chosen) -> Array:
            point = x.copy()
            point[chosen] = part
            return function(point)

        bounds = index_map.low[chosen], index_map.high[chosen]
        block = central_differences(of_chosen, x[chosen], steps[chosen], bounds, None, (RunError,))
        yield chosen, block * index_map.scale[chosen]


def _nonzeros(index_map: IndexMap, height: int, samples: Samples) -> Pattern | None:
    """The entries that matter at any of the samples, or None if there are too many."""
    seen = Pattern.of((height, index_map.n), [], [])
    for function, x in samples():
        found, largest, count = [], np.zeros(seen.shape[0]), 0
        for chosen, block in _columns(index_map, function, x):
            sizes = np.abs(block)
            largest = np.maximum(largest, sizes.max(axis=1))
            rows, columns = np.nonzero(sizes > NEGLIGIBLE * largest[:, None])
            found.append((rows, chosen[columns], sizes[rows, columns]))
            if (count := count + len(rows)) > MAX_NONZEROS:
                return None
        for rows, columns, sizes in found:
            matters = sizes > NEGLIGIBLE * largest[rows]
            seen = seen.joined(seen.shape, rows[matters], columns[matters])
    return seen


def _covers(declared: Pattern, seen: Pattern | None) -> bool:
    if seen is None:
        return False
    return len(declared.joined(seen.shape, seen.rows, seen.columns).rows) == len(declared.rows)


def _gives_derivatives(
    engine: ModelExchangeEngine, points: Sequence[tuple[Array, Array]], t: float
) -> bool:
    """Whether the FMU's directional derivatives match differences, and are not all zero."""
    index_map = engine.index_map
    trusting = ModelExchangeEngine(
        engine.instance, index_map, replace(engine.capabilities, directional=True)
    )
    function, has_nonzeros = trusting.sparse_derivatives or trusting.derivatives, False
    for x, u in points:
        trusting.derivative(x, u, t)
        found = index_map.differences(partial(function, t=t), x, colouring=function.all)
        found = found * index_map.scale
        if (declared := function.declared(x, t)) is None:
            return False
        excess = abs(declared * index_map.scale - found) - 1e-3 * abs(found)
        if (excess.max(axis=1) > 1e-6 * abs(found).max(axis=1)).sum():
            return False
        has_nonzeros |= abs(found).max() > 0
    return bool(has_nonzeros)
