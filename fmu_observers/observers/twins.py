"""Which observers have a twin in C, and how their settings and states pass to it.

No twin needs generated C or flags of its own. A CasADi function goes into the spec as a list of
instructions, which native/runtime/program.c runs with one rounding each. So the spec and
`runtime_files()` are all there is to a twin, in the fast path and in an export alike. Write the
spec's numbers exactly: they include infinities, NaN and the largest double.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.native.system import NativeSystem
from fmu_observers.observers.gaussian import Gaussian
from fmu_observers.observers.twinning.notices import FIRST_NOTICE, notice_bits

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer

__all__ = ["FIRST_NOTICE", "TWINS", "Twin", "flattened", "notice_bits", "observer_spec", "twin_of"]


@dataclass(frozen=True)
class Twin:
    """A `Kind` of native/runtime/observer.h.

    Attributes:
        settings: the kind's own entries of the spec. It may raise `Unavailable`.
        state: the observer's state from C's block, which holds its fields in order.
        tunable: the entries that may be changed between steps. `drift` has a number for each
            state, `noise_std` and `bound` one for each sensor, and the others are single numbers.
            C refuses a single number that is out of its range.
        prepare: fits the settings to the inputs of the first row.
    """

    kind: str
    settings: Callable[[Any], dict[str, Any]]
    state: Callable[[Any, Array], Any]
    tunable: tuple[str, ...] = ("noise_std", "drift")
    prepare: Callable[[Any, Array], object] | None = None


def _noise(observer: "Observer[Any]") -> dict[str, Any]:
    return {"noise_std": observer.problem.noise_std()}


def _gaussian(observer: "Observer[Any]", block: Array) -> Gaussian:
    n = len(observer.system.states)
    return Gaussian(block[:n], block[n:].reshape(n, n))


def _designed(kind: str, *tunable: str, prepare: Any = None) -> Twin:
    """The twin that a module of `twinning` describes. That is imported when first needed."""
    module = f"{__package__}.twinning.{kind.replace('-', '_')}"
    return Twin(
        kind,
        lambda observer: import_module(module).settings(observer),
        lambda observer, block: import_module(module).state(observer, block),
        tunable,
        prepare,
    )


# By the class's full name, so that a subclass, whose hooks may differ, has none.
TWINS = {
    f"{__package__}.ekf.EKF": Twin("ekf", _noise, _gaussian),
    f"{__package__}.ukf.UKF": Twin("ukf", _noise, _gaussian),
    f"{__package__}.high_gain.HighGain": _designed(
        "high-gain", "theta", prepare=lambda observer, u: observer.design_for(u)
    ),
    f"{__package__}.high_gain_ekf.HighGainEKF": _designed(
        "high-gain-ekf", "noise_std", "drift", "theta"
    ),
    f"{__package__}.bank.Bank": _designed("bank", "noise_std", "drift", "theta"),
    f"{__package__}.kalman_like.KalmanLike": _designed(
        "kalman-like", "noise_std", "forgetting", "rho"
    ),
    f"{__package__}.interval.IntervalObserver": _designed("interval", "bound"),
}


def twin_of(observer: "Observer[Any]") -> Twin | None:
    return TWINS.get(f"{type(observer).__module__}.{type(observer).__qualname__}")


def observer_spec(
    observer: "Observer[Any]", twin: Twin, first_inputs: Array | None = None
) -> dict[str, Any]:
    """The plain data that `observer_create` takes.

    Args:
        first_inputs: those of the log's first row. An export must pass them to match `estimate`,
            since a gain may be designed for them. C warns if it starts under very different ones.
    """
    if twin.prepare and first_inputs is not None:
        twin.prepare(observer, first_inputs)
    settings = twin.settings(observer)
    if isinstance(observer.system, NativeSystem):
        observer.system.core.notices |= notice_bits(settings)
    problem, sensors = observer.problem, observer.problem.sensors.values()
    low, high = np.array([sensor.range or (-math.inf, math.inf) for sensor in sensors]).T
    starts = (math.nan if p.start is None else np.mean(p.start) for p in problem.priors.values())
    return {
        "columns": observer.columns.names,
        "start": np.fromiter(starts, float),
        "std": problem.std,
        "drift": problem.drift,
        "lower": problem.lower,
        "upper": problem.upper,
        "gates": [sensor.gate or math.inf for sensor in sensors],
        "sensor_low": low,
        "sensor_high": high,
        **settings,
    }


def flattened(value: Any) -> Array:
    """The numbers of an array, or of nested tuples of them, in order."""
    if isinstance(value, tuple):
        return np.concatenate([np.zeros(0), *map(flattened, value)])
    return np.ravel(value).astype(float)
