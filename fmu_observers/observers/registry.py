"""The kinds of observer by name, and the settings that each takes."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.observers.base import Observer

# Modules load on use, since some bring a solver with them.
KINDS = {
    "ekf": ("kalman.ekf", "EKF"),
    "ukf": ("kalman.ukf", "UKF"),
    "ensemble": ("kalman.ensemble", "EnsembleFilter"),
    "particle": ("kalman.particle", "ParticleFilter"),
    "mhe": ("kalman.mhe", "MHE"),
    "high-gain": ("high_gain.constant_gain", "HighGain"),
    "high-gain-ekf": ("high_gain.ekf", "HighGainEKF"),
    "bank": ("high_gain.bank", "Bank"),
    "kalman-like": ("state_affine.kalman_like", "KalmanLike"),
    "interval": ("interval.observer", "IntervalObserver"),
}


def observer_class(kind: str) -> type[Observer[Any]]:
    if kind not in KINDS:
        raise InputError(f"There is no kind of observer '{kind}'. {suggest(kind, KINDS)}")
    module, name = KINDS[kind]
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def settings_of(kind: str) -> dict[str, inspect.Parameter]:
    """A kind's own settings: the keyword-only arguments of its class."""
    parameters = inspect.signature(observer_class(kind), eval_str=True).parameters
    return {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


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
