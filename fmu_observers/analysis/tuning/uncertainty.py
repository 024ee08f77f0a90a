"""How well the data settle the fitted settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chndtrix, stdtrit

from fmu_observers.analysis.tuning.fisher_scoring import RAGGED, Maximum, Search, inverse
from fmu_observers.analysis.tuning.likelihood import Errors, LikelihoodDerivatives, Targets
from fmu_observers.analysis.tuning.objective import FitObjective, Runner
from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman.gaussian import matrix_root

Z95 = 1.96
# Past so many standard deviations from its centre, only one tail of a normal distribution counts.
ONE_TAIL = 5.0
# The precision that keeps a step in the logarithm of a vanishing noise level finite.
NOISE_PRECISION = 0.25


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of the coordinates of a fit.

    Attributes:
        scatter: the covariance of the truth about the most probable point.
        alone: each standard error by the data alone, without the constants' prior.
        offsets: from the fit to that point, if it is not the fit, and to others as probable.
    """

    scatter: Array
    alone: Array
    offsets: Sequence[Array] = ()

    def with_offsets(self, offsets: Sequence[Array]) -> Self:
        return replace(self, offsets=[*self.offsets, *offsets])

    @property
    def covariance(self) -> Array:
        """Of the truth about the fit."""
        return sum((np.outer(offset, offset) for offset in self.offsets), self.scatter)

    @property
    def half_widths(self) -> Array:
        """Of the intervals about the fit that hold the truth with a chance of 95%."""
        std = np.sqrt(self.scatter.diagonal())
        off = np.abs([0 * std, *self.offsets]).max(axis=0) / std
        near = np.minimum(off, ONE_TAIL)
        return np.asarray(std * (np.sqrt(chndtrix(0.95, 1, near**2)) + off - near))


def uncertainty_of(objective: FitObjective, runner: Runner, best: Maximum) -> Uncertainty:
    """The errors of forecasts and of withheld values overlap, so their curvature would mislead.

    A fit to those is judged by the plain likelihood, with the withheld values as samples: by its
    curvature, and by how far its maximum lies from the fit.
    """
    fit, offsets = best, []
    if has_targets := bool(objective.targets):
        objective = replace(objective, targets=Targets())
        best = Search(objective, objective.runs(runner)).examined(best.point)
    scatter, alone = _covariance(objective, best, best.local)
    if best.wide is not None:
        # A ragged likelihood has narrow peaks that mean nothing; long steps see past them.
        wide, wide_alone = _covariance(objective, best, best.wide)
        ratios = np.sqrt(wide.diagonal() / scatter.diagonal())
        ratios = np.where(ratios > RAGGED, ratios, 1.0)
        scatter, alone = scatter * np.outer(ratios, ratios), np.where(ratios > 1, wide_alone, alone)
    if has_targets:
        offset, is_cut = _step_to_maximum(objective, best, fit.local.fisher, scatter)
        offsets = [offset]
        if is_cut:  # the plain likelihood is then wrong, and may claim too much
            scatter = _at_least(objective, scatter, _with_prior(objective, fit, fit.local.fisher))
    return Uncertainty(scatter, alone, offsets)


def _covariance(
    objective: FitObjective, best: Maximum, derivatives: LikelihoodDerivatives
) -> tuple[Array, Array]:
    """The covariance, and the standard errors without the prior."""
    information, settings = _information(best, derivatives), objective.settings
    if any(setting.is_noise for setting in settings):  # as in Student's t
        samples = int(np.count_nonzero(~np.isnan(best.errors.innovation)))
        freedom = max(samples - len(settings), 3)
        information *= (Z95 / stdtrit(freedom, 0.975)) ** 2 * freedom / max(samples, freedom)
    return _with_prior(objective, best, information), np.sqrt(inverse(information).diagonal())


def _with_prior(objective: FitObjective, best: Maximum, information: Array) -> Array:
    """Each combination of constants is as well known as the data or the prior say, if better.

    The two are not added, or tuning a tuned study would count the same data twice.
    """
    noise, total = np.array([s.is_noise for s in objective.settings]), information.copy()
    if not noise.all():
        block, shared = np.ix_(~noise, ~noise), information[np.ix_(~noise, noise)]
        own = information[block]
        if noise.any():
            own = own - shared @ inverse(information[np.ix_(noise, noise)]) @ shared.T
        root = objective.prior.precision_root(best.point)[:, ~noise]
        back = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(back.T @ own @ back)
        total[block] += (root.T @ vectors * np.maximum(1 - values, 0)) @ vectors.T @ root
    return inverse(total)


def _at_least(objective: FitObjective, covariance: Array, floor: Array) -> Array:
    """Raised in each combination of the constants in which `floor` is larger."""
    constants = [i for i, setting in enumerate(objective.settings) if not setting.is_noise]
    block, raised = np.ix_(constants, constants), covariance.copy()
    root = matrix_root(covariance[block])
    back = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(back @ floor[block] @ back.T)
    raised[block] += (root @ vectors * np.maximum(values - 1, 0)) @ vectors.T @ root.T
    return raised


def _information(best: Maximum, derivatives: LikelihoodDerivatives) -> Array:
    """The curvature, less along directions where the gradient varies more than chance allows.

    This is White's sandwich, for errors that are correlated in time or have heavy tails.
    """
    curvature = derivatives.fisher if _are_independent(best.errors) else derivatives.outer
    size = np.sqrt(np.maximum(curvature.diagonal(), 1e-60))
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    values = np.maximum(values, 1e-12)
    whiten, root = (
        vectors / np.sqrt(values) / size[:, None],
        vectors * np.sqrt(values) * size[:, None],
    )
    excess, directions = np.linalg.eigh(whiten.T @ derivatives.lasting @ whiten)
    chance = (1 + (math.sqrt(len(size)) + 1) / math.sqrt(derivatives.blocks)) ** 2
    root = root @ directions / np.sqrt(np.where(excess > chance, excess, 1.0))
    return np.asarray(root @ root.T)


def _are_independent(errors: Errors) -> bool:
    """Whether simultaneous prediction errors are only weakly correlated, or may be by chance."""
    z = np.nan_to_num(errors.innovation / errors.std)
    present = (z != 0).astype(float)
    squares = (z**2).T @ present
    correlation = z.T @ z / np.sqrt(squares * squares.T).clip(1e-300)
    limit = np.maximum(0.3, 3 / np.sqrt((present.T @ present).clip(1)))
    return bool((np.abs(np.triu(correlation, 1)) < limit).all())


def _step_to_maximum(
    objective: FitObjective, here: Maximum, own: Array, scatter: Array
) -> tuple[Array, bool]:
    """And whether it was cut to what chance and the prior allow, given the fit's `own` curvature.

    A longer one shows that the model fails at the next sample, which is why one fits to others.
    """
    settings, (pull, precision) = objective.settings, objective.prior.derivatives(here.point)
    precision += np.diag([NOISE_PRECISION * setting.is_noise for setting in settings])
    step = inverse(here.local.fisher + precision) @ (here.local.gradient + pull)
    chance = math.sqrt(step @ inverse(scatter + inverse(own + precision)) @ step)
    by_prior = float(np.linalg.norm(objective.prior.precision_root(here.point) @ step))
    excess = max(chance / (math.sqrt(len(step)) + 1), by_prior, 1.0)
    low, high = np.array([(setting.low, setting.high) for setting in settings]).T
    return np.clip(here.point + step / excess, low, high) - here.point, excess > 1
