"""For native/runtime/kalman_like.c."""

from functools import partial
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.gaussian import Gaussian
from fmu_observers.observers.kalman_like import KalmanLike, Memory, lost_warning, rho_warning
from fmu_observers.observers.twinning.notices import notices
from fmu_observers.observers.twinning.shared import refuse_gates, shaped_like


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
    return shaped_like(Memory(Gaussian(x, np.diag(x)), x, each, each, 0.0, 0), block)
