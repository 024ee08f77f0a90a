"""Closed loops and their blocks. Open-loop optimal control is in `optimal`."""

import importlib
from typing import TYPE_CHECKING, Any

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

# Names load on first use, since reading a study needs the blocks and no solver.
_MODULES = {
    "blocks": ["Actuator", "Constraint", "Ramp", "Setpoint", "Steps", "Transmitter"],
    "controller": ["Controller", "Feedback"],
    "loop": ["Loop"],
    "lqr": ["LQR"],
    "mpc": ["MPC"],
    "pid": ["PID", "Gains"],
    "plant": ["Plant"],
}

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
    "Setpoint",
    "Steps",
    "Transmitter",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
