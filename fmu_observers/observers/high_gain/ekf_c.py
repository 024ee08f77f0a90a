"""For runtime/observers/high_gain_ekf.c."""

from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.high_gain.ekf import HighGainEKF, HighGainEKFState, ThetaFilter
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.native.shared import coordinates_spec, shaped_like
from fmu_observers.runtime.library import Unavailable


def filter_settings(method: ThetaFilter) -> dict[str, Any]:
    if any(map(callable, vars(method).values())):
        raise Unavailable("a method has been replaced")
    return {
        "noise_std": method.noise_std,
        "theta": method.theta,
        "decay": method.decay,
        "powers": method.powers.states,
        "sensor_powers": method.powers.sensors,
        **coordinates_spec(method.powers.coordinates),
    }


def blank_filter(n: int) -> HighGainEKFState:
    return HighGainEKFState(Gaussian(np.zeros(n), np.zeros((n, n))), 1.0)


def settings(observer: HighGainEKF) -> dict[str, Any]:
    return filter_settings(observer.method)


def state(observer: HighGainEKF, block: Array) -> Any:
    return shaped_like(blank_filter(len(observer.system.states)), block)
