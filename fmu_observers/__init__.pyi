from . import control as control
from .common.errors import (
    Error as Error,
    InputError as InputError,
    ObserverWarning as ObserverWarning,
    RunError as RunError,
)
from .common.version import __version__ as __version__
from .control.optimal.problem import OptimalControl as OptimalControl
from .demos.catalogue import demo as demo
from .fmi.load import load as load
from .models.balances import Balance as Balance
from .models.first_integrals import keep_integrals as keep_integrals
from .models.model import Model as Model
from .observers.base import Observer as Observer
from .observers.cascade import Cascade as Cascade
from .observers.continuous.estimate import estimate_continuous as estimate_continuous
from .observers.high_gain.bank import Bank as Bank
from .observers.high_gain.constant_gain import HighGain as HighGain
from .observers.high_gain.ekf import HighGainEKF as HighGainEKF
from .observers.interval.observer import IntervalObserver as IntervalObserver
from .observers.kalman.ekf import EKF as EKF
from .observers.kalman.ensemble import EnsembleFilter as EnsembleFilter
from .observers.kalman.mhe import MHE as MHE
from .observers.kalman.particle import ParticleFilter as ParticleFilter
from .observers.kalman.ukf import UKF as UKF
from .observers.laws.law import Law as Law
from .observers.laws.points import law_from_points as law_from_points
from .observers.laws.rebuild import submodel as submodel
from .observers.priors import Input as Input, Prior as Prior, Sensor as Sensor
from .observers.records import Correction as Correction, Estimate as Estimate
from .observers.state_affine.kalman_like import KalmanLike as KalmanLike
from .study.jobs.build import build as build
from .study.jobs.simulate import simulate as simulate
from .study.result import Result as Result
from .study.study import Study as Study
