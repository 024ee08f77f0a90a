"""From a model's structure and θ to the constant gain of the high-gain observer."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.observers.high_gain import gains
from fmu_observers.observers.high_gain.chains import chain_exponents
from fmu_observers.observers.high_gain.coordinates import Coordinates, Triangular
from fmu_observers.observers.stored import stored_as
from fmu_observers.observers.structure import ModelStructure, OperatingPoint

LONGEST_CHAIN = 12
# A gain is good enough when errors die at this share of θ at every probed point.
GOOD_RATE = 0.25
# Past this length lemma 1 gives a slow gain, so it is tried only on demand.
LONGEST_FOR_LEMMA = 6
Gains = Sequence[Sequence[float]] | Sequence[float] | Literal["tridiagonal"] | None


@stored_as("Design")
class Design(NamedTuple):
    """All that the running observer needs of the design.

    Attributes:
        gain: K, with a row for each entry of z and a column for each measurement.
        rates: the diagonal of CK.
        slopes: the couplings that it was made for; all 1 in derivative coordinates.
        periods: the longest stable sample period of each channel, then of all at once.
        jacobian: ∂f/∂x where it was made, which continues the model past its bounds.
        theta, powers: θ, and the power of it in each row of K.
        A, C: the model in z where it was made. With these an exported observer can change θ.
    """

    gain: Array
    rates: Array
    slopes: Array
    periods: Array
    jacobian: Array
    theta: float
    powers: Array
    A: Array
    C: Array


def design_gain(
    structure: ModelStructure,
    coordinates: Coordinates,
    theta: float,
    given: Gains,
    exponents: Sequence[float] | None,
) -> Design:
    """The `given` gains at θ, or else the first of `_candidates` that is good enough."""
    _check_structure(structure, coordinates)
    deltas = _exponents(structure, coordinates, theta, exponents)
    speeds = theta**deltas
    slopes = slopes_at(coordinates, coordinates.nominal)
    A, C = coordinates.linearised(coordinates.nominal)
    if given is None:
        gain = _best(structure, coordinates, theta, _candidates(structure, coordinates, speeds))
    elif isinstance(given, str):
        gain = _demanded_lemma_gain(structure, coordinates, speeds, given)
    else:
        shapes = _checked_gains(given, coordinates.lengths)
        gain = _assemble(
            structure, coordinates, shapes, speeds, _unit_couplings(coordinates, slopes)
        )
    if not np.isfinite(gain).all():
        raise InputError(f"At θ = {theta:g} the gain is beyond any number. Lower `theta`.")
    periods = np.full(len(C) + 1, np.inf)
    if gains.decay_rate(A, C, gain) > 0:
        channels = [*np.eye(len(C)), np.ones(len(C))]
        periods[:] = [gains.longest_period(A, C, gain, sampled, theta) for sampled in channels]
    elif given is None:
        raise InputError(
            f"No constant gain was found that is stable at θ = {theta:g}. Try another `theta`, "
            "or use the kind high-gain-ekf."
        )
    else:
        warn(
            f"With these `gains` and θ = {theta:g}, errors grow around the start. Change `theta`, "
            "or leave `gains` out to have them designed."
        )
    rates, lengths = (C @ gain).diagonal().copy(), coordinates.lengths
    powers = np.concatenate([d * np.arange(1, n + 1) for d, n in zip(deltas, lengths, strict=True)])
    return Design(gain, rates, slopes, periods, coordinates.nominal.A, theta, powers, A, C)


def slopes_at(coordinates: Coordinates, point: OperatingPoint) -> Array:
    if isinstance(coordinates, Triangular):
        return coordinates.slopes(point)
    return np.ones(sum(coordinates.lengths))


def coupling_name(structure: ModelStructure, coordinates: Coordinates, row: int) -> str:
    """The coupling through which an entry of z shows, in words."""
    assert isinstance(coordinates, Triangular)
    names, sensors = structure.names, list(structure.problem.sensors)
    chain, j = [(c, j) for c in coordinates.chains for j in range(len(c.states))][row]
    target = f"the rate of {names[chain.states[j - 1]]}" if j else sensors[chain.sensor]
    return f"the effect of {names[chain.states[j]]} on {target}"


def _check_structure(structure: ModelStructure, coordinates: Coordinates) -> None:
    if max(coordinates.lengths) > LONGEST_CHAIN:
        raise InputError(
            f"A chain of {max(coordinates.lengths)} states hangs on one measurement. Past "
            f"{LONGEST_CHAIN}, a high gain amplifies even rounding beyond use. Measure more "
            "variables, or use the kind ekf."
        )
    slopes = np.array([slopes_at(coordinates, point) for point in structure.points])
    changing = (slopes > 0).any(axis=0) & (slopes < 0).any(axis=0)
    for fault, rows in (
        ("changes sign", changing),
        ("vanishes", slopes_at(coordinates, coordinates.nominal) == 0),
    ):
        if rows.any():
            raise InputError(
                f"Near the start, {coupling_name(structure, coordinates, int(rows.argmax()))} "
                f"{fault}, and no constant gain serves then. Use the kind high-gain-ekf or "
                "kalman-like; if the plant never goes there, say so with `start`, `std`, `min` "
                "and `max`."
            )


def _exponents(
    structure: ModelStructure,
    coordinates: Coordinates,
    theta: float,
    exponents: Sequence[float] | None,
) -> Array:
    """δ for each chain."""
    count = len(coordinates.lengths)
    if exponents is None:
        # The theorem is for θ ≥ 1: below that, a greater δ would slow a chain down.
        if not isinstance(coordinates, Triangular) or theta <= 1:
            return np.ones(count)
        exponents = chain_exponents(structure, coordinates.chains)
    if len(exponents) != count:
        raise InputError(f"`exponents` needs {count} numbers, one for each chain.")
    return np.array([checks.number("exponents", e, above=0) for e in exponents])


def _checked_gains(given: Sequence[Any], lengths: list[int]) -> list[Array]:
    """A single chain's gains need no outer list."""
    chains = given if any(np.ndim(chain) for chain in given) else [given]
    given = [np.ravel(chain).tolist() for chain in chains]
    if [len(chain) for chain in given] != lengths:
        raise InputError(
            f"`gains` needs a list for each chain, with a number for each of its states: the "
            f"chains have the lengths {lengths}."
        )
    return [np.abs([checks.number("gains", k) for k in chain]) for chain in given]


def _unit_couplings(coordinates: Coordinates, slopes: Array) -> Array:
    """The slopes as the paper's gains take them: those between states count by sign alone."""
    heads = [block.start for block in coordinates.blocks]
    signs = np.sign(slopes)
    signs[heads] = slopes[heads]
    return signs


def _assemble(
    structure: ModelStructure,
    coordinates: Coordinates,
    shapes: Sequence[Array],
    speeds: Array,
    slopes: Array,
) -> Array:
    """K, from each chain's gain for unit speed and unit slopes."""
    gain = np.zeros((len(slopes), len(structure.problem.sensors)))
    for i, block in enumerate(coordinates.blocks):
        gain[block, coordinates.sensors[i]] = shapes[i] * np.cumprod(speeds[i] / slopes[block])
    return gain


def _lemma_gain(structure: ModelStructure, coordinates: Coordinates, speeds: Array) -> Array:
    """From lemma 1's S, for the range of each coupling over the probed points."""
    slopes = slopes_at(coordinates, coordinates.nominal)
    ratios = np.array([slopes_at(coordinates, point) / slopes for point in structure.points])
    ratios = ratios[(ratios > 0).all(axis=1)]
    low, high = ratios.min(axis=0), ratios.max(axis=0)
    shapes = [gains.tridiagonal_gain(low[b][1:], high[b][1:]) for b in coordinates.blocks]
    return _assemble(structure, coordinates, shapes, speeds, slopes)


def _demanded_lemma_gain(
    structure: ModelStructure, coordinates: Coordinates, speeds: Array, name: str
) -> Array:
    if name != "tridiagonal":
        raise InputError(f'`gains` must be lists of numbers, or "tridiagonal", not "{name}".')
    try:
        return _lemma_gain(structure, coordinates, speeds)
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains are too long, or their couplings vary too much, for the tridiagonal design "
            "to be computed. Leave `gains` out."
        ) from None


def _candidates(
    structure: ModelStructure, coordinates: Coordinates, speeds: Array
) -> Iterator[Array]:
    """The textbook's gain, lemma 1's, then two that heed the model's own dynamics."""
    blocks, lengths = coordinates.blocks, coordinates.lengths
    slopes = slopes_at(coordinates, coordinates.nominal)
    yield _assemble(
        structure, coordinates, [gains.binomial_gain(n) for n in lengths], speeds, slopes
    )

    if isinstance(coordinates, Triangular) and max(lengths) <= LONGEST_FOR_LEMMA:
        with suppress(np.linalg.LinAlgError):
            yield _lemma_gain(structure, coordinates, speeds)

    # In these units a coupling is as large as its chain's speed, which keeps S well conditioned.
    sizes = np.array([y.scale for y in structure.system.outputs[: len(structure.problem.sensors)]])
    ones = [np.full(n, 1 / speed) for n, speed in zip(lengths, speeds, strict=True)]
    units = _assemble(structure, coordinates, ones, speeds, slopes) @ sizes
    A, C = coordinates.linearised(coordinates.nominal)
    A, C = A * units / units[:, None], C * units / sizes[:, None]
    with suppress(np.linalg.LinAlgError, ValueError):
        gain = np.zeros(C.T.shape)
        for sensor, block, speed in zip(coordinates.sensors, blocks, speeds, strict=True):
            gain[block, sensor] = gains.shifted_gain(A[block, block], C[[sensor], block], speed).T
        yield gain * units[:, None] / sizes
        yield gains.shifted_gain(A, C, speeds.min()) * units[:, None] / sizes


def _best(
    structure: ModelStructure, coordinates: Coordinates, theta: float, candidates: Iterator[Array]
) -> Array:
    """The first good gain; else the one stable at most points, and fastest at the nominal one."""
    # A point where a coupling vanishes has no stable gain, and would rule out every candidate.
    points = [p for p in structure.points if slopes_at(coordinates, p).all()]
    plants = [coordinates.linearised(point) for point in (coordinates.nominal, *points)]
    tried = []
    with np.errstate(all="ignore"):
        for gain in candidates:
            rates = np.array([gains.decay_rate(A, C, gain) for A, C in plants]) / theta
            if rates.min() >= GOOD_RATE:
                return gain
            tried.append(((rates[0] > 0, int((rates > 0).sum()), rates[0]), gain))
    return max(tried, key=lambda trial: trial[0])[1]
