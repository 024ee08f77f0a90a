"""For runtime/observers/ekf.c and ukf.c."""

from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.native.kinds import NativeKind

NATIVE = NativeKind(
    Gaussian, lambda observer: {"noise_std": observer.problem.noise_std()}, ("noise_std", "drift")
)
