"""An ARX model as a baseline: a sensor's next sample from its own last ones and from the inputs.

    y[k] = a₁ y[k−1] + … + aₙ y[k−n] + Σ b·(each input's mean over each of those steps) + d·u[k] + c

The samples fall into folds, and those of each fold are forecast by weights that least squares has
fitted on the others. No one form of it is a fair rival on every log, so the best of a few is taken.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.validation.grid import on_grid
from fmu_observers.analysis.validation.targets import Target
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.observers.augmented.features import measured_variable
from fmu_observers.observers.forecast.rows import usual_period
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

Places = NDArray[np.intp]

FOLDS = 5
MAX_LAGGED_TERMS = 80
MAX_FITTED_ROWS, MAX_COMPARED = 20_000, 5000
ROWS_PER_TERM = 3
# A run with fewer samples is nothing to fit another run's model on.
LEAST_SAMPLES = 10
# A sensor is taken to saturate at an extreme that it reads this often.
STUCK_SHARE, STUCK_SAMPLES = 0.01, 5
# A model with short steps is fitted to the noise, so others take a horizon in about so many.
LONG_STEPS = 6


class _Form(NamedTuple):
    """The samples in a step of the model, its n, and the ridge penalty on the inputs' weights.

    The penalty tames an input that hardly moves in the fitted rows.
    """

    stride: int
    lags: int
    ridge: float


SHORT_FORMS = (_Form(1, 1, 0.1), _Form(1, 2, 0.0), _Form(1, 4, 0.01), _Form(1, 10, 0.0))
LONG_FORMS = ((4, 0.0), (4, 0.05))
FORMS = len(SHORT_FORMS) + len(LONG_FORMS)


class Arx:
    """The models of one sensor over several runs. With one run, the folds are stretches of it."""

    def __init__(self, problem: Problem, runs: Sequence[tuple[Signals, Target]]) -> None:
        periods = [usual_period(log.times[t.rows]) for log, t in runs if len(t.rows) > 1]
        period = float(np.median(periods)) if periods else 1.0
        grids = [on_grid(problem, log, target, period) for log, target in runs]
        firsts = np.cumsum([0, *(len(grid.y) for grid in grids)])
        self._places = [grid.places + first for grid, first in zip(grids, firsts, strict=False)]
        y, drivers, present, begins, _ = map(np.concatenate, zip(*grids, strict=True))
        steps = np.arange(len(y))
        self._first = np.maximum.accumulate(np.where(begins, steps, 0))
        self._limits = _limits(problem, [target for _, target in runs])
        self._centre, self._scale = y.mean(), y.std() or 1.0
        self._y, self._drivers = (y - self._centre) / self._scale, _standardised(drivers)
        self._sums = np.cumsum(self._drivers, axis=0)
        present = present[:, _direct_inputs(problem, *runs[0])]
        self._present = np.column_stack((np.ones(len(y)), _standardised(present)))
        self._folds = steps * FOLDS // len(y)
        if sum(len(grid.places) >= LEAST_SAMPLES for grid in grids) > 1:
            self._folds = np.repeat(np.arange(len(runs)) % FOLDS, np.diff(firsts))
        self._fitted: dict[_Form, dict[int, Array]] = {}
        self._chosen = SHORT_FORMS[0]

    def forecast(self, wanted: Sequence[tuple[Places, Places]], choose: bool) -> list[Array]:
        """Each run's samples at the second places, each from those up to its first place.

        Unless it is to `choose` a form for these, it keeps the last.
        """
        parts = list(zip(self._places, wanted, strict=True))
        starts, ends = (np.concatenate([p[pair[i]] for p, pair in parts]) for i in range(2))
        if choose and len(ends):
            stride, some = (
                int(np.median(ends - starts)) // LONG_STEPS,
                _some(len(ends), MAX_COMPARED),
            )

            def misfit(form: _Form) -> tuple[int, float]:
                errors = self._values(form, starts[some], ends[some]) - self._y[ends[some]]
                return int(np.isnan(errors).sum()), float(np.nansum(errors**2))

            longer = [_Form(stride, *rest) for rest in LONG_FORMS if stride > 1]
            self._chosen = min([*SHORT_FORMS, *longer], key=misfit)
        values = self._centre + self._scale * self._values(self._chosen, starts, ends)
        splits = np.cumsum([len(places) for _, places in wanted])[:-1]
        return np.split(np.clip(values, *self._limits), splits)

    def _back(self, steps: Places, count: int) -> Places:
        """Before its first sample, a batch is taken to have been at rest."""
        return np.maximum(steps - count, self._first[steps])

    def _means(self, steps: Places, stride: int) -> Array:
        if stride == 1:
            return self._drivers[steps]
        earlier = self._back(steps, stride)
        missing = (stride - (steps - earlier))[:, None] * self._drivers[earlier]
        return np.asarray((self._sums[steps] - self._sums[earlier] + missing) / stride)

    def _weights(self, form: _Form) -> dict[int, Array]:
        """By fold: those of the present inputs, then for each lag those of y and the drivers."""
        if form not in self._fitted:
            stride, first, width = form.stride, self._present.shape[1], 1 + self._drivers.shape[1]
            places = np.concatenate(self._places)
            # A line through a gap leads to the sample after it, so that one is not fitted.
            rows = places[1:][(np.diff(places) <= stride) & (self._first[places[1:]] < places[1:])]
            rows, terms = rows[_some(len(rows), MAX_FITTED_ROWS)], []
            for lag in range(min(form.lags, max(MAX_LAGGED_TERMS // width, 1))):
                terms.append(self._y[self._back(rows, (lag + 1) * stride)])
                terms.append(self._means(self._back(rows, lag * stride), stride))
            data = np.column_stack((self._present[rows], *terms, self._y[rows]))
            own, gram = np.arange(first, data.shape[1] - 1, width), data.T @ data
            self._fitted[form] = {}
            for fold in range(FOLDS):
                held = data[self._folds[rows] == fold]
                if (count := len(data) - len(held)) >= ROWS_PER_TERM * (data.shape[1] - 1):
                    self._fitted[form][fold] = _fit(gram - held.T @ held, own, form.ridge * count)
        return self._fitted[form]

    def _values(self, form: _Form, starts: Places, ends: Places) -> Array:
        """Being linear, it gives what the inputs drive plus the decay of its start's offset."""
        from scipy.linalg import hankel
        from scipy.signal import lfilter

        values, stride, first = np.full(len(ends), np.nan), form.stride, self._present.shape[1]
        for fold, weights in self._weights(form).items():
            if not (own := self._folds[ends] == fold).any():
                continue
            by_lag = weights[first:].reshape(-1, 1 + self._drivers.shape[1])
            a, end = by_lag[:, 0], ends[own]
            counts = -((starts[own] - end) // stride)
            past = end - stride * (counts + np.arange(len(a))[:, None])
            origin = past.min()
            steps = np.arange(max(origin, 0), end.max() + 1)
            pushes = self._means(steps, stride) @ by_lag[:, 1:].T
            drive = self._present[steps] @ weights[:first]
            for lag in range(len(a)):
                drive += pushes[np.maximum(self._back(steps, lag * stride) - steps[0], 0), lag]
            drive = np.pad(drive, (steps[0] - origin, (origin - steps[-1] - 1) % stride))
            driven = lfilter([1.0], [1.0, *-a], drive.reshape(-1, stride), axis=0).ravel()
            # The tiny push keeps the decay from the subnormal numbers, which are slow.
            offsets = np.full((len(a), max(counts.max(), len(a))), 1e-200)
            offsets[:, : len(a)] += hankel(a)
            decays = lfilter([1.0], [1.0, *-a], offsets)[:, counts - 1]
            left = self._y[np.maximum(past, self._first[end])] - driven[past - origin]
            values[own] = driven[end - origin] + (decays * left).sum(axis=0)
        return values


def _some(count: int, most: int) -> Places:
    """At random, since a regular stride could miss every row in which an input changes."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def _fit(gram: Array, own: Places, penalty: float) -> Array:
    """The terms' weights, from their products with each other and with y. `own` are y's lags."""
    rest = np.setdiff1d(np.arange(len(gram) - 1), own)
    gram[rest[1:], rest[1:]] += penalty
    weights = _solved(gram[:-1, :-1], gram[:-1, -1])
    if (radius := np.abs(np.roots([1.0, *-weights[own]])).max(initial=0)) > 1:
        # It would run away over a long horizon, which is no rival: its poles are drawn in.
        weights[own] /= radius ** np.arange(1, len(own) + 1)
        left = gram[rest, -1] - gram[np.ix_(rest, own)] @ weights[own]
        weights[rest] = _solved(gram[np.ix_(rest, rest)], left)
    return weights


def _limits(problem: Problem, targets: Sequence[Target]) -> tuple[float, float]:
    """What the user's model may know besides `range`: its bounds, and where the samples stick."""
    name, sensor = targets[0].name, targets[0].sensor
    if sensor.wrap:
        return -math.inf, math.inf
    variable = measured_variable(problem.model, name, sensor)
    samples = np.concatenate([target.samples for target in targets])
    least = max(STUCK_SHARE * len(samples), STUCK_SAMPLES)
    low, high = (
        end if np.count_nonzero(samples == end) >= least else bound
        for end, bound in ((samples.min(), variable.min), (samples.max(), variable.max))
    )
    return low, high


def _direct_inputs(problem: Problem, log: Signals, target: Target) -> list[int]:
    """The inputs that act on the reading at once, at the first estimate.

    The present values of others would give the sample away wherever a controller sets them from it.
    """
    system, u, t, found = problem.system, log.inputs[0], log.times[0], []
    names = [variable.name for variable in system.outputs]
    name = target.name if target.name in names else target.sensor.variable
    with suppress(RunError):
        x = problem.start(u, t)
        for i, values in enumerate(log.inputs.T if name in names else ()):
            ends = [np.where(np.arange(len(u)) == i, v, u) for v in (values.min(), values.max())]
            low, high = (system.output(x, end, t)[names.index(str(name))] for end in ends)
            found += [i] * bool(abs(high - low) > 1e-3 * target.samples.std())
    return found


def _solved(gram: Array, products: Array) -> Array:
    return np.asarray(np.linalg.lstsq(gram, products, rcond=1e-12)[0])


def _standardised(columns: Array) -> Array:
    """A column that varies only by rounding becomes zero."""
    std = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(
        std > 1e-9 * np.abs(columns).max(axis=0), std, np.inf
    )
