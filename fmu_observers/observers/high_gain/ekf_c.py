"""For runtime/observers/high_gain_ekf.c."""

from typing import Any

from fmu_observers.observers.high_gain.coordinates_c import coordinates_spec
from fmu_observers.observers.high_gain.ekf import HighGainEKFState, ThetaFilter
from fmu_observers.observers.native.kinds import NativeKind
from fmu_observers.runtime.library import Unavailable


def filter_settings(method: ThetaFilter) -> dict[str, Any]:
    if any(map(callable, vars(method).values())):
        raise Unavailable("a method has been replaced")
    rule = method.rule
    return {
        "noise_std": method.noise_std,
        "theta": 0.0 if rule else method.theta,
        "curvature": method.curvature,
        "rule.watched": rule.watched if rule else [],
        "rule.weights": rule.weights if rule else [],
        **{f"rule.{name}": getattr(rule, name, 0.0) for name in ("share", "horizons", "decay")},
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
