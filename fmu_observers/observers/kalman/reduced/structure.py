"""What a reduced-rank filter needs to know of the FMU inside its system."""

from typing import TYPE_CHECKING

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.engine import EngineSystem
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.models.differences import Colouring, central_differences
from fmu_observers.models.system import System
from fmu_observers.observers.problem import Problem
from fmu_observers.runtime.constants import DIRECTION_STEP, MAX_DENSE_STATES

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Each state of a guessed Jacobian loses this much more than it gets from the others.
LEAK = 1e-3


def _own_system(system: System) -> EngineSystem | None:
    """The FMU's own, without what sensors, balances and the fast path wrap around it."""
    for part in ("plain", "inner", "reference"):
        system = getattr(system, part, system)
    return system if isinstance(system, EngineSystem) else None


def fixed_step(problem: Problem) -> float:
    """The time of which every step must be a multiple; 0 if there is none."""
    engine = (system := _own_system(problem.system)) and system.engine
    if not isinstance(engine, CoSimulationEngine):
        return 0.0
    return (engine.capabilities.fixed_step or 0.0) / engine.index_map.time_factor


def state_jacobian(problem: Problem, x: Array, u: Array, t: float) -> "csc_array | None":
    """∂f/∂x among the model's own states, or a guess at it; None if nothing is known."""
    from scipy.sparse import csc_array

    if (system := _own_system(problem.system)) is None:
        return None
    engine, size = system.engine, len(system.states)
    own, x = engine.index_map.n, x[:size]
    if not isinstance(engine, ModelExchangeEngine):
        return _guessed(system)
    if engine.sparse_derivatives is None:  # it is integrated with dense matrices anyway
        return csc_array(system.jacobian(x, u, t)[:own, :own]) if size <= MAX_DENSE_STATES else None
    matrix = central_differences(
        lambda point: system.derivative(point, u, t),
        x,
        DIRECTION_STEP * np.maximum(np.abs(x), problem.scale[:size]),
        (problem.lower[:size], problem.upper[:size]),
        Colouring(size, range(own), engine.sparse_derivatives.pattern, compressed=True),
    )
    return csc_array(matrix[:own, :own])


def _guessed(system: EngineSystem) -> "csc_array | None":
    """Diffusion along the declared dependencies, which tells what lies near each sensor."""
    from scipy.sparse import csc_array, diags_array

    description, own = system.engine.instance.description, system.engine.index_map.n
    if not own or description.states != [state.name for state in system.states[:own]]:
        return None
    if (pattern := description.dependencies(description.derivatives)) is None:
        return None
    links = pattern.matrix(1.0 * (pattern.rows != pattern.columns))
    return csc_array(links - diags_array((1 + LEAK) * links.sum(axis=1) + LEAK))
