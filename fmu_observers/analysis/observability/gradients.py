"""Gradients of the measurements' Lie derivatives, as far as they tell something new."""

import numpy as np

from fmu_observers.analysis.observability.generic_point import GenericPoint, unit_rows
from fmu_observers.common.arrays import Array
from fmu_observers.observers.problem import Problem

MAX_STATES = 16
MAX_NODES = 20_000
ROUNDING = 1e-13


def lie_gradients(problem: Problem, point: GenericPoint) -> Array | None:
    """Scaled, of unit length, by [order, input level, sensor, state]; None if out of reach."""
    symbolic, n = problem.system.symbolic if len(point.x) <= MAX_STATES else None, len(point.x)
    if symbolic is None:
        return None
    import casadi as ca

    from fmu_observers.models.lie import LieDerivatives, TooLarge

    lie, sensors = LieDerivatives(symbolic, len(point.sensors)), np.flatnonzero(point.sensors)
    jacobian = problem.system.jacobian(point.x, point.inputs[0], point.t)
    speed = np.linalg.norm(jacobian * problem.scale / problem.scale[:, None])
    orders, rank, size = [], -1, np.zeros(1)
    for order in range(n + 1):
        try:
            rows = [(sensor, order) for sensor in sensors.tolist()]
            if sum(ca.n_nodes(lie.derivative(*row)) for row in rows) > MAX_NODES * len(rows):
                return None
            function = lie.jacobian(rows)
        except TooLarge:
            return None
        found = np.array([function(point.x, u, point.t).full() for u in point.inputs])
        found *= problem.scale
        if not np.isfinite(found).all():
            return None
        # What is left of terms that cancel must not be stretched to unit length.
        noise, size = ROUNDING * speed * size, np.linalg.norm(found, axis=-1, keepdims=True)
        orders.append(unit_rows(np.where(size > noise, found, 0.0)))
        before, rank = rank, np.linalg.matrix_rank(np.reshape(orders, (-1, n)), 1e-14)
        if rank in (before, n):
            break
    return np.array(orders)
