"""The kinds of observer by name, and the settings that each takes."""

import importlib
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.observers.options import OPTION_NAMES

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


# What not every kind can use. Without "range", a kind leaves saturated samples out.
FOR_ANY_ESTIMATE = frozenset({"interpolate", "doses", "wrap"})
FOR_A_NOISE_MODEL = FOR_ANY_ESTIMATE.union(
    ("input std", "sample std", "correlations", "average", "batch", "range", "correlation_time")
)
# Without these, a kind takes `positive` for a bound, and estimates what it should only `consider`.
FOR_A_GAUSSIAN = FOR_A_NOISE_MODEL | {"positive", "consider"}


class Kind(NamedTuple):
    """Where a kind's class is, and the module whose `NATIVE` leads to its C, if it has any.

    A kind with all the `features` must take its sensors' noise from `Problem.noise_std`, and step
    by `System.transition` even where the step has no length.
    """

    module: str
    name: str
    native: str = ""
    features: frozenset[str] = FOR_A_NOISE_MODEL


# Modules load on use, since some bring a solver with them.
KINDS = {
    "ekf": Kind("kalman.ekf", "EKF", "kalman.gaussian_c", FOR_A_GAUSSIAN | {"reduced rank"}),
    "ukf": Kind("kalman.ukf", "UKF", "kalman.gaussian_c", FOR_A_GAUSSIAN),
    "ensemble": Kind("kalman.ensemble", "EnsembleFilter", "", FOR_A_NOISE_MODEL | {"reduced rank"}),
    "particle": Kind("kalman.particle", "ParticleFilter"),
    "mhe": Kind("kalman.mhe", "MHE"),
    "high-gain": Kind(
        "high_gain.constant_gain", "HighGain", "high_gain.constant_gain_c", FOR_ANY_ESTIMATE
    ),
    "high-gain-ekf": Kind("high_gain.ekf", "HighGainEKF", "high_gain.ekf_c"),
    "bank": Kind("high_gain.bank", "Bank", "high_gain.bank_c"),
    "kalman-like": Kind(
        "state_affine.kalman_like",
        "KalmanLike",
        "state_affine.kalman_like_c",
        FOR_ANY_ESTIMATE - {"doses"},
    ),
    "interval": Kind("interval.observer", "IntervalObserver", "interval.observer_c", frozenset()),
}


def observer_class(kind: str) -> "type[Observer[Any]]":
    if kind not in KINDS:
        raise InputError(f"There is no kind of observer '{kind}'. {suggest(kind, KINDS)}")
    module, name, *_ = KINDS[kind]
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def features_of(observer: type) -> frozenset[str]:
    """What a class of observers can use: as much as the kind that it derives from, if any."""
    known = {(f"{__package__}.{kind.module}", kind.name): kind for kind in KINDS.values()}
    lineage = (known.get((base.__module__, base.__name__)) for base in observer.__mro__)
    return next((kind.features for kind in lineage if kind), FOR_ANY_ESTIMATE)


def settings_of(kind: str) -> dict[str, inspect.Parameter]:
    """A kind's own settings: the arguments of its class, less those that every kind takes."""
    parameters = inspect.signature(observer_class(kind)).parameters
    return {name: p for name, p in parameters.items() if name not in OPTION_NAMES}


def check_setting_names(kind: str, settings: Mapping[str, object]) -> None:
    """Refuse a setting that the kind does not take, and the lack of one that it needs."""
    known = settings_of(kind)
    for name in settings:
        if name not in known:
            hint = suggest(name, ["kind", *known]) if known else "It takes none: remove the key."
            raise InputError(f"The kind {kind} has no setting `{name}`. {hint}")
    missing = [f"`{n}`" for n, p in known.items() if p.default is p.empty and n not in settings]
    if missing:
        raise InputError(f"The kind {kind} needs {listing(missing)}. Add that to [observer].")
