"""An estimate by name, from which an observer can start with other settings or at another time."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.live.checkpoint.values import decode, encode
from fmu_observers.live.history import History, Past
from fmu_observers.observers.base import Observer
from fmu_observers.observers.correlations import Correlated
from fmu_observers.observers.native.timeline import new_timeline
from fmu_observers.observers.priors import split_covariance
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.timeline import Node

# Past this size only the standard deviations are stored, to keep the file small.
MAX_CORRELATED = 200


def channel_names(observer: Observer[Any]) -> list[str]:
    problem = observer.problem
    names = [f"input({variable.name})" for variable in problem.system.inputs]
    names += [f"measured({name})" for name in problem.sensors]
    return names + [f"{column.role}({column.owner})" for column in problem.further_columns]


def named_estimate(observer: Observer[Any], past: Past) -> dict[str, Any] | None:
    """The estimate at `past.end`, as JSON data; None where it is not known."""
    if past.result is None or not past.nodes or past.nodes[-1].t != past.end:
        return None
    states = [variable.name for variable in observer.system.states]
    is_small = len(states) <= MAX_CORRELATED
    covariance = observer.state_covariance(past.nodes[-1].after) if is_small else None
    return {
        "columns": observer.columns.names,
        "result": encode(past.result),
        "states": states,
        "covariance": encode(covariance),
    }


def by_channel(table: Array, old: Sequence[str], new: Sequence[str], missing: float) -> Array:
    """A table whose last axis is the `old` channels, with the `new` ones in their place."""
    padded = np.concatenate((table, np.full((*table.shape[:-1], 1), missing)), axis=-1)
    return padded[..., [old.index(name) if name in old else -1 for name in new]]


def started_from(
    observer: Observer[Any], estimate: Mapping[str, Any], t: float, values: Array
) -> tuple[list[Node[Any]], Array]:
    """The nodes and the result row of an observer that starts at `t` from a `named_estimate`.

    What that does not name starts from the study's prior. `values` are the channels' last.
    """
    problem = observer.problem
    row = dict(zip(estimate["columns"], decode(estimate["result"]).tolist(), strict=True))
    names = [variable.name for variable in problem.system.states]
    shared = [n for n in names if n in estimate["states"] and n not in problem.added_states]
    priors = problem.priors.items()
    started = {n: replace(prior, start=row[n]) if n in shared else prior for n, prior in priors}
    stds = dict(zip(names, problem.std.tolist(), strict=True))
    stds |= {name: row[f"std({name})"] for name in shared if f"std({name})" in row}
    pairs = Correlated()
    if shared and (covariance := decode(estimate["covariance"])) is not None:
        table = pd.DataFrame(covariance, index=estimate["states"], columns=estimate["states"])
        pairs = split_covariance(table.loc[shared, shared], names, str)[1]
    std = np.array(list(stds.values()))
    warm = _with_problem(observer, replace(problem, priors=started, std=std, correlated=pairs))
    inputs = problem.system.inputs
    u = np.where(np.isnan(values[: len(inputs)]), [v.start for v in inputs], values[: len(inputs)])
    y = np.full(len(values) - len(inputs), math.nan)
    for place, column in enumerate(problem.further_columns, len(problem.sensors)):
        y[place] = math.nan if column.role == "dose" else values[len(inputs) + place]
    timeline = new_timeline(warm)
    result = timeline.advance(t, u, plan.given(u, y) if (plan := problem.augmentation) else y)
    return timeline.nodes, result


def newest_estimate_at(observer: Observer[Any], history: History, t: float) -> Past | None:
    """The newest estimate as a start at the earlier time `t`; None where it cannot be one."""
    row = next((row for row in reversed(history.rows) if row.nodes), None)
    if row is None or not row.nodes or "lower" in observer.columns.groups:
        return None
    values = np.array([history.newest_value(index) for index in range(len(row.values))])
    times = np.where(np.isnan(values), -np.inf, t)
    estimate = named_estimate(observer, Past(row.t, row.nodes, values, times, row.result))
    if estimate is None:
        return None
    try:
        nodes, result = started_from(observer, estimate, t, values)
    except RunError:
        return None
    return Past(t, nodes, values, times, result)


def _with_problem(owner: Any, problem: Problem) -> Any:
    """A copy of an observer, and of each of its parts that holds its problem too."""
    other = copy.copy(owner)
    parts = {n: p for n, p in vars(owner).items() if getattr(p, "problem", None) is owner.problem}
    vars(other).update({n: _with_problem(p, problem) for n, p in parts.items()}, problem=problem)
    return other
