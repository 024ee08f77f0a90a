"""Whether a filter's covariance is reduced, and to what."""

import math
from typing import NamedTuple

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError
from fmu_observers.observers.kalman.reduced.functionals import shows_waves
from fmu_observers.observers.kalman.reduced.structure import fixed_step
from fmu_observers.observers.problem import Problem
from fmu_observers.runtime.constants import MAX_DENSE_STATES

# Past this many states and unknowns the rank is reduced unless the user says otherwise.
LARGE = 400
# That rank: so many for each sensor and one for each unknown, on top of a base.
BASE_RANK, RANK_A_SENSOR, LEAST_RANK, MAX_CHOSEN_RANK = 7, 8, 48, 300
MAX_RANK = 1000
PROBES = 32
# `noise_steps` and `noise_range`. By Co-Simulation, new noise costs three runs for each column.
EXCHANGE_NOISE, COSIMULATION_NOISE = (16, 1.5), (64, 8.0)
# Process noise is summed over its age, as a share of the step, by Gauss's rule in the root of that
# age: the young noise counts most, since it has had no time to fade.
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
NOISE_AGES = tuple(node**2 for node in _NODES)
NOISE_WEIGHTS = tuple(node * weight / 9 for node, weight in zip(_NODES, (5, 8, 5), strict=True))
# A state that is too fast for that rule keeps at most this share of a step's noise.
FASTEST_NOISE = 1 / 260


class ReducedSizes(NamedTuple):
    """The sizes of a reduced covariance.

    Attributes:
        rank: the directions from which the gain comes.
        probes: the random columns that follow the remainder.
        noise_steps: for how many steps the process noise of one is used.
        noise_range: by what factor the length of those steps may differ.
        fixed_step: the time of which the FMU's steps are multiples, or 0.
    """

    rank: int
    probes: int
    noise_steps: int
    noise_range: float
    fixed_step: float = 0.0

    @property
    def columns(self) -> int:
        return self.rank + self.probes

    @property
    def margin(self) -> float:
        """The factor on the remainder in bands: two deviations of the probes' error of sampling."""
        return 1 + 2 * math.sqrt(2 / self.probes)

    def runnable(self, time: float) -> float:
        """The nearest length of step that the FMU can take."""
        return (
            self.fixed_step * math.floor(time / self.fixed_step + 0.5) if self.fixed_step else time
        )

    def noise_serves(self, period: float, uses: int, dt: float) -> bool:
        """Whether the noise of a step of length `period` will do for one of `dt`."""
        is_near = period < dt * self.noise_range and dt < period * self.noise_range
        return uses < self.noise_steps and is_near


def chosen_rank(problem: Problem) -> int:
    """The rank for a model's size: the full one, unless it is large."""
    size = len(problem.std)
    unknowns = max(size - len(problem.model.states), 0)
    needed = max(BASE_RANK + RANK_A_SENSOR * len(problem.sensors) + unknowns, LEAST_RANK)
    rank = min(needed, MAX_CHOSEN_RANK + unknowns)
    if not problem.system.has_derivatives:
        rank += min(rank // 3, PROBES)
    rank = min(rank, MAX_RANK)
    if size > MAX_DENSE_STATES:
        return rank
    # Near the full rank, the dense filter is as quick.
    return size if size <= max(LARGE, 3 * rank) or shows_waves(problem) else rank


def checked_rank(problem: Problem, rank: int) -> int:
    """The user's rank, cut to the number of states."""
    size = len(problem.std)
    rank = min(checks.count("rank", rank, 1, 10**9), size)
    if rank > MAX_RANK and not rank == size <= MAX_DENSE_STATES:
        whole = f", or {size:,} for the whole covariance" if size <= MAX_DENSE_STATES else ""
        raise InputError(f"With {size:,} states, `rank` can be at most {MAX_RANK:,}{whole}.")
    return rank


def plan_for(problem: Problem, rank: int) -> ReducedSizes:
    """By Co-Simulation each column is a run of the FMU, so there the probes count in the rank."""
    if problem.system.has_derivatives:
        return ReducedSizes(rank, PROBES, *EXCHANGE_NOISE)
    probes = min(max(rank // 4, 1), PROBES)
    return ReducedSizes(max(rank - probes, 1), probes, *COSIMULATION_NOISE, fixed_step(problem))
