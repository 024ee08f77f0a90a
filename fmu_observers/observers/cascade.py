"""Observers in a row, each fed by the estimates of those before it."""

from collections.abc import Mapping
from typing import Any

from fmu_observers.common.errors import InputError, suggest
from fmu_observers.observers.base import Observer, Values
from fmu_observers.observers.records import Estimate


class Cascade:
    """Observers in a row, each fed by the estimates of those before it.

    The stages may differ in kind and in model, but share a time unit.

    An input of a stage that an earlier stage estimates under the same name takes that estimate.
    A later stage treats what it is fed as a sensor's reading: it does not learn how uncertain
    the earlier stage is.

    Args:
        *stages: two or more observers, in the order in which they step.
        links: further connections, from the name of a stage's input or measurement to the name
            of the earlier estimate that feeds it.

    Example:
        The second stage takes the first one's estimate of `TH` as a measurement:

        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     first, second = fo.EKF(model, {"TS": 0.1}), fo.UKF(model, {"TH": 0.01})
        ...     cascade = fo.Cascade(first, second, links={"TH": "TH"})
        ...     one, two = cascade.step(0, {"Q1": 50}, {"TS": 23.0})
        >>> abs(one["TH"] - two["TH"]) < 0.01
        True
    """

    def __init__(self, *stages: Observer[Any], links: Mapping[str, str] | None = None) -> None:
        if len(stages) < 2 or not all(isinstance(stage, Observer) for stage in stages):
            raise InputError("A cascade takes two or more observers, as in Cascade(first, second).")
        if len(set(map(id, stages))) < len(stages):
            raise InputError("An observer can be only one stage of a cascade. Make another.")
        if len({stage.problem.layout.time_unit for stage in stages}) > 1:
            raise InputError("The stages have different time units. Give all the same `time_unit`.")
        self.stages = stages
        self._feeds = _feeds(stages, links or {})

    def step(
        self, t: float, inputs: Values | None = None, measurements: Values | None = None
    ) -> tuple[Estimate, ...]:
        """Step each stage in turn. After an error every stage is as it was before the call.

        Args:
            t, inputs, measurements: as for `Observer.step`. A stage gets the names that it knows.

        Returns:
            The estimate of each stage.
        """
        inputs, measurements = dict(inputs or {}), dict(measurements or {})
        self._check_names(inputs, "input", [_inputs(stage) for stage in self.stages])
        self._check_names(measurements, "measurement", [_sensors(stage) for stage in self.stages])
        before = [stage.timeline.nodes for stage in self.stages]
        estimates: list[Estimate] = []
        try:
            for stage, feeds in zip(self.stages, self._feeds, strict=True):
                fed = {name: estimates[k][source] for name, (k, source) in feeds.items()}
                u = {n: v for n, v in (inputs | fed).items() if n in _inputs(stage)}
                y = {n: v for n, v in (measurements | fed).items() if n in _sensors(stage)}
                estimates.append(stage.step(t, u, y))
        except BaseException:
            for stage, nodes in zip(self.stages, before, strict=True):
                stage.timeline.nodes = nodes
            raise
        return tuple(estimates)

    def reset(self) -> None:
        """Forget every step, and start each stage again from its priors."""
        for stage in self.stages:
            stage.reset()

    def _check_names(self, values: Values, noun: str, taken: list[list[str]]) -> None:
        free = [
            n for names, fed in zip(taken, self._feeds, strict=True) for n in names if n not in fed
        ]
        for name in values:
            if name not in free:
                is_fed = any(name in feeds for feeds in self._feeds)
                hint = "An earlier stage feeds it: leave it out." if is_fed else suggest(name, free)
                raise InputError(f"This cascade takes no {noun} '{name}'. {hint}")


def _inputs(stage: Observer[Any]) -> list[str]:
    return [variable.name for variable in stage.system.inputs]


def _sensors(stage: Observer[Any]) -> list[str]:
    return list(stage.problem.sensors)


def _feeds(
    stages: tuple[Observer[Any], ...], links: Mapping[str, str]
) -> list[dict[str, tuple[int, str]]]:
    """For each stage, the (stage, estimate) behind each name that is fed; the latest one wins."""
    known: dict[str, int] = {}
    feeds = []
    for index, stage in enumerate(stages):
        sources = {name: name for name in _inputs(stage)}
        sources |= {n: s for n, s in links.items() if n in _inputs(stage) + _sensors(stage)}
        feeds.append({n: (known[s], s) for n, s in sources.items() if s in known})
        known |= {variable.name: index for variable in stage.problem.reported}
    for name, source in links.items():
        if not any(name in fed for fed in feeds):
            targets = [n for stage in stages[1:] for n in _inputs(stage) + _sensors(stage)]
            raise InputError(
                f"links: no stage before the one that takes {name} estimates '{source}'. Add it to "
                f"that stage's `outputs`. {suggest(source, known)}"
                if name in targets
                else f"links: no later stage has an input or a measurement '{name}'. "
                f"{suggest(name, targets)}"
            )
    return feeds
