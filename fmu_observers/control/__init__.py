"""Closed loops and their blocks. Open-loop optimal control is in `optimal`."""

from typing import TYPE_CHECKING

from fmu_observers.common.lazy import lazy_names

if TYPE_CHECKING:
    from fmu_observers.control.blocks import (
        Actuator,
        Constraint,
        Ramp,
        Setpoint,
        Steps,
        Transmitter,
    )
    from fmu_observers.control.controller import Controller, Feedback
    from fmu_observers.control.loop import Loop
    from fmu_observers.control.lqr import LQR
    from fmu_observers.control.mpc import MPC
    from fmu_observers.control.pid import PID, Gains
    from fmu_observers.control.plant import Plant
    from fmu_observers.control.record import Record

# Names load on first use, since reading a study needs the blocks and no solver.
_MODULES = {
    "blocks": ["Actuator", "Constraint", "Ramp", "Setpoint", "Steps", "Transmitter"],
    "controller": ["Controller", "Feedback"],
    "loop": ["Loop"],
    "lqr": ["LQR"],
    "mpc": ["MPC"],
    "pid": ["PID", "Gains"],
    "plant": ["Plant"],
    "record": ["Record"],
}
__getattr__ = lazy_names(__name__, _MODULES)

__all__ = [
    "LQR",
    "MPC",
    "PID",
    "Actuator",
    "Constraint",
    "Controller",
    "Feedback",
    "Gains",
    "Loop",
    "Plant",
    "Ramp",
    "Record",
    "Setpoint",
    "Steps",
    "Transmitter",
]
