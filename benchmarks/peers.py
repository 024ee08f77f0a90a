"""Other ways to run a filter on a column.

Each function prepares what it can, and returns a run: a function that filters the case's log and
gives the estimates and their standard deviations. Only the run is timed.
"""

import tempfile
import warnings
import weakref

import casadi as ca
import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave

from benchmarks.cases import INPUTS, SECONDS_IN_MINUTE


def reference(case):
    """The continuous-discrete EKF to nine digits, with none of this package's filter code."""
    return _numpy_ekf(case, case.predict_exactly)


def fmpy_ekf(case, tolerance, difference):
    """Co-Simulation steps, and their Jacobian by forward differences."""
    plant, Q = _Plant(case, tolerance), case.step_noise
    offsets = difference * np.eye(len(Q) + 1, len(Q))

    def predict(x, P, u):
        plant.hold(u)
        ends = np.array([plant.flow(point) for point in x + offsets])
        F = (ends[:-1] - ends[-1]).T / difference
        return ends[-1], F @ P @ F.T + Q

    return _numpy_ekf(case, predict)


def casadi_ekf(case, substeps):
    """One function that gives the end of some Runge-Kutta steps, and its exact Jacobian."""
    f, h, Q = case.rates, case.period / substeps, case.step_noise
    start, inputs = f.sx_in()
    end = start
    for _ in range(substeps):
        k1 = f(end, inputs)
        k2 = f(end + h / 2 * k1, inputs)
        k3 = f(end + h / 2 * k2, inputs)
        end = end + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(end + h * k3, inputs))
    both = ca.densify(ca.horzcat(end, ca.jacobian(end, start)))
    step = ca.Function("step", [start, inputs], [both], {"cse": True})

    def predict(x, P, u):
        result = step(x, u).full()
        F = result[:, 1:]
        return result[:, 0], F @ P @ F.T + Q

    return _numpy_ekf(case, predict)


def filterpy_ukf(case, tolerance):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    plant, n, measured = _Plant(case, tolerance), len(case.names), case.measured
    points = MerweScaledSigmaPoints(n, alpha=1, beta=2, kappa=3 - n)

    def run():
        ukf = UnscentedKalmanFilter(
            n, len(measured), case.period, lambda x: x[measured], lambda x, _: plant.flow(x), points
        )
        ukf.x, ukf.P, ukf.Q, ukf.R = case.start, np.diag(case.std**2), case.step_noise, case.R
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
        estimates, variances = np.empty((2, len(case.times), n))
        for k, y in enumerate(case.samples):
            if k:
                plant.hold(case.inputs[k - 1])
                ukf.predict()
            ukf.update(y)
            estimates[k], variances[k] = ukf.x, ukf.P.diagonal()
        return estimates, np.sqrt(variances)

    return run


def do_mpc_ekf(case):
    """It integrates x and P together, and has no setting of accuracy."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optional parts
        import do_mpc

    model, n = do_mpc.model.Model("continuous"), len(case.names)
    x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (len(INPUTS), 1))
    model.set_rhs("x", case.rates(x, u))
    model.set_meas("y", x[case.measured.tolist()])
    model.setup()
    ekf, Q, R = do_mpc.estimator.EKF(model), np.diag(case.drift**2), case.R
    ekf.settings.t_step = case.period
    ekf.setup()

    def run():
        ekf.reset_history()
        ekf.x0, ekf.P0 = _correct(
            case.start, np.diag(case.std**2), case.samples[0], case.measured, R
        )
        ekf.set_initial_guess()
        estimates, variances = np.empty((2, len(case.times), n))
        estimates[0], variances[0] = ekf.x0.cat.full().ravel(), ekf.P0.diagonal()
        for k in range(1, len(estimates)):
            after = ekf.make_step(case.samples[k, :, None], case.inputs[k - 1, :, None], Q, R)
            estimates[k], variances[k] = after.ravel(), ekf.P0.diagonal()
        return estimates, np.sqrt(variances)

    return run


def _numpy_ekf(case, predict):
    def run():
        x, P, R = case.start, np.diag(case.std**2), case.R
        estimates, variances = np.empty((2, len(case.times), len(x)))
        for k, y in enumerate(case.samples):
            if k:
                x, P = predict(x, P, case.inputs[k - 1])
            x, P = _correct(x, P, y, case.measured, R)
            estimates[k], variances[k] = x, P.diagonal()
        return estimates, np.sqrt(variances)

    return run


def _correct(x, P, y, measured, R):
    CP = P[measured]
    K = np.linalg.solve(CP[:, measured] + R, CP).T
    P = P - K @ CP
    return x + K @ (y - x[measured]), (P + P.T) / 2


class _Plant:
    """One period from any state. Restoring a saved state is far quicker than initialising."""

    def __init__(self, case, tolerance):
        description = fmpy.read_model_description(case.model.path)
        references = {v.name: v.valueReference for v in description.modelVariables}
        self._states = [references[name] for name in case.names]
        self._inputs = [references[name] for name in INPUTS]
        self._seconds = case.period * SECONDS_IN_MINUTE
        folder = tempfile.TemporaryDirectory()
        weakref.finalize(self, folder.cleanup)
        self._fmu = FMU2Slave(
            guid=description.guid,
            unzipDirectory=fmpy.extract(case.model.path, folder.name),
            modelIdentifier=description.coSimulation.modelIdentifier,
        )
        self._fmu.instantiate()
        self._fmu.setupExperiment(tolerance=tolerance)
        self._fmu.enterInitializationMode()
        self._fmu.exitInitializationMode()
        self._saved, self._time = self._fmu.getFMUstate(), -self._seconds

    def hold(self, u):
        """Begin the next period where the last flow ended, which keeps the FMU's step size."""
        fmu = self._fmu
        self._time += self._seconds
        fmu.setReal(self._inputs, u.tolist())
        fmu.freeFMUstate(self._saved)
        self._saved = fmu.getFMUstate()

    def flow(self, x):
        fmu = self._fmu
        fmu.setFMUstate(self._saved)
        fmu.setReal(self._states, x.tolist())
        fmu.doStep(self._time, self._seconds, False)
        return fmu.getReal(self._states)
