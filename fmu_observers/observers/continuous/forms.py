"""Each observer's differential equations under continuous measurement, over one stretch of time.

They share their terms with the sampled forms, so they use private methods of the kinds.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.observers.base import Observer
from fmu_observers.observers.high_gain.bank import Bank
from fmu_observers.observers.high_gain.constant_gain import HighGain, HighGainState
from fmu_observers.observers.high_gain.ekf import HighGainEKF, HighGainEKFState, ThetaFilter
from fmu_observers.observers.high_gain.powers import Powers
from fmu_observers.observers.high_gain.selection import BankState
from fmu_observers.observers.interval.injection import PROBES
from fmu_observers.observers.interval.observer import Box, IntervalObserver
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.ekf import EKF
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.state_affine.kalman_like import KalmanLike, KalmanLikeState
from fmu_observers.runtime.constants import RELATIVE_STEP, SCORE_MEMORY

MAX_RICCATI_STATES = 50
MAX_EVALUATIONS = 200_000
Span = tuple[float, float]
Plant = Callable[[float], tuple[Array, Array]]  # t → (u, y)


class Form(NamedTuple):
    """How a state moves over a span, and the longest span between two of the method's checks."""

    advance: Callable[[Any, Plant, Span], Any]
    longest: float = math.inf


def form_of(observer: Observer[Any]) -> Form:
    if isinstance(observer, HighGain):
        return Form(lambda *step: _high_gain(observer, *step), 1 / observer.theta)
    if isinstance(observer, IntervalObserver):
        return Form(lambda *step: _interval(observer, *step))
    if not isinstance(observer, KalmanLike | Bank | HighGainEKF | EKF):
        raise InputError(
            f"{type(observer).__name__} has no continuous form. Use its `step` with dense samples, "
            "or one of EKF, HighGain, HighGainEKF, Bank, KalmanLike and IntervalObserver."
        )
    if observer._reduced:
        raise InputError("A filter of reduced rank has no continuous form. Leave `rank` out.")
    problem = observer.problem
    checks.count("the number of states and unknowns", len(problem.std), 1, MAX_RICCATI_STATES)
    if isinstance(observer, KalmanLike):
        return Form(lambda *step: _kalman_like(observer, *step), 1 / observer.forgetting)
    if isinstance(observer, Bank):
        longest = observer.lifetime / observer.members / SCORE_MEMORY
        return Form(lambda *step: _bank(observer, *step), longest)
    if isinstance(observer, HighGainEKF):
        return Form(lambda *step: _filter(observer.method, *step))
    plain = ThetaFilter(problem, Powers.none(problem), 1.0, 0.0)
    return Form(lambda belief, *step: _filter(plain, HighGainEKFState(belief, 1.0), *step).belief)


def _high_gain(observer: HighGain, state: HighGainState, plant: Plant, span: Span) -> HighGainState:
    problem = observer.problem

    def rhs(t: float, x: Array) -> Array:
        u, y = plant(t)
        innovation = np.nan_to_num(y - observer._expected(x, u, t))
        push = observer._gain(state._replace(x=x), u, t) @ innovation
        inside = problem.clip(x)
        return problem.system.derivative(inside, u, t) + state.design.jacobian @ (x - inside) + push

    x = _integrate(problem, rhs, state.x, 0.01 * problem.scale, span)
    return observer._monitored(state._replace(x=x), plant(span[1])[0], span[1])


def _filter(
    method: ThetaFilter, state: HighGainEKFState, plant: Plant, span: Span
) -> HighGainEKFState:
    problem, system = method.problem, method.problem.system

    def riccati_rhs(t: float, x: Array, P: Array) -> tuple[Array, Array]:
        (u, y), theta = plant(t), method.decayed(state.theta, t - span[0])
        x = problem.clip(x)
        innovation, C = _seen(problem, x, u, t, y)
        gain = P @ C.T / method.sensor_std(theta) ** 2
        push, A = gain @ np.nan_to_num(innovation), system.jacobian(x, u, t)
        if method.curvature and push.any():
            dt = RELATIVE_STEP / np.abs(push / problem.scale).max()
            A = A + method.powers.turn(x - dt / 2 * push, x + dt / 2 * push, u, t) / dt
        AP = A @ P
        change = AP + AP.T + method.intensity(theta, x, u, t) - gain @ C @ P
        return system.derivative(x, u, t) + push, change

    belief = _riccati(problem, riccati_rhs, state.belief, span)
    return HighGainEKFState(belief, method.decayed(state.theta, span[1] - span[0]))


def _bank(bank: Bank, state: BankState, plant: Plant, span: Span) -> BankState:
    filters = tuple(_filter(bank.method, member, plant, span) for member in state.filters)
    u, y = plant(span[1])
    errors = np.array([_seen(bank.problem, f.belief.x, u, span[1], y)[0] for f in filters])
    state = bank._scored(state._replace(filters=filters), errors, y)
    return bank._restarted(state, span[1])


def _kalman_like(
    observer: KalmanLike, state: KalmanLikeState, plant: Plant, span: Span
) -> KalmanLikeState:
    problem, theta = observer.problem, observer.forgetting
    observed = np.outer(observer.observed, observer.observed)

    def riccati_rhs(t: float, x: Array, P: Array) -> tuple[Array, Array]:
        (u, y), x = plant(t), problem.clip(x)
        innovation, C = _seen(problem, x, u, t, y)
        A, rate = observer._affine(x, observer._with_samples(x, x, C, innovation), u, t)
        gain = theta * P @ C.T / observer.sensor_std**2
        change = theta * P + A @ P + P @ A.T - gain @ C @ P
        return rate + observer.rho * gain @ np.nan_to_num(innovation), change * observed

    belief = observer._capped(_riccati(problem, riccati_rhs, state.belief, span))
    return observer._monitored(
        state._replace(belief=belief), plant(span[1])[0], span[1], sampled=False
    )


def _interval(observer: IntervalObserver, state: Box, plant: Plant, span: Span) -> Box:
    injection, (u, y) = observer._injection, plant(span[0])
    if np.isnan(u).any():
        raise InputError(f"An input has no value at time {span[0]:g}. Give one at every instant.")
    # With no time waited, a given gain does not act a second time in a correction.
    state = observer.correct(state, u, span[0], y)[0]
    for start, end, ends in injection.pieces(lambda t: plant(t)[1], *span):
        if any((plant(start + share * (end - start))[0] != u).any() for share in PROBES):
            raise InputError(
                f"An input changes between the times {span[0]:g} and {span[1]:g}, and the bounds "
                "hold for inputs that are held. List each change among `times`."
            )
        moved = injection.advance(*state[:3], u, start, end - start, ends)
        state = Box(*moved, state.waited, observer._unbounded)
        u_end, y = plant(end)
        state = observer.correct(state, u_end, end, y)[0]
    return state


def _seen(problem: Problem, x: Array, u: Array, t: float, y: Array) -> tuple[Array, Array]:
    """The innovation, and C with a row of zeros for each missing measurement."""
    C = problem.system.output_jacobian(x, u, t)[: len(y)] * ~np.isnan(y)[:, None]
    return y - problem.system.output(x, u, t)[: len(y)], C


def _riccati(
    problem: Problem,
    riccati_rhs: Callable[[float, Array, Array], tuple[Array, Array]],
    belief: Gaussian,
    span: Span,
) -> Gaussian:
    n = len(belief.x)
    upper = np.triu_indices(n)

    def unpacked(packed: Array) -> tuple[Array, Array]:
        P = np.empty((n, n))
        P[upper] = P.T[upper] = packed[n:]
        return packed[:n], P

    def rhs(t: float, packed: Array) -> Array:
        dx, dP = riccati_rhs(t, *unpacked(packed))
        return np.concatenate((dx, dP[upper]))

    # P may shrink by many orders within a span.
    std = 1e-3 * np.maximum(np.linalg.norm(belief.root, axis=1), 1e-6 * problem.scale)
    floor = np.concatenate((0.01 * problem.scale, np.outer(std, std)[upper]))
    start = np.concatenate((belief.x, belief.covariance[upper]))
    x, P = unpacked(_integrate(problem, rhs, start, floor, span))
    return Gaussian(problem.clip(x), gaussian.matrix_root(P))


def _integrate(
    problem: Problem, rhs: Callable[[float, Array], Array], start: Array, floor: Array, span: Span
) -> Array:
    failure = RunError(
        f"The observer's equations cannot be integrated past time {span[0]:g}: the estimate "
        "diverges, or a signal is noise without a time scale. Lower the gain, or smooth the signal."
    )
    budget = iter(range(MAX_EVALUATIONS))

    def counted(t: float, values: Array) -> Array:
        if next(budget, None) is None or not np.isfinite(values).all():
            raise failure
        return rhs(t, values)

    tolerance = problem.system.tolerance
    with np.errstate(all="ignore"):
        found = solve_ivp(counted, span, start, "LSODA", rtol=tolerance, atol=tolerance * floor)
    if not found.success or not np.isfinite(found.y[:, -1]).all():
        raise failure
    return np.asarray(found.y[:, -1])
