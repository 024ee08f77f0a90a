"""Loops around the linear plant, whose every step is known in closed form."""

import numpy as np

import fmu_observers as fo
from fmu_observers.control import Loop
from tests import linear

X0 = np.array([1, -0.5, 0.2])


def observer_of(model, sensors=linear.SENSORS, **setup):
    return fo.EKF(model, sensors, **{"states": linear.STATES, "tolerance": 1e-9} | setup)


def loop_of(model, controller=None, plant=None, **blocks):
    return Loop(plant or model, observer_of(model), controller, **blocks)


def true_states(record):
    return np.column_stack([record[f"plant({name})"] for name in linear.NAMES])


def sampled_poles(matrix, period):
    values = np.linalg.eigvals(matrix).astype(complex)
    return np.sort_complex(np.log(values[abs(values) > 1e-9]) / period)
