"""Problems on which filters are known to fail, and plants whose sensors have faults.

The truth comes from Runge-Kutta steps in NumPy, with the process noise that the study states.
The models are the usual ones of their names; the priors and noise levels are set here.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

FUNCTIONS = {"exp": np.exp, "sin": np.sin, "sqrt": np.sqrt, "atan": np.arctan}


@dataclass(frozen=True)
class State:
    """`true` is the plant's start; without it, that is drawn from the prior."""

    rate: str
    start: float
    std: float
    drift: float = 0.0
    true: float | None = None
    min: float | None = None


@dataclass(frozen=True)
class Plant:
    """`sensors` gives each a formula and a `std`. A `fault` is one of `FAULTS`."""

    states: dict[str, State]
    sensors: dict[str, tuple[str, float]]
    period: float
    rows: int
    substeps: int = 10
    fault: str = ""

    def modelica(self):
        states = [f"Real {n}(start = {s.start});" for n, s in self.states.items()]
        rates = [f"der({n}) = {s.rate};" for n, s in self.states.items()]
        outputs = [f"output Real {name};" for name in self.sensors]
        formulas = [f"{name} = {formula};" for name, (formula, _) in self.sensors.items()]
        return "\n".join(
            ["model Hard", *states, *outputs, "equation", *rates, *formulas, "end Hard;"]
        )

    def study(self, model, kind):
        gate = ", gate = 4" * (self.fault == "gated step")
        lines = [f"model = '{model}'", "[measurements]"]
        lines += [f"{name} = {{ std = {std}{gate} }}" for name, (_, std) in self.sensors.items()]
        lines.append("[states]")
        for name, s in self.states.items():
            low = "" if s.min is None else f", min = {s.min}"
            lines.append(f"{name} = {{ start = {s.start}, std = {s.std}, drift = {s.drift}{low} }}")
        lines += ["[observer]", f"kind = '{kind}'"]
        if kind == "bank":  # not every model has a time constant at its start
            lines.append(f"lifetime = {self.period * self.rows / 4}")
        return "\n".join(lines)

    def records(self, seeds):
        """A (log, truth) for each seed. The truth has a column for each state and sensor."""
        randoms = [np.random.default_rng([seed, self.rows]) for seed in seeds]
        truths = self._truths(randoms)
        for random, truth in zip(randoms, truths.transpose(2, 0, 1), strict=True):
            clean = self._evaluate([formula for formula, _ in self.sensors.values()])(truth.T).T
            stds = np.array([std for _, std in self.sensors.values()])
            samples = FAULTS[self.fault](
                random, clean, stds * random.normal(size=clean.shape), stds
            )
            log = pd.DataFrame(samples, columns=list(self.sensors))
            yield (
                log.assign(time=self.period * np.arange(self.rows)),
                pd.DataFrame(np.hstack((truth, clean)), columns=[*self.states, *self.sensors]),
            )

    def _evaluate(self, formulas):
        parts = ", ".join(f"{f} + 0*{next(iter(self.states))}" for f in formulas).replace("^", "**")
        function = eval(f"lambda {', '.join(self.states)}: [{parts}]", dict(FUNCTIONS))
        return lambda x: np.array(function(*x))

    def _truths(self, randoms):
        """By row, state and seed."""
        states, h = list(self.states.values()), self.period / self.substeps
        rate = self._evaluate([state.rate for state in states])
        x = np.array([[_start(state, random) for random in randoms] for state in states])
        drift, rows = np.array([[state.drift * np.sqrt(h)] for state in states]), []
        steps = [random.integers(self.rows // 2, self.rows * 3 // 4) for random in randoms]
        for row in range(self.rows):
            rows.append(x)
            kicks = np.stack([r.normal(size=(self.substeps, len(x))) for r in randoms], axis=-1)
            for kick in kicks:
                a = rate(x)
                b = rate(x + h / 2 * a)
                c = rate(x + h / 2 * b)
                x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c)) + drift * kick
            if self.fault.endswith("step"):  # in the last state, which is a disturbance
                x[-1] += states[-1].std * np.equal(steps, row)
        return np.array(rows)


def _start(state, random):
    drawn = state.start + state.std * random.normal()
    if state.true is not None:
        return state.true
    return drawn if state.min is None else state.min + abs(drawn - state.min)


def _frozen(random, clean, noise, stds):
    samples, rows = clean + noise, len(clean)
    first = random.integers(rows // 2, rows * 3 // 4)
    samples[first : first + random.integers(rows // 8, rows // 2)] = samples[first]
    return samples


def _filled(random, clean, noise, stds):
    every = random.integers(4, 20)
    return (clean + noise)[np.arange(len(clean)) // every * every]


def _interpolated(random, clean, noise, stds):
    rows, kept = np.arange(len(clean)), slice(None, None, random.integers(4, 20))
    return np.column_stack([np.interp(rows, rows[kept], y[kept]) for y in (clean + noise).T])


def _spike(random, clean, noise, stds):
    noise[random.integers(len(clean) // 2, len(clean) * 3 // 4)] = stds * random.uniform(30, 300)
    return clean + noise


def _shared(random, clean, noise, stds):
    return clean + np.sqrt(0.1) * noise + np.sqrt(0.9) * stds * random.normal(size=(len(clean), 1))


def _coarse(random, clean, noise, stds):
    """No fault: the stated `std` is that of rounding to these steps."""
    return 3 * stds * np.round((clean + noise / 2) / (3 * stds))


FAULTS = {
    **dict.fromkeys(("", "step", "gated step"), lambda _, clean, noise, stds: clean + noise),
    "frozen": _frozen,
    "filled": _filled,
    "interpolated": _interpolated,
    "spike": _spike,
    "shared noise": _shared,
    "coarse": _coarse,
}
HARMLESS = ("", "coarse")


def with_faults(name, plant):
    """The plant with each fault. Shared noise needs copies of its first sensor."""
    copies = {f"probe{i}": next(iter(plant.sensors.values())) for i in range(12)}
    return {
        f"{name}, {fault or 'no fault'}": replace(
            plant, fault=fault, sensors=copies if fault == "shared noise" else plant.sensors
        )
        for fault in FAULTS
    }


_IGNITION = "7.2e10*exp(-8750/T)*c"
_R1, _R2 = "(0.5*A - 0.05*B*C)", "(0.2*B^2 - 0.01*C)"
_PRESSURE = {"P": ("32.84*(A + B + C)", 0.25)}
_GROWTH = "mu*s/(0.5 + s)*x"

# The thresholds of the checks were chosen on these.
CHOSEN_ON = {
    "Haseltine-Rawlings 2A = B": Plant(
        {
            "A": State("-0.32*A^2", 0.1, 6, 0.001, true=3, min=0),
            "B": State("0.16*A^2", 4.5, 6, 0.001, true=1, min=0),
        },
        {"P": ("A + B", 0.1)}, 0.1, 100,
    ),
    "falling body": Plant(
        {
            "h": State("-v", 3e5, 1e3, true=3e5),
            "v": State("-exp(-5e-5*h)*v^2*b", 2e4, 2e3, true=2e4),
            "b": State("0", 3e-5, 1e-2, true=1e-3, min=0),
        },
        {"range": ("sqrt(1e10 + (h - 1e5)^2)", 100)}, 1, 61, 64,
    ),
    "stiff Van der Pol": Plant(
        {"x1": State("x2", 2, 0.3), "x2": State("1000*((1 - x1^2)*x2 - x1)", 0, 0.3, 1)},
        {"y": ("x1 + x2", 0.2)}, 0.2, 31, 3000,
    ),
    "Lorenz": Plant(
        {
            "x": State("10*(y - x)", 1, 5, 0.1),
            "y": State("x*(28 - z) - y", 1, 5, 0.1),
            "z": State("x*y - 8/3*z", 25, 5, 0.1),
        },
        {"seen": ("x", 2)}, 0.25, 80, 50,
    ),
    "igniting CSTR": Plant(
        {
            "c": State(f"1 - c - {_IGNITION}", 0.8, 0.1, 0.005, min=0),
            "T": State(f"350 - T + 209*{_IGNITION} + 2.09*(305 - T)", 330, 10, 0.5),
        },
        {"seen": ("T", 3)}, 0.25, 60, 250,
    ),
    **with_faults(
        "heater",
        Plant(
            {
                "T": State("0.2*(H - T)", 0, 1, 0.01),
                "H": State("0.1*(q - H)", 0, 1, 0.02),
                "q": State("0", 0, 1, 0.005),
            },
            {"seen": ("T", 0.1)}, 1, 240, 2,
        ),
    ),
}  # fmt: skip

HELD_OUT = {
    "Haseltine-Rawlings batch": Plant(
        {
            "A": State(f"-{_R1}", 0, 0.5, 0.002, true=0.5, min=0),
            "B": State(f"{_R1} - 2*{_R2}", 0, 0.5, 0.002, true=0.05, min=0),
            "C": State(f"{_R1} + {_R2}", 4, 0.5, 0.002, true=0, min=0),
        },
        _PRESSURE, 0.25, 120,
    ),
    "Haseltine-Rawlings CSTR": Plant(
        {
            "A": State(f"0.01*(0.5 - A) - {_R1}", 0, 4, 0.002, true=0.5, min=0),
            "B": State(f"0.01*(0.05 - B) + {_R1} - 2*{_R2}", 0, 4, 0.002, true=0.05, min=0),
            "C": State(f"-0.01*C + {_R1} + {_R2}", 3.5, 4, 0.002, true=0, min=0),
        },
        _PRESSURE, 0.25, 120,
    ),
    "pendulum": Plant(
        {"a": State("w", 1.5, 0.8), "w": State("-9.81*sin(a)", 0, 1.5, 0.1)},
        {"seen": ("sin(a)", 0.3)}, 0.1, 100,
    ),
    "bearings only": Plant(
        {
            "x": State("vx", 8, 3, min=1),
            "y": State("vy", 4, 1),
            "vx": State("0", 0.05, 0.02, 1e-4),
            "vy": State("0", -0.1, 0.05, 1e-4),
            "t": State("1", 0, 0),
        },
        {"bearing": ("atan((y - 3*sin(0.1*t))/x)", 0.005)}, 1, 60, 1,
    ),
    "Lotka-Volterra": Plant(
        {
            "x": State("x*(1.5 - y)", 2, 0.7, true=1.5, min=0),
            "y": State("y*(x - c)", 2, 1, true=1, min=0),
            "c": State("0", 2, 1, true=3),
        },
        {"seen": ("x", 0.1)}, 0.3, 70,
    ),
    "Duffing": Plant(
        {
            "x": State("v", 1, 0.5),
            "v": State("-0.25*v + x - k*x^3 + 0.4*sin(t)", 0, 0.5, 0.01),
            "k": State("0", 1, 0.3, min=0.3),
            "t": State("1", 0, 0),
        },
        {"seen": ("x", 0.2)}, 1, 60, 20,
    ),
    "Monod batch": Plant(
        {
            "x": State(_GROWTH, 0.2, 0.1, true=0.1, min=0),
            "s": State(f"-2*{_GROWTH}", 8, 2, true=10, min=0),
            "mu": State("0", 0.3, 0.15, true=0.45, min=0),
        },
        {"seen": ("x", 0.1)}, 0.125, 70,
    ),
    **with_faults(
        "tanks",
        Plant(
            {
                "lower": State("0.1*(sqrt(upper) - sqrt(lower))", 4, 0.3, 0.003, min=0.1),
                "upper": State("0.1*(feed - sqrt(upper))", 4, 0.3, 0.01, min=0.1),
                "feed": State("0", 2, 0.2, 0.002),
            },
            {"level": ("lower", 0.03)}, 2, 200, 2,
        ),
    ),
}  # fmt: skip
