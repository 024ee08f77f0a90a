"""Optimal control, as users state it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError
from fmu_observers.common.progress import progress
from fmu_observers.control.optimal.direct import solve
from fmu_observers.control.optimal.formulas import Formula, read_constraints, read_cost
from fmu_observers.control.optimal.guesses import Guess
from fmu_observers.control.optimal.ipopt import Budget
from fmu_observers.control.optimal.pontryagin.singular import BangSingular, SingularArc
from fmu_observers.control.optimal.statement import Inputs, Statement, duration_range, free_inputs
from fmu_observers.control.optimal.trajectory import ConstrainedExtremal, Extremal, Solution
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.models.model import Layout, Model, Value
from fmu_observers.observers.problem import further_outputs

MAX_INTERVALS = 10_000
TOLERANCE = 1e-9


class OptimalControl:
    """The problem of finding the inputs over time that cost least.

    The cost is ∫ `running_cost` dt + `final_cost`, from the model's start.
    Costs and constraints are text over the model's variables and `time`, such as "B/A >= 5".
    States also keep within the model's own min and max.

    Args:
        model: any model whose state can be set. Only `solve` works without equations.
        duration: a number, or (shortest, longest) for a free final time.
        running_cost: integrated over time.
        final_cost: taken at the end. Negate what you want to maximise.
        path: constraints that hold all the time.
        target: constraints that hold at the end.
        inputs: the inputs to optimise, as names or as name → (low, high). By default, all that
            `values` does not set, within the model's bounds.
        values: parameters, constant inputs and start values.
        time_unit: the unit of `time`, of durations and of the integral.
        outputs: further variables for the results.

    Examples:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     problem = fo.OptimalControl(
        ...         model, duration=(0, 600), final_cost="time", target="TS >= 40"
        ...     )
        ...     solution = problem.solve(intervals=20)
        >>> print(round(solution.duration), round(solution(0)["Q1"]))
        57 100
    """

    def __init__(
        self,
        model: Model,
        *,
        duration: float | tuple[float, float],
        running_cost: str = "0",
        final_cost: str = "0",
        path: str | Sequence[str] = (),
        target: str | Sequence[str] = (),
        inputs: Inputs | None = None,
        values: Mapping[str, Value] | None = None,
        time_unit: str = "s",
        outputs: Sequence[str] = (),
    ) -> None:
        _check_model(model)
        running = read_cost("running_cost", running_cost, model)
        final = read_cost("final_cost", final_cost, model)
        if running_cost == "0" and not final.names:
            raise InputError('Give a `running_cost` or a `final_cost`, such as final_cost="time".')
        along, at_end = _constraints("path", path, model), _constraints("target", target, model)
        bounds = free_inputs(model, inputs, values or {})
        named = [name for formula in (running, final, *along, *at_end) for name in formula.names]
        named += further_outputs(model, outputs)
        reported = [
            *(v.name for v in model.states),
            *bounds,
            *(v.name for v in model.outputs if v.type != "string"),
        ]
        layout = Layout(
            inputs=list(bounds),
            reported=[name for name in dict.fromkeys(reported + named) if name != "time"],
            values=dict(values or {}),
            time_unit=time_unit,
            tolerance=TOLERANCE,
        )
        system = accelerated(model.system(layout))
        if [state.name for state in system.states] != [state.name for state in model.states]:
            raise InputError(
                f"The state of {model.name} cannot be set, so its intervals cannot be simulated "
                "apart. Export the model for Model Exchange."
            )
        shortest, longest = duration_range(duration)
        low, high = np.array(list(bounds.values()), dtype=float).T
        self._statement = Statement(
            model, layout, system, running, final, along, at_end, shortest, longest, low, high
        )

    def solve(
        self,
        intervals: int | None = None,
        *,
        guess: Guess | None = None,
        iterations: int = 500,
        time_limit: float = 600,
    ) -> Solution:
        """Find a local optimum, and check it by running the FMU under its inputs.

        The method is collocation, or multiple shooting for an FMU without equations.

        Args:
            intervals: the number of equal steps over which inputs are held. By default 100, and
                up to 800 where that changes the cost by more than 0.05%.
            guess: constant inputs by name, or an earlier solution.
            iterations: the most that IPOPT may take from one guess.
            time_limit: the seconds after which the search ends.

        Returns:
            The columns over time, with the `cost`. Called with a time, it gives the inputs.

        Raises:
            RunError: if the problem seems infeasible or IPOPT fails; `partial` is its last trial.
        """
        if intervals is not None:
            intervals = checks.count("intervals", intervals, 2, MAX_INTERVALS)
        iterations = checks.count("iterations", iterations, 1, 100_000)
        seconds = checks.number("time_limit", time_limit, above=0)
        with progress("Optimising, iterations") as advance:
            return solve(self._statement, intervals, guess, Budget(iterations, seconds, advance))

    def extremal(self, costate: Mapping[str, float], stop: float | None = None) -> Extremal:
        """Follow Pontryagin's minimum principle from a costate.

        The inputs minimise H = running cost + costate·der(x), with no heed of `path` or `target`.

        Args:
            costate: its start, by the states' names. With a free duration only its direction
                counts, and H = 0 sets its length.
            stop: the time at which to end; by default the longest duration.

        Returns:
            The columns over time, with the `switches` of the inputs and any `violations`.
        """
        from fmu_observers.control.optimal.pontryagin.extremals import extremal

        stop = self._statement.longest if stop is None else checks.number("stop", stop, above=0)
        return extremal(self._statement, costate, stop)

    def constrained_extremal(self, solution: Solution) -> ConstrainedExtremal:
        """Turn a direct solution into exact arcs, on the input's bounds and along `path`.

        It needs equations and a single input that enters linearly. It warns if the arcs do not
        meet the minimum principle.

        Args:
            solution: from `solve`, with intervals enough to show each arc.

        Returns:
            The columns over time, with the `arcs`, the `cost` and the costate's `jumps`.
        """
        from fmu_observers.control.optimal.pontryagin.constrained import constrained_extremal

        if not isinstance(solution, Solution):
            raise InputError(f"`solution` must be what `solve` returns, not {solution!r}.")
        return constrained_extremal(self._statement, solution)

    def singular_arc(self) -> SingularArc:
        """Find where a single input that enters linearly leaves its bounds, from Lie brackets.

        Returns:
            The arc's `surface` and the `input` on it, as functions of the states by name.
        """
        return SingularArc(self._statement)

    def feedback(self, period: float) -> BangSingular:
        """Build the state feedback that reaches the singular arc on a bound, and then follows it.

        Args:
            period: the time between the loop's calls.

        Returns:
            A function from the time and the states by name to the input by name.
        """
        return BangSingular(self._statement, checks.number("period", period, above=0))


def _check_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"`model` must be what `load` returns, not {model!r}.")
    if not model.states:
        raise InputError(f"{model.name} has no states, so there is no trajectory to optimise.")


def _constraints(key: str, texts: str | Sequence[str], model: Model) -> list[Formula]:
    listed: Sequence[Any] = texts if isinstance(texts, list | tuple) else [texts]
    return [formula for text in listed for formula in read_constraints(key, text, model)]
