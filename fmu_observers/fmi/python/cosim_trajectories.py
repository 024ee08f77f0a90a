"""Accurate trajectories of z through an FMU's `doStep`.

Two things make a step's result depend on how it is cut up: an FMU that takes one crude step
per call, and unknowns that change within the step but are held by the FMU. Both errors are
removed by Richardson's extrapolation from n, 2n and 4n substeps.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Failure
from fmu_observers.fmi.python.cosim_findings import tell
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import (
    CHECK_AFTER_NOISE,
    CHECK_EVERY,
    CRUDE_SHRINKAGE,
    LARGE_NOISE,
    MAX_SUBSTEPS,
    STALLED_SHRINKAGE,
    UNSTABLE_CHANGE,
    WATCHED_HALVINGS,
)

# Results for a substep length, with each substep cut into so many parts.
Cut = Callable[[float, int], Array]


def unknowns_after(index_map: IndexMap, z: Array, elapsed: float) -> Array:
    """z with its unknowns moved along their polynomials."""
    total, term, order = z.copy(), index_map.chain_rates(z) * elapsed, 1
    while term.any():
        total += term
        order += 1
        term = index_map.chain_rates(term) * (elapsed / order)
    return total


class Flow(NamedTuple):
    """z at each mark, the point that it began at, and whether each mark took a single step."""

    rows: Array
    start: Array
    is_uncut: bool


class Trajectories:
    """Runs on one instance.

    Attributes:
        noise: the roughness of a step's result, as the probes found it.
        seen_noise: by how much two ways to cut a step have last differed.
    """

    def __init__(self, cosim: CoSimulationInstance) -> None:
        index_map, capabilities = cosim.index_map, cosim.capabilities
        self._cosim, self._index_map, self._capabilities = cosim, index_map, capabilities
        self.outputs = VariableGroup(cosim.instance, index_map.computed_slots())
        self._chained = bool(np.isin(index_map.driven, index_map.links).any())
        self._crude = bool(capabilities.internal_steps)
        self._trusted = cosim.instance.description.built_here  # those control their own error
        self.noise = max(capabilities.noise, 0.01 * index_map.tolerance)
        self.accuracy = max(100 * index_map.tolerance, 30 * self.noise)
        self.rewind()

    def rewind(self) -> None:
        self._calls, self._longest, self.seen_noise = 0, 0.0, 0.0
        self._substeps: dict[str, float] = {}

    @property
    def needs_no_cuts(self) -> bool:
        """Whether a single step is as accurate as any way to cut it."""
        return bool(self._capabilities.fixed_step) or not (self._crude or self._chained)

    def run(
        self,
        z: Array,
        u: Array,
        t: float,
        marks: Sequence[float],
        substep: float = math.inf,
        parts: int = 1,
    ) -> Array:
        """z at each elapsed time of `marks`, leaving the instance at the last; or without any, the
        computed outputs."""
        cosim, index_map = self._cosim, self._index_map
        cosim.place(z[: index_map.n], index_map.w(z, u), t)
        if not marks:
            index_map.counts["outputs"] += 1
            cosim.refresh()
            return self.outputs.read_finite()
        path, start = np.empty((len(marks), len(z))), 0.0
        for row, end in zip(path, marks, strict=True):
            count = max(1, math.ceil((end - start) / substep - 1e-9)) * parts
            if self._capabilities.fixed_step:
                count = cosim.fixed_steps(end - start)
            if self._chained:
                self._follow_unknowns(z, u, t, np.linspace(start, end, count + 1).tolist())
            else:
                cosim.advance(end - start, 1 if self._capabilities.fixed_step else count)
            row[:] = unknowns_after(index_map, z, end)
            row[: index_map.n], start = cosim.states.read_finite(), end
        return path

    def _follow_unknowns(self, z: Array, u: Array, t: float, times: list[float]) -> None:
        cosim = self._cosim
        for start, end in pairwise(times):
            w = self._index_map.w(unknowns_after(self._index_map, z, (start + end) / 2), u)
            if cosim.fixed.differs(w, cosim.w):
                cosim.place(cosim.states.read_finite(), w, t + start)
            cosim.write(w)
            cosim.advance(end - start)

    def flow(self, z: Array, u: Array, t: float, marks: Sequence[float]) -> Flow:
        """`run` to full accuracy. A start that the model refuses is moved inside its bounds."""
        return self._index_map.inside_bounds(self._flow, z, u, t, marks)

    def _flow(self, z: Array, u: Array, t: float, marks: Sequence[float]) -> Flow:
        cuts = []

        def cut(substep: float, parts: int) -> Array:
            cuts.append((substep, parts))
            return self.run(z, u, t, marks, substep, parts)

        sizes = np.abs(z) + 0.1 * self._index_map.scale
        self._watch(cut, sizes, marks[-1])
        rows = self.settled("flow", cut, lambda path: np.maximum(sizes, np.abs(path)), marks[-1])
        return Flow(rows, z, cuts[-1] == (math.inf, 1))

    def _watch(self, cut: Cut, sizes: Array, dt: float) -> None:
        """Now and then, check that an FMU which seemed to control its error does so here too."""
        if self._trusted or self._crude or self._capabilities.fixed_step:
            return
        self._calls += 1
        if self._calls % CHECK_EVERY and dt <= 2 * self._longest:
            return
        self._longest = max(self._longest, dt)
        results = (cut(math.inf, 2**halvings) for halvings in range(WATCHED_HALVINGS + 1))
        changes = (float((np.abs(b - a) / sizes).max(initial=0.0)) for a, b in pairwise(results))
        known = max(1e-3 + self.accuracy, 3 * self.seen_noise)
        try:
            self.seen_noise = next(changes)
        except Failure:
            return
        if self.seen_noise > known:
            self._calls = CHECK_EVERY - CHECK_AFTER_NOISE
            if self._is_crude(changes):
                self._crude, self.seen_noise = True, 0.0

    def _is_crude(self, changes: Iterator[float]) -> bool:
        """As its step is halved, the changes of a crude solver shrink. A noisy one's do not."""
        pairs = map(max, pairwise(chain([self.seen_noise], changes)))
        try:
            early = late = next(pairs)
            for late in pairs:
                if late < early / CRUDE_SHRINKAGE:
                    return True
        except Failure:
            return True
        if LARGE_NOISE < late < UNSTABLE_CHANGE:
            self._warn_unsettled()
        return not late < UNSTABLE_CHANGE

    def _warn_unsettled(self) -> None:
        tell(messages.STEPS_UNSETTLED % self._cosim.instance.description.name)

    def settled(self, purpose: str, cut: Cut, sizes: Callable[[Array], Array], dt: float) -> Array:
        """The limit of `cut` for short substeps, to `accuracy` relative to `sizes(result)`."""
        if not self.needs_no_cuts:
            return self._extrapolated(purpose, cut, sizes, dt)
        if self._capabilities.fixed_step:
            return cut(math.inf, 1)
        for parts in (1, 8):
            with suppress(Failure):
                return cut(math.inf, parts)
        return cut(math.inf, 64)

    def _extrapolated(
        self, purpose: str, cut: Cut, sizes: Callable[[Array], Array], dt: float
    ) -> Array:
        kept = self._substeps.get(purpose, 0.0)
        substep = first = at_least = min(dt, kept or 64 * self._capabilities.internal_step(dt))
        failures, least = 0, math.inf
        while True:
            last = dt / substep > MAX_SUBSTEPS
            try:
                one, two, four = (cut(substep, parts) for parts in (1, 2, 4))
            except Failure:
                failures += 1
                if last or failures > 4:
                    raise
                substep /= 8
                continue
            change = (2 * four - 3 * two + one) / 3
            best = 2 * four - two + change
            error = float((np.abs(change) / sizes(best)).max(initial=0.0)) / self.accuracy
            if error <= 1:
                grown = substep * (1.5 if error < 0.3 else 1.0)
                self._substeps[purpose] = max(grown, kept) if substep == first else grown
                return best
            if error < least / 2 or error * self.accuracy > LARGE_NOISE:
                least, at_least = error, substep
            if last or substep < at_least / STALLED_SHRINKAGE:  # what is left is noise
                if not error * self.accuracy <= 1e-3:
                    self._warn_unsettled()
                self._substeps[purpose] = at_least
                return best
            substep *= max(0.25, min(0.7, 0.9 / math.sqrt(error)))
