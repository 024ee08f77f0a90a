"""Estimate what no sensor measures, from an FMU and a plant log."""

import importlib
from typing import TYPE_CHECKING, Any

from fmu_observers.common.version import __version__

if TYPE_CHECKING:
    from fmu_observers.common.errors import Error, InputError, ObserverWarning, RunError
    from fmu_observers.control.optimal.problem import OptimalControl
    from fmu_observers.models.balances import Balance
    from fmu_observers.models.first_integrals import keep_integrals
    from fmu_observers.models.loading import load
    from fmu_observers.models.model import Model
    from fmu_observers.observers.bank import Bank
    from fmu_observers.observers.base import Observer
    from fmu_observers.observers.cascade import Cascade
    from fmu_observers.observers.continuous import estimate_continuous
    from fmu_observers.observers.ekf import EKF
    from fmu_observers.observers.ensemble import EnsembleFilter
    from fmu_observers.observers.high_gain import HighGain
    from fmu_observers.observers.high_gain_ekf import HighGainEKF
    from fmu_observers.observers.interval import IntervalObserver
    from fmu_observers.observers.kalman_like import KalmanLike
    from fmu_observers.observers.mhe import MHE
    from fmu_observers.observers.particle import ParticleFilter
    from fmu_observers.observers.priors import Prior, Sensor
    from fmu_observers.observers.records import Estimate
    from fmu_observers.observers.ukf import UKF
    from fmu_observers.study.result import Result
    from fmu_observers.study.simulating import simulate
    from fmu_observers.study.study import Study

# Names load on first use, so that the command starts at once.
_MODULES = {
    "common.errors": ["Error", "InputError", "ObserverWarning", "RunError"],
    "control.optimal.problem": ["OptimalControl"],
    "models.balances": ["Balance"],
    "models.first_integrals": ["keep_integrals"],
    "observers.cascade": ["Cascade"],
    "observers.continuous": ["estimate_continuous"],
    "models.loading": ["load"],
    "models.model": ["Model"],
    "observers.base": ["Observer"],
    "observers.ekf": ["EKF"],
    "observers.bank": ["Bank"],
    "observers.ensemble": ["EnsembleFilter"],
    "observers.high_gain": ["HighGain"],
    "observers.high_gain_ekf": ["HighGainEKF"],
    "observers.interval": ["IntervalObserver"],
    "observers.kalman_like": ["KalmanLike"],
    "observers.mhe": ["MHE"],
    "observers.particle": ["ParticleFilter"],
    "observers.ukf": ["UKF"],
    "observers.priors": ["Prior", "Sensor"],
    "observers.records": ["Estimate"],
    "study.result": ["Result"],
    "study.simulating": ["simulate"],
    "study.study": ["Study"],
}

__all__ = [
    "EKF",
    "MHE",
    "UKF",
    "Balance",
    "Bank",
    "Cascade",
    "EnsembleFilter",
    "Error",
    "Estimate",
    "HighGain",
    "HighGainEKF",
    "InputError",
    "IntervalObserver",
    "KalmanLike",
    "Model",
    "Observer",
    "ObserverWarning",
    "OptimalControl",
    "ParticleFilter",
    "Prior",
    "Result",
    "RunError",
    "Sensor",
    "Study",
    "__version__",
    "estimate_continuous",
    "keep_integrals",
    "load",
    "simulate",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
