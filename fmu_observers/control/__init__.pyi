from .blocks import (
    Actuator as Actuator,
    Constraint as Constraint,
    Ramp as Ramp,
    Setpoint as Setpoint,
    Steps as Steps,
    Transmitter as Transmitter,
)
from .controllers.base import Controller as Controller, Feedback as Feedback
from .controllers.lqr import LQR as LQR
from .controllers.mpc.controller import MPC as MPC
from .controllers.pid import PID as PID, Gains as Gains
from .loop.closed_loop import Loop as Loop
from .loop.plant import Plant as Plant
from .loop.record import Record as Record
