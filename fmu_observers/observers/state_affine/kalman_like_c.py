"""For runtime/observers/kalman_like.c."""

from typing import Any

from fmu_observers.observers.native.kinds import NativeKind, refuse_gates
from fmu_observers.observers.state_affine.kalman_like import KalmanLike, KalmanLikeState


def settings(observer: KalmanLike) -> dict[str, Any]:
    refuse_gates(observer.problem)
    return {
        "noise_std": observer.sensor_std,
        "forgetting": observer.forgetting,
        "rho": observer.rho,
        "observed": observer.observed,
        "size": observer.size,
        "injected.states": list(observer.injected),
        "injected.channels": list(observer.injected.values()),
    }


NATIVE = NativeKind(KalmanLikeState, settings, ("noise_std", "forgetting", "rho"))
