"""What the user knows of states, unknowns and sensors before the first sample."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Literal

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, suggest, warn
from fmu_observers.common.variables import Variable
from fmu_observers.observers.correlations import Correlated

MAX_ORDER = 4
MAX_OVERLAP = 200
# An exact sensor is taken as this good, relative to its scale, so that no variance is zero.
NOISE_FLOOR = 1e-10
# How far a correlation may be off through rounding, as in a matrix saved with seven digits.
ROUNDING = 1e-6
# Within this factor of the true size, a scale serves as well as any.
FAR = 100.0
UNKNOWNS_ONLY = ("order", "function_of", "positive", "consider", "correlation_time")
_EXCLUDED = {
    "positive": ("order", "function_of"),
    "consider": ("drift", "order", "function_of"),
    "correlation_time": ("drift", "order", "function_of", "positive", "per_run", "consider"),
}


@dataclass(frozen=True)
class Prior:
    """What is known of a state or an unknown at the start. What is left out comes from the model.

    Args:
        start: the first estimate, or (low, high) where only bounds are known.
        std: the standard deviation of `start`.
        drift: white process noise: alone, it adds drift² to the variance per time unit. On an
            unknown it drives the highest derivative.
        min, max: bounds that estimates respect.
        order: how many derivatives of an unknown are estimated with it.
        function_of: the variable that an unknown is taken to be a function of.
        nominal: a typical size, in place of the model's. It scales errors of integration and
            differences. Where neither gives one, the size follows from `start` and `std`.
        positive: the unknown is estimated as a logarithm. `std` and `drift` are as at `start`, and
            grow in proportion to the estimate.
        per_run: it has its own value in each run of the plant: tuning fits one for each, and an
            unknown starts again with each batch.
        consider: the unknown is a constant that samples never correct. The estimates are those for
            its `start`, and their bands allow for its `std`.
        correlation_time: makes a `bias(NAME)` coloured noise, whose standard deviation is `std`
            and whose correlation falls to 1/e in this time.

    Example:
        A heat loss of about 0.05 W/K, which is positive and changes slowly:

        >>> import fmu_observers as fo
        >>> fo.Prior(0.05, std=0.02, drift=1e-5, min=0).bounds()
        (0, inf)
    """

    start: float | tuple[float, float] | None = None
    _: KW_ONLY
    std: float | None = None
    drift: float | None = None
    min: float | None = None
    max: float | None = None
    order: int = 0
    function_of: str | None = None
    nominal: float | None = None
    positive: bool = False
    per_run: bool = False
    consider: bool = False
    correlation_time: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.start, tuple | list):
            object.__setattr__(self, "start", checks.span("start", self.start))
        for value in self.start if isinstance(self.start, tuple) else [self.start]:
            if value is not None:
                checks.number("start", value)
        for name in ("std", "drift"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), least=0)
        if self.nominal is not None:
            checks.number("nominal", self.nominal, above=0)
        checks.span("[min, max]", self.bounds())
        checks.count("order", self.order, 0, MAX_ORDER)
        self._check_combination()

    def _check_combination(self) -> None:
        for name in ("positive", "per_run", "consider"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"`{name}` must be true or false, not {getattr(self, name)!r}.")
        if self.correlation_time is not None:
            checks.number("correlation_time", self.correlation_time, above=0)
        for name, others in _EXCLUDED.items():
            for other in others:
                if getattr(self, name) and getattr(self, other):
                    raise InputError(f"`{name}` does not go with `{other}`. Remove one of the two.")

    @property
    def _intensity(self) -> float:
        """The `drift`, or that which keeps coloured noise at its `std`."""
        if self.correlation_time:
            return (self.std or 0.0) * math.sqrt(2 / self.correlation_time)
        return self.drift or 0.0

    def bounds(self, low: float = -math.inf, high: float = math.inf) -> tuple[float, float]:
        """The range that estimates keep to.

        Args:
            low, high: what stands for a `min` or a `max` that was left out.

        Returns:
            (min, max).
        """
        return (low if self.min is None else self.min, high if self.max is None else self.max)

    def over(self, base: "Prior") -> "Prior":
        """Lay this prior over another.

        Args:
            base: gives the settings that this one leaves out.

        Returns:
            A new prior.
        """
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        stated = {k: value for k, value in given.items() if not (value is None or value is False)}
        return replace(base, **stated)


@dataclass(frozen=True)
class Sensor:
    """How a variable is measured, in the model's unit.

    Args:
        std: the standard deviation of its noise.
        bound: the largest error it can have, for interval observers.
        delay: a sample given at t describes the plant at t - delay.
        gate: samples further than this many standard deviations from their prediction are
            flagged and left out.
        range: (low, high) where the sensor saturates. A sample at or past an end says "at least
            that far" to a kind with a noise model; the other kinds leave it out.
        variable: what it measures, if that is not the variable of the sensor's own name.
        formula: in place of a variable, arithmetic on the model's variables, such as "A + 2*B".
        share: in place of `std`, the standard deviation as a share of each reading: 0.05 is 5%.
        std_column: in place of `std`, the name of the column that gives it for each sample.
        floor: the least standard deviation that `share` or `std_column` leads to.
        wrap: the period of an angle, such as 360: readings that far apart are the same.
        average: a sample is the mean over this long a time, up to the instant that it describes.
        overlap: how many of those periods may hold one instant, ends included. Each adds a state.
        repeats: with "ignore", a reading equal to the one before it is no new sample.

    Example:
        A thermometer that is 4 s late, and now and then gives a spike:

        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     sensors = {"TS": fo.Sensor(0.1, delay=4, gate=5)}
        ...     observer = fo.EKF(model, sensors, parameters={"Q1": 0})
        ...     first = observer.step(0)
        ...     observer.step(10, measurements={"TS": 900}).to_dict()["outlier(TS)"]
        1.0
    """

    std: float | None = None
    _: KW_ONLY
    bound: float | None = None
    delay: float = 0.0
    gate: float | None = None
    range: tuple[float, float] | None = None
    variable: str | None = None
    formula: str | None = None
    share: float | None = None
    std_column: str | None = None
    floor: float = 0.0
    wrap: float | None = None
    average: float | None = None
    overlap: int = 2
    repeats: Literal["use", "ignore"] = "use"

    def __post_init__(self) -> None:
        for name in ("std", "bound", "delay", "floor"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), least=0)
        for name in ("share", "wrap", "average"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), above=0)
        checks.count("overlap", self.overlap, 1, MAX_OVERLAP)
        _check_choice("repeats", self.repeats, ("use", "ignore"))
        self._check_combination()
        if self.gate is not None:
            checks.number("gate", self.gate, least=1)
        if self.range is not None:
            object.__setattr__(self, "range", checks.span("range", self.range))
            if self.range[0] == self.range[1]:
                raise InputError("`range` is empty. Give the sensor's lowest and highest reading.")

    @property
    def varies(self) -> bool:
        """Whether each sample has a standard deviation of its own."""
        return self.share is not None or self.std_column is not None

    def _check_combination(self) -> None:
        for name in ("variable", "formula", "std_column"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"`{name}` must be text, not {getattr(self, name)!r}.")
        for names in (("variable", "formula"), ("std", "share", "std_column")):
            if len(given := [name for name in names if getattr(self, name) is not None]) > 1:
                raise InputError(f"Give either `{given[0]}` or `{given[1]}`, not both.")
        if self.floor and not self.varies:
            raise InputError("`floor` is for a `std` that is a share or a column. Remove it.")
        lacking = {"range": "`range`", "average": "`average`", "share": "`std` that is a share"}
        for name, words in lacking.items():
            if self.wrap and getattr(self, name):
                raise InputError(f"An angle with `wrap` has no {words}. Remove one of the two.")


@dataclass(frozen=True, kw_only=True)
class Input:
    """How the values given for an input stand for what the plant got, in the model's unit.

    Args:
        interpolate: "hold" keeps a value until the next, and "linear" runs straight to it.
        std: the standard deviation of each value's error. The observer estimates that error too.
        delay: a value given at t reaches the plant at t + delay.

    Example:
        The heater is switched on at time 0, but its power takes 20 s to arrive:

        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     observer = fo.EKF(model, {"TS": 0.1}, inputs={"Q1": fo.Input(delay=20)})
        ...     off, on = observer.step(-1, {"Q1": 0}), observer.step(0, {"Q1": 50})
        ...     [round(observer.step(t)["TH"] - on["TH"]) for t in (20, 40)]
        [0, 5]
    """

    interpolate: Literal["hold", "linear"] = "hold"
    std: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        _check_choice("interpolate", self.interpolate, ("hold", "linear"))
        checks.number("std", self.std, least=0)
        checks.number("delay", self.delay, least=0)


def _check_choice(name: str, value: object, choices: tuple[str, str]) -> None:
    if value not in choices:
        raise InputError(f'`{name}` must be "{choices[0]}" or "{choices[1]}", not {value!r}.')


def noise_floors(states: Sequence[Variable], outputs: Sequence[Variable]) -> list[float]:
    """The std of exact sensors. An output of unknown size is no larger than the states."""
    small = min(1.0, max(state.scale for state in states))
    return [NOISE_FLOOR * (y.scale if y.has_scale else small) for y in outputs]


def nominals_from_priors(x: Sequence[Variable], priors: Mapping[str, Prior]) -> dict[str, float]:
    """Sizes for the variables that have no nominal, where the priors put them far from `scale`."""
    sizes = {}
    for variable in x:
        prior = priors[variable.name]
        start = np.abs(np.nan_to_num(variable.start if prior.start is None else prior.start)).max()
        uncertainty = max(prior.std or 0.0, prior.drift or 0.0)
        # A vague prior says little of the size, but more than a start that is all but zero.
        size = max(float(start), 0.01 * uncertainty) if start else uncertainty
        sizes[variable.name] = variable.nominal or size
    # What starts at exactly zero is fed by the others.
    rest = min(1.0, max(sizes.values())) or 1.0
    found = {v: sizes[v.name] or rest for v in x if not v.nominal}
    return {v.name: size for v, size in found.items() if not 1 / FAR <= size / v.scale <= FAR}


def positive_starts(x: Sequence[Variable], priors: Mapping[str, Prior]) -> Array:
    """The start of each variable that is `positive`, and 0 for the others."""
    starts = np.zeros(len(x))
    for i, variable in enumerate(x):
        if (prior := priors[variable.name]).positive:
            starts[i] = np.mean(variable.start if prior.start is None else prior.start)
            if not starts[i] > 0:
                raise InputError(
                    f"{variable.name} is `positive`, but starts at {starts[i]:g}. Give it a "
                    "`start` above zero."
                )
    return starts


def warn_of_untaken(unknowns: Mapping[str, Prior], kind: str, taken: Collection[str]) -> None:
    """`taken` are the features of the class `kind`. A tuned study must still run with any."""
    instead = {"positive": "keeps {} above zero by a bound", "consider": "goes on estimating {}"}
    for key, what in instead.items():
        if key not in taken and (names := [n for n, p in unknowns.items() if getattr(p, key)]):
            warn(f"Only the ekf and the ukf have `{key}`. {kind} {what.format(listing(names))}.")


def split_covariance(
    table: object, names: Sequence[str], rename: Callable[[str], str]
) -> tuple[dict[str, float], Correlated]:
    """The `std` of each variable of a covariance, and their correlations among all the `names`.

    `rename` turns an alias into one of `names`.
    """
    given, matrix = _named_matrix(table, names, rename)
    std = np.sqrt(np.abs(matrix.diagonal()))
    divisor = np.where(std > 0, std, 1.0)
    correlation = matrix / divisor / divisor[:, None] + np.diag(std == 0)
    if np.abs(correlation - correlation.T).max() > ROUNDING:
        raise InputError("It is not symmetric. Give each pair the same number on both sides.")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -ROUNDING * len(given) or matrix[std == 0].any():
        raise InputError(
            "It is not positive semi-definite, so no variables can vary like this. Look for a "
            "negative variance or a correlation beyond ±1, and do not round the numbers."
        )
    places = np.array([names.index(name) for name in given])
    root = (vectors * np.sqrt(np.maximum(values, 0.0)))[np.argsort(places)]
    root = np.asarray(np.linalg.qr(root.T, mode="r")).T
    stds = dict(zip(given, std.tolist(), strict=True))
    return stds, Correlated(np.sort(places), root * np.where(root.diagonal() < 0, -1.0, 1.0))


def _named_matrix(
    table: object, names: Sequence[str], rename: Callable[[str], str]
) -> tuple[list[str], Array]:
    import pandas as pd

    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("Give it by name, as in DataFrame(matrix, index=names, columns=names).")
    rows, columns = ([rename(str(name)) for name in axis] for axis in table.axes)
    if sorted(rows) != sorted(columns) or len(set(rows)) < len(rows):
        raise InputError("Its rows and its columns must have the same names, each once.")
    if stray := [name for name in rows if name not in names]:
        hint = suggest(stray[0], names)
        raise InputError(f"'{stray[0]}' is neither a state nor an unknown. {hint}")
    matrix = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(matrix).all():
        raise InputError("Every entry must be a finite number. Write 0 for independent variables.")
    return rows, matrix[:, [columns.index(name) for name in rows]]
