"""For runtime/observers/kalman_like.c."""

from functools import partial
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.native.shared import refuse_gates, shaped_like
from fmu_observers.observers.native.warnings import notices
from fmu_observers.observers.state_affine.kalman_like import (
    KalmanLike,
    KalmanLikeState,
    lost_warning,
    rho_warning,
)


def settings(observer: KalmanLike) -> dict[str, Any]:
    refuse_gates(observer.problem)
    names = [v.name for v in observer.system.states]
    return {
        "noise_std": observer.sensor_std,
        "forgetting": observer.forgetting,
        "rho": observer.rho,
        "observed": observer.observed,
        "size": observer.size,
        "injected.states": list(observer.injected),
        "injected.channels": list(observer.injected.values()),
        **notices(
            lowered=rho_warning(observer.rho, observer.forgetting),
            aliased=(partial(lost_warning, aliased=True), names),
            unexcited=(partial(lost_warning, aliased=False), names),
        ),
    }


def state(observer: KalmanLike, block: Array) -> Any:
    x, each = observer.size, observer.sensor_std
    return shaped_like(KalmanLikeState(Gaussian(x, np.diag(x)), x, each, each, 0.0, 0), block)
