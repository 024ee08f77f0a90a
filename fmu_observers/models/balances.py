"""A system that keeps a plant's balances, by the observer method for first integrals.

After each step of the model, x follows x' = D⁺K(H₀ - H) for the same time. That is solved
exactly, so no rate makes the model stiff, and it serves Co-Simulation and events as well.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, located, warn
from fmu_observers.models.first_integrals import right_inverse
from fmu_observers.models.model import Layout, Model
from fmu_observers.models.system import System, Transition

MAX_ITERATIONS = 30
# A change in a balance past this share of its terms' changes is no error of integration.
LEAK = 0.01


@dataclass(frozen=True)
class Balance:
    """A quantity that the plant conserves, in the model's units.

    Args:
        value: what it equals. Without one it is constant but unknown: steps do not change it,
            and measurements may.
        sum: the weight of each variable in it; by default it is the variable of its own name.
        rate: its distance from `value` decays as exp(-rate·t); by default within one step.

    Example:
        With no heat from outside, a heater and its sensor only exchange heat:

        >>> import fmu_observers as fo
        >>> heat = fo.Balance(sum={"TH": 6.03, "TS": 0.171})
        >>> insulated = {"Ua": 0, "TH": 50}
        >>> table = fo.simulate("tclab", 60, 30, values=insulated, balances={"heat": heat})
        >>> (6.03 * table["TH"] + 0.171 * table["TS"]).round(6).nunique()
        1
    """

    value: float | None = None
    _: KW_ONLY
    sum: Mapping[str, float] | None = None
    rate: float | None = None

    def __post_init__(self) -> None:
        if self.value is not None:
            checks.number("value", self.value)
        if self.rate is not None:
            checks.number("rate", self.rate, above=0)
            if self.value is None:
                raise InputError("`rate` is how fast a balance nears its `value`. Give that too.")
        if self.sum is not None and not (
            isinstance(self.sum, Mapping)
            and any([checks.number(name, weight) for name, weight in self.sum.items()])  # noqa: C419
        ):
            raise InputError("`sum` must give variables their weights, as in { A = 1, B = 2 }.")


class BalancedSystem(System):
    """The system of `layout`, with the model's states moved to keep `balances`.

    Moves are the shortest in units of the states' scales that respect their bounds. It offers
    no `symbolic`, since a method that ran on the equations alone would lose the balances.

    Attributes:
        inner: the system without the balances, which the same one in C may replace.
    """

    def __init__(self, model: Model, layout: Layout, balances: Mapping[str, Balance]) -> None:
        terms = _terms(model, balances)
        in_model = {state.name for state in model.states}
        named = dict.fromkeys(name for weights in terms for name in weights)
        computed = [name for name in named if name not in in_model]
        self.inner = inner = model.system(replace(layout, reported=[*layout.reported, *computed]))
        self._shown = len(inner.outputs) - len(computed)
        self.states, self.inputs = inner.states, inner.inputs
        self.outputs = inner.outputs[: self._shown]
        self.has_derivatives, self.tolerance = inner.has_derivatives, inner.tolerance
        if not in_model or not in_model <= {state.name for state in self.states}:
            raise InputError(
                f"The states of {model.name} cannot be set, so no balance can be kept. Remove "
                "`balances`, or export the model for Model Exchange."
            )
        self._names = list(balances)
        self._of_states = np.array(
            [[w.get(x.name, 0.0) * (x.name in in_model) for x in self.states] for w in terms]
        )
        self._of_outputs = np.array([[w.get(name, 0.0) for name in computed] for w in terms])
        self._values = np.array([b.value for b in balances.values()], dtype=float)
        self._rates = np.array([b.rate or math.inf for b in balances.values()])
        self._scale = np.array([x.scale for x in self.states])
        self._mobility = self._scale * [x.name in in_model for x in self.states]
        self._bounds = np.array([(x.min, x.max) for x in self.states]).T
        self._warned: set[str] = set()

    @property
    def counts(self) -> dict[str, int]:
        return self.inner.counts

    def start(self, u: Array, t: float) -> Array:
        return self.inner.start(u, t)

    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        after = self.inner.flow(x, u, t, dt, keep=keep)
        return self._restore(x, after, u, t, dt) if dt else after

    def flows(self, points: Array, u: Array, t: float, dt: float) -> Array:
        pairs = zip(points, self.inner.flows(points, u, t, dt), strict=True)
        return np.array([self._restore(x, after, u, t, dt) if dt else after for x, after in pairs])

    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        after, Φ, W = step = self.inner.transition(x, u, t, dt, noise, keep=keep)
        if not dt:
            return step
        after = self._restore(x, after, u, t, dt)
        D = self._gradient(after, u, t + dt)
        move = self._inverse(D, self._mobility)
        tangent = np.eye(len(x)) - move @ D
        remembered = move @ (self._memory(dt)[:, None] * self._gradient(x, u, t))
        return Transition(after, tangent @ Φ + remembered, tangent @ W @ tangent.T)

    def derivative(self, x: Array, u: Array, t: float) -> Array:
        error = np.nan_to_num(self._values - self._totals(x, u, t))
        return self.inner.derivative(x, u, t) + self._pull(self._gradient(x, u, t)) @ error

    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        """∂f/∂x, without the curvature of the balances, whose factor is zero where they hold."""
        D = self._gradient(x, u, t)
        return self.inner.jacobian(x, u, t) - self._pull(D) @ D

    def output(self, x: Array, u: Array, t: float) -> Array:
        return self.inner.output(x, u, t)[: self._shown]

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self.inner.output_jacobian(x, u, t)[: self._shown]

    def _totals(self, x: Array, u: Array, t: float) -> Array:
        if not self._of_outputs.size:
            return self._of_states @ x
        return self._of_states @ x + self._of_outputs @ self.inner.output(x, u, t)[self._shown :]

    def _gradient(self, x: Array, u: Array, t: float) -> Array:
        if not self._of_outputs.size:
            return self._of_states
        jacobian = self.inner.output_jacobian(x, u, t)[self._shown :]
        return self._of_states + self._of_outputs @ jacobian

    def _inverse(self, D: Array, mobility: Array) -> Array:
        return mobility[:, None] * right_inverse(D * mobility)

    def _pull(self, D: Array) -> Array:
        """D⁺K, for the balances with a `rate`."""
        return self._inverse(D, self._mobility) * np.where(np.isinf(self._rates), 0, self._rates)

    def _memory(self, dt: float) -> Array:
        """The share of each balance's value before a step that is in its value after it."""
        return np.where(np.isnan(self._values), 1.0, np.exp(-self._rates * dt))

    def _restore(self, before: Array, x: Array, u: Array, t: float, dt: float) -> Array:
        """`x` moved by Newton's method to where the balances have the values that they should."""
        memory, old, end = self._memory(dt), self._totals(before, u, t), t + dt
        wanted = memory * old + (1 - memory) * np.nan_to_num(self._values)
        totals, D = self._totals(x, u, end), self._gradient(x, u, end)
        size = np.abs(D) @ (np.abs(x) + self._scale) + np.abs(wanted)
        # Off its level a partial integral does change, and rightly.
        on_level = ~(np.abs(old - self._values) > self.tolerance * size)
        usual = LEAK * np.abs(D) @ np.abs(x - before) + 10 * self.tolerance * size
        self._warn_of(on_level & (np.abs(totals - old) > usual))
        low, high = np.minimum(self._bounds[0], x), np.maximum(self._bounds[1], x)
        mobility = self._mobility
        for _ in range(MAX_ITERATIONS):
            free = x + self._inverse(D, mobility) @ (wanted - totals)
            x = np.clip(free, low, high)
            mobility, totals = mobility * (x == free), self._totals(x, u, end)
            if (np.abs(wanted - totals) <= 1e-4 * self.tolerance * size).all():
                return x
            D = self._gradient(x, u, end)
        missed = np.abs(wanted - totals) - 10 * self.tolerance * size
        if missed.max() <= 0:
            return x
        k = int(np.argmax(missed))
        raise RunError(
            f"At time {end:g} no nearby state brings the balance {self._names[k]} from "
            f"{totals[k]:g} to {wanted[k]:g}. Check its `value` against the other balances and "
            "the states' bounds, and that it depends on the states."
        )

    def _warn_of(self, leaking: NDArray[np.bool_]) -> None:
        for name in (self._names[k] for k in np.flatnonzero(leaking)):
            if name not in self._warned:
                self._warned.add(name)
                warn(
                    f"The model itself does not conserve the balance {name}, so keeping it "
                    "changes the model. Check its terms, and that nothing flows in or out."
                )


def _terms(model: Model, balances: Mapping[str, Balance]) -> list[dict[str, float]]:
    if not isinstance(balances, Mapping) or not all(
        isinstance(b, Balance) for b in balances.values()
    ):
        raise InputError("`balances` must map names to balances, as in {'mass': Balance(1.0)}.")
    terms = []
    for name, balance in balances.items():
        terms.append(dict(balance.sum or {name: 1.0}))
        with located(f"balances.{name}"):
            for variable in terms[-1]:
                model.variable(variable)
    return terms
