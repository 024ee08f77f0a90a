"""The public models written again for SciPy, each from its physics and its parameters.

Each function takes the times and our first row, and gives columns by name. The first row serves
only for long lists of start values.
"""

import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve


def integrate(rate, start, times, breaks=()):
    """A row for each state. No step crosses a break, where `rate` may jump."""
    knots, found, x = sorted({*times, *(t for t in breaks if t < times[-1])}), {}, start
    found[knots[0]] = np.array(x, float)
    for a, b in itertools.pairwise(knots):
        within = lambda t, x, a=a, b=b: rate(min(max(t, a + 1e-10), b - 1e-10), x)  # noqa: E731
        x = found[b] = solve_ivp(within, (a, b), x, "LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
    return np.array([found[t] for t in times]).T


def named(names, rows):
    return dict(zip(names.split() if isinstance(names, str) else names, rows, strict=False))


def elements(pattern, count):
    return [pattern.format(k + 1) for k in range(count)]


def cooling(t, _):
    return {"T": 298.15 + 65 * np.exp(-0.7 * t / 0.12)}


def reactions(t, _):
    def rate(_, c):
        joining, poisoning = 0.1 * (c[0] * c[1] - c[2]), 10 * c[1] * c[2]
        return [-joining, -joining - poisoning, joining - poisoning]

    return named("C[1] C[2] C[3]", integrate(rate, [1, 1, 0], t))


def conduction(T):
    return np.diff(np.pad(T, 1, "edge"), 2)


def rod(t, _):
    section, surface = 3.14159e-2, 0.2 * 3.14159

    def rate(_, T):
        return (100 * section * conduction(T) - 2 * surface * (T - 300)) / (2 * section)

    return named(elements("T[{}]", 10), integrate(rate, np.linspace(200, 300, 10), t))


def segmented_rod(t, _):
    def rate(t, T):
        return (10.8 * conduction(T) - 0.27 * (T - 293.15) + 10 * (t > 0.5) * np.eye(10)[0]) / 0.03

    return named(elements("rod.capacitance[{}].T", 10), integrate(rate, [293.15] * 10, t, [0.5]))


def two_inertias(t, _):
    stiffness, damping = np.array([[11, -11], [-11, 16]]), np.array([[0.2, -0.2], [-0.2, 1.2]])
    forces = -np.hstack([stiffness, damping]) / [[0.4], [1]]
    A = np.vstack([np.eye(2, 4, 2), forces])
    return named("phi1 phi2 omega1 omega2", np.array([expm(A * one)[:, 1] for one in t]).T)


def sampled_speed(t, _):
    return {"omega1_measured": two_inertias(t // 0.125 * 0.125, _)["omega1"]}


def hysteresis(t, _):
    def at(time):
        T, target = 300, 285
        while (
            span := np.log((T - target) / ((end := 294 if target < 290 else 296) - target)) / 2
        ) < time:
            T, target, time = end, 582.5 - target, time - span
        return target + (T - target) * np.exp(-2 * time)

    return {"T": [at(one) for one in t]}


def heat_network(t, _):
    def rate(_, T):
        loss = (1.1 + 1 / (1 / 0.2 + 1 / 0.7)) * (T[0] - 298.15) + 0.8 * (T[0] - 300)
        return [(1.3 * (T[1] - T[0]) - loss) / 0.12, 1.3 * (T[0] - T[1]) / 0.32]

    return named("cap1.node.T cap2.node.T", integrate(rate, [363.15] * 2, t))


def proportional_heater(t, _):
    steady = (2 * 303.15 + 0.7 * 298.15) / 2.7
    return {"cap.node.T": steady + (363.15 - steady) * np.exp(-2.7 * t / 0.12)}


def triangle(t, _):
    height = lambda t: np.interp(t, [2, 4, 6], [0, 2, 0])  # noqa: E731
    return {"y": height(t), "z": integrate(lambda t, _: [height(t)], [0], t, [2, 4, 6])[0]}


def motor(t, _):
    def rate(t, T):
        loss, across = 100 if t % 600 < 360 else 1000, 10 * (T[0] - T[1])
        winding = loss * (1 + 3.03e-3 * (T[0] - 368.15)) - across
        return [winding / 2500, (500 + across - 25 * (T[1] - 293.15)) / 25000]

    breaks = [k * 600 + part for k in range(13) for part in (0, 360)]
    return named("winding.T core.T", integrate(rate, [293.15] * 2, t, breaks))


def chua(t, _):
    def rate(_, x):
        across = 0.565 * (x[1] - x[0])
        diode = -0.409091 * x[0] + (0.409091 - 0.757576) * np.clip(x[0], -1, 1)
        return [(across - diode) / 10, -(across + x[2]) / 100, (x[1] - 0.0125 * x[2]) / 18]

    return named("C1.v C2.v L.i", integrate(rate, [4, 0, 0], t))


def cooled_reactor(prefix, coolant):
    def rate(_, x):
        c, T = x
        reaction, dilution = 1.2e9 * c * np.exp(-8750 / T), 1 / 60000
        heat = 5e4 * reaction + 2 * 915.6 / 0.219 * (coolant - T)
        return [dilution * (1000 - c) - reaction, dilution * (350 - T) + heat / 239000]

    return lambda t, _: named([f"{prefix}c", f"{prefix}T"], integrate(rate, [1000, 350], t))


def wilson_volatility(x):
    first, second = x + 1.618147731 * (1 - x), 1 - x + 0.50253532 * x
    return 1.7 * second / first * np.exp(1.618147731 / first - 0.50253532 / second)


def column(feed, reflux_ratio, volatility=lambda _: 1.6):
    """32 stages, fed on the 17th, with half of the feed drawn at the top."""
    reflux, names = reflux_ratio * feed / 2, elements("x[{}]", 32)
    liquid = np.where(np.arange(31) < 16, reflux, reflux + feed)

    def rate(_, x):
        y = volatility(x) * x / (1 + (volatility(x) - 1) * x)
        downwards = np.r_[
            -feed / 2 * x[0], liquid * x[:-1] - (reflux + feed / 2) * y[1:], feed / 2 * x[-1]
        ]
        return (feed / 2 * np.eye(32)[16] - np.diff(downwards)) / np.r_[0.5, [0.25] * 30, 1]

    return lambda t, first: named(names, integrate(rate, first[names].tolist(), t))


def four_tanks(areas, holes, feeds, start):
    def rate(_, h):
        out = np.multiply(holes, np.sqrt(19.62 * h))
        return (np.r_[out[2:], 0, 0] - out + feeds) / areas

    return lambda t, _: named("x1 x2 x3 x4", integrate(rate, start, t))


def double_tank(t, _):
    drain = 3.1e-5 / 4.9e-3 * np.sqrt(19.62 * 6.25)

    def rate(_, h):
        return [
            2.1e-4 * 6.25 / 4.9e-3 * 0.2 - drain * h[0] ** 0.5,
            drain * (h[0] ** 0.5 - h[1] ** 0.5),
        ]

    return named("x1 x2", integrate(rate, [0, 1], t))


def _two_reactors(x, valve, cooling):
    flows = [100, 10 * np.sqrt(x[0] - x[3]), 10 * valve * np.sqrt(x[3])]
    found, upstream = [], (1, 350)
    for k, (V, c, T) in enumerate(np.reshape(x, (2, 3))):
        reaction, dilution = 7.2e10 * c * np.exp(-1e4 / T), flows[k] / V
        warming = dilution * (upstream[1] - T) + 200 * reaction - 48.1909 * cooling * (k == 0)
        found += [flows[k] - flows[k + 1], dilution * (upstream[0] - c) - reaction, warming]
        upstream = c, T
    return found


_REACTORS = ("V1", "CA1", "T1", "V2", "CA2", "T2")
_FILLED = (200, 0.03, 450, 100, 0.002, 450)


def two_reactors(t, _):
    return named(_REACTORS, integrate(lambda _, x: _two_reactors(x, 1, 1), _FILLED, t))


def stepped_reactors(t, _):
    def rate(t, x):
        return _two_reactors(x, *((1, 1) if t < 1 else (2, 0.5)))

    steady = fsolve(_two_reactors, _FILLED, (1, 1), xtol=1e-13)
    starts = {"two_CSTRs_Series": _FILLED, "two_CSTRs_stat_init": steady}
    return {
        f"{part}.{name}": row
        for part, start in starts.items()
        for name, row in named(_REACTORS, integrate(rate, start, t, [1])).items()
    }


def robertson(t, _):
    def rate(_, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    return named("y1 y2 y3", integrate(rate, [1, 0, 0], t))


def controlled_tanks(names, areas, levels):
    def rate(t, x):
        error = levels - x[: len(areas)]
        out = np.clip(-0.1 * (error + x[len(areas) :]), 0, 10)
        return np.r_[-np.diff(np.r_[0.06 if t > 150 else 0.02, out]) / areas, error / 10]

    return lambda t, _: named(names, integrate(rate, [0] * 2 * len(areas), t, [150]))


def sampled_tank(t, _):
    levels, integral = [0.0], 0.0
    for k in range(round(t[-1] * 10) + 1):
        error = 0.25 - levels[-1]
        integral += error / 100
        out = np.clip(-0.1 * (error + integral), 0, 10)
        levels.append(levels[-1] + 0.1 * ((0.06 if k >= 1500 else 0.02) - out))
    return {"tank.h": np.interp(t, np.arange(len(levels)) / 10, levels)}


def closed_volume(t, _):
    return {"P": 1.19 * 287 * 293 + 0 * t}


def filled_volume(t, _):
    return {"P": (1.19 + 0.09 * t) * 287 * 293}


def adiabatic_volume(t, _):
    def rate(t, T):
        energy = 209058 + 717 * (T - 293)
        return (0.1 * (300190 - energy) - 0.01 * 287 * T) / (717 * (1.19 + 0.09 * t))

    return {"T": integrate(rate, [293], t)[0]}


def batch(t, _):
    def rate(_, x):
        uptake = 0.5 * x[0] / (x[0] + 0.1) * x[1]
        return [-uptake, uptake / 2, 0.04 * uptake + 0.03 * x[1]]

    end = brentq(lambda time: integrate(rate, [10, 2, 0], [0, time])[0, 1] - 1, 1, 5, xtol=1e-10)
    found = named(("bioreactor.S", "bioreactor.X", "bioreactor.P"), integrate(rate, [10, 2, 0], t))
    return found | {"monitor.time_final": end * (t > end), "monitor.X_final": 6.5 * (t > end)}


def open_tanks(t, _):
    def rate(_, h):
        return -np.diff(np.r_[2, 0.8 * np.sqrt(np.maximum(h, 0))]) / 4

    return named("tank1.height tank11.height", integrate(rate, [0, 0], t))


def limited_pid(target, measured, state, gain, Ti, low, high, Td=0.0):
    """The output, and the rates of the integral and of the derivative's filter."""
    error, slope = target - measured, (-measured - state[1]) / (Td / 5) if Td else 0
    wanted = gain * (error + state[0] + Td * slope)
    output = np.clip(wanted, low, high)
    return output, [(error + (output - wanted) / (0.9 * gain)) / Ti, slope]


def pi_tank(t, _):
    def rate(_, x):
        inflow, rates = limited_pid(2, x[0], x[1:], 1, 13.2, 0, 5)
        return [(inflow - 0.7 * np.sqrt(max(x[0], 0))) / 4, *rates]

    return {"tank1.height": integrate(rate, [0, 0, 0], t)[0]}


def cascade_with_relay(t, _):
    def controls(x):
        return (
            limited_pid(25, x[1], x[2:4], 10, 150, 5, 30),
            limited_pid(25, x[1], x[4:6], 10, 150, 5, 30, 10),
        )

    def rate(_, x, is_open):
        (level, outer), (_, side) = controls(x)
        inflow, inner = limited_pid(level, x[0], x[6:], 1000, 100, 0, 4, 1)
        first, second = np.sqrt(np.maximum(x[:2], 0)) * [0.7, is_open]
        return [(inflow - first) / 4, (first - second) / 4, *outer, *side, *inner]

    def flips(_, x, is_open):
        return controls(x)[1][0] - x[1] - (1 if is_open else -1)

    flips.terminal = True
    time, x, is_open, rows = 0, np.zeros(8), False, []
    while len(rows) < len(t):
        options = {"events": flips, "args": (is_open,), "rtol": 1e-10, "atol": 1e-12}
        part = solve_ivp(rate, (time, t[-1]), x, "LSODA", dense_output=True, **options)
        time, x, is_open = part.t[-1], part.y[:, -1], not is_open
        rows += [part.sol(one) for one in t[len(rows) :] if one <= time]
    return named("tank1.height Tank11.height", np.transpose(rows))


def benzene_toluene_flash(t, _):
    constants = np.array(
        [[88.368, -6712.9, -10.022, 7.694e-6], [32.89891, -5013.81, -1.348918, -1.869928e-6]]
    )
    K = np.exp(constants @ [1, 1 / 368, np.log(368), 368**2]) / 101325
    liquid = (1 - K[1]) / (K[0] - K[1])
    vapour = 100 * (0.5 - liquid) / (liquid * (K[0] - 1))
    return {"B1.x_pc[2,1]": liquid + 0 * t, "B1.F_p[3]": vapour + 0 * t}
