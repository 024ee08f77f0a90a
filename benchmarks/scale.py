"""A stiff tubular reactor of 1,000 and of 10,000 states, simulated here and by SciPy."""

import gc
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import fmu_observers as fo
from benchmarks import cases
from benchmarks.scoreboard import Target, interleaved
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.models.model import Layout
from fmu_observers.study.jobs.simulate import TOLERANCE

PERIOD, ROWS, ACTIVITY = 10, 12, 0.8
NO_INPUTS = np.zeros(0)


def tube_file(folder, cells):
    source = Path(__file__).with_name("tube.mo").read_text()
    path = folder / f"Tube{cells}.mo"
    path.write_text(source.replace("n = 500", f"n = {cells}"))
    return path


def tube_rates(x, activity, join=np.hstack, exp=np.exp):
    """The derivatives of the concentrations and then the temperatures, in NumPy or CasADi."""
    cells = x.shape[0] // 2

    def transport(z, inlet):
        rise = z[1:] - z[:-1]
        dispersion = 2e-4 * cells**2 * (join([rise, 0]) - join([0, rise]))
        return dispersion - 0.01 * cells * join([z[0] - inlet, rise])

    c, T = x[:cells], x[cells:]
    r = activity * 2.5e4 * exp(-5000 / T) * c
    return join([transport(c, 1) - r, transport(T, 340) + 60 * r - 0.02 * (T - 340)])


def by_scipy(cells, tolerance=1e-7):
    """BDF, started again at each row, with NumPy's derivatives and CasADi's sparse Jacobian."""
    x = ca.SX.sym("x", 2 * cells)
    slopes = ca.Function("J", [x], [ca.jacobian(tube_rates(x, ACTIVITY, ca.vcat, ca.exp), x)])
    options = {"rtol": tolerance, "atol": tolerance, "jac": lambda _, z: slopes(z).sparse()}

    def run():
        rows = [np.repeat([0.5, 340], cells)]
        for _ in range(ROWS - 1):
            solved = solve_ivp(
                lambda _, z: tube_rates(z, ACTIVITY), (0, PERIOD), rows[-1], "BDF", **options
            )
            rows.append(solved.y[:, -1])
        return np.array(rows)

    return run


def simulation(model):
    """The rows of `simulate`, at its tolerance, without its set-up."""
    states = [state.name for state in model.states]
    layout = Layout(reported=states, values={"activity": ACTIVITY}, tolerance=TOLERANCE)
    started = model.simulation(layout, NO_INPUTS)

    def run():
        rows = [started.start(NO_INPUTS, 0).read(NO_INPUTS)]
        for _ in range(ROWS - 1):
            started.advance(NO_INPUTS, PERIOD)
            rows.append(started.read(NO_INPUTS))
        return np.array(rows)

    return run


def directions(model, count=40, afresh=False):
    """The model's share of a filter of that rank: each row moves on the last row's directions.

    Directions that start `afresh` do not fit the inlet, and a finer grid resolves more of that.
    """
    system = accelerated(model.system(Layout(unknowns={"activity": 0})))
    cells = len(model.states) // 2
    waves = np.cos(np.pi * np.outer(np.arange(cells) + 0.5, np.arange(count // 2)) / cells)
    root = np.vstack([np.kron(np.diag([0.05, 1]), waves), np.full(count, 0.2)])

    def run():
        x, moved = system.start(NO_INPUTS, 0), root
        for row in range(ROWS - 1):
            moving = root if afresh else moved
            x, moved = system.tangent(x, NO_INPUTS, row * PERIOD, PERIOD, moving, keep=True)

    return run


def _loading(path):
    """Processor seconds and peak bytes to compile, load and run, in a process of its own."""
    with fo.load(path) as model:
        simulation(model)()
        directions(model)()
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = max(usage.ru_maxrss for usage in usages) * 1024
    return sum(usage.ru_utime + usage.ru_stime for usage in usages), peak


def tube(folder, cells=500):
    small, large = tube_file(folder, cells), tube_file(folder, 10 * cells)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        loading, peak = pool.submit(_loading, large).result()
    with (
        fo.load(small) as model,
        fo.load(large) as larger,
        fo.load(cases.opaque_copy(model, folder / "opaque.fmu", ["CoSimulation"])) as opaque,
    ):
        began = time.process_time()
        opaque.describe()
        probing = time.process_time() - began
        runs = {
            "SciPy's BDF": by_scipy(cells),
            "simulate": simulation(model),
            "simulate, opaque FMU": simulation(opaque),
            "simulate, with set-up": partial(
                fo.simulate, model, PERIOD * (ROWS - 1), PERIOD, values={"activity": ACTIVITY}
            ),
            "simulate, ten times the cells": simulation(larger),
            "40 directions": directions(model),
            "40 directions, ten times the cells": directions(larger),
            "40 new directions": directions(model, afresh=True),
            "40 new directions, ten times the cells": directions(larger, afresh=True),
        }
        exact = by_scipy(cells, 1e-11)()
        errors = {name: np.abs(runs[name]() / exact - 1).max() for name in list(runs)[:3]}
        gc.freeze()  # else each collection walks the larger model's variables
        seconds = interleaved(runs, rounds=3)
        gc.unfreeze()
    print(f"\nThe tube of {2 * cells:,} states{'ms a row':>30}  relative error")
    for name, spent in seconds.items():
        error = f"{errors[name]:>10.0e}" if name in errors else ""
        print(f"{name:<44}{1e3 * spent / (ROWS - 1):>10.2f}{error}")
    print(f"Probing the opaque FMU: {probing:.1f} s. The larger one's first run: {loading:.0f} s.")
    peer = seconds["SciPy's BDF"]
    return [
        Target("tube: SciPy's BDF / simulate", peer / seconds["simulate"], least=3),
        Target("tube: SciPy's BDF / simulate, opaque FMU", peer / seconds["simulate, opaque FMU"]),
        *(
            Target(
                f"tube: {name}, ten times the cells / as it is",
                seconds[f"{name}, ten times the cells"] / seconds[name],
                most=most,
            )
            for name, most in {
                "simulate": 15,
                "40 directions": 15,
                "40 new directions": None,
            }.items()
        ),
        Target("tube: GB to compile, load and run ten times the cells", peak / 1e9, most=2),
    ]
