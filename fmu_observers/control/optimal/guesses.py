"""First guesses: runs under constant inputs, each cut where it comes nearest to the target."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, suggest
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.trajectory import Trajectory

Guess = Trajectory | Mapping[str, float]
STEPS = 100
# Of the integrator in one run. Inputs that need more have driven the model out of its range.
MAX_WORK = 50_000


def first_guesses(problem: Statement, guess: Guess | None) -> Iterator[Columns]:
    """The user's guess; then, only if they are asked for, our own from the most promising on."""
    if isinstance(guess, Trajectory):
        names = ["time", *problem.states, *problem.inputs]
        if missing := [name for name in names if name not in guess.columns]:
            raise InputError(f"`guess` is from another problem: it lacks {listing(missing)}.")
        yield problem.columns(*problem.stacked(guess.columns))
    elif guess is not None:
        yield _from_constants(problem, guess)
    default, low, high = problem.default_inputs, problem.low, problem.high
    low, high = (np.where(np.isfinite(bound), bound, default) for bound in (low, high))
    levels = dict.fromkeys(map(tuple, (default, (low + high) / 2, high, low)))
    runs = [_run(problem, np.array(u)) for u in levels]
    sizes = problem.sizes(runs[0])

    def rank(run: Columns) -> tuple[float, bool, float]:
        cost = problem.running.along(run).mean() * run["time"][-1] + problem.final.along(run)[-1]
        broken = any(formula.excess(run).any() for formula in problem.path)
        return _miss(problem, run, runs[0], sizes)[-1], broken, np.nan_to_num(cost, nan=np.inf)

    yield from sorted(runs, key=rank)


def _from_constants(problem: Statement, guess: Mapping[str, float]) -> Columns:
    values = dict(zip(problem.inputs, problem.default_inputs, strict=True))
    for name, value in guess.items():
        if name not in values:
            raise InputError(f"`guess` names '{name}', no free input. {suggest(name, values)}")
        values[name] = checks.number(f"guess[{name}]", value)
    return _run(problem, np.clip(list(values.values()), problem.low, problem.high))


def _run(problem: Statement, u: Array) -> Columns:
    """A run of an allowed duration."""
    duration = problem.longest
    if problem.free_time and problem.target:
        # The range may span decades.
        early = np.geomspace(1e-6 * duration, duration, STEPS)
        scan = _simulate(problem, u, np.union1d(early, np.linspace(0, duration, STEPS)))
        miss = _miss(problem, scan, scan, problem.sizes(scan))
        miss[scan["time"] < max(problem.shortest, early[0])] = np.inf
        best = int(np.argmin(miss))
        if np.isfinite(miss[best]) and miss[best] < miss[np.isfinite(miss)][0]:
            duration = scan["time"][best]
    elif problem.free_time:
        duration = (problem.shortest + problem.longest) / 2
    return _simulate(problem, u, np.linspace(0, duration, STEPS + 1))


def _simulate(problem: Statement, u: Array, times: Array) -> Columns:
    """Where the model fails, leaves its bounds, runs away or stalls, the states stay put."""
    x = np.tile(problem.start, (len(times), 1))
    (low, high), scale = problem.state_bounds, problem.state_scales
    most = problem.system.counts.get("steps", 0) + MAX_WORK
    with suppress(RunError):
        for row, step in enumerate(np.diff(times).tolist()):
            after = problem.system.flow(x[row], u, float(times[row]), step)
            inside = np.clip(after, low, high)
            if (abs(after - inside) > 1e-3 * scale).any() or (
                abs(after - x[0]) > 1e6 * scale
            ).any():
                break
            x[row + 1 :] = inside
            if problem.system.counts.get("steps", 0) > most:
                break
    return problem.columns(times, x, np.tile(u, (len(times), 1)))


def _miss(problem: Statement, run: Columns, typical: Columns, sizes: Mapping[str, float]) -> Array:
    """The scaled distance of each row from the target."""
    misses = [formula.excess(run) / formula.scale(typical, sizes) for formula in problem.target]
    return sum(misses, np.zeros(len(run["time"])))
