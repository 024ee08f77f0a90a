"""Equations run with SciPy, events and loops included, so that no C need be compiled."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

from fmu_observers.modelica.graph import column


class Interpreter:
    """`watch(self)` is called in each round of an event, before `pre` moves on."""

    def __init__(self, model, watch):
        self.model, self.watch, self.time = model, watch, 0.0
        self.states = list(model.derivatives)
        self.values = {n: v.start for n, v in model.variables.items() if v.role != "computed"}
        self.values |= {name: one.default for name, one in model.memory.items()}
        self.roots = {w.name: w.start for loop in model.loops for w in loop.unknowns}
        self._functions = {}

    def _call(self, key, expressions, roots):
        if key not in self._functions:
            model = self.model
            inputs = [model.time, model.vector(self.values), model.vector(self.roots)]
            self._functions[key] = ca.Function("f", inputs, [model.resolve(column(expressions))])
        return self._functions[key](self.time, list(self.values.values()), roots).elements()

    def evaluate(self, key, expressions):
        """The values of a dict of expressions, which is compiled once for each key."""
        if self.roots:
            residuals = [loop.residuals for loop in self.model.loops]
            guess = list(self.roots.values())
            found = root(lambda w: self._call("loops", residuals, w), guess, tol=1e-13).x
            self.roots = dict(zip(self.roots, found, strict=True))
        numbers = self._call(key, expressions.values(), list(self.roots.values()))
        return dict(zip(expressions, numbers, strict=True))

    def _changes(self, kind):
        updates = {name: one.update for name, one in self.model.memory.items() if one.kind == kind}
        fresh = self.evaluate(kind, updates) if updates else {}
        return {name: value for name, value in fresh.items() if value != self.values[name]}

    def end_round(self):
        self.watch(self)
        jumps = self.evaluate("jumps", self.model.jumps) if self.model.jumps else {}
        changes = self._changes("previous") | {
            n: x for n, x in jumps.items() if x != self.values[n]
        }
        self.values |= changes
        return changes

    def settle(self):
        for _ in range(100):
            self.values |= self._changes("left")
            for _ in range(100):
                if not (changes := self._changes("switch")):
                    break
                self.values |= changes
            if not self.end_round():
                return
        raise AssertionError(f"the event at {self.time} does not settle")

    def _move(self, time, x):
        self.time = time
        self.values |= zip(self.states, x, strict=True)

    def _rates(self, time, x):
        self._move(time, x)
        return list(self.evaluate("rates", self.model.derivatives).values())

    def step(self, end):
        """Go to `end`, or to the first event before it."""
        start, x = self.time, np.array([self.values[name] for name in self.states])
        curve = lambda _: x  # noqa: E731
        if self.states:
            span = (start, end)
            curve = solve_ivp(self._rates, span, x, rtol=1e-10, atol=1e-12, dense_output=True).sol

        def has_event(time):
            self._move(time, curve(time))
            return bool(self._changes("switch"))

        if has_event(end):
            while start < (middle := (start + end) / 2) < end and end - start > 1e-15:
                start, end = (start, middle) if has_event(middle) else (middle, end)
            has_event(end)
            self.settle()
