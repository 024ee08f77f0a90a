"""The problems that every contender solves: columns whose feed changes unmeasured."""

import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
from lxml import etree
from scipy.integrate import solve_ivp

import fmu_observers as fo
from fmu_observers.demos.recording import steps, true_run
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE

INPUTS = ("L", "V", "F")
FEED = "Z_F"
SECONDS_IN_MINUTE = 60


@dataclass(frozen=True, eq=False)
class Case:
    """A log, in minutes, and a filter's settings. The states are the model's, then the feed."""

    model: fo.Model
    period: float
    sensors: dict[str, float]
    std: np.ndarray
    drift: np.ndarray
    truth: pd.DataFrame

    @cached_property
    def names(self):
        return state_names(self.model)

    @cached_property
    def times(self):
        return self.truth["time"].to_numpy()

    @cached_property
    def inputs(self):
        return np.ascontiguousarray(self.truth[list(INPUTS)])

    @cached_property
    def samples(self):
        true = self.truth[list(self.sensors)].to_numpy()
        return true + np.random.default_rng(0).normal(0, list(self.sensors.values()), true.shape)

    @property
    def start(self):
        return self.truth[self.names].to_numpy()[0].copy()

    @cached_property
    def measured(self):
        return np.array([self.names.index(name) for name in self.sensors])

    @property
    def R(self):
        return np.diag(np.square(list(self.sensors.values())))

    @cached_property
    def rates(self):
        """x' = f(x, u) as a CasADi function, for the peers that take equations."""
        equations = self.model.equations
        f = equations.resolve(ca.vertcat(*equations.derivatives.values(), 0))
        x, u = equations.vector(self.names), equations.vector(INPUTS)
        fixed = [s for s in ca.symvar(f) if s.name() not in (*self.names, *INPUTS)]
        values = [self.model.variable(s.name()).start for s in fixed]
        f = ca.substitute(f, ca.vertcat(*fixed), ca.SX(ca.DM(values)))
        return ca.Function("f", [x, u], [SECONDS_IN_MINUTE * f])

    def predict_exactly(self, x, P, u):
        """x' = f and P' = AP + PAᵀ + Q over a period, by SciPy."""
        n, Q = len(x), np.diag(self.drift**2)

        def both(_, z):
            f, A = self._linearised(z[:n], u)
            AP = A.sparse() @ z[n:].reshape(n, n)
            return np.append(f.full(), AP + AP.T + Q)

        floor = np.append(np.full(n, 1e-12), np.full(n * n, 1e-19))
        z = solve_ivp(both, (0, self.period), np.append(x, P), "DOP853", rtol=1e-9, atol=floor).y
        return z[:n, -1], z[n:, -1].reshape(n, n)

    @cached_property
    def step_noise(self):
        """The process noise of one period at the start, which the hand-written loops keep."""
        return self.predict_exactly(self.start, np.diag(0 * self.std), self.inputs[0])[1]

    @cached_property
    def _linearised(self):
        x, u = self.rates.sx_in()
        return ca.Function(
            "linearised", [x, u], [self.rates(x, u), ca.jacobian(self.rates(x, u), x)]
        )


def state_names(model):
    return [*(state.name for state in model.states), FEED]


def column12(rows, period=0.1):
    return _case("column12", rows, period, {"x[1]": 1e-3, "x[12]": 1e-3}, 1e-2, 1e-4)


def column_a(rows, period):
    """With the sensors and drifts of the demo `column-a-mpc`."""
    sensors = {"x[1]": 1e-4, "x[41]": 1e-4, "x[13]": 1e-3, "x[29]": 1e-3}
    return _case("column-a", rows, period, sensors, 1e-4, 1e-6)


def long_column(folder, states, rows):
    """`column12` with more trays, past its start-up."""
    n, source = states - 1, Path(folder, f"Column{states}.mo")
    source.write_text(
        f"model {source.stem}\n  extends BinaryColumn(n = {n}, f = {2 * n // 3});\n"
        f"end {source.stem};\n"
    )
    start = fo.simulate(source, 200, 200, time_unit="min").filter(like="x[").iloc[-1].to_dict()
    return _case(source, rows, 0.1, {"x[1]": 1e-3, f"x[{n}]": 1e-3}, 1e-2, 1e-4, start)


def _case(plant, rows, period, sensors, std, drift, start=None):
    """The feed steps twice, by a tenth, and the reflux twice, by a thousandth."""
    model, times = fo.load(plant), np.arange(rows) * period
    shares = {"L": {0: 1, 0.3: 1.001, 0.8: 1}, FEED: {0: 1, 0.1: 0.9, 0.55: 1}}
    schedule = {
        name: model.variable(name).start * steps(times / times[-1], shares.get(name, {0: 1}))
        for name in (*INPUTS, FEED)
    }
    truth = true_run(plant, times, schedule, values=start, time_unit="min")
    ones = np.ones(len(model.states))
    stds, drifts = np.append(std * ones, 0.01), np.append(drift * ones, 0.01)
    return Case(model, period, sensors, stds, drifts, truth)


def opaque_copy(model, target, without=()):
    """The FMU with no equations, derivatives or dependencies, and `without` those interfaces."""
    with zipfile.ZipFile(model.path) as old, zipfile.ZipFile(target, "w") as new:
        description = etree.fromstring(old.read("modelDescription.xml"))
        etree.strip_attributes(description, "providesDirectionalDerivative", "dependencies")
        etree.strip_elements(description, *without)
        new.writestr("modelDescription.xml", etree.tostring(description))
        for name in set(old.namelist()) - {"modelDescription.xml", EQUATIONS_FILE}:
            new.writestr(name, old.read(name))
    return target
