"""Finding out, by behaviour, what can be trusted in a Model Exchange FMU."""

import math
from contextlib import suppress

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.capabilities import (
    ModelExchangeCapabilities,
    OutputUpdate,
    ParameterCapabilities,
    WriteMode,
)
from fmu_observers.fmi.probes.budget import BudgetSpent
from fmu_observers.fmi.probes.context import ProbeContext, compare_change, nearby
from fmu_observers.fmi.probes.counted import CountedEngine
from fmu_observers.fmi.probes.derivatives import probe_derivatives
from fmu_observers.fmi.probes.start import probe_start
from fmu_observers.fmi.variables import VariableGroup
from fmu_observers.fmu_builder.layout import PLANT_SYMBOL
from fmu_observers.runtime.sparsity import SPARSE_FROM

# The search for hidden state ends after so many evaluations, and so many more for each state.
SEARCH_CALLS, SEARCH_CALLS_PER_STATE = 4000, 10
EIGENVALUES_UP_TO = 500  # states


class _Trial:
    """An engine on the probed instance, started, with two points near its start."""

    def __init__(
        self,
        context: ProbeContext,
        capabilities: ModelExchangeCapabilities,
        parameter: str | None = None,
        write: WriteMode = "restart",
    ) -> None:
        self.index_map = index_map = context.index_map(parameter, tolerance=1e-4)
        count = len(index_map.inputs) - bool(parameter)
        index_map.writes[count:] = [write] * bool(parameter)
        self.engine = CountedEngine(context, index_map, capabilities)
        self.t, self.u = context.description.start_time, index_map.start_inputs()
        watched = [*context.description.derivatives, *index_map.output_slots]
        self.watched = VariableGroup(context.instance, watched)
        self.x = self.engine.start(self.u, self.t)
        index_map.adopt_starts(self.x)
        self.points = []
        for seed in (1, 2):
            u = np.append(nearby(self.u[:count], index_map.inputs[:count], seed), self.u[count:])
            self.points.append((nearby(self.x, index_map.states, seed), u))

    def watch(self, x: Array, u: Array, t: float) -> Array:
        self.engine.derivative(x, u, t)
        # After the derivatives, OpenModelica leaves other variables stale until the next write.
        self.engine.exchange.place(x, t)
        self.engine.exchange.refresh()
        return self.watched.read()


def probe_exchange(context: ProbeContext) -> ModelExchangeCapabilities:
    description, instance = context.description, context.instance
    if description.built_here:
        events = not instance.address(PLANT_SYMBOL)
        return ModelExchangeCapabilities(
            directional=True, sparse=True, events=events, restores=events
        )
    capabilities = ModelExchangeCapabilities(events=description.switches)
    instance.resets = False
    probe_start(context, capabilities)
    trial = _Trial(context, capabilities)
    capabilities.events = trial.engine.exchange.eventful
    capabilities.resets = instance.resets = _resets(context, trial)
    _find_output_update(context, trial)
    with suppress(RunError):
        probe_derivatives(context, trial.engine, trial.points, trial.t)
    with suppress(RunError):
        capabilities.restores = context.may_restore and _restores(context, trial)
    if instance.interface.needs_completed_step:
        if trial.index_map.n >= SPARSE_FROM:  # its runs need the sparsity that has been found
            trial = _Trial(context, capabilities)
        capabilities.hidden = _hidden(context, trial)
        capabilities.events = trial.engine.exchange.eventful
    return capabilities


def _resets(context: ProbeContext, trial: _Trial) -> bool:
    fresh = trial.watch(trial.x, trial.u, trial.t)
    with suppress(RunError):
        trial.watch(*trial.points[0], trial.t)
    context.instance.resets = True
    try:
        again = trial.watch(trial.engine.start(trial.u, trial.t), trial.u, trial.t)
    except RunError:
        return False
    return bool(np.allclose(fresh, again, rtol=1e-6, atol=1e-12, equal_nan=True))


def _find_output_update(context: ProbeContext, trial: _Trial) -> None:
    """Take the least after which the outputs follow a written state as far as they ever do."""
    capabilities, engine = trial.engine.capabilities, trial.engine
    outputs = VariableGroup(context.instance, trial.index_map.output_slots)
    methods: list[OutputUpdate] = ["nothing", "derivatives"]
    if context.instance.interface.needs_completed_step:
        methods.append("step")

    def read(x: Array, method: OutputUpdate) -> Array:
        capabilities.output_update = method
        engine.exchange.place(x, trial.t)
        engine.exchange.refresh()
        return outputs.read()

    needed = 0
    for x, u in trial.points:
        with suppress(RunError):
            engine.derivative(x, u, trial.t)
            other = nearby(x, trial.index_map.states, 3, 0.01)
            seen = [(read(x, methods[-1]), read(other, method)) for method in methods]
            old, new = seen[-1]
            moved = np.abs(new - old) > 1e-9 * np.abs(old) + 1e-14
            # A stale value stays exactly what it was, which a solver's noise does not.
            stale = [(moved & (after == before)).any() for before, after in seen]
            needed = max(needed, stale.index(False))
    capabilities.output_update = methods[needed]


def _restores(context: ProbeContext, trial: _Trial) -> bool:
    instance, exchange = context.instance, trial.engine.exchange
    everything = VariableGroup(instance, context.description.computed("continuous", "discrete"))
    trial.engine.start(trial.u, trial.t)
    before, saved = everything.read(), instance.save()
    try:
        exchange.fire(trial.points[0][0], trial.t + 1)
        instance.restore(saved)
        return bool(np.allclose(everything.read(), before, rtol=1e-6, atol=1e-12, equal_nan=True))
    finally:
        instance.owner = None


def _rates(trial: _Trial) -> Array:
    """Of the modes. Of a large model, a guess: a chain is slower than any of its links."""
    (x, u), sparse = trial.points[0], trial.engine.sparse_derivatives
    if sparse is None or len(x) < EIGENVALUES_UP_TO:
        return np.abs(np.linalg.eigvals(trial.engine.jacobian(x, u, trial.t)))
    trial.engine.derivative(x, u, trial.t)
    rates = np.abs(sparse.jacobian(x, trial.t).diagonal())
    return np.append(rates, rates / len(x))


def _hidden(context: ProbeContext, trial: _Trial) -> list[str]:
    """What differs at one and the same point after two different pasts, as with a delay."""
    hidden: set[str] = set()
    context.budget.cut_to(SEARCH_CALLS + SEARCH_CALLS_PER_STATE * trial.index_map.n)
    with suppress(RunError, BudgetSpent):
        sizes = _rates(trial)
        sizes = sizes[sizes > 1e-8 * sizes.max()] if sizes.any() else np.ones(1)
        # From the fastest mode to well past the slowest, as far as the calls last.
        decades = np.arange(math.log10(sizes.max() / sizes.min()) + 2.5)
        for duration in 10**decades / sizes.max():
            seen = []
            for x, u in trial.points:
                trial.engine.start(trial.u, trial.t)
                mode = trial.engine.exchange.mode
                trial.engine.flow(x, u, trial.t, float(duration), keep=False)
                if trial.engine.exchange.mode is not mode:
                    return sorted(hidden)
                seen.append(trial.watch(*trial.points[0], trial.t + float(duration)))
            differs = np.abs(seen[0] - seen[1]) > 1e-4 * np.abs(seen).max(axis=0) + 1e-9
            hidden.update(
                s.name for s, bad in zip(trial.watched.slots, differs, strict=True) if bad
            )
    return sorted(hidden)


def probe_exchange_parameter(
    context: ProbeContext, capabilities: ModelExchangeCapabilities, name: str
) -> ParameterCapabilities:
    """The cheapest mode of writing a parameter that acts just as initialising again does."""
    trial = _Trial(context, capabilities, name)
    (x, u), t = trial.points[0], trial.t
    unchanged = trial.watch(x, u, t)
    if not (change := context.change_parameter(name, u, lambda moved: trial.watch(x, moved, t))):
        return ParameterCapabilities(None)
    moved, changed = change
    same = np.array_equal(changed, unchanged, equal_nan=True)
    effect = context.description.built_here or not same
    writes: tuple[WriteMode, ...] = ("direct", "event") if effect else ()
    for write in writes:
        with suppress(RunError):
            other = _Trial(context, capabilities, name, write)
            other.watch(x, u, t)
            if compare_change(other.watch(x, moved, t), changed, unchanged, 1e-9):
                return ParameterCapabilities(write)
    starts = not np.array_equal(trial.engine.start(u, t), trial.engine.start(moved, t))
    return ParameterCapabilities("restart", effect, starts)
