"""Cases and exact answers that the tests of the standard filters and the smoother share."""

from types import SimpleNamespace

import numpy as np

import fmu_observers as fo
from fmu_observers.observers.records import Signals
from tests import linear

# The gas-phase reaction 2A -> B, seen through its total pressure (Haseltine and Rawlings,
# "Critical evaluation of extended Kalman filtering and moving-horizon estimation").
REACTION = """
model Reaction
  Real A(start = 3), B(start = 1);
  Real P;
equation
  der(A) = -2*0.16*A^2;
  der(B) = 0.16*A^2;
  P = A + B;
end Reaction;
"""
STILL = """
model Still
  Real x(start = 1);
  Real square, root;
equation
  der(x) = 0;
  square = x^2;
  root = sqrt(x);
end Still;
"""


def load(folder, source):
    (folder / "model.mo").write_text(source)
    return fo.load(folder / "model.mo")


def signals(log):
    return Signals(log.times, log.u[:, None], log.y)


def columns(observer, table, group="value", names=linear.NAMES):
    return table[:, [observer.columns.groups[group][name] for name in names]]


def reaction(rows=40, seed=1):
    """Noisy pressures, and the true A and B from the closed form."""
    times = 0.1 * np.arange(rows)
    a = 3 / (1 + 2 * 0.16 * 3 * times)
    truth = np.column_stack((a, 1 + (3 - a) / 2))
    pressure = truth.sum(axis=1) + np.random.default_rng(seed).normal(0, 0.1, rows)
    return Signals(times, np.empty((rows, 0)), pressure[:, None]), truth


def reaction_priors(**bounds):
    return {
        name: fo.Prior(start, std=6, drift=0.003, **bounds)
        for name, start in (("A", 0.1), ("B", 4.5))
    }


def posterior(log, drift=1.0, std=linear.STD, noise=linear.NOISE):
    """The linear plant's states given the whole log, by conditioning one joint Gaussian."""
    count = len(log.times)
    mean, maps, sources = [linear.START], [np.eye(3, 3 * count)], np.zeros((3 * count,) * 2)
    sources[:3, :3] = np.diag(std**2)
    for k, dt in enumerate(np.diff(log.times), 1):
        phi, gamma, added = linear.discretise(dt)
        mean.append(phi @ mean[-1] + gamma * log.u[k - 1])
        maps.append(phi @ maps[-1] + np.eye(3, 3 * count, 3 * k))
        sources[3 * k : 3 * k + 3, 3 * k : 3 * k + 3] = drift**2 * added
    mean, P = np.concatenate(mean), np.vstack(maps) @ sources @ np.vstack(maps).T
    y = (log.y - np.outer(log.u, linear.D)).ravel()
    seen = ~np.isnan(y)
    C = np.kron(np.eye(count), linear.C)[seen]
    gain = np.linalg.solve(C @ P @ C.T + np.diag(np.tile(noise**2, count)[seen]), C @ P).T
    x, P = mean + gain @ (y[seen] - C @ mean), P - gain @ C @ P
    std = np.sqrt(np.maximum(P.diagonal(), 0))
    return SimpleNamespace(x=x.reshape(-1, 3), std=std.reshape(-1, 3), P=P)


def priors(drift=1.0, std=linear.STD):
    parts = zip(linear.NAMES, linear.START, std, linear.DRIFT, strict=True)
    return {name: fo.Prior(x, std=s, drift=drift * d) for name, x, s, d in parts}
