"""Innovations that follow an input, or each other, more than a right model lets them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.diagnostics.consistency import SIZE_MATTERS, noise_products
from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.run import Run

MIN_SAMPLES = 30
# A finding has a chance below e^-EVIDENCE over all pairs, and is at least this large.
EVIDENCE, NOISE_EVIDENCE = 8.0, 3.5
INPUT_MATTERS, SENSORS_MATTER = 0.2, 0.3
MAX_PAIRS = 50
# With less than this share of its stated variance, a sensor's noise is lost in the rest.
LEAST_NOISE = 0.1

SHARED_NOISE = FindingKind(
    "correlated-noise",
    "Two sensors share their noise, so together they tell less than the filter thinks.",
    "State it under [correlations].",
)
SHARED_ERROR = FindingKind(
    "correlated-innovations",
    "Two sensors' prediction errors move together more than the filter can expect.",
    "Add what disturbs both to `unknowns`, with a `drift`.",
)
FOLLOWS_INPUT = FindingKind(
    "follows-input",
    "A sensor's prediction errors follow an input.",
    "The model's response to it is off. Check its `unit`, or add the parameter through which it "
    "acts to `unknowns`.",
)
FOLLOWS_SLOPE = FindingKind(
    "follows-slope",
    "A sensor's prediction errors follow the changes of an input.",
    "The input may act later or sooner than the log says: give it or the sensor a `delay`, or "
    "add the time constant between them to `unknowns`.",
)


class Pair(NamedTuple):
    """Two sensors, the correlation and covariance of their innovations, and its limit by chance."""

    first: str
    second: str
    correlation: float
    covariance: float
    chance: float


def shared_noise(run: Run) -> Iterator[Finding]:
    shared = {}
    for pair in _correlated_pairs(run):
        # Errors that are far too large reach every sensor through the estimates.
        is_plausible = pair.covariance / pair.correlation < SIZE_MATTERS**3
        if is_plausible and (correlation := _noise_correlation(run, pair)):
            shared[pair.first, pair.second] = float(np.clip(correlation, -0.99, 0.99))
    if shared:
        first, second = next(iter(shared))
        lines = ", ".join(f'`"{a}, {b}" = {value:.2f}`' for (a, b), value in shared.items())
        cause = f"it shares its noise with {second}, so the bands are too narrow."
        remedy = f"Write under [correlations]: {lines}."
        if noise_products(run, first, first).mean() > SIZE_MATTERS**2:
            remedy += " Their `std` looks too small as well, so run `tune` after that."
        yield SHARED_NOISE.found(first, cause, remedy, run.span())


def shared_errors(run: Run) -> Iterator[Finding]:
    for first, second, correlation, covariance, chance in _correlated_pairs(run):
        most = _state_share(run, first) * _state_share(run, second)
        most += abs(run.noise_correlation(first, second)) + max(SENSORS_MATTER, chance)
        if min(abs(correlation), abs(covariance)) > most:
            cause = f"its prediction errors move with those of {second}"
            yield SHARED_ERROR.found(
                first, f"{cause} (correlation {correlation:.2f}).", span=run.span()
            )
            return


def following_inputs(run: Run) -> Iterator[Finding]:
    """Only inputs from before a sample count, since a controller's later ones do follow it."""
    inputs = run.signals.inputs[: len(run.table)]
    if not run.inputs or not np.ptp(inputs, axis=0).any():
        return
    if run.augmentation:  # errors do follow the noise that an input is known to have
        inputs = np.where(np.isin(np.arange(len(run.inputs)), run.augmentation.noisy), 0.0, inputs)
    least = math.sqrt(2 * (EVIDENCE + math.log(2 * len(run.inputs) * len(run.sensors))))
    for name, sensor in run.sensors.items():
        z = run.normalised(name)
        before = np.searchsorted(run.times, run.times - sensor.delay) - 1
        rows = np.flatnonzero(~np.isnan(z) & (before > 0))
        if len(rows) < MIN_SAMPLES:
            continue
        level = inputs[before[rows]]
        series = np.hstack((level, level - inputs[before[rows] - 1]))
        moves = np.ptp(series, axis=0) > 1e-9 * np.abs(np.tile(level, 2)).max(axis=0)
        series -= series.mean(axis=0)
        found = np.where(moves, z[rows] @ series / np.sqrt((series**2).sum(axis=0) * len(rows)), 0)
        size, worst = math.sqrt(np.mean(z[rows] ** 2)), int(np.argmax(np.abs(found)))
        if abs(found[worst]) > max(INPUT_MATTERS, least / math.sqrt(len(rows))) * max(size, 1.0):
            is_slope, place = divmod(worst, len(run.inputs))
            source = run.inputs[place].name
            cause = (
                f"prediction errors follow {'the changes of ' * is_slope}the input {source} "
                f"(correlation {found[worst] / size:.2f})."
            )
            kind, cure = (
                FOLLOWS_SLOPE if is_slope else FOLLOWS_INPUT,
                _cure(source, inputs[:, place]),
            )
            remedy = f"{cure} Otherwise: {kind.advice[0].lower()}{kind.advice[1:]}" if cure else ""
            yield kind.found(name, cause, remedy, run.span())


def _correlated_pairs(run: Run) -> Iterator[Pair]:
    """The pairs whose innovations clearly correlate, the strongest first."""
    names = list(run.sensors)
    if len(names) < 2:
        return
    z = np.column_stack([run.normalised(name) for name in names])
    present, z = (~np.isnan(z)).astype(float), np.nan_to_num(z)
    counts, products, squares = present.T @ present, z.T @ z, (z**2).T @ present
    correlation = np.nan_to_num(products / np.sqrt(squares * squares.T))
    chance = np.sqrt(2 * (EVIDENCE + math.log(math.comb(len(names), 2))) / counts)
    clear = (np.abs(correlation) > np.maximum(SENSORS_MATTER, chance)) & (counts >= MIN_SAMPLES)
    pairs = np.argwhere(np.triu(clear, 1)).tolist()
    for i, j in sorted(pairs, key=lambda pair: -abs(correlation[*pair]))[:MAX_PAIRS]:
        covariance = products[i, j] / counts[i, j]
        yield Pair(names[i], names[j], correlation[i, j], covariance, chance[i, j])


def _noise_correlation(run: Run, pair: Pair) -> float:
    """The correlation of two sensors' noise, if it is clearly more than stated; else 0."""
    names, sign = pair[:2], np.sign(pair.correlation)
    products, stated = noise_products(run, *names), sign * run.noise_correlation(*names)
    if len(products) < MIN_SAMPLES:
        return 0.0
    common, error = sign * products.mean(), products.std() / math.sqrt(len(products))
    # Whatever the state does, no difference of two sensors varies less than their noise alone.
    errors = np.array([run.column("innovation", name) / run.noise_std(name) for name in names])
    errors = errors[:, ~np.isnan(run.normalised(names[0]) + run.normalised(names[1]))]
    apart = np.linalg.eigvalsh(np.cov(errors))[0]
    if apart < (1 - stated) * (1 - max(SENSORS_MATTER, 2 * pair.chance)):
        # Else their `std` is merely too large, which does no harm.
        return float(sign * (1 - apart)) if common + 2 * error > 0.75 * (1 - apart) else 0.0
    own = [noise_products(run, name, name).mean() for name in names]
    size = math.sqrt(max(own[0], LEAST_NOISE) * max(own[1], LEAST_NOISE))
    chance = math.sqrt(2 * (NOISE_EVIDENCE + math.log(len(run.sensors)))) * error
    is_clear = common - stated * size > max(SENSORS_MATTER * size, chance)
    return float(sign * common / size) if is_clear and min(own) > LEAST_NOISE else 0.0


def _state_share(run: Run, name: str) -> float:
    """The share of an innovation's size that comes from the states, which sensors share."""
    noise = run.noise_std(name) / run.column("innovation_std", name)
    return math.sqrt(np.clip(1 - noise[~np.isnan(run.normalised(name))] ** 2, 0, 1).mean())


def _cure(name: str, values: Array) -> str:
    """Changes that reverse at once are noise, and changes that go on are a smooth signal."""
    changes = np.diff(values)
    memory = changes[1:] @ changes[:-1] / (changes @ changes)
    if memory < -0.2:
        noise = math.sqrt(-memory * np.mean(changes**2))
        return f"{name} looks noisy: give it a `std` under [inputs], of about {noise:.2g}."
    if memory > 0.3:
        return f'If {name} moves between rows, give it `interpolate = "linear"` under [inputs].'
    return ""
