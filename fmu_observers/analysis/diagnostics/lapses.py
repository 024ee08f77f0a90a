"""Spans of time in which a filter has lost the plant, which statistics of the whole log hide."""

import math
from collections.abc import Iterator

import numpy as np

from fmu_observers.analysis.diagnostics.consistency import MIN_SAMPLES, faults, statistics
from fmu_observers.analysis.diagnostics.stretches import Mask, in_windows, stretches
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.run import Run

# A gate holds the filter back if it leaves out so many samples in a window, nearly all of them.
GATED, GATED_SHARE = 6, 0.8
# In standard deviations: a spike, and a move of an estimate that matters.
HUGE, MOVED = 6.0, 3.0
# A window is faulted if its RMS or its mean is past these, with a chance below e^-EVIDENCE in all.
LOST_SIZE, LOST_BIAS, EVIDENCE = 2.0, 0.5, 8.0
# Innovations are calm again when this many in a row lie within so many standard deviations.
CALM_SAMPLES, CALM = 5, 2.5
# A lapse is the start's if it begins in the first samples, and ends within half the log or so soon.
FIRST_SAMPLES, START_ROWS, START_EXCESS = 8, 250, 15.0

GATE_HOLDS = FindingKind(
    "gate-holds",
    "A gate leaves out sample after sample, so the filter cannot follow the plant.",
    "If the plant really changed, remove the `gate`, and give what changed a `drift`. If the "
    "sensor failed, empty those cells.",
)
SPIKE = FindingKind(
    "spike",
    "One wild sample has moved the estimates.",
    "Give the sensor a `gate`, such as 5, which leaves such samples out.",
)
HARMLESS_SPIKE = FindingKind(
    "harmless-spike", "One wild sample has hardly moved the estimates.", SPIKE.advice, doubts=False
)
LOST = FindingKind(
    "lost-plant",
    "For a while, the prediction errors are far beyond what the filter expects.",
    "Something changed that the model lacks. Add it to `unknowns` with a `drift`, or raise the "
    "drifts. For known jumps, use [doses], `batch`, or `wrap` on an angle.",
)
WRONG_START = FindingKind(
    "wrong-start",
    "The first samples contradict the priors, and the filter then finds the plant.",
    "Leave out the estimates of that span, or give the states a better `start` or a larger `std`.",
    doubts=False,
)


def start_rows(rows: int) -> int:
    """How many of a log's rows a filter may take to find the plant."""
    return min(rows // 2, START_ROWS)


def wrong_start(run: Run) -> Iterator[Finding]:
    ends = {}
    for name in run.sensors if run.from_start else ():
        z = run.normalised(name)
        rows = np.flatnonzero(~np.isnan(z))
        if len(rows) < MIN_SAMPLES:
            continue
        # This rises while the innovations are too large, and falls once they are right.
        excess = np.cumsum(np.append(0.0, np.minimum(z[rows] ** 2, 4 * HUGE**2) - LOST_SIZE))
        end = int(np.argmax(excess))
        is_early = np.argmin(excess[: end + 1]) < FIRST_SAMPLES
        if excess[end] > START_EXCESS and is_early and rows[end - 1] < start_rows(len(z)):
            ends[name] = rows[end - 1], math.sqrt(np.mean(z[rows[:end]] ** 2))
    if ends:
        name = max(ends, key=lambda name: ends[name])
        span = run.span(0, ends[name][0])
        cause = f"prediction errors are {ends[name][1]:.3g} times what the filter expects"
        yield WRONG_START.found(name, f"{run.when(span)}, at the start, {cause}.", span=span)


def held_gates(run: Run) -> Iterator[Finding]:
    for name, sensor in run.sensors.items():
        if not sensor.gate:
            continue
        rows = np.flatnonzero(~np.isnan(run.column("innovation", name)) & run.unexplained)
        gated = run.column("outlier", name)[rows] == 1
        dense = in_windows(gated.astype(float), GATED, GATED, lambda share, _: share > GATED_SHARE)
        for first, last in stretches(dense & gated, gap=GATED):
            span, count = run.span(rows[first], rows[last]), gated[first : last + 1].sum()
            cause = (
                f"{run.when(span)}, the gate left out {count:,} of {last + 1 - first:,} samples, "
                "so the estimates there ignore the sensor and may have lost the plant."
            )
            yield GATE_HOLDS.found(name, cause, span=span)


def spikes(run: Run) -> Iterator[Finding]:
    """A huge innovation after which the sensor reads as it would have without it."""
    for name in run.sensors:
        rows, z = _relative(run, name)
        innovation = run.column("innovation", name)[rows]
        kept = (run.noise_std(name) / run.column("innovation_std", name))[rows] ** 2
        stays = innovation[1:] / innovation[:-1] + (1 - kept[:-1])
        lone = (np.abs(z[:-1]) > HUGE) & (np.abs(stays) < 0.5)
        lone[1:] &= np.abs(z[:-2]) < np.abs(z[1:-1]) / 2
        for first, last in stretches(lone, gap=CALM_SAMPLES):
            count, worst = lone[first : last + 1].sum(), first
            worst += int(np.argmax(np.abs(z * np.append(lone, False))[first : last + 1]))
            span = run.span(rows[first], rows[calm_again(z, last) - 1])
            size = abs(run.normalised(name)[rows[worst]])
            cause = (
                f"{run.when(run.span(rows[worst], rows[worst]))}, a lone sample lies {size:.3g} "
                "standard deviations from its prediction"
            )
            more = f" There are {count} such samples {run.when(span)}." * int(count > 1)
            if moved := _moved(run, name, rows[worst], size):
                yield SPIKE.found(name, f"{cause}, and it moved {moved}.{more}", span=span)
            elif count == 1:
                yield HARMLESS_SPIKE.found(name, f"{cause}, but it moved little.", span=span)


def lost_plant(run: Run) -> Iterator[Finding]:
    """Windows of each sensor's innovations, against the level of the rest."""
    lost = np.zeros(len(run.table), dtype=bool)
    sizes = {}
    for name in run.sensors:
        rows, z = _relative(run, name)
        marked = _too_large(z, len(run.sensors))
        if 2 * marked.sum() > len(z) and faults(statistics(run, name)) & {"large", "biased"}:
            continue  # the fault is the whole log's
        for first, last in stretches(marked, gap=CALM_SAMPLES):
            lost[rows[first] : rows[last] + 1] = True
        if marked.any():
            sizes[name] = np.where(
                np.isin(np.arange(len(lost)), rows[marked]), run.normalised(name), 0
            )
    for first, last in stretches(lost):
        part, span = slice(first, last + 1), run.span(first, last)
        name = max(sizes, key=lambda name: float(sizes[name][part] @ sizes[name][part]))
        z = sizes[name][part][sizes[name][part] != 0]
        if (size := math.sqrt(np.mean(z**2))) > LOST_SIZE:
            what = f"prediction errors are {size:.3g} times what the filter expects"
        else:
            what = f"measurements stay {'above' if z.mean() > 0 else 'below'} the predictions"
        cause = f"{run.when(span)}, {what}, so the filter has lost the plant there."
        yield LOST.found(name, cause, span=span)


def calm_again(z: Array, after: int) -> int:
    """The first entry past `after` from which the innovations are calm; the length if none is."""
    calm = 0
    for index in range(after + 1, len(z)):
        calm = calm + 1 if abs(z[index]) < CALM else 0
        if calm == CALM_SAMPLES:
            return index + 1 - calm
    return len(z) - calm


def _relative(run: Run, name: str) -> tuple[np.ndarray, Array]:
    """The rows with innovations, and those over their usual size if that is more than expected."""
    z = run.normalised(name)
    rows = np.flatnonzero(~np.isnan(z))
    if len(rows) < MIN_SAMPLES:
        return rows[:0], z[:0]
    usual = np.median(np.abs(z[rows])) / 0.6745
    return rows, z[rows] / max(usual - 2 / math.sqrt(len(rows)), 1.0)


def _too_large(z: Array, sensors: int) -> Mask:
    least, most = EVIDENCE + math.log(max(len(z), 1) * sensors), len(z) // 2

    def wide(square: Array, width: int) -> Mask:
        return (square > LOST_SIZE**2) & (width * (square - 1 - np.log(square)) / 2 > least)

    def shifted(mean: Array, width: int) -> Mask:
        return (np.abs(mean) > LOST_BIAS) & (width * mean**2 / 2 > least)

    # A cap keeps one sample from passing for a wide window, and sums from rounding the rest away.
    marked = in_windows(np.minimum(z**2, 4 * least), 1, most, wide)
    return marked | in_windows(np.where(marked, 0.0, z), 4, most, shifted)


def _moved(run: Run, sensor: str, row: int, size: float) -> str:
    """The estimates that jumped in a row, hidden ones first; empty if none did."""
    jumps = {}
    for name in [*run.hidden, sensor]:
        values, std = run.column("value", name)[max(row - 2, 0) : row + 1], run.column("std", name)
        jump = abs(np.diff(values, len(values) - 1)[0]) / std[row] if row else 0.0
        if jump > MOVED:
            jumps[name] = jump
    kept = (run.noise_std(sensor)[row] / run.column("innovation_std", sensor)[row]) ** 2
    # A correction moves nothing further, in its own standard deviations, than what is measured.
    if not jumps or size * math.sqrt(max(1 / kept - 1, 0)) < MOVED:
        return ""
    names = [name for name in jumps if name != sensor] or [sensor]
    return f"{listing(names, 5)} by up to {max(jumps[name] for name in names):.3g} of their own"
