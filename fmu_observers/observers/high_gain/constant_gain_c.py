"""For runtime/observers/high_gain.c."""

from functools import partial
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.high_gain import faults
from fmu_observers.observers.high_gain.constant_gain import (
    DivergenceMonitor,
    HighGain,
    HighGainState,
)
from fmu_observers.observers.native.shared import coordinates_spec, refuse_gates, shaped_like
from fmu_observers.observers.native.warnings import notices


def settings(observer: HighGain) -> dict[str, Any]:
    refuse_gates(observer.problem)
    sensors, theta = list(observer.problem.sensors), observer.theta
    return {
        "theta": theta,
        "design": observer.opening.design,
        "first_inputs": observer.opening.inputs,
        "first_slopes": observer.opening.slopes,
        **({"probe": observer.coordinates.nominal.x} if observer.follows_inputs else {}),
        "sensors": sensors,
        "couplings": observer.couplings,
        **coordinates_spec(observer.coordinates),
        **notices(
            sparse=(partial(faults.sparse, theta=theta), sensors),
            silent=(faults.silent, sensors),
            flipped=(lambda name: faults.doubt(faults.flipped(name)), observer.couplings),
            unstable=faults.doubt(faults.unstable(theta)),
            outside=(faults.outside, [v.name for v in observer.system.states]),
            unsuited=faults.UNSUITED,
        ),
    }


def state(observer: HighGain, block: Array) -> Any:
    x, each = np.zeros(len(observer.system.states)), np.zeros(len(observer.problem.sensors))
    return shaped_like(
        HighGainState(x, observer.design, each, each, each, DivergenceMonitor(0.0, 0.0, 0.0)), block
    )
