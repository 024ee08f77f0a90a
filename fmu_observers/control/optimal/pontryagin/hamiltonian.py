"""H = L + p·f, its flow, and the inputs that minimise it."""

import itertools

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.control.optimal.statement import Statement

MAX_CURVED = 6
_NEWTON_STEPS = 50


class Hamiltonian:
    """Over z = (x, p, cost so far).

    Attributes:
        linear: the inputs that H is linear in. Each lies on a bound, chosen by the sign of its
            switching function σ = ∂H/∂u, except on a singular arc.
        curved: the other inputs, which a search within their bounds finds.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        t, x, u, f = (getattr(problem.symbolic, name) for name in "txuf")
        p = ca.SX.sym("p", x.numel())
        z = ca.vertcat(x, p, ca.SX.sym("cost"))
        running = problem.expression(problem.running)
        value = running + ca.dot(p, f)
        flow, gradient = ca.vertcat(f, -ca.gradient(value, x), running), ca.gradient(value, u)
        self.linear = [i for i in range(u.numel()) if not ca.depends_on(gradient[i], u)]
        self.curved = [i for i in range(u.numel()) if i not in self.linear]
        self._check_inputs()

        def function(*results: ca.SX) -> ca.Function:
            return ca.Function("hamiltonian", [t, z, u], [ca.densify(r) for r in results])

        def rate(quantity: ca.SX) -> ca.SX:
            return ca.jtimes(quantity, z, flow) + ca.jacobian(quantity, t)

        self.value, self.flow, self.gradient = function(value), function(flow), function(gradient)
        self._curvature = function(gradient, ca.jacobian(gradient, u))
        # With x' = X + uY: σ' = p·[X,Y] and σ'' = p·[X,[X,Y]] + u p·[Y,[X,Y]].
        first = rate(gradient)
        second = rate(first)
        self._rates = function(first, second, ca.jacobian(second, u))
        terms = [ca.fabs(ca.jacobian(s, p)) @ ca.fabs(p) + ca.fabs(s) for s in (gradient, first)]
        self._terms = function(*terms)
        self._trials = self._grid()

    def _check_inputs(self) -> None:
        problem = self.problem
        for i in self.linear:
            if not np.isfinite([problem.low[i], problem.high[i]]).all():
                raise InputError(
                    f"'{problem.inputs[i]}' enters linearly, so an extremal keeps it on a bound. "
                    "Give it finite bounds in `inputs`."
                )
        if len(self.curved) > MAX_CURVED:
            raise InputError(f"An extremal allows {MAX_CURVED} inputs that enter nonlinearly.")

    def _grid(self) -> Array:
        """Where the search over the curved inputs may start: H can have several minima."""
        problem, count = self.problem, 9 if len(self.curved) < 3 else 3
        axes = [
            np.linspace(problem.low[i], problem.high[i], count)
            if np.isfinite(problem.high[i] - problem.low[i])
            else [problem.default_inputs[i]]
            for i in self.curved
        ]
        return np.array(list(itertools.product(*axes)))

    def switching(self, t: float, z: Array) -> Array:
        """σ of each linear input."""
        return np.array(self.gradient(t, z, self.problem.default_inputs)).ravel()[self.linear]

    def bangs(self, t: float, z: Array) -> Array:
        """Inputs with each linear one on the bound that σ asks for, or σ' where σ is zero."""
        problem, u = self.problem, self.problem.default_inputs.copy()
        first, second, _ = (np.array(r) for r in self._rates(t, z, u))
        for i, sigma in zip(self.linear, self.switching(t, z), strict=True):
            u[i] = problem.low[i] if (sigma or first[i, 0] or second[i, 0]) > 0 else problem.high[i]
        return u

    def singular_input(self, t: float, z: Array) -> float:
        """The single input that makes σ'' zero."""
        u = self.problem.default_inputs
        _, second, gain = map(float, self._rates(t, z, u))
        return float(u[0]) - second / gain

    def is_singular(self, t: float, z: Array, tolerance: float) -> bool:
        """Whether σ and σ' vanish where an allowed input keeps them so, and may be optimal."""
        problem, u = self.problem, self.problem.default_inputs
        if self.linear != [0] or self.curved:
            return False
        first, _, gain = map(float, self._rates(t, z, u))
        pairs = zip((self.switching(t, z)[0], first), self._terms(t, z, u), strict=True)
        return (
            all(abs(value) <= tolerance * float(terms) for value, terms in pairs)
            and gain < 0  # Legendre and Clebsch's condition
            and problem.low[0] < self.singular_input(t, z) < problem.high[0]
        )

    def minimiser(self, t: float, z: Array, bangs: Array) -> Array:
        """`bangs` with the curved inputs at the least H, by Newton steps within the bounds."""
        if not self.curved:
            return bangs
        trials = np.tile(bangs, (len(self._trials), 1))
        trials[:, self.curved] = self._trials
        values = np.nan_to_num(np.array(self.value(t, z, trials.T)).ravel(), nan=np.inf)
        u = trials[np.argmin(values)]
        scale = np.array([variable.scale for variable in self.problem.system.inputs])
        for _ in range(_NEWTON_STEPS):
            before, u = u, self._descend(t, z, u, scale)
            if (np.abs(u - before) <= 1e-9 * (scale + np.abs(u))).all():
                return u
        raise RunError(f"At time {t:g} the Hamiltonian has no least value. Bound the inputs.")

    def _descend(self, t: float, z: Array, u: Array, scale: Array) -> Array:
        low, high = self.problem.low, self.problem.high
        gradient, curvature = (np.array(r) for r in self._curvature(t, z, u))
        gradient, curvature = gradient.ravel() * scale, curvature * np.outer(scale, scale)
        free = [i for i in self.curved if u[i] != (low[i] if gradient[i] > 0 else high[i])]
        if not gradient[free].any() or not np.isfinite(curvature).all():
            return u
        roots, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
        roots = np.maximum(np.abs(roots), 1e-6 * np.abs(gradient[free]).max())
        step = np.zeros(len(u))
        step[free] = -vectors @ (vectors.T @ gradient[free] / roots)
        level = float(self.value(t, z, u))
        for halvings in range(40):
            trial = np.clip(u + step * scale / 2**halvings, low, high)
            if float(self.value(t, z, trial)) <= level + 1e-14 * abs(level):
                return trial
        return u
