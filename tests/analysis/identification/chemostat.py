"""Logs of a Haldane chemostat, integrated by SciPy, and studies on them."""

import warnings

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import fmu_observers as fo

BOTH = "s = 0.01\nx = 0.01"
UNKNOWN = "mu = { function_of = 's', std = 0.03, drift = 0.004 }"


def haldane(s):
    return 0.15 * s / (2 + s + 0.5 * s**2)


def swings(t):
    return np.where(t // 40 % 2, 0.01, 0.08)


def record(folder, dilution=swings, stop=160, step=1.0, start=(2, 3), law=haldane, seed=0):
    def slope(z, t, D):
        growth = law(z[0]) * z[1]
        return [D * (5 - z[0]) - growth, growth - D * z[1]]

    times = np.arange(0, stop + step / 2, step)
    rows, D = [start], dilution(times)
    for held in D[:-1]:
        rows.append(odeint(slope, rows[-1], [0, step], (held,), rtol=1e-9)[-1])
    noisy = rows + np.random.default_rng(seed).normal(0, 0.01, (len(rows), 2))
    log = pd.DataFrame({"time": times, "D": D, "s": noisy[:, 0], "x": noisy[:, 1]})
    log.to_csv(folder / "data.csv", index=False)
    return log


def study(folder, sensors=BOTH, unknowns=UNKNOWN, more="", model="chemostat"):
    (folder / "study.toml").write_text(
        f"model = '{model}'\ndata = 'data.csv'\ntime_unit = 'h'\n[measurements]\n{sensors}\n"
        f"[unknowns]\n{unknowns}\n{more}\n"
    )
    return folder / "study.toml"


def estimate(*arguments, **settings):
    with warnings.catch_warnings(action="ignore"):
        return fo.Study.load(study(*arguments, **settings)).estimate()


def errors(law, true=haldane):
    """The largest relative error, and the largest in standard deviations."""
    error = np.abs(law(law.grid) - true(law.grid))
    return np.nanmax(error / true(law.grid)), np.nanmax(error / law.std(law.grid))
