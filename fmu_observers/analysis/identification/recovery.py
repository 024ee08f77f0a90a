"""From an observer's run to the law of each unknown that has `function_of`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fmu_observers.analysis.identification.joint import Guess, fit_jointly
from fmu_observers.analysis.observability.functions import classify
from fmu_observers.analysis.observability.generic_point import generic_point
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, InputError, RunError, listing, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.kalman.smoother import in_plant_order
from fmu_observers.observers.laws.graph import (
    TRANSIENT,
    curve_through,
    graph_of,
    is_held,
    sampled_rows,
)
from fmu_observers.observers.laws.law import Law
from fmu_observers.observers.laws.splines import Basis
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

MAX_ROWS = 50_000
MAX_STATES = 200
MISFIT = 1.5
VAGUE = 0.25  # of the law's size


def recover_laws(observer: Observer[Any], signals: Signals, table: Array) -> dict[str, Law]:
    """The laws that the run behind `table` shows. What cannot be had is a warning, not an error."""
    problem, guesses = observer.problem, {}
    for name, prior in problem.priors.items():
        if prior.function_of:
            try:
                _check_identifiable(problem, signals, name)
                guesses[name] = _guess(observer, table, name)
            except InputError as error:
                warn(f"There is no law for {name}. {error}")
    if not guesses:
        return {}
    try:
        return dict(_joint(observer, signals, table, guesses))
    except (RunError, np.linalg.LinAlgError) as error:
        warn(
            f"The law of {listing(guesses)} only follows the observer's estimates, with any lag or "
            f"bias that they have, since the joint fit is not possible. {error}"
        )
    if held := [name for name in guesses if is_held(problem, observer.columns, name)]:
        warn(f"There is no law for {listing(held)}, which is held constant. Give a `drift`.")
    return {name: guess.law for name, guess in guesses.items() if name not in held}


def _check_identifiable(problem: Problem, signals: Signals, name: str) -> None:
    if any(state.name not in problem.priors for state in problem.model.states):
        raise InputError("This model's state cannot be corrected, so its unknowns are constants.")
    found = None
    with suppress(Error, ArithmeticError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        if len(problem.priors) <= MAX_STATES:
            still = np.zeros(signals.inputs.shape[1], dtype=bool)
            found = classify(problem, generic_point(problem, signals, still), name)
    if found and found.verdict == "not identifiable":
        warn(f"The law of {name} rests on the starts that the study gives. {found.reason}")


def _guess(observer: Observer[Any], table: Array, name: str) -> Guess:
    """The curve through the observer's own estimates, and a basis over all that it has placed."""
    problem, columns = observer.problem, observer.columns
    graph, sampled = graph_of(problem, columns, table, name), sampled_rows(columns, table)
    settled = sampled & (np.cumsum(sampled) > TRANSIENT * sampled.sum())
    law, placed = curve_through(problem, name, graph, settled)
    visited = graph.arguments[placed & (sampled if "std" in columns.groups else settled)]
    size = float(np.abs(law.values).max()) or law.variable.scale
    return Guess(law, Basis(visited.min(), visited.max(), size), graph.arguments)


def _joint(
    observer: Observer[Any], signals: Signals, table: Array, guesses: Mapping[str, Guess]
) -> Mapping[str, Law]:
    problem = observer.problem
    if len(table) > MAX_ROWS or len(problem.priors) > MAX_STATES:
        raise RunError(
            f"It takes {MAX_ROWS:,} rows and {MAX_STATES} states at most. A longer `period` in "
            "the data gives fewer rows."
        )
    if unsized := [name for name, sensor in problem.sensors.items() if not sensor.std]:
        raise RunError(f"It needs a `std` above zero for {listing(unsized)}.")
    log = in_plant_order(observer, signals, table)[0]
    timed = [
        guess._replace(arguments=np.interp(log.times, signals.times, guess.arguments))
        for guess in guesses.values()
    ]
    laws, misfit = fit_jointly(problem, log, timed)
    if misfit > MISFIT:
        claims = listing(f"{name} a function of {law.argument.name}" for name, law in laws.items())
        warn(
            f"With {claims}, prediction errors are {misfit:.3g} times their expected size, so do "
            "not trust the law. It may depend on something else, or a `std` may be too small."
        )
    for name, law in laws.items():
        if np.median(law.stds) > VAGUE * np.abs(law.values).max():
            warn(
                f"The data say little of the law of {name}: see its band. Use a log in which "
                f"{law.argument.name} comes back to earlier values, or measure more."
            )
    return laws
