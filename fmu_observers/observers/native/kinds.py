"""Which observers C can run, and how their settings pass to it.

No kind needs generated C or flags of its own. A CasADi function goes into the spec as a list of
instructions, which runtime/observers/program.c runs with one rounding each. So the spec is all
there is to it, in the fast path and in an export alike. Write its numbers exactly: they include
infinities, NaN and the largest double.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.registry import KINDS, observer_class
from fmu_observers.runtime.library import Unavailable

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer


@dataclass(frozen=True)
class NativeKind:
    """A `Kind` of runtime/observers/observer.h.

    Attributes:
        state: the named tuple whose fields C declares.
        settings: the kind's own entries of the spec. It may raise `Unavailable`.
        tunable: the entries that may be changed between steps. `drift` has a number for each
            state, `noise_std` and `bound` one for each sensor, and the others are single numbers.
            C refuses a single number that is out of its range.
        prepare: fits the settings to the inputs of the first row.
        name: the kind's in `KINDS`, which `native_kind_of` fills in.
        is_reduced: whether it is that kind at a reduced rank, which needs no square matrices.
    """

    state: type
    settings: Callable[[Any], dict[str, Any]]
    tunable: tuple[str, ...]
    prepare: Callable[[Any, Array], object] | None = None
    name: str = ""
    is_reduced: bool = False

    @property
    def symbol(self) -> str:
        """The name of the `Kind` in C."""
        return "reduced_rank_kind" if self.is_reduced else f"{self.name.replace('-', '_')}_kind"


def native_kind_of(observer: "Observer[Any]") -> NativeKind | None:
    """That of the observer's class, or of a base class of which it overrides nothing."""
    lineage, package = type(observer).__mro__, "fmu_observers.observers"
    modules = {ancestor.__module__ for ancestor in lineage}  # so that no other kind is imported
    for name, kind in KINDS.items():
        if kind.native and f"{package}.{kind.module}" in modules:
            base = observer_class(name)
            if base in lineage and not any(_overrides(ancestor, base) for ancestor in lineage):
                module = "kalman.reduced.filter_c" if observer._reduced else kind.native
                return replace(import_module(f"{package}.{module}").NATIVE, name=name)
    return None


def _overrides(ancestor: type, base: type) -> bool:
    return ancestor not in base.__mro__ and any(
        hasattr(base, name) and (callable(value) or isinstance(value, property) or name[0] != "_")
        for name, value in vars(ancestor).items()
    )


def observer_spec(
    observer: "Observer[Any]", kind: NativeKind, first_inputs: Array | None = None
) -> dict[str, Any]:
    """The plain data that `observer_create` takes.

    Args:
        first_inputs: those of the log's first row. An export must pass them to match `estimate`,
            since a gain may be designed for them. C warns if it starts under very different ones.
    """
    if kind.prepare and first_inputs is not None:
        kind.prepare(observer, first_inputs)
    problem, sensors = observer.problem, observer.problem.sensors.values()
    low, high = np.array([sensor.range or (-math.inf, math.inf) for sensor in sensors]).T
    starts = (math.nan if p.start is None else np.mean(p.start) for p in problem.priors.values())
    return {
        "columns": observer.columns.names,
        "start": np.fromiter(starts, float),
        "std": problem.std,
        "correlated": problem.correlated.places,
        "correlation_root": problem.correlated.root,
        "is_reduced": kind.is_reduced,
        "drift": problem.drift,
        "positive": problem.positive if problem.positive.any() else [],
        "considered": problem.considered,
        "lower": problem.lower,
        "upper": problem.upper,
        "sensors": list(problem.sensors),
        "delays": [sensor.delay for sensor in sensors],
        "gates": [sensor.gate or math.inf for sensor in sensors],
        "sensor_low": low,
        "sensor_high": high,
        "is_augmented": problem.augmentation is not None,
        **{f"augmented.{name}": value for name, value in _augmentation_spec(problem).items()},
        **kind.settings(observer),
    }


def _augmentation_spec(problem: Problem) -> dict[str, Any]:
    if (plan := problem.augmentation) is None:
        return {}
    code = empty_program("formulas")
    if plan.outputs.function is not None:
        from fmu_observers.observers.native.programs import program

        code = program("formulas", plan.outputs.function)
    return {
        "state_names": list(problem.priors),
        "input_names": [variable.name for variable in problem.system.inputs],
        "scale": problem.scale,
        "own_starts": [prior.start is None for prior in problem.priors.values()][: plan.n],
        **plan.spec(),
        **code,
    }


def empty_program(name: str) -> dict[str, Any]:
    return {f"{name}.code": [], f"{name}.constants": [], f"{name}.cells": 0}


def refuse_gates(problem: Problem) -> None:
    if any(sensor.gate for sensor in problem.sensors.values()):
        raise Unavailable("this kind has no noise model for `gate` to judge outliers by")
