"""What a reduced-rank filter needs to know of the FMU inside its system."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.engine import EngineSystem
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.models.differences import Colouring, central_differences
from fmu_observers.models.system import System
from fmu_observers.observers.problem import Problem
from fmu_observers.runtime.constants import DIRECTION_STEP, MAX_DENSE_STATES, MAX_DIRECTION_STEP
from fmu_observers.runtime.sparsity import Pattern

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# By Co-Simulation, each group of columns of the Jacobian takes two short runs.
MAX_COLOURS = 32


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
    """∂f/∂x among the model's own states; None where that would take a run for each."""
    from scipy.sparse import csc_array

    if (system := _own_system(problem.system)) is None:
        return None
    size, own = len(system.states), system.engine.index_map.n
    if (pattern := _pattern(system)) is None:
        # Such a model is integrated with dense matrices anyway.
        is_cheap = system.has_derivatives and size <= MAX_DENSE_STATES
        return csc_array(system.jacobian(x[:size], u, t)[:own, :own]) if is_cheap else None
    colouring = Colouring(size, range(own), pattern, compressed=True)
    if not system.has_derivatives and colouring.count > MAX_COLOURS:
        return None
    step = DIRECTION_STEP if system.has_derivatives else MAX_DIRECTION_STEP
    steps = step * np.maximum(np.abs(x), problem.scale)[:size]
    bounds = problem.lower[:size], problem.upper[:size]
    rates = partial(system.derivative, u=u, t=t)
    return csc_array(central_differences(rates, x[:size], steps, bounds, colouring)[:own, :own])


def _pattern(system: EngineSystem) -> Pattern | None:
    engine, size = system.engine, len(system.states)
    if isinstance(engine, ModelExchangeEngine):
        return engine.sparse_derivatives.pattern if engine.sparse_derivatives else None
    description, own = engine.instance.description, engine.index_map.n
    if not own or description.states != [state.name for state in system.states[:own]]:
        return None
    declared = description.dependencies(description.derivatives)
    return declared and declared.joined((size, size), range(own), range(own))
