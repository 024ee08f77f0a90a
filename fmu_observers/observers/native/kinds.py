"""Which observers have a twin in C, and how their settings and states pass to it.

No twin needs generated C or flags of its own. A CasADi function goes into the spec as a list of
instructions, which runtime/observers/program.c runs with one rounding each. So the spec and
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
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.native.warnings import notice_bits

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


@dataclass(frozen=True)
class NativeKind:
    """A `Kind` of runtime/observers/observer.h.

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


def _designed(kind: str, name: str, *tunable: str, prepare: Any = None) -> NativeKind:
    """The twin that a module of `twinning` describes. That is imported when first needed."""
    module = f"fmu_observers.observers.{name}"
    return NativeKind(
        kind,
        lambda observer: import_module(module).settings(observer),
        lambda observer, block: import_module(module).state(observer, block),
        tunable,
        prepare,
    )


_FAMILIES = "fmu_observers.observers"
# By the class's full name, so that a subclass, whose hooks may differ, has none.
NATIVE_KINDS = {
    f"{_FAMILIES}.kalman.ekf.EKF": NativeKind("ekf", _noise, _gaussian),
    f"{_FAMILIES}.kalman.ukf.UKF": NativeKind("ukf", _noise, _gaussian),
    f"{_FAMILIES}.high_gain.constant_gain.HighGain": _designed(
        "high-gain",
        "high_gain.constant_gain_c",
        "theta",
        prepare=lambda observer, u: observer.design_for(u),
    ),
    f"{_FAMILIES}.high_gain.ekf.HighGainEKF": _designed(
        "high-gain-ekf", "high_gain.ekf_c", "noise_std", "drift", "theta"
    ),
    f"{_FAMILIES}.high_gain.bank.Bank": _designed(
        "bank", "high_gain.bank_c", "noise_std", "drift", "theta"
    ),
    f"{_FAMILIES}.state_affine.kalman_like.KalmanLike": _designed(
        "kalman-like", "state_affine.kalman_like_c", "noise_std", "forgetting", "rho"
    ),
    f"{_FAMILIES}.interval.observer.IntervalObserver": _designed(
        "interval", "interval.observer_c", "bound"
    ),
}


def native_kind_of(observer: "Observer[Any]") -> NativeKind | None:
    return NATIVE_KINDS.get(f"{type(observer).__module__}.{type(observer).__qualname__}")


def observer_spec(
    observer: "Observer[Any]", twin: NativeKind, first_inputs: Array | None = None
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
