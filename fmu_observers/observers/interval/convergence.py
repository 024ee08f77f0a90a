"""Whether the bounds converge in a region: section 4.2 of Meslem, Ramdani and Candau.

With the gain K, the bounds follow g = f - K h. Over the region ∂g/∂x lies in a matrix of
intervals, and the unknowns and the sensors' errors widen the rates by at most d. The widths then
obey w' ≤ Mw + d, where M has the largest diagonal and the largest size of each coupling.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing
from fmu_observers.observers.interval.assumptions import Assumptions
from fmu_observers.observers.interval.contractors import measured_state
from fmu_observers.observers.interval.ranges import STEEPEST, ranges

# Outward rounding makes a little less than nothing of a coupling that is 0.
_ZERO = 1e-100


@dataclass(frozen=True)
class Convergence:
    """What theory says of an interval observer's bounds while they stay in a region.

    Attributes:
        opposing: each (state, other) where a rise of the other can lower the state's rate.
        rate: how fast the widths are sure to shrink, per unit of time; not above 0 if they are not.
        widths: by state, the width under which its bounds settle; infinite if none is sure.
        radius: the same for the norm of all widths, by the paper's equation 33.
    """

    opposing: Sequence[tuple[str, str]]
    rate: float
    widths: Mapping[str, float]
    radius: float

    @property
    def cooperative(self) -> bool:
        """Whether no state opposes another, so that the bounds are themselves solutions."""
        return not self.opposing

    def __str__(self) -> str:
        opposing = listing(f"{other} lowers {state}" for state, other in self.opposing)
        form = "cooperative" if self.cooperative else f"not cooperative ({opposing})"
        if self.rate <= 0:
            return f"{form}, and the states' own bounds need not converge"
        widths = listing(f"{name} {width:.3g}" for name, width in self.widths.items())
        radius = f"{self.radius:.3g}" if math.isfinite(self.radius) else "unbounded"
        return (
            f"{form}; widths settle at the rate {self.rate:.3g} to at most {widths}; "
            f"the radius of convergence is {radius}"
        )


def convergence(
    given: Assumptions, names: Sequence[str], gain: Array | None, box: Array, u: Array
) -> Convergence:
    """Without a gain, each measured state is held within its sensor's bound."""
    model, count = given.equations, len(given.bounds)
    widths, rates, noise = box[1] - box[0], model.f, np.zeros(len(names))
    free = given.moving
    if gain is None:
        for channel, bound in enumerate(given.bounds):
            if (state := measured_state(model, channel)) in given.moving:
                widths[state] = min(widths[state], 2 * bound)
                free = [i for i in free if i != state]
    else:
        rates = rates - ca.mtimes(ca.sparsify(ca.DM(gain)), model.h[:count])
        noise = 2 * np.abs(gain) @ given.bounds
    if not free:
        settled = {names[i]: float(widths[i]) for i in given.moving}
        return Convergence([], math.inf, settled, math.hypot(*settled.values()))
    at_all_times = np.column_stack((box, [-STEEPEST, STEEPEST]))
    rows = ranges(rates[free], ca.vertcat(model.x, model.t), model.u)
    low, high = np.stack(
        [row.gradient(at_all_times[0], at_all_times[1], u)[:, :-1] for row in rows], axis=1
    )
    size = np.maximum(-low, high)
    fixed = [i for i in range(len(names)) if i not in free]
    push = size[:, fixed] @ widths[fixed] + noise[free]
    low, high, apart = low[:, free], high[:, free], ~np.eye(len(free), dtype=bool)
    opposing = [(names[free[i]], names[free[j]]) for i, j in np.argwhere((low < -_ZERO) & apart)]
    matrix = np.where(apart, size[:, free], high)
    rate = -float(np.linalg.eigvals(matrix).real.max()) if size.max() < STEEPEST else -math.inf
    widths[free] = np.linalg.solve(-matrix, push) if rate > 0 else math.inf
    deviation = (high - low) / 2
    radius = _radius(matrix - deviation, deviation, push) if rate > 0 else math.inf
    return Convergence(opposing, rate, {names[i]: float(widths[i]) for i in given.moving}, radius)


def _radius(linear: Array, deviation: Array, push: Array) -> float:
    """Equation 33, with the eigenvectors in place of the paper's P·V⁻¹, which they equal."""
    poles, vectors = np.linalg.eig(linear)
    condition = np.linalg.cond(vectors)
    margin = -poles.real.max() - condition * np.linalg.norm(deviation, 2)
    return float(condition * np.linalg.norm(push) / margin) if margin > 0 else math.inf
