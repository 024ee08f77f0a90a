"""Estimate what no sensor measures, from an FMU and a plant log."""

from typing import TYPE_CHECKING

from fmu_observers.common.lazy import lazy_names
from fmu_observers.common.version import __version__

if TYPE_CHECKING:
    from fmu_observers import control
    from fmu_observers.analysis.laws.law import Law
    from fmu_observers.analysis.laws.points import law_from_points
    from fmu_observers.analysis.laws.rebuilding import submodel
    from fmu_observers.common.errors import Error, InputError, ObserverWarning, RunError
    from fmu_observers.control.optimal.problem import OptimalControl
    from fmu_observers.demos.catalogue import demo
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
    from fmu_observers.observers.records import Correction, Estimate
    from fmu_observers.observers.ukf import UKF
    from fmu_observers.study.building import build
    from fmu_observers.study.result import Result
    from fmu_observers.study.simulating import simulate
    from fmu_observers.study.study import Study

_MODULES = {
    "analysis.laws.law": ["Law"],
    "analysis.laws.points": ["law_from_points"],
    "analysis.laws.rebuilding": ["submodel"],
    "common.errors": ["Error", "InputError", "ObserverWarning", "RunError"],
    "control": [],
    "control.optimal.problem": ["OptimalControl"],
    "demos.catalogue": ["demo"],
    "models.balances": ["Balance"],
    "models.first_integrals": ["keep_integrals"],
    "models.loading": ["load"],
    "models.model": ["Model"],
    "observers.bank": ["Bank"],
    "observers.base": ["Observer"],
    "observers.cascade": ["Cascade"],
    "observers.continuous": ["estimate_continuous"],
    "observers.ekf": ["EKF"],
    "observers.ensemble": ["EnsembleFilter"],
    "observers.high_gain": ["HighGain"],
    "observers.high_gain_ekf": ["HighGainEKF"],
    "observers.interval": ["IntervalObserver"],
    "observers.kalman_like": ["KalmanLike"],
    "observers.mhe": ["MHE"],
    "observers.particle": ["ParticleFilter"],
    "observers.priors": ["Prior", "Sensor"],
    "observers.records": ["Correction", "Estimate"],
    "observers.ukf": ["UKF"],
    "study.building": ["build"],
    "study.result": ["Result"],
    "study.simulating": ["simulate"],
    "study.study": ["Study"],
}
__getattr__ = lazy_names(__name__, _MODULES)

__all__ = [
    "EKF",
    "MHE",
    "UKF",
    "Balance",
    "Bank",
    "Cascade",
    "Correction",
    "EnsembleFilter",
    "Error",
    "Estimate",
    "HighGain",
    "HighGainEKF",
    "InputError",
    "IntervalObserver",
    "KalmanLike",
    "Law",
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
    "build",
    "control",
    "demo",
    "estimate_continuous",
    "keep_integrals",
    "law_from_points",
    "load",
    "simulate",
    "submodel",
]


def __dir__() -> list[str]:
    return __all__
