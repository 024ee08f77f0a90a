"""The direct method from end to end: guess, solve, and check by running the FMU."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import casadi as ca
import numpy as np

from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.control.optimal.collocation import DEGREE, Collocation, NlpResult
from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.control.optimal.guesses import Guess, first_guesses
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.trajectory import Solution, Trajectory

MAX_UNKNOWNS = 500_000
ATTEMPTS = 3
MISFIT = 30
CHECKS_PER_INTERVAL = 4
# In nominals: how far the FMU may be from the solution, or past a constraint, without a warning.
TOLERANCE = 5e-3
_ADVICE = {
    "Maximum_Iterations_Exceeded": "Raise `iterations`, or give a better `guess`.",
    "Diverging_Iterates": "The cost seems to have no least value. Bound the inputs.",
    "Invalid_Number_Detected": "A formula or the model gave NaN, as a root or a logarithm of zero "
    "or less does. Bound its argument, or give a `guess` that keeps clear of it.",
    "Not_Enough_Degrees_Of_Freedom": "There are more equalities than the inputs can meet.",
}


def solve(problem: Statement, intervals: int, guess: Guess | None, iterations: int) -> Solution:
    unknowns = intervals * ((DEGREE + 1) * len(problem.states) + len(problem.inputs) + 1)
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"{intervals:,} intervals make {unknowns:,} unknowns; the limit is {MAX_UNKNOWNS:,}. "
            "Take fewer `intervals`."
        )
    guesses = first_guesses(problem, guess)[:ATTEMPTS]
    _check_start(problem, guesses[0])
    failures = []
    for first in guesses:
        outcome = Collocation(problem, first, intervals).solve(iterations)
        if outcome.converged:
            return _checked(problem, _rescaled(problem, first, outcome, iterations))
        failures.append(outcome)
    raise _failure(problem, failures)


def _rescaled(problem: Statement, guess: Columns, outcome: NlpResult, iterations: int) -> NlpResult:
    """Solve again where the guess had quite other sizes, since tolerances are relative to them."""
    for _ in range(ATTEMPTS):
        before, after = problem.sizes(guess), problem.sizes(outcome.columns)
        if all(1 / MISFIT < after[name] / size < MISFIT for name, size in before.items()):
            break
        guess = outcome.columns
        again = Collocation(problem, guess, len(guess["time"]) - 1).solve(iterations)
        if not again.converged:
            break
        outcome = again
    return outcome


def _check_start(problem: Statement, guess: Columns) -> None:
    sizes = problem.sizes(guess)
    for formula in problem.path:
        fixed = not ca.depends_on(problem.expression(formula), problem.symbolic.u)
        excess = formula.excess(guess)[0]
        if fixed and excess > 1e-6 * formula.scale(guess, sizes):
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
    infeasible = [f for f in failures if f.status == "Infeasible_Problem_Detected"]
    outcome = (infeasible or failures)[0]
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
        status = outcome.status.replace("_", " ").lower()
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
    system, x, rows = problem.system, problem.start, []
    for row, t in enumerate(times.tolist()):
        held = u[row // CHECKS_PER_INTERVAL]
        rows.append(np.array(system.output(x, held, t)))
        if t < times[-1]:
            x = system.flow(x, held, t, float(times[1]))
    return {"time": times} | dict(zip(problem.layout.reported, np.array(rows).T, strict=True))
