"""θ, its decay and the bank's size, in the three steps of Busvelle and Gauthier's cracker study.

The first step is the EKF's noise, which is tuned already. The second finds the θ that recovers
fast from a disturbance, and the third the bank that always has a member at that θ. The paper
simulates disturbances. Here the EKF's estimate is displaced instead, and the log goes on as it is.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.examination import quietly
from fmu_observers.analysis.portable import as_ekf
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, warn
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.high_gain.bank import DISTURBANCE, disturbed
from fmu_observers.observers.priors import Prior
from fmu_observers.observers.records import Signals

KINDS = ("high-gain", "high-gain-ekf", "bank")
THETAS = 1.5 ** np.arange(1, 18)
SPEEDS = 2 ** (np.arange(-8, 9) / 2)
MAX_ROWS, MAX_DISTURBED = 3000, 3
# The share of the log before the disturbance, and the share of that which counts as recovered.
LEAD, RECOVERED = 1 / 3, 0.25
# θ₁ is the least θ that recovers within this factor of the fastest; θ₀ is this many times θ₁.
NEARLY_FASTEST, HEADROOM = 1.25, 2.0
MIN_SPACING = 4  # rows
MAX_MEMBERS = 12


@dataclass(frozen=True)
class GainFit:
    """Settings for [observer], and in words how they did. A `theta` that the study gives stays."""

    settings: Mapping[str, Any]
    summary: str
    is_new: bool = True

    def __str__(self) -> str:
        found = ", ".join(f"{name} = {value}" for name, value in self.settings.items())
        kept = "" if self.is_new else " The study keeps its own: remove `theta` to get these."
        return f"For [observer]: {found}. {self.summary}{kept}"


def tune_gain(config: ObserverConfig, model: Model, log: Signals, prior: Array) -> GainFit | None:
    """`config` has the tuned noise, and `prior` is the `std` of x before tuning."""
    if config.kind not in KINDS:
        return None
    try:
        found = quietly(lambda: _Trial(config, model, log[:MAX_ROWS], prior).fit())
    except Error as error:
        warn(f"The gain of the {config.kind} was not tuned. {error}")
        return None
    if found is None:
        warn(
            f"No `theta` was found that does better on this log, so the {config.kind} keeps its "
            "gain. θ multiplies the drifts: give one to each unknown that may change."
        )
        return None
    return replace(found, is_new="theta" not in config.settings)


class _Trial:
    """The EKF's run, as the measure of other kinds."""

    def __init__(self, config: ObserverConfig, model: Model, log: Signals, prior: Array) -> None:
        self._config, self._model, self._log = config, model, log
        ekf = as_ekf(config).build(model)
        self._problem, table, groups = ekf.problem, ekf.run(log), ekf.columns.groups
        self._names = [name for name in self._problem.priors if name in groups["value"]]
        self._x, self._std = (
            table[:, [groups[g][n] for n in self._names]] for g in ("value", "std")
        )
        self._first = int(LEAD * len(table))
        listed = np.isin(list(self._problem.priors), self._names)
        self._sizes = np.maximum(prior[listed], DISTURBANCE * np.abs(self._x[self._first]))
        self._upper = self._problem.upper[listed]
        candidates = disturbed(self._problem)[listed] & (self._sizes > 0)
        self._disturbed = np.flatnonzero(candidates)[:MAX_DISTURBED]

    def fit(self) -> GainFit | None:
        if self._config.kind == "high-gain":
            return self._constant_gain()
        powers = {k: v for k, v in self._config.settings.items() if k in ("powers", "curvature")}
        plain = self._recovery("ekf", {})
        rows = [self._recovery("high-gain-ekf", {"theta": theta, **powers}) for theta in THETAS]
        if min(rows) >= plain:
            return None
        least = int(np.argmax(np.array(rows) <= NEARLY_FASTEST * min(rows)))
        enough, period = float(THETAS[least]), float(np.median(np.diff(self._log.times)))
        # A member stays above θ₁ for as long as a recovery takes, and then the next one starts.
        theta, spacing = HEADROOM * enough, max(rows[least], MIN_SPACING) * period
        fall = math.log((theta - 1) / (enough - 1))
        settings: dict[str, Any] = {"theta": theta, "decay": fall / spacing}
        if self._config.kind == "bank":
            # Enough of them for θ to come below 2, and the chosen one.
            members = min(math.ceil(math.log(theta - 1) / fall) + 2, MAX_MEMBERS)
            settings |= {"members": members, "lifetime": members * spacing}
        settings = {name: type(v)(float(f"{v:.3g}")) for name, v in settings.items()}
        if self._config.kind == "bank":
            settings["selection"] = self._config.settings.get("selection", "sequential")
        tuned = self._recovery(self._config.kind, {**powers, **settings})
        names = ", ".join(self._names[i] for i in self._disturbed)
        took = [f"{n:g} rows" if n < math.inf else "longer than the log" for n in (tuned, plain)]
        return GainFit(settings, f"A step in {names} takes {took[0]}; by the ekf, {took[1]}.")

    def _constant_gain(self) -> GainFit | None:
        """The θ whose estimates come nearest the EKF's."""
        others = {k: v for k, v in self._config.settings.items() if k != "theta"}
        centre: Any = self._config.build(self._model)
        late, errors = slice(len(self._x) // 2, None), {}
        sizes = np.maximum(np.abs(self._x[late]).mean(axis=0), self._sizes / 3)
        for theta in (float(f"{centre.theta * speed:.3g}") for speed in SPEEDS):
            with suppress(Error):
                config = replace(self._config, settings={**others, "theta": theta})
                error = (self._estimates(config, self._log) - self._x)[late]
                errors[theta] = float(np.nanmax(np.sqrt((error**2).mean(axis=0)) / sizes))
        if not errors:
            return None
        best = min(errors, key=errors.__getitem__)
        return GainFit(
            {"theta": best}, f"The estimates are within {errors[best]:.1%} of the ekf's."
        )

    def _recovery(self, kind: str, settings: Mapping[str, Any]) -> float:
        """The most rows until a displaced variable stays near the EKF's own estimate."""
        first, slowest = self._first, 0.0
        for i in self._disturbed:
            start, size = self._x[first].copy(), self._sizes[i]
            start[i] += size if start[i] + size <= self._upper[i] else -size
            config = replace(self._started(start, self._std[first]), kind=kind, settings=settings)
            try:
                found = self._estimates(config, self._log[first + 1 :])
            except Error:
                return math.inf
            far = np.abs(found[:, i] - self._x[first + 1 :, i]) > RECOVERED * size
            # It must stay near for as long again, and then some; later noise is no matter.
            rows = np.r_[-1, np.flatnonzero(far), len(far)]
            stays = np.diff(rows) > rows[:-1] + 5 * MIN_SPACING
            slowest = max(slowest, rows[stays.argmax()] + 1 if stays.any() else math.inf)
        return slowest

    def _started(self, start: Array, std: Array) -> ObserverConfig:
        options = {key: dict(self._config.options.get(key) or {}) for key in ("states", "unknowns")}
        for name, value, deviation in zip(self._names, start.tolist(), std.tolist(), strict=True):
            table = options["unknowns" if name in options["unknowns"] else "states"]
            table[name] = replace(table.get(name, Prior()), start=value, std=deviation)
        return replace(self._config, options={**self._config.options, **options})

    def _estimates(self, config: ObserverConfig, log: Signals) -> Array:
        observer = config.build(self._model)
        return observer.run(log)[:, [observer.columns.groups["value"][n] for n in self._names]]
