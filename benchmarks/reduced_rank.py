"""The tubular reactor estimated from five thermometers: here, by the dense filter, and in NumPy."""

import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

import fmu_observers as fo
from benchmarks.scale import ACTIVITY, PERIOD, tube_file, tube_rates
from benchmarks.scoreboard import Target, interleaved

NOISE, ROWS, FIRST_ROWS = 0.1, 40, 3
PRIORS = {
    "states": {
        "c[*]": fo.Prior(0.5, std=0.05, drift=1e-4),
        "T[*]": fo.Prior(340, std=1, drift=1e-2),
    },
    "unknowns": {"activity": fo.Prior(1, std=0.2)},
}


def thermometers(cells):
    return {f"T[{cells * fifth // 5}]": NOISE for fifth in range(1, 6)}


def measured(model, cells):
    truth = fo.simulate(model, PERIOD * (ROWS - 1), PERIOD, values={"activity": ACTIVITY})
    return truth[list(thermometers(cells))] + np.random.default_rng(0).normal(0, NOISE, (ROWS, 5))


def as_log(samples, cells):
    table = pd.DataFrame(samples.to_numpy(), columns=list(thermometers(cells)))
    return table.assign(time=PERIOD * np.arange(len(table)))


def by_numpy(cells, samples, rank=40, parts=8):
    """A reduced-rank EKF on cosines, with SciPy's BDF. What it truncates is lost."""
    x = ca.SX.sym("x", 2 * cells + 1)
    rates = ca.vertcat(tube_rates(x[:-1], x[-1], ca.vcat, ca.exp), 0)
    slopes = ca.Function("J", [x], [ca.jacobian(rates, x)])
    options = {"rtol": 1e-7, "atol": 1e-7, "jac": lambda _, z: slopes(z).sparse()}
    std = np.append(np.repeat([0.05, 1], cells), 0.2)
    waves = np.cos(np.pi * np.outer(np.arange(cells) + 0.5, np.arange(rank // 2)) / cells)
    basis = block_diag(*[waves / np.linalg.norm(waves, axis=0)] * 2, [[1]])
    h, gamma = PERIOD / parts, 1 - np.sqrt(0.5)
    noise = np.sqrt(h) * np.append(np.repeat([1e-4, 1e-2], cells), 0)[:, None] * basis[:, :-1]

    def predict(x, root):
        def derivative(_, z):
            return np.append(tube_rates(z[:-1], z[-1]), 0)

        end = solve_ivp(derivative, (0, PERIOD), x, "BDF", **options).y[:, -1]
        solve = splu(
            sparse.csc_array(sparse.eye(len(x)) - gamma * h * slopes((x + end) / 2).sparse())
        ).solve
        for _ in range(parts):
            root = np.hstack((root, noise))
            root = solve(root + (1 - gamma) / gamma * (solve(root) - root))
            scaled = root / std[:, None]
            root = root @ np.linalg.eigh(scaled.T @ scaled)[1][:, -rank:]
        return end, root

    def run():
        x, root, rows = np.append(np.repeat([0.5, 340], cells), 1), std[:, None] * basis, []
        for y in samples.to_numpy():
            x, root = predict(x, root) if rows else (x, root)
            for fifth, sample in enumerate(y, 1):
                seen = root[place := cells + cells * fifth // 5 - 1]
                variance = seen @ seen + NOISE**2
                gain = root @ seen / variance
                x = x + gain * (sample - x[place])
                root = root - np.outer(gain, seen) / (1 + NOISE / np.sqrt(variance))
            rows.append((x, np.linalg.norm(root, axis=1)))
        return np.array(rows)

    return run


def whole_run(observer, log):
    """With the choice of the directions, which a further run from the same inputs would keep."""
    observer._reduced._prepared_for = None
    return observer.run(log)


def against_dense(folder, cells, rank):
    """The estimates' distances from the dense filter's in its std, and the ratios of the stds."""
    with fo.load(tube_file(folder, cells)) as model:
        log, names = as_log(measured(model, cells), cells), [x.name for x in model.states]
        table, exact = (
            fo.EKF(model, thermometers(cells), rank=r, **PRIORS).run(log[:12])
            for r in (rank, 10**6)
        )
    names.append("activity")
    stds = [f"std({name})" for name in names]
    errors = np.abs(table[names] - exact[names]).to_numpy() / exact[stds].to_numpy()
    return errors, (table[stds] / exact[stds]).to_numpy()


def _peak_bytes(path, cells, samples):
    with fo.load(path) as model:
        fo.EKF(model, thermometers(cells), **PRIORS).run(as_log(samples, cells))
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def tube(folder, cells=500):
    small, large = tube_file(folder, cells), tube_file(folder, 10 * cells)
    with fo.load(small) as model, fo.load(large) as larger:
        samples = measured(model, cells)
        log, observer = as_log(samples, cells), fo.EKF(model, thermometers(cells), **PRIORS)
        wider = fo.EKF(larger, thermometers(10 * cells), **PRIORS)
        runs = {
            "NumPy at rank 40": by_numpy(cells, samples),
            "ekf": partial(whole_run, observer, log),
            "ekf, ten times the cells": partial(whole_run, wider, as_log(samples, 10 * cells)),
        }
        seconds = {name: spent / ROWS for name, spent in interleaved(runs, rounds=2).items()}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        peak = pool.submit(_peak_bytes, large, 10 * cells, samples[:FIRST_ROWS]).result()
    print(f"\nEstimating {2 * cells + 1:,} states at rank {observer.rank}{'ms a row':>20}")
    for name, spent in seconds.items():
        print(f"{name:<44}{1e3 * spent:>10.1f}")
    errors, ratios = against_dense(folder, cells // 5, observer.rank)
    ours = seconds["ekf"]
    growth = seconds["ekf, ten times the cells"] / ours
    return [
        Target("tube: NumPy at rank 40 / ekf", seconds["NumPy at rank 40"] / ours, least=3),
        Target("coarse tube: ekf from dense, in its std", errors[FIRST_ROWS:].max(), most=0.2),
        Target("coarse tube: least std / the dense filter's", ratios.min(), least=0.8),
        Target("coarse tube: greatest std / the dense filter's", ratios.max()),
        Target("tube: ekf, ten times the cells / as it is", growth, most=15),
        Target("tube: GB to estimate ten times the cells", peak / 1e9, most=2),
    ]
