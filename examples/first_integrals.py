"""Six systems whose first integrals drift under SciPy's RK45, and stay under the observer method.

They are those of Busvelle, Kharab, Maciejewski and Strelcyn, "Numerical Integration of
Differential Equations in the Presence of First Integrals: Observer Method".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from fmu_observers import keep_integrals

TOLERANCE = 1e-6


class Problem(NamedTuple):
    rhs: Callable
    integrals: Callable
    start: list[float]
    stop: float
    settings: dict
    wrap: Callable = lambda x: x  # applied about once per unit of time


def planar_kepler(t, x):
    r, p = x
    return [p, 1 / r**3 - 1 / r**2]


def planar_energy(x):
    r, p = x.tolist()
    return [(p**2 + 1 / r**2) / 2 - 1 / r]


def oscillators(t, x):
    return [x[2], x[3], -x[0], -x[1]]


def oscillator_energies(x):
    q1, q2, p1, p2 = x.tolist()
    return [(q1**2 + p1**2) / 2, (q1**2 + p1**2 + q2**2 + p2**2) / 2]


MU = 4 * math.pi**2  # an orbit with a semi-major axis of 1 takes one unit of time
# The pericentre for e = 0.8, Ω = ω = π/2 and i = π/4.
PERICENTRE = [-0.2 / math.sqrt(2), 0, 0.2 / math.sqrt(2), 0, -3 * math.sqrt(MU), 0]


def spatial_kepler(t, x):
    q1, q2, q3, *p = x.tolist()
    pull = -MU / math.hypot(q1, q2, q3) ** 3
    return [*p, pull * q1, pull * q2, pull * q3]


def energy_and_momentum(x):
    q1, q2, q3, p1, p2, p3 = x.tolist()
    r, v = math.hypot(q1, q2, q3), math.hypot(p1, p2, p3)
    return [v**2 / 2 - MU / r, (r * v) ** 2 - (q1 * p1 + q2 * p2 + q3 * p3) ** 2]


OMEGA = 2 * math.pi


def gavrilov_shilnikov(t, x):
    q1, q2, p1, p2 = x.tolist()
    well = p1**2 + p2**2 - 1
    return [well * p1 - OMEGA * q2, well * p2 + OMEGA * q1, -OMEGA * p2 - q1, OMEGA * p1 - q2]


def gavrilov_integrals(x):
    q1, q2, p1, p2 = x.tolist()
    spin, p = q1 * p2 - q2 * p1, p1**2 + p2**2
    return [OMEGA * spin - p / 2 + (q1**2 + q2**2) / 2 + p**2 / 4, spin]


LAMBDA = np.array([1.0, 5, 2, 1, 3, 4])
# A point of the paper's level (1, 15, 25), on its surface of section.
_SUM, _DIFFERENCE = math.sqrt(8 + 2 * (1 - math.sqrt(5))), math.sqrt(8 - 2 * (1 - math.sqrt(5)))
SO4_START = [(_SUM + _DIFFERENCE) / 2, 0, math.sqrt(5), (_SUM - _DIFFERENCE) / 2, 1, 1]


def euler_so4(t, x):
    x1, x2, x3, x4, x5, x6 = x.tolist()
    l1, l2, l3, l4, l5, l6 = LAMBDA.tolist()
    return [
        (l3 - l2) * x2 * x3 + (l6 - l5) * x5 * x6,
        (l1 - l3) * x1 * x3 + (l4 - l6) * x4 * x6,
        (l2 - l1) * x1 * x2 + (l5 - l4) * x4 * x5,
        (l3 - l5) * x3 * x5 + (l6 - l2) * x2 * x6,
        (l4 - l3) * x3 * x4 + (l1 - l6) * x1 * x6,
        (l2 - l4) * x2 * x4 + (l5 - l1) * x1 * x5,
    ]


def so4_integrals(x):
    return [x[:3].dot(x[3:]), x.dot(x), LAMBDA.dot(x * x)]


def geodesic(t, x):
    q1, q2, p1, p2 = x.tolist()
    gap, p = 1 - q1**2 - q2**2, p1**2 + p2**2
    return [gap**2 * p1 / 2, gap**2 * p2 / 2, gap * p * q1, gap * p * q2]


def geodesic_energy(x):
    q1, q2, p1, p2 = x.tolist()
    return [(1 - q1**2 - q2**2) ** 2 * (p1**2 + p2**2) / 4]


def into_octagon(x):
    """The same point of the surface of genus 2, in the octagon that stands for it in the disc."""
    q, p = complex(*x[:2]), complex(*x[2:])
    shift = math.sqrt(2 * math.sqrt(2) - 2)  # takes a side of the octagon to the opposite one
    while True:
        turn = np.exp(1j * math.pi / 4 * round(np.angle(q) / (math.pi / 4)))
        z = q / turn
        image = (z - shift) / (1 - shift * z)
        if abs(image) >= abs(z):
            return np.array([q.real, q.imag, p.real, p.imag])
        q, p = image * turn, p / np.conj((1 - shift**2) / (1 - shift * z) ** 2)


PROBLEMS = {
    "planar Kepler": Problem(planar_kepler, planar_energy, [1, math.sqrt(0.2)], 500, {}),
    "double oscillator": Problem(
        oscillators, oscillator_energies, [math.sqrt(3), math.sqrt(0.8), 0, 0], 200, {}
    ),
    "spatial Kepler": Problem(
        spatial_kepler, energy_and_momentum, PERICENTRE, 200, {"form": "normalised"}
    ),
    # Near the homoclinic loop, but off it: the integrals are dependent at its end.
    "Gavrilov-Shil'nikov": Problem(
        gavrilov_shilnikov, gavrilov_integrals, [0.1, 0, 0, math.sqrt(2)], 60, {"gain": 10}
    ),
    "Euler on so(4)": Problem(euler_so4, so4_integrals, SO4_START, 60, {"gain": 10}),
    "geodesic flow": Problem(geodesic, geodesic_energy, [0.1, 0.2, 2, 0.7], 300, {}, into_octagon),
}


def errors(problem: Problem, kept: bool) -> np.ndarray:
    """The largest error of each integral in the first tenth of the run, and in all of it."""
    x = np.array(problem.start, dtype=float)
    level, rhs = np.array(problem.integrals(x)), problem.rhs
    if kept:
        rhs = keep_integrals(rhs, problem.integrals, level, **problem.settings)
    legs = int(problem.stop) if problem.wrap is into_octagon else 10
    worst = []
    for _ in range(legs):
        path = solve_ivp(rhs, (0, problem.stop / legs), x, rtol=TOLERANCE, atol=TOLERANCE).y.T
        worst.append(np.abs([problem.integrals(point) for point in path] - level).max(axis=0))
        x = problem.wrap(path[-1])
    return np.array([np.max(worst[: legs // 10], axis=0), np.max(worst, axis=0)])


def main() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    print(f"{'':26}{'plain RK45':>20}{'observer method':>20}")
    print(f"{'largest error':26}" + f"{'in 1/10':>10}{'in all':>10}" * 2)
    results = {}
    for name, problem in PROBLEMS.items():
        results[name] = errors(problem, kept=False), errors(problem, kept=True)
        for index, row in enumerate(np.vstack(results[name]).T, 1):
            print(f"{name:22}H{index}  " + "".join(f"{error:10.1e}" for error in row))
    return results


if __name__ == "__main__":
    main()
