"""The direct method from end to end: guess, solve, and check by running the FMU."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.control.optimal.collocation import DEGREE, Collocation
from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.control.optimal.guesses import Guess, first_guesses
from fmu_observers.control.optimal.ipopt import OUT_OF_TIME, Budget
from fmu_observers.control.optimal.shooting import Shooting
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.trajectory import Solution, Trajectory
from fmu_observers.control.optimal.transcription import NlpResult

MAX_UNKNOWNS = 500_000
# Unless they are given, the intervals double from the first number at most to the second, until
# the cost changes by less than the fraction.
INTERVALS, FINEST, SETTLED = 100, 800, 5e-4
ATTEMPTS = 3
MISFIT = 30
CHECKS_PER_INTERVAL = 4
# In nominals: how far the FMU may be from the solution, or past a constraint, without a warning.
TOLERANCE = 5e-3
_ADVICE = {
    "Maximum_Iterations_Exceeded": "Raise `iterations`, or give a better `guess`.",
    OUT_OF_TIME: "Raise `time_limit`, take fewer `intervals`, or give a better `guess`.",
    "Diverging_Iterates": "The cost seems to have no least value. Bound the inputs.",
    "Invalid_Number_Detected": "A formula or the model gave NaN, as a root or a logarithm of zero "
    "or less does. Bound its argument, or give a `guess` that keeps clear of it.",
    "Not_Enough_Degrees_Of_Freedom": "There are more equalities than the inputs can meet.",
}


def solve(
    problem: Statement, intervals: int | None, guess: Guess | None, budget: Budget
) -> Solution:
    count = intervals or INTERVALS
    if (unknowns := _unknowns(problem, count)) > MAX_UNKNOWNS:
        raise InputError(
            f"{count:,} intervals make {unknowns:,} unknowns; the limit is {MAX_UNKNOWNS:,}. "
            "Take fewer `intervals`."
        )
    failures: list[NlpResult] = []
    for first in islice(first_guesses(problem, guess), ATTEMPTS):
        if not failures:
            _check_start(problem, first)
        outcome = _optimum(problem, first, count, budget)
        # A stationary point is no optimum if a search that did not finish has done better.
        beaten = any(f.feasible and _gains(outcome, f) > SETTLED for f in failures)
        if outcome.converged and not beaten:
            outcome = _rescaled(problem, first, outcome, budget)
            return _checked(problem, outcome if intervals else _refined(problem, outcome, budget))
        if budget.spent:
            raise _failure(problem, [outcome._replace(status=OUT_OF_TIME)])
        failures.append(outcome)
    raise _failure(problem, failures)


def _unknowns(problem: Statement, intervals: int) -> int:
    return intervals * ((DEGREE + 1) * len(problem.states) + len(problem.inputs) + 1)


def _optimum(problem: Statement, guess: Columns, intervals: int, budget: Budget) -> NlpResult:
    method = Collocation if problem.system.symbolic else Shooting
    return method(problem, guess, intervals).solve(budget)


def _gains(old: NlpResult, new: NlpResult) -> float:
    """By what fraction `new` costs less."""
    return (old.cost - new.cost) / max(abs(new.cost), 1e-3 * new.cost_size)


def _refined(problem: Statement, outcome: NlpResult, budget: Budget) -> NlpResult:
    """Held inputs lose what finer ones gain, most of all along a path constraint."""
    count = INTERVALS
    while (count := 2 * count) <= FINEST and _unknowns(problem, count) <= MAX_UNKNOWNS:
        finer = _optimum(problem, outcome.columns, count, budget)
        if not finer.converged:
            warn(
                f"The solve with {count} intervals did not finish, so the optimum is that of "
                f"{count // 2}. A finer one may cost less."
            )
            break
        if abs(_gains(outcome, finer)) <= SETTLED:
            return outcome if count == 2 * INTERVALS else finer
        outcome = finer
    return outcome


def _rescaled(problem: Statement, guess: Columns, outcome: NlpResult, budget: Budget) -> NlpResult:
    """Solve again where the guess had quite other sizes, since tolerances are relative to them."""
    for _ in range(ATTEMPTS):
        before, after = problem.sizes(guess), problem.sizes(outcome.columns)
        if all(1 / MISFIT < after[name] / size < MISFIT for name, size in before.items()):
            break
        guess = outcome.columns
        again = _optimum(problem, guess, len(guess["time"]) - 1, budget)
        if not again.converged:
            break
        outcome = again
    return outcome


def _check_start(problem: Statement, guess: Columns) -> None:
    sizes = problem.sizes(guess)
    for formula in problem.path:
        excess = formula.excess(guess)[0]
        if excess > 1e-6 * formula.scale(guess, sizes) and not problem.is_direct(formula, guess):
            raise InputError(
                f'The problem is infeasible: the start already breaks "{formula.text}", by '
                f"{excess:.4g}. Loosen it, or give another start in `values`."
            )


def _excesses(problem: Statement, columns: Columns) -> list[tuple[Formula, float]]:
    along = [(formula, float(formula.excess(columns).max())) for formula in problem.path]
    return along + [(formula, float(formula.excess(columns)[-1])) for formula in problem.target]


def _broken(problem: Statement, columns: Columns, tolerance: float) -> list[str]:
    sizes = problem.sizes(columns)
    return [
        f'"{formula.text}" by {excess:.4g}'
        for formula, excess in _excesses(problem, columns)
        if excess > tolerance * formula.scale(columns, sizes)
    ]


def _failure(problem: Statement, failures: Sequence[NlpResult]) -> RunError:
    feasible = sorted((f for f in failures if f.feasible), key=lambda f: f.cost)
    infeasible = [f for f in failures if f.status == "Infeasible_Problem_Detected" and not feasible]
    outcome = (feasible or infeasible or failures)[0]
    misses = ""
    # IPOPT's last trial may meet the constraints by breaking the model's equations.
    with suppress(RunError):
        if broken := _broken(problem, _simulate(problem, outcome.columns), 1e-6):
            misses = f" Under the last inputs tried, the FMU breaks {listing(broken)}."
    if infeasible:
        error = RunError(
            f"The problem seems infeasible: no inputs were found that meet every constraint."
            f"{misses} Loosen the constraints or the inputs' bounds, or allow another `duration`. "
            "The search is local: if you know inputs that do meet them, give them as `guess`."
        )
    else:
        advice = _ADVICE.get(outcome.status, "Try another `guess`, and give the states nominals.")
        status = outcome.status.replace(OUT_OF_TIME, "time ran out").replace("_", " ").lower()
        error = RunError(f"IPOPT found no optimum: {status}.{misses} {advice}")
    error.partial = Trajectory(outcome.columns)
    return error


def _checked(problem: Statement, outcome: NlpResult) -> Solution:
    columns = outcome.columns
    try:
        simulated = _simulate(problem, columns)
    except RunError as error:
        failure = RunError(f"The FMU fails under the inputs found. {error} Take more `intervals`.")
        failure.partial = Trajectory(columns)
        raise failure from error
    sizes = problem.sizes(columns)
    gaps = {
        name: float(np.abs(simulated[name][::CHECKS_PER_INTERVAL] - columns[name]).max())
        / sizes[name]
        for name in problem.states
    }
    _caution(problem, simulated, gaps)
    excess: dict[str, float] = {}
    for formula, amount in _excesses(problem, simulated):
        excess[formula.text] = max(amount, excess.get(formula.text, 0.0))
    inputs, gap = tuple(problem.inputs), max(gaps.values())
    return Solution(columns, outcome.cost, inputs, Trajectory(simulated), gap, excess)


def _caution(problem: Statement, simulated: Columns, gaps: Mapping[str, float]) -> None:
    worst = max(gaps, key=gaps.__getitem__)
    if gaps[worst] > TOLERANCE:
        warn(
            f"Under the optimal inputs, the FMU's {worst} leaves the solution by "
            f"{gaps[worst]:.2g} of its nominal. Take more `intervals`; an unstable plant needs "
            "feedback to follow any solution."
        )
    if broken := _broken(problem, simulated, TOLERANCE):
        warn(f"Under the optimal inputs, the FMU breaks {listing(broken)}. Take more `intervals`.")
    if problem.free_time and math.isclose(simulated["time"][-1], problem.longest, rel_tol=1e-6):
        warn(f"The optimum takes the longest `duration`, {problem.longest:g}; more may cost less.")


def _simulate(problem: Statement, columns: Columns) -> Columns:
    u = np.column_stack([columns[name] for name in problem.inputs])
    times = np.linspace(0, columns["time"][-1], (len(u) - 1) * CHECKS_PER_INTERVAL + 1)
    system, rows = problem.system, []
    x = system.start(problem.default_inputs, 0.0)  # which also resets a relay's memory
    for row, t in enumerate(times.tolist()):
        held = u[row // CHECKS_PER_INTERVAL]
        rows.append(np.array(system.output(x, held, t)))
        if t < times[-1]:
            x = system.flow(x, held, t, float(times[1]), keep=True)
    return {"time": times} | dict(zip(problem.layout.reported, np.array(rows).T, strict=True))
