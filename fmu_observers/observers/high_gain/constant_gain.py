"""The high-gain observer with a constant gain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing, located, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.high_gain import gains as stability
from fmu_observers.observers.high_gain.chains import named_chains
from fmu_observers.observers.high_gain.coordinates import Coordinates, Triangular, find_coordinates
from fmu_observers.observers.high_gain.design import (
    Design,
    Gains,
    coupling_name,
    design_gain,
    slopes_at,
)
from fmu_observers.observers.high_gain.ladder import Ladder, make_ladder
from fmu_observers.observers.high_gain.periods import SamplePeriods
from fmu_observers.observers.kalman.gaussian import without_noise
from fmu_observers.observers.native.layout import flattened
from fmu_observers.observers.options import FROM_MODEL, ObserverOptions, explained
from fmu_observers.observers.records import Correction, Signals
from fmu_observers.observers.stored import ADDED_LATER, stored_as
from fmu_observers.observers.structure import ModelStructure, find_structure, linearise
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import (
    COUPLING_RANGE,
    FAULT_DECAY,
    LARGE_ERROR,
    MAX_SILENCE,
    PERIOD_RANGE,
    SPARSE_PATIENCE,
    UNSTABLE_PATIENCE,
)

DEFAULT_SPEED = 4  # θ over the model's slowest rate
FAR_OUTSIDE = 0.25  # of a state's scale


@stored_as("Watch")
class DivergenceMonitor(NamedTuple):
    """How often the gain has been found unsuited, and when it is next examined."""

    due: float
    unstable: float
    outside: float


@stored_as("Tracking")
class HighGainState(NamedTuple):
    """The estimate, with what it takes to weigh the next samples.

    Attributes:
        sampled, intervals: each channel's last sample time, and the time before that sample.
        sparse: for each channel, how often that interval has been too long.
        periods, suited: where θ is chosen, the sensors' periods, and the one that `design` suits.
    """

    x: Array
    design: Design
    sampled: Array
    intervals: Array
    sparse: Array
    watch: DivergenceMonitor
    periods: SamplePeriods = ADDED_LATER
    suited: float = ADDED_LATER


class Opening(NamedTuple):
    """What a run starts with, in arrays that C reads in place.

    Attributes:
        inputs: the first ones; NaN until they are known.
        slopes: the couplings, at the nominal state, that the design suits.
        designs, table: the numbers of its ladder, in order.
    """

    inputs: Array
    slopes: Array
    designs: Array
    table: Array


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class HighGain(Observer[HighGainState], ObserverOptions):
    """The high-gain observer: a constant gain, which converges from any start on clean samples.

    x' = f(x, u) + K(y − h(x)), with K = diag(θ^δ, θ^2δ, ...)·gains along each chain. It has no
    noise model, so it gives no `std` and makes no use of a `covariance`.

    A model that is not triangular is corrected in the coordinates (y, y', y'', ...), through
    their Jacobian. The estimate may peak beyond its bounds, where the model is continued as
    f(c, u) + A(x − c), with c the clipped estimate and A the Jacobian that K was designed for.
    A sample gives at once the correction of its interval.

    Args:
        Those of every `Observer`, which `help` lists.
        theta: the speed of convergence, per time unit. By default it is chosen for the sensors'
            noise and sample period, and `chosen` and the column `theta` give it. Until the second
            sample it is four times the model's slowest rate.
        chains: lists of states and unknowns, measured end first; found by default.
        gains: a list for each chain; designed by default. Signs follow from the model.
            "tridiagonal" asks for the design of Hammouri's lemma 1.
        exponents: each chain's δ.

    Attributes:
        couplings: for a triangular model, the one behind each entry of z, in words.
        follows_inputs: whether the first inputs may call for another design.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 2, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.HighGain(model, {"TS": 0.1}, theta=0.05, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    uncertainty_columns = ()

    theta: float = FROM_MODEL
    chains: Sequence[Sequence[str]] | None = None
    gains: Gains = None
    exponents: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._structure = found = find_structure(self.problem)
        self.extras = ("theta",) if self.theta is None else ()
        theta = DEFAULT_SPEED * found.natural_rate("theta") if self.theta is None else self.theta
        self.theta = checks.number("theta", theta, above=0)
        with located("chains"):
            named = None if self.chains is None else named_chains(found, self.chains)
        self.coordinates = Triangular(found, named) if named else find_coordinates(found)
        self._ladder = self._opening_ladder = self._designed(found, self.coordinates)
        self.design = self._ladder.designs[0]
        triangular, rows = isinstance(self.coordinates, Triangular), range(len(self.design.slopes))
        self.couplings = [coupling_name(found, self.coordinates, i) for i in rows if triangular]
        self.follows_inputs = triangular and (self.gains is None or isinstance(self.gains, str))
        unknown = np.full(len(self.system.inputs), np.nan)
        numbers = flattened(self._ladder.designs), self._ladder.table.flatten()
        self.opening = Opening(unknown, self.design.slopes.copy(), *numbers)
        self._warn_of_blind_spots()

    def design_for(self, u: Array) -> Design:
        """Choose the gain for a run.

        Args:
            u: the run's first inputs.

        Returns:
            `design`, unless `u` is far from the model's own start inputs. `opening` follows it.
        """
        opening = self.opening
        if self.follows_inputs and not np.array_equal(u, opening.inputs):
            self._opening_ladder, opening.slopes[:] = self._suited_to(u)
            opening.inputs[:], opening.table[:] = u, self._opening_ladder.table.ravel()
            opening.designs[:] = flattened(self._opening_ladder.designs)
        return self._opening_ladder.designs[0]

    def _designed(self, structure: ModelStructure, coordinates: Coordinates) -> Ladder:
        def design_at(theta: float) -> Design:
            return design_gain(structure, coordinates, theta, self.gains, self.exponents)

        if self.extras:
            return make_ladder(structure, coordinates, self.theta, design_at)
        return Ladder((design_at(self.theta),), np.empty((0, 4)))

    def _suited_to(self, u: Array) -> tuple[Ladder, Array]:
        assert isinstance(self.coordinates, Triangular)
        x, sensors = self.coordinates.nominal.x, len(self.design.rates)
        slopes = self.coordinates.slopes(linearise(self._structure.system, sensors, x, u))
        ratios = slopes / self.design.slopes
        if not ratios.all() or ((ratios > 1 / COUPLING_RANGE) & (ratios < COUPLING_RANGE)).all():
            return self._ladder, self.design.slopes
        found = find_structure(self.problem, u)
        return self._designed(found, Triangular(found, self.coordinates.chains)), slopes

    def _rows(self, signals: Signals) -> Array:
        table = super()._rows(signals)
        if len(table):
            theta = self.chosen.get("theta", self.theta)
            self._warn_of_last_estimate(table[-1, 1 : 1 + len(self.problem.scale)], theta)
        return table

    def initial(self, u: Array, t: float) -> HighGainState:
        none = np.zeros(len(self.problem.sensors))
        design, watch = self.design_for(u), DivergenceMonitor(t, 0.0, 0.0)
        x, periods = self.problem.start(u, t), SamplePeriods.unknown(len(none))
        return HighGainState(x, design, none + t, none, none, watch, periods, 0.0)

    def predict(self, state: HighGainState, u: Array, t: float, dt: float) -> HighGainState:
        inside = self.problem.clip(state.x)
        excess = state.x - inside
        if excess.any():
            # Clipping alone cuts the chains. Couplings alone lack the damping that K relies on.
            from scipy.linalg import expm

            excess = expm(state.design.jacobian * dt) @ excess
        return state._replace(x=self.system.flow(inside, u, t, dt, keep=True) + excess)

    def correct(
        self, state: HighGainState, u: Array, t: float, y: Array
    ) -> tuple[HighGainState, Correction]:
        predicted, present = self._expected(state.x, u, t), ~np.isnan(y)
        correction = without_noise(predicted, y)
        if not present.any():
            return state, correction
        intervals = np.where(present, t - state.sampled, state.intervals)
        if self.extras:
            state = self._suited_to_period(state._replace(periods=state.periods.after(t, y)))
        weights = stability.sample_weights(state.design.rates, intervals)
        push = np.where(present, weights * correction.innovation, 0.0)
        state = state._replace(
            x=state.x + self._gain(state, u, t) @ push,
            sampled=np.where(present, t, state.sampled),
            intervals=intervals,
        )
        return self._monitored(self._counted(state, present, t), u, t), correction

    def summarize(self, state: HighGainState, u: Array, t: float) -> Array:
        outputs = self.system.output(self.problem.clip(state.x), u, t)
        theta = [state.design.theta] * len(self.extras)
        return np.concatenate((state.x, outputs[len(self.problem.sensors) :], theta))

    def chosen_settings(self, state: HighGainState) -> dict[str, float]:
        return {"theta": state.design.theta} if state.suited else {}

    def _suited_to_period(self, state: HighGainState) -> HighGainState:
        """The design for the slowest sensor, kept while its period stays about the same."""
        period, ladder = float(state.periods.usual.max()), self._opening_ladder
        if state.suited / PERIOD_RANGE <= period <= state.suited * PERIOD_RANGE:
            return state
        _, rung, error, worst = ladder.row(period)
        design = ladder.designs[int(rung)]
        if error > LARGE_ERROR:
            name = self._structure.names[int(worst)]
            warn(messages.NO_GOOD_THETA % (design.theta, 100 * error, name))
        return state._replace(design=design, suited=period)

    def _gain(self, state: HighGainState, u: Array, t: float) -> Array:
        """K in the model's own coordinates."""
        return self.coordinates.maps(self.problem.clip(state.x), u, t)[1] @ state.design.gain

    def _expected(self, x: Array, u: Array, t: float) -> Array:
        """The measurements, continued linearly past the bounds so that they pull x back."""
        inside = self.problem.clip(x)
        y = self.system.output(inside, u, t)
        if (inside != x).any():
            y = y + self.system.output_jacobian(inside, u, t) @ (x - inside)
        return y[: len(self.problem.sensors)]

    def _counted(self, state: HighGainState, present: NDArray[np.bool_], t: float) -> HighGainState:
        """Count the intervals that are too long: a gap is survived, a run of them is not."""
        periods, theta = state.design.periods, state.design.theta
        limits = periods[:-1]
        if state.intervals.min() > periods[-1]:
            limits = np.minimum(limits, periods[-1])
        change = np.where(state.intervals > limits, 1.0, -FAULT_DECAY)
        sparse = np.maximum(state.sparse + present * change, 0.0)
        names, worst = list(self.problem.sensors), int(sparse.argmax())
        if sparse[worst] >= SPARSE_PATIENCE:
            figures = theta, state.intervals[worst], limits[worst]
            raise RunError(messages.SAMPLES_TOO_SPARSE % (names[worst], *figures))
        if sparse[worst] >= SPARSE_PATIENCE / 2:
            warn(messages.SAMPLES_SPARSE % (names[worst], theta))
        silent = (t - state.sampled > MAX_SILENCE / theta) & state.design.gain.any(axis=0)
        if silent.any():
            warn(messages.SENSOR_SILENT % (names[int(silent.argmax())]))
        return state._replace(sparse=sparse)

    def _monitored(self, state: HighGainState, u: Array, t: float) -> HighGainState:
        """Once in 1/θ, see that the gain suits the plant as it now is. Peaking is waited out."""
        if t < state.watch.due or not np.isfinite(state.x).all():
            return state
        inside = self.problem.clip(state.x)
        fault = self._fault(state, inside, u, t)
        excess = np.abs(state.x - inside) / self.problem.scale
        unstable = max(state.watch.unstable + (1 if fault else -FAULT_DECAY), 0.0)
        outside = state.watch.outside + 1 if excess.max() > 0.01 else 0.0
        if unstable >= UNSTABLE_PATIENCE:
            raise RunError(messages.NOT_CONVERGING % (t, fault))
        if fault and unstable >= UNSTABLE_PATIENCE / 3:
            warn(messages.MAY_BE_WRONG % (fault))
        if outside == 2 * UNSTABLE_PATIENCE:
            warn(messages.STAYS_OUTSIDE % (self._structure.names[int(excess.argmax())]))
        due = t + 1 / state.design.theta
        return state._replace(watch=DivergenceMonitor(due, unstable, outside))

    def _fault(self, state: HighGainState, x: Array, u: Array, t: float) -> str:
        point = linearise(self.system, len(state.sampled), x, u, t)
        ratios = slopes_at(self.coordinates, point) / state.design.slopes
        if (ratios < 0).any():
            return messages.COUPLING_FLIPPED % (self.couplings[int(ratios.argmin())])
        A, C = self.coordinates.linearised(point, t)
        period = max(float(state.intervals.min()), 1e-4 / state.design.theta)
        if stability.is_stable(A, C, state.design.gain, np.ones(len(C)), period):
            return ""
        return messages.GAIN_UNSTABLE % state.design.theta

    def _warn_of_last_estimate(self, x: Array, theta: float) -> None:
        """A short log can end before `_monitored` has told divergence from peaking."""
        excess = np.abs(x - self.problem.clip(x)) / self.problem.scale
        if excess.max() > FAR_OUTSIDE:
            name = self._structure.names[int(excess.argmax())]
            warn(
                f"The estimate of {name} ends far beyond its bounds, so with θ = {theta:g} "
                "the observer has not converged on this log. Lower `theta`, or use the kind "
                "high-gain-ekf."
            )

    def _warn_of_blind_spots(self) -> None:
        self._structure.warn_of_unobserved()
        rank, count = sum(self.coordinates.lengths), int(self._structure.observed.sum())
        if rank < count:
            warn(
                f"The gain corrects only {rank} combinations of the {count} states and unknowns, "
                "since no more show in the measurements at one instant. The estimates may depend "
                "on their `start`: measure more, estimate less, or use the kind high-gain-ekf."
            )
        used = np.count_nonzero(self.design.gain, axis=0)
        if unused := [name for i, name in enumerate(self.problem.sensors) if not used[i]]:
            warn(
                f"The gain makes no use of {listing(unused)}: it repeats other measurements, or "
                "`theta` is below the model's own rates. The kind high-gain-ekf uses every sensor."
            )
