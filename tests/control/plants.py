"""Loops that are hard for MPC. The benchmarks run them too."""

import math
from pathlib import Path

import fmu_observers as fo
from fmu_observers.control import Actuator, Constraint, Loop, Plant, Setpoint, Steps

MODELS = Path(__file__).with_name("models")
# The reactor's plant and the observer's first estimate: far from the unstable point, and on it
# with a model that is wrong.
START_UP = {"Ca": 0.877, "T": 324.5}, (0.8, 325)
WRONG_MODEL = {"UA": 4.5e4, "k0": 7.56e10}, (0.5, 350)


def load(name):
    unit = {"Cstr": "min", "Vusse": "h", "ParkJ": "h"}.get(name, "s")
    return fo.load(MODELS / f"{name}.mo", interface="me", time_unit=unit)


def reactor(model, controller, case=START_UP, plant=None, rate=math.inf, **blocks):
    parameters, (concentration, temperature) = case
    states = {
        "Ca": fo.Prior(concentration, std=0.1, drift=0.005),
        "T": fo.Prior(temperature, std=2, drift=0.2 if case is START_UP else 2),
    }
    return Loop(
        Plant(plant or model, parameters=parameters),
        fo.EKF(model, {"T": 0.2}, states=states, time_unit="min"),
        controller,
        actuators={"Tc": Actuator(min=280, max=320, rate=rate)},
        **{"setpoints": {"T": Setpoint(350, 1)}} | blocks,
    )


def van_de_vusse(model, controller, **blocks):
    """Its last set point is out of reach, so it ends on its constraints."""
    sensors = {"Ca": 1e-4, "Cb": 1e-4, "TR": 1e-3, "TK": 1e-3}
    limits = {
        "TR": Constraint(max=140),
        "TK": Constraint(max=140),
        "Ca": Constraint(min=0.1, max=2),
    }
    wanted = {"Cb": Setpoint(Steps([(0.15, 1.0), (0.3, 1.2)], 0.6), 0.01)}
    return Loop(
        model,
        fo.EKF(model, sensors, states={"*": fo.Prior(drift=1)}, time_unit="h"),
        controller,
        actuators={"F": Actuator(scale=3.1623), "Q": Actuator(scale=632.46)},
        **{"setpoints": wanted, "constraints": limits} | blocks,
    )


def pendulum(model, controller, angle=0.4):
    states = {"*": fo.Prior(std=0.01, drift=0.01), "angle": fo.Prior(angle, std=0.01, drift=0.01)}
    return Loop(
        Plant(model, parameters={"angle": angle}),
        fo.EKF(model, {"x": 1e-3, "angle": 1e-3}, states=states),
        controller,
        setpoints={"x": Setpoint(Steps([(2, 1)], 0), 0.1), "angle": Setpoint(0, 0.05)},
        actuators={"force": Actuator()},
    )


def fed_batch(model, controller, **blocks):
    return Loop(
        model,
        fo.EKF(model, {"x3": 0.02, "x5": 0.01}, time_unit="h"),
        controller,
        actuators={"u": Actuator()},
        final_cost="-J",
        batch_end=15,
        **blocks,
    )
