"""For runtime/reduced/reduced_rank.c."""

from typing import Any

from fmu_observers.observers.kalman.reduced.filter import ReducedBelief
from fmu_observers.observers.kalman.reduced.plan import FASTEST_NOISE, NOISE_AGES, NOISE_WEIGHTS
from fmu_observers.observers.native.kinds import NativeKind


def _settings(observer: Any) -> dict[str, Any]:
    reduced = observer._reduced
    return reduced.plan._asdict() | {
        "noise_std": observer.problem.noise_std(),
        "functionals": reduced.functionals,
        "margin": reduced.plan.margin,
        "noise_ages": NOISE_AGES,
        "noise_weights": NOISE_WEIGHTS,
        "fastest_noise": FASTEST_NOISE,
    }


NATIVE = NativeKind(
    ReducedBelief,
    _settings,
    ("noise_std", "drift"),
    lambda observer, u: observer._reduced.prepare(u),
    is_reduced=True,
)
