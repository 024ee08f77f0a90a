"""For runtime/observers/high_gain_ekf.c."""

from typing import Any

from fmu_observers.observers.high_gain.coordinates_c import coordinates_spec
from fmu_observers.observers.high_gain.ekf import HighGainEKFState, ThetaFilter
from fmu_observers.observers.native.kinds import NativeKind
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


NATIVE = NativeKind(
    HighGainEKFState,
    lambda observer: filter_settings(observer.method),
    ("noise_std", "drift", "theta"),
)
