"""Φ and W of a Co-Simulation step, from as few runs of the FMU as will do.

A thorough step takes a new ladder by central differences. At a tight tolerance it also halves the
period where Φ shows that A changes, with a ladder for each part. A quick step takes one-sided
differences, and only of the columns that have changed. It keeps the last ladder for W while that
foretells the new Φ.
"""

import math
from functools import partial

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.python.cosim_differences import Differences, Path
from fmu_observers.fmi.python.cosim_findings import tell
from fmu_observers.fmi.python.cosim_ladder import (
    DoublingLadder,
    Pieces,
    is_near_identity,
    logarithm,
)
from fmu_observers.fmi.python.cosim_trajectories import Trajectories
from fmu_observers.fmi.python.discretise import Discretisation
from fmu_observers.fmi.python.reuse import Reuse, mixed_move
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import (
    CLIMBS_AFTER_MISFIT,
    MAX_KEPT_MARKS,
    MAX_PIECES,
    MAX_QUICK_RUNGS,
    MAX_REUSED_STATES,
    MAX_ROUGH_PIECES,
    MAX_RUNGS,
    MAX_SPLITS,
    MISFIT_LIMITS,
    PERIOD_MARGIN,
    PIECE_CHANGE,
    RUNGS_APART,
    SAME_PERIOD,
    THOROUGH_BELOW,
    TRIAL_PIECE_CHANGE,
    VERY_NEAR_IDENTITY,
)


class Transitions:
    """The linearisations of one run. Matrices are in coordinates divided by `_scale`.

    Attributes:
        shortest: the first rung of a quick ladder, and of a thorough one.
    """

    def __init__(
        self, cosim: CoSimulationInstance, trajectories: Trajectories, differences: Differences
    ) -> None:
        self._cosim, self._trajectories, self._differences = cosim, trajectories, differences
        self._index_map = index_map = cosim.index_map
        self._bounds = index_map.low, index_map.high
        self._fixed_step = cosim.capabilities.fixed_step
        self.shortest = [8 * cosim.capabilities.time_scale] * 2
        # The errors in Φ and in W that are not worth further runs.
        self._limit = 30 * math.sqrt(index_map.tolerance)
        size, self._columns = len(index_map.states), None
        if size <= MAX_REUSED_STATES:
            # An unknown often acts weakly, and through an input, so its column is never reused.
            limit = math.sqrt(index_map.tolerance)
            self._columns = Reuse(size, size, index_map.n, limit, from_identity=True)
        self._scale, self._Q = index_map.scale, np.zeros((0, 0))
        self._ladder: DoublingLadder | None = None
        self._foreseen: tuple[object, Discretisation] | None = None
        self._checks, self._climbs, self._pieces = 0, 0, 2

    def linearise(self, path: Path, after: Array, noise: Array) -> Discretisation:
        """Φ and W for a path of one mark, which ends at `after`."""
        (dt,) = path.marks
        # Coordinates in which a perturbation of each entry of z shows within this step.
        self._scale = scale = self._index_map.scale_over(dt)
        self._Q = noise / np.outer(scale, scale)
        if self._index_map.tolerance < THOROUGH_BELOW:
            return self._by_halving(path).unscaled(scale)
        total = self._by_pieces(path, 2)[0] if path.thorough else self._quickly(path, after)
        return total.unscaled(scale)

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        dt = self._fixed_step or self.shortest[True] / 4
        self._scale = scale = self._index_map.scale_over(dt)
        h, _, _, matrices = self._climb(Path(z, u, t, thorough=True), dt, 1)
        if (exponent := logarithm(matrices[0])) is None:
            exponent = matrices[0] - np.eye(len(z))
        return exponent / h * (scale[:, None] / scale)

    def _quickly(self, path: Path, after: Array) -> Discretisation:
        (dt,) = path.marks
        has_one_rung = self._multiple(dt, self._pieces, False) == 1
        may_reuse = has_one_rung or (self._ladder and not self._climbs)
        if may_reuse and (total := self._without_climbing(path, after, has_one_rung)):
            return total
        total, ladder, self._pieces = self._by_pieces(path, self._pieces)
        fits = self._climbs <= 1 and self._misfit(total.matrix, dt) <= 0.5
        self._climbs = 0 if fits else max(self._climbs - 1, 1)
        keeps = self._columns and len(ladder.matrices) <= MAX_KEPT_MARKS
        self._ladder, self._foreseen = ladder if keeps else None, (self._stamp(dt), total)
        return total

    def _without_climbing(
        self, path: Path, after: Array, has_one_rung: bool
    ) -> Discretisation | None:
        """From runs of one step each, unless W then needs a new ladder."""
        if not self._columns:
            return None
        (dt,), scale = path.marks, self._scale
        self._index_map.counts["jacobians"] += 1
        respond = partial(self._differences.respond, path, scale)
        Φ = self._columns.jacobian(respond, path.z, after, self._steps(path), self._bounds)
        Φ *= scale / scale[:, None]
        if has_one_rung:
            if self._fixed_step or is_near_identity(Φ):
                return self._discretise(DoublingLadder(dt, 1, 1, Φ[None]), dt).total
            self.shortest[False] = PERIOD_MARGIN * dt / 16
            return None
        share = self._misfit(Φ, dt)
        if not (share <= 1 and self._foreseen and self._fast_modes_hold(path, dt)):
            self._climbs = CLIMBS_AFTER_MISFIT
            return None
        self._climbs = int(share > 0.5)  # a ladder in time costs less than one after runs in vain
        return Discretisation(Φ, self._foreseen[1].covariance)

    def _stamp(self, dt: float) -> object:
        return round(math.log(dt) / SAME_PERIOD), self._Q.tobytes()

    def _misfit(self, Φ: Array, dt: float) -> float:
        """How wrong a std in the kept ladder's W may be if Φ is true, where 1 is the limit."""
        if not (self._ladder and self._ladder.reaches(dt)):
            return math.inf
        if not self._foreseen or self._foreseen[0] != self._stamp(dt):
            self._foreseen = self._stamp(dt), self._discretise(self._ladder, dt).total
        foretold, W = self._foreseen[1]
        variances = W.diagonal() + 1e-6 * W.diagonal().max(initial=0.0) + 1e-300
        missed = (Φ - foretold) ** 2 @ self._Q.diagonal() * dt
        return math.sqrt((missed / variances).max(initial=0.0)) / (MISFIT_LIMITS * self._limit)

    def _fast_modes_hold(self, path: Path, dt: float) -> bool:
        """Modes that die out within a period leave no trace of their rates in its Φ. So one short
        run, along all columns at once, is held to some of the kept ladder's lower rungs."""
        assert self._ladder
        h = self._ladder.h
        highest = math.floor(math.log2(dt / h) + 0.5) - RUNGS_APART
        if highest < 0:
            return True
        rungs, scale = range(highest % RUNGS_APART, highest + 1, RUNGS_APART), self._scale
        move = mixed_move(path.z, self._steps(path), self._bounds, self._checks)
        self._checks += 1
        short = path._replace(marks=[h * 2**rung for rung in rungs], centre=None)
        changes = self._differences.respond(short, scale, move, None)
        if np.isnan(changes).any():
            return False
        parts = np.array([self._ladder.rung(k) for k in rungs]) * (move / scale)
        missed = np.abs(changes.reshape(-1, len(move)) / scale - parts.sum(axis=2))
        return bool((missed <= self._limit * (np.abs(parts).sum(axis=2) + abs(move) / scale)).all())

    def _by_pieces(self, path: Path, pieces: int) -> tuple[Discretisation, DoublingLadder, int]:
        """From one ladder in so many pieces, or in more if those prove far too few; with the
        ladder, and the number of pieces for a next step."""
        (dt,), limit = path.marks, TRIAL_PIECE_CHANGE if path.thorough else PIECE_CHANGE
        while True:
            ladder = self._climb(path, dt, pieces)
            total, change, rough = self._discretise(ladder, dt)
            wanted = min(ladder.pieces * max(0.5, change / limit), MAX_PIECES)
            pieces = 2 ** max(math.ceil(math.log2(wanted)), 1)
            if not change > 2 * limit or ladder.pieces == MAX_PIECES:
                break
        if rough > MAX_ROUGH_PIECES:
            tell(messages.PERIOD_TOO_UNSTEADY % self._cosim.instance.description.name)
        return total, ladder, pieces

    def _by_halving(self, path: Path) -> Discretisation:
        """From a new ladder for each part of the period, which is halved while it is unsteady. The
        rungs of a first half are there already."""
        limit = math.inf if self._fixed_step else max(self._limit, self._differences.roughness)
        (dt,), total, depths, ladder = path.marks, Discretisation.none(len(path.z)), [0], None
        while True:
            length, may_halve = dt / 2 ** depths[-1], depths[-1] < MAX_SPLITS
            if not ladder or (may_halve and ladder.multiple == 1):
                ladder = self._climb(path, length, 1)
            if may_halve and ladder.unsteadiness() > limit:
                depths[-1:], ladder = [depths[-1] + 1] * 2, ladder.first_half()
                continue
            total, ladder = total.then(self._discretise(ladder, length).total), None
            depths.pop()
            if not depths:
                return total
            (z,) = self._trajectories.flow(path.z, path.u, path.t, [length]).rows
            path = path._replace(z=z, t=path.t + length, centre=None)
            self._cosim.remember(path.t, keep=False)

    def _discretise(self, ladder: DoublingLadder, dt: float) -> Pieces:
        return ladder.discretise(dt, self._Q, self._differences.roughness)

    def _multiple(self, dt: float, pieces: int, thorough: bool) -> int:
        """How many first rungs make dt. More than two `pieces` are wanted however short it is."""
        if self._fixed_step:
            return self._cosim.fixed_steps(dt)
        doublings = math.ceil(math.log2(dt / self.shortest[thorough]))
        needed = 2 ** min(doublings, MAX_RUNGS if thorough else MAX_QUICK_RUNGS)
        return int(max(needed, pieces if pieces > 2 else 1 + thorough))

    def _climb(self, path: Path, dt: float, pieces: int) -> DoublingLadder:
        """A ladder whose first rung is short against the fastest mode, if it can be."""
        self._index_map.counts["jacobians"] += 1
        most = MAX_RUNGS if path.thorough else MAX_QUICK_RUNGS
        least = PERIOD_MARGIN * max(dt / 2**most, 1e4 * math.ulp(path.t + dt))
        while True:
            multiple = self._multiple(dt, pieces, path.thorough)
            h, taken = dt / multiple, 1 if self._fixed_step or multiple == 1 else pieces
            marks = [h * 2**k for k in range((multiple // taken - 1).bit_length())]
            marks += [dt * k / taken for k in range(1, taken + 1)]
            whole = path._replace(marks=marks, centre=path.centre if multiple == 1 else None)
            ladder = DoublingLadder(h, multiple, taken, self._matrices(whole))
            if self._fixed_step:
                return ladder
            if h <= least or is_near_identity(ladder.matrices[0]):
                return ladder if path.thorough else self._with_raised_first_rung(ladder)
            self.shortest[path.thorough] = h / 8 if path.thorough else least

    def _with_raised_first_rung(self, ladder: DoublingLadder) -> DoublingLadder:
        """Leave out the rungs that a quick ladder does not need, now and in later steps."""
        (h, multiple, pieces, matrices), near = ladder, -1
        while 2 ** (near + 1) <= multiple and is_near_identity(
            ladder.rung(near + 1), VERY_NEAR_IDENTITY
        ):
            near += 1
        if near < 0:
            return ladder
        self.shortest[False] = max(self.shortest[False], PERIOD_MARGIN * h * 2**near)
        dropped = min(near, len(matrices) - pieces)
        return DoublingLadder(h * 2**dropped, multiple >> dropped, pieces, matrices[dropped:])

    def _steps(self, path: Path) -> Array:
        sizes = np.maximum(np.abs(path.z), self._scale)
        low, high = self._bounds
        steps = np.minimum(self._differences.perturbation(path.thorough) * sizes, (high - low) / 4)
        # A step that adds without rounding keeps the rows of constants exact.
        return (np.abs(path.z) + steps) - np.abs(path.z)

    def _matrices(self, path: Path) -> Array:
        size, steps, scale = len(path.z), self._steps(path), self._scale
        changes = self._differences.respond(path, scale, steps, np.arange(size))
        stacked = changes.reshape(size, len(path.marks), size).transpose(1, 2, 0)
        return stacked / steps * scale / scale[:, None]
