"""The durations of a given sequence of arcs that cost least, by collocation on each arc."""

import casadi as ca
import numpy as np
from scipy.signal import find_peaks

from fmu_observers.common.errors import RunError
from fmu_observers.control.optimal.pontryagin.arcs import Arc, Boundary, merged, with_touches
from fmu_observers.control.optimal.statement import Statement
from fmu_observers.control.optimal.trajectory import Solution

ELEMENTS, DEGREE = 12, 5
# An arc shorter than this share of the whole is none.
NO_LENGTH = 1e-6
# As shares of a limit's size: by how much a node may pass it, and how near it is a touch.
LEEWAY, TOUCHING = 1e-6, 1e-5
_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-10, "mu_init": 1e-6, "bound_relax_factor": 0}


def best_durations(problem: Statement, arcs: list[Arc], guess: Solution) -> list[Arc]:
    """The arcs with their best durations, without those that have none.

    Limits first hold at every node. That shows where they are touched, which is then made exact.
    """
    while True:
        arcs, touches = _solved(problem, arcs, guess, at_nodes=True)
        kept = [arc for arc in arcs if arc.duration > NO_LENGTH * guess.duration]
        if len(kept) == len(arcs):
            return _solved(problem, with_touches(arcs, touches), guess, at_nodes=False)[0]
        arcs = merged(kept)


def _solved(
    problem: Statement, arcs: list[Arc], guess: Solution, *, at_nodes: bool
) -> tuple[list[Arc], list[tuple[float, Boundary]]]:
    nlp, span, columns = ca.Opti(), guess.duration, dict(guess.columns)
    sizes, u = problem.sizes(columns), problem.symbolic.u
    scale = np.array([sizes[name] for name in problem.states])
    points = ca.collocation_points(DEGREE, "radau")
    slopes, _, quadrature = ca.collocation_coeff(points)
    shares = nlp.variable(len(arcs))
    nlp.subject_to(shares >= 0)
    nlp.set_initial(shares, [arc.duration / span for arc in arcs])
    t, guessed, x, cost = ca.MX(0), 0.0, ca.MX(problem.start), ca.MX(0)

    scales = [formula.scale(columns, sizes) for formula in problem.path]
    path = ca.vertcat(ca.SX(0, 1), *map(problem.expression, problem.path)) / ca.DM(scales)
    times, excesses = [], []

    def at(expression: ca.SX, arc: Arc) -> ca.MX:
        return problem.function(ca.substitute(expression, u, arc.input))(t, x, 0)

    for k, arc in enumerate(arcs):
        if arc.boundary and k:
            for order, derivative in enumerate(arc.boundary.derivatives):
                nlp.subject_to(at(derivative, arc) * span**order / arc.boundary.scale == 0)
        parts = [problem.symbolic.f, problem.expression(problem.running), path]
        rates = problem.function(*ca.substitute(parts, [u], [arc.input])).map(DEGREE)
        h = shares[k] * span / ELEMENTS
        for _ in range(ELEMENTS):
            nodes = nlp.variable(len(scale), DEGREE)
            when = guessed + arc.duration / ELEMENTS * np.array(points)
            found = [np.interp(when, guess["time"], guess[name]) for name in problem.states]
            nlp.set_initial(nodes, np.array(found) / scale[:, None])
            times.append(t + h * ca.DM(points).T)
            f, running, excess = rates(times[-1], ca.diag(scale) @ nodes, 0)
            nlp.subject_to(ca.horzcat(x / scale, nodes) @ slopes == h * ca.diag(1 / scale) @ f)
            own = [arc.boundary is not None and arc.boundary.formula is c for c in problem.path]
            excesses.append(ca.if_else(ca.repmat(ca.DM(own), 1, DEGREE), np.nan, excess))
            if at_nodes:
                _keep(nlp, ca.vec(excess[[i for i, on in enumerate(own) if not on], :]) <= LEEWAY)
            cost += h * running @ quadrature
            t, guessed, x = t + h, when[-1], nodes[:, -1] * scale
        if arc.boundary:
            _keep(nlp, at(arc.input, arc) >= problem.low[0])
            _keep(nlp, at(arc.input, arc) <= problem.high[0])
        if arc.touches:
            for order, derivative in enumerate(arc.touches.derivatives):
                value = at(derivative, arc) * span**order / arc.touches.scale
                nlp.subject_to(value == 0 if order else value <= 0)
    last = arcs[-1]
    followed = last.boundary and last.boundary.formula
    for formula in (*problem.target, *(c for c in problem.path if c is not followed)):
        value = at(problem.expression(formula), last) / formula.scale(columns, sizes)
        nlp.subject_to(value == 0 if formula.equality else value <= 0)
    nlp.subject_to(nlp.bounded(problem.shortest / span, ca.sum1(shares), problem.longest / span))
    nlp.minimize((cost + at(problem.expression(problem.final), last)) / (abs(guess.cost) or 1))
    nlp.solver(
        "ipopt",
        {"print_time": False, "expand": True, "show_eval_warnings": False},
        _OPTIONS | {"max_iter": 300},
    )
    try:
        value = nlp.solve().value
    except RuntimeError:
        raise RunError(
            "No switching times were found for the arcs that this solution suggests. Solve with "
            "more `intervals`, so that its short arcs show."
        ) from None
    durations = span * np.atleast_1d(value(shares))
    moved = [arc._replace(duration=float(d)) for arc, d in zip(arcs, durations, strict=True)]
    when = value(ca.horzcat(*times))
    rows = np.reshape(value(ca.horzcat(*excesses)), (len(scales), len(when)))
    return moved, [
        (float(when[k]), Boundary.of(problem, formula, size))
        for formula, size, row in zip(problem.path, scales, rows, strict=True)
        for k in find_peaks(np.nan_to_num(row, nan=1.0), height=-TOUCHING, prominence=TOUCHING)[0]
        if not np.isnan(row[k])
    ]


def _keep(nlp: ca.Opti, inequality: ca.MX) -> None:
    if ca.symvar(inequality):
        nlp.subject_to(inequality)
