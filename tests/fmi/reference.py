"""Closed forms to test against, and the job that every awkward FMU is given."""

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

import fmu_observers as fo

A = np.array([[-1.0, 0.0], [1.0, -0.5]])
B = np.array([1.0, 0.0])


def exact_flow(x, u, dt, A=A, B=B):
    block = np.block([[A, (B * u)[:, None]], [np.zeros(len(x) + 1)]])
    return (expm(block * dt) @ [*x, 1.0])[:-1]


def exact_discretisation(A, Q, dt):
    """Φ and W for a stable A, from the stationary covariance."""
    Φ, stationary = expm(A * dt), solve_continuous_lyapunov(A, -Q)
    return Φ, stationary - Φ @ stationary @ Φ.T


def feed(t):
    return 1.0 + 0.5 * (int(t) % 3)


def hidden_state_error(model, truth=None, names=("x1", "y", "u"), start=10.0):
    """How far the EKF is from x1 after 2 s of y, when the plant starts away from the model."""
    hidden, measured, given = names
    truth = truth or (lambda x, u, t, dt: exact_flow(x, u, dt))
    priors = {state.name: fo.Prior(std=2.0, drift=1e-3) for state in model.states}
    observer = fo.EKF(model, {measured: 1e-3}, states=priors, inputs=[given])
    x, dt = np.array([3.0, 1.0]), 0.25
    for t in start + dt * np.arange(9):
        estimate = observer.step(t, {given: feed(t)}, {measured: 2 * x[1] + feed(t) / 2})
        error, x = abs(estimate[hidden] - x[0]), truth(x, feed(t), t, dt)
    return error
