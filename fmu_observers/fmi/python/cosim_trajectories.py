"""Accurate trajectories of z through an FMU's `doStep`.

Two things make a step's result depend on how it is cut up: an FMU that takes one crude step
per call, and unknowns that change within the step but are held by the FMU. Both errors are
removed by Richardson's extrapolation from n, 2n and 4n substeps.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Failure
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import CHECK_EVERY, MAX_SUBSTEPS

# Results for a substep length, with each substep cut into so many parts.
Cut = Callable[[float, int], Array]


def unknowns_after(index_map: IndexMap, z: Array, elapsed: float) -> Array:
    """z with its unknowns moved along their polynomials."""
    total, term, order = z.copy(), index_map.chain.dot(z) * elapsed, 1
    while term.any():
        total += term
        order += 1
        term = index_map.chain.dot(term) * (elapsed / order)
    return total


class Trajectories:
    def __init__(self, cosim: CoSimulationInstance) -> None:
        index_map, capabilities = cosim.index_map, cosim.capabilities
        self._cosim, self._index_map, self._capabilities = cosim, index_map, capabilities
        self._chained = bool(index_map.chain[index_map.driven].any())
        self._crude = bool(capabilities.internal_steps)
        trusted = cosim.instance.description.built_here  # those control their own error
        self._watching = not (trusted or self._crude or capabilities.fixed_step)
        self._calls, self._longest = 0, 0.0
        self._substeps: dict[str, float] = {}
        self.noise = max(capabilities.noise, 0.01 * index_map.tolerance)
        self.accuracy = max(100 * index_map.tolerance, 30 * self.noise)

    def run(
        self, z: Array, u: Array, t: float, marks: Sequence[float], substep: float, parts: int
    ) -> Array:
        """z at each elapsed time of `marks`, leaving the instance at the last."""
        cosim, index_map = self._cosim, self._index_map
        cosim.place(z[: index_map.n], index_map.w(z, u), t)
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

    def flow(self, z: Array, u: Array, t: float, marks: Sequence[float]) -> Array:
        """`run` to full accuracy. A start that the model refuses is moved inside its bounds."""
        return self._index_map.inside_bounds(self._flow, z, u, t, marks)

    def _flow(self, z: Array, u: Array, t: float, marks: Sequence[float]) -> Array:
        def cut(substep: float, parts: int) -> Array:
            return self.run(z, u, t, marks, substep, parts)

        sizes = np.abs(z) + 0.1 * self._index_map.scale
        self._watch(cut, sizes, marks[-1])
        return self.settled("flow", cut, lambda path: np.maximum(sizes, np.abs(path)), marks[-1])

    def _watch(self, cut: Cut, sizes: Array, dt: float) -> None:
        """Now and then, check that an FMU which seemed to control its error does so here too."""
        self._calls += 1
        if self._watching and (dt > 2 * self._longest or self._calls % CHECK_EVERY == 0):
            self._longest = max(self._longest, dt)
            try:
                error = (np.abs(cut(math.inf, 1) - cut(math.inf, 2)) / sizes).max(initial=0.0)
            except Failure:
                return
            if error > 1e-3 + self.accuracy:
                self._crude, self._watching = True, False

    def settled(self, purpose: str, cut: Cut, sizes: Callable[[Array], Array], dt: float) -> Array:
        """The limit of `cut` for short substeps, to `accuracy` relative to `sizes(result)`."""
        if self._capabilities.fixed_step:
            return cut(math.inf, 1)
        if not (self._crude or self._chained):
            for parts in (1, 8):
                try:
                    return cut(math.inf, parts)
                except Failure:
                    continue
            return cut(math.inf, 64)
        substep = min(dt, self._substeps.get(purpose, 64 * self._capabilities.internal_step(dt)))
        failures = 0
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
            if error <= 1 or last:
                break
            substep *= max(0.25, min(0.7, 0.9 / math.sqrt(error)))
        if not error <= 1:
            warn(messages.STEPS_UNSETTLED % self._cosim.instance.description.name)
        self._substeps[purpose] = substep * (1.5 if error < 0.3 else 1.0)
        return best
