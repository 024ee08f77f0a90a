"""What a sample rules out of a box.

A sensor's kernel takes (lower, upper, u, (t, low, high, period)), where the sample puts the output
from `low` to `high` and comes `period` after the one before. It gives the new lower and upper
bounds; where some lower bound exceeds its upper one, nothing is left.
"""

from collections.abc import Sequence

import casadi as ca

from fmu_observers.common.arrays import Array
from fmu_observers.models.system import Symbolic
from fmu_observers.observers.interval.combinations import Combinations
from fmu_observers.observers.interval.kernel import Kernel
from fmu_observers.observers.interval.ranges import Range, ranges
from fmu_observers.runtime.constants import BISECTIONS


class Bisection(Kernel):
    """Moves both faces of each state in `halvings` inward, by repeating that state's step."""

    def __init__(self, equations: Symbolic, halvings: dict[int, ca.Function]) -> None:
        self.halvings = halvings
        # MX keeps the bisections as calls, so that the graph stays small.
        lower, upper, u, sample = arguments = _arguments(ca.MX, equations)
        box, n = ca.vertcat(lower, upper), lower.numel()
        for i, halve in halvings.items():
            for face, across in ((i, n + i), (n + i, i)):
                search = ca.vertcat(box[face], box[across])
                for _ in range(BISECTIONS):
                    search = halve(search, box, u, sample)
                box[face] = search[0]
        super().__init__("narrow", arguments, box)


def measured_state(equations: Symbolic, channel: int) -> int | None:
    """The entry of x that an output is, if it is one."""
    output, entries = equations.h[channel], ca.vertsplit(equations.x)
    return next((i for i, x in enumerate(entries) if ca.is_equal(output, x)), None)


def automatic(equations: Symbolic, channel: int, output: Range, moving: Sequence[int]) -> Kernel:
    """The box without every slice at its faces that cannot give the sample."""
    state = measured_state(equations, channel)
    if state in moving:
        lower, upper, _, sample = arguments = _arguments(ca.SX, equations)
        lower, upper = ca.SX(lower), ca.SX(upper)
        lower[state], upper[state] = (
            ca.fmax(lower[state], sample[1]),
            ca.fmin(upper[state], sample[2]),
        )
        return Kernel("narrow", arguments, ca.vertcat(lower, upper))
    varying = (i for i in output.varying if i in moving)
    return Bisection(equations, {i: _halving(equations, output, i) for i in varying})


def by_gain(equations: Symbolic, channel: int, gain: Array, moving: Sequence[int]) -> Kernel:
    """The box under x + k(y - h(x)), which leaves the true state where it is for any k.

    k is an implicit Euler step of `gain` over the period, so that it never overshoots.
    """
    lower, upper, u, sample = arguments = _arguments(ca.SX, equations)
    t, low, high, period = ca.vertsplit(sample)
    x, output = equations.x, equations.h[channel]
    pull = ca.Function("pull", [x, equations.u, equations.t], [ca.jtimes(output, x, ca.SX(gain))])
    factor = period / (1 + period * ca.fmax(pull((lower + upper) / 2, u, t), 0))
    rows = [i for i in moving if gain[i]]
    y, step = ca.SX.sym("y"), ca.SX.sym("step")
    corrected = ca.vertcat(ca.SX(0, 1), *(x[i] + step * gain[i] * (y - output) for i in rows))
    images = ranges(corrected, ca.vertcat(x, equations.t, y), ca.vertcat(equations.u, step))
    box, n = ca.vertcat(lower, upper), lower.numel()
    for i, image in zip(rows, images, strict=True):
        found = image(ca.vertcat(lower, t, low), ca.vertcat(upper, t, high), ca.vertcat(u, factor))
        box[i], box[n + i] = ca.fmax(lower[i], found.low), ca.fmin(upper[i], found.high)
    return Kernel("narrow", arguments, box)


def by_combinations(n: int, combinations: Combinations) -> Kernel:
    """The bounds on x, then those on z, after each has narrowed the other."""
    box, combined = ca.SX.sym("box", n, 2), ca.SX.sym("combined", len(combinations), 2)
    ends = ca.horzcat(
        *combinations.narrowed(*ca.horzsplit(ca.vertcat(box, combined)), may_cross=True)
    )
    narrowed = ca.vertcat(ca.vec(ends[:n, :]), ca.vec(ends[n:, :]))
    return Kernel("relate", [ca.vec(box), ca.vec(combined)], narrowed)


def _arguments(kind: type[ca.SX] | type[ca.MX], equations: Symbolic) -> list[ca.SX] | list[ca.MX]:
    n = equations.x.numel()
    sizes = {"lower": n, "upper": n, "u": equations.u.numel(), "sample": 4}
    return [kind.sym(name, size) for name, size in sizes.items()]


def _halving(equations: Symbolic, output: Range, i: int) -> ca.Function:
    """A step in the search along x[i], from a place ruled out so far to one that may not be."""
    lower, upper, u, sample = _arguments(ca.SX, equations)
    search = ca.SX.sym("search", 2)
    cleared, limit = ca.vertsplit(search)
    middle = (cleared + limit) / 2
    low, high = ca.vertcat(lower, sample[0]), ca.vertcat(upper, sample[0])
    low[i], high[i] = ca.fmin(cleared, middle), ca.fmax(cleared, middle)
    seen = output(low, high, u)
    excluded = ca.logic_or(seen.high < sample[1], seen.low > sample[2])
    halved = ca.if_else(excluded, ca.vertcat(middle, limit), ca.vertcat(cleared, middle))
    return ca.Function("halve", [search, ca.vertcat(lower, upper), u, sample], [ca.densify(halved)])
