"""What a study's `start` and `std` say of the constants before the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fmu_observers.analysis.tuning.settings import Setting, origins, place_of
from fmu_observers.common.arrays import Array
from fmu_observers.observers.problem import Problem

# One more than the degrees of freedom of Student's t.
TAILS = 5.0


@dataclass(frozen=True, eq=False)
class ConstantsPrior:
    """Normal near the starts, but with long tails: a guess that the data refute lets go.

    Attributes:
        whitener: a row for each constant. It turns deviations into independent standard units.
    """

    centre: Array
    whitener: Array

    @classmethod
    def of(cls, settings: Sequence[Setting], problem: Problem) -> Self:
        places = [i for i, setting in enumerate(settings) if not setting.is_noise]
        constants, correlation = [settings[i] for i in places], np.eye(len(places))
        if len(problem.correlated.places):
            shared = [i for i, setting in enumerate(constants) if setting.run is None]
            entries = [place_of(problem, constants[i].entry) for i in shared]
            correlation[np.ix_(shared, shared)] = problem.correlated.among(entries)
        whitener = np.zeros((len(places), len(settings)))
        stds = [setting.prior_std for setting in constants]
        whitener[:, places] = np.linalg.inv(np.linalg.cholesky(correlation)) / stds
        return cls(origins(settings), whitener)

    def log_density(self, point: Array) -> float:
        return float(-TAILS / 2 * np.log1p(self._deviations(point) ** 2 / TAILS).sum())

    def precision_root(self, point: Array) -> Array:
        """R, where RᵀR is the precision of the normal prior that would pull as hard at `point`."""
        return self.whitener / np.sqrt(1 + self._deviations(point) ** 2 / TAILS)[:, None]

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """The gradient of `log_density`, and that precision."""
        root = self.precision_root(point)
        return -root.T @ (root @ (point - self.centre)), root.T @ root

    def _deviations(self, point: Array) -> Array:
        return self.whitener @ (point - self.centre)
