"""A linear plant and its exact Kalman filter, written without the package."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import expm

import fmu_observers as fo

SOURCE = """
model Linear
  parameter Real gain = 0.8;
  input Real u(start = 0);
  Real a(start = 1), b(start = -0.5), c(start = 0.2);
  output Real y1, y2, total;
equation
  der(a) = -0.4*a + 1.5*b;
  der(b) = -1.2*a - 0.3*b + 0.7*c;
  der(c) = 0.2*a - 3*c + gain*u;
  y1 = a + 0.5*u;
  y2 = 0.3*a - b;
  total = a + b + 2*c;
end Linear;
"""
A = np.array([[-0.4, 1.5, 0], [-1.2, -0.3, 0.7], [0.2, 0, -3]])
B = np.array([0, 0, 0.8])
C = np.array([[1, 0, 0], [0.3, -1, 0]])
D = np.array([0.5, 0])
TOTAL = np.array([1.0, 1, 2])
NAMES = ["a", "b", "c"]
START, STD, DRIFT = np.array([0.5, 0, 0]), np.array([1, 0.7, 0.4]), np.array([0.1, 0.05, 0.3])
NOISE = np.array([0.05, 0.2])
SENSORS = {"y1": 0.05, "y2": 0.2}
STATES = {
    n: fo.Prior(x, std=s, drift=d) for n, x, s, d in zip(NAMES, START, STD, DRIFT, strict=True)
}
STUDY = """
model = "linear.mo"
data = "data.csv"

[measurements]
y1 = { std = 0.05 }
y2 = { std = 0.2 }

[states]
a = { start = 0.5, std = 1, drift = 0.1 }
b = { start = 0, std = 0.7, drift = 0.05 }
c = { start = 0, std = 0.4, drift = 0.3 }
"""


def discretise(dt):
    """(Φ, Γ, W) by matrix exponentials."""
    held = expm(np.block([[A, B[:, None]], [np.zeros((1, 4))]]) * dt)
    van_loan = expm(np.block([[-A, np.diag(DRIFT**2)], [np.zeros((3, 3)), A.T]]) * dt)
    return held[:3, :3], held[:3, 3], held[:3, :3] @ van_loan[:3, 3:]


def record(rows=60, seed=0, gaps=0.25):
    """A run at uneven times, with gaps in each channel."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.02, 0.9, rows))
    u = random.normal(size=rows)
    x = [random.normal(START, STD)]
    for dt, held in zip(np.diff(times), u, strict=False):
        phi, gamma, noise = discretise(dt)
        x.append(random.multivariate_normal(phi @ x[-1] + gamma * held, noise))
    y = np.array(x) @ C.T + np.outer(u, D) + random.normal(0, NOISE, (rows, 2))
    y[random.random(y.shape) < gaps] = np.nan
    return SimpleNamespace(times=times, u=u, y=y, x=np.array(x))


def kalman(log):
    """The textbook filter's estimates, covariances, predictions and log-likelihood."""
    x, P = START, np.diag(STD**2)
    rows = []
    for k, (u, y) in enumerate(zip(log.u, log.y, strict=True)):
        if k:
            phi, gamma, noise = discretise(log.times[k] - log.times[k - 1])
            x, P = phi @ x + gamma * log.u[k - 1], phi @ P @ phi.T + noise
        predicted, seen = C @ x + D * u, ~np.isnan(y)
        S = (C @ P @ C.T + np.diag(NOISE**2))[np.ix_(seen, seen)]
        error = (y - predicted)[seen]
        K = P @ C[seen].T @ np.linalg.inv(S)
        x, P = x + K @ error, P - K @ S @ K.T
        fit = -0.5 * (error @ np.linalg.solve(S, error) + np.linalg.slogdet(2 * np.pi * S)[1])
        rows.append((x, P, predicted, fit))
    x, P, predicted, fit = map(np.array, zip(*rows, strict=True))
    std = np.sqrt(np.einsum("kii->ki", P))
    return SimpleNamespace(x=x, P=P, std=std, predicted=predicted, log_likelihood=fit)


def step_through(observer, log):
    """The observer's `Estimate` for each row."""
    return [
        observer.step(t, {"u": u}, {"y1": y[0], "y2": y[1]})
        for t, u, y in zip(log.times, log.u, log.y, strict=True)
    ]


def values(estimates, group=None, names=NAMES):
    return np.array([[(getattr(e, group) if group else e)[n] for n in names] for e in estimates])


def write_study(folder, log, study=STUDY):
    """linear.mo, data.csv and study.toml in `folder`."""
    (folder / "linear.mo").write_text(SOURCE)
    rows = np.column_stack([log.times, log.u, log.y]).tolist()
    lines = [",".join(map(repr, row)).replace("nan", "") for row in rows]
    (folder / "data.csv").write_text("\n".join(["time,u,y1,y2", *lines]) + "\n")
    (folder / "study.toml").write_text(study)
    return folder / "study.toml"
