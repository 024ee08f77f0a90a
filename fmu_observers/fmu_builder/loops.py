"""Algebraic loops as the C that `loops.h` expects, and derivatives through them."""

import itertools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from fmu_observers.common.errors import listing
from fmu_observers.fmu_builder.expressions import guard_roots, jacobian, rounding_bounds
from fmu_observers.fmu_builder.tables import c_list, c_text
from fmu_observers.modelica.equations import AlgebraicLoop, Equations
from fmu_observers.modelica.graph import column, denominators

# A root may lie outside its bounds by this part of its scale, since states do so too.
_MARGIN = 1e-6
# A denominator below this part of its terms has lost half its digits.
_LOST = 1e-8


class LoopRoots:
    """What C has when the loops are solved: their roots, and the inverses of their Jacobians."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.unknowns = equations.vector([n for loop in equations.loops for n in loop.names])
        sizes = [len(loop.unknowns) for loop in equations.loops]
        self.roots = [ca.SX.sym("root", n) for n in sizes]
        self.inverses = [ca.SX.sym("inverse", n, n) for n in sizes]
        self.vector = column([*self.roots, *map(ca.vec, self.inverses)])

    def at_roots(self, resolved: ca.SX) -> ca.SX:
        """The expressions in terms of the knowns and the roots."""
        return (
            ca.substitute(resolved, self.unknowns, column(self.roots)) if self.roots else resolved
        )

    def with_slopes(self, resolved: ca.SX, free: Sequence[str] = ()) -> ca.SX:
        """The same values, in a form that has their exact first derivatives.

        Each root takes one more step of Newton's method. The step is zero, and its derivative is
        that of the implicit function theorem.
        """
        if not self.roots:
            return resolved
        equations = self._equations
        steps = [
            root - inverse @ ca.substitute(loop.residuals, equations.vector(loop.names), root)
            for loop, root, inverse in zip(equations.loops, self.roots, self.inverses, strict=True)
        ]
        bodies = equations.resolve(column(steps), set(free))
        return ca.substitute_inplace([self.unknowns], [bodies], [resolved], False)[1][0]


class LoopCode:
    """Adds the loops' functions to a generator, and writes the tables that go with them.

    Args:
        arguments: time, the states and the settings.
        starts: their values at the model's start.
    """

    def __init__(
        self,
        equations: Equations,
        solution: LoopRoots,
        arguments: Sequence[ca.SX],
        starts: Sequence[float],
        generator: ca.CodeGenerator,
    ) -> None:
        self._equations, self._generator = equations, generator
        self._names: dict[str, str] = {}
        values = ca.vertsplit(column([*arguments, solution.vector]))
        self._places = {symbol.element_hash(): k for k, symbol in enumerate(values)}
        self._starts = [*starts, *(one.start for loop in equations.loops for one in loop.unknowns)]
        self._owners = {
            self._places[symbol.element_hash()]: k
            for k, parts in enumerate(zip(solution.roots, solution.inverses, strict=True))
            for symbol in ca.symvar(ca.horzcat(*parts))
        }
        self._needs: list[set[int]] = []
        inputs = [self._inputs(loop) for loop in equations.loops]
        offsets = [0, *itertools.accumulate(one.numel() for one in inputs)]
        resolved = ca.vertsplit(solution.at_roots(equations.resolve(column(inputs))), offsets)
        entries, first_root, first_inverse = [], 0, solution.unknowns.numel()
        for loop, symbols, bodies in zip(equations.loops, inputs, resolved, strict=True):
            self._needs.append(self._loops_in(bodies))
            fields = self._fields(loop, symbols, bodies)
            fields |= {"first_root": first_root, "first_inverse": first_inverse}
            entries.append(", ".join(f".{key} = {value}" for key, value in fields.items()))
            first_root += len(loop.unknowns)
            first_inverse += len(loop.unknowns) ** 2
        sizes = c_list([arguments[1].numel(), arguments[2].numel(), solution.vector.numel()])
        self.lines = [
            "static const Loop loops[] = {",
            *(f"    {{{entry}}}," for entry in entries),
            "};",
            f"static const LoopSet loop_set = {{loops, {sizes}}};",
            "static const char *const loop_failures[] = {",
            *(f"    {c_text(_failure(loop))}," for loop in equations.loops),
            "};",
        ]

    def wrap(self, name: str, result: ca.SX, *, needs_inverses: bool, spoils: bool) -> None:
        """Define `model_NAME`, which solves the loops that it needs and calls `given_NAME`."""
        needed, waiting = set(), list(self._loops_in(result))
        while waiting:
            if (k := waiting.pop()) not in needed:
                needed.add(k)
                waiting += self._needs[k]
        self.lines += [
            f"static const int needed_by_{name}[] = {{{c_list(sorted(needed))}}};",
            f"static int model_{name}(const double **arg, double **res, int *i, double *w, int m)",
            "{",
            f"    static const LoopedFunction function = {{&loop_set, given_{name}, {len(needed)}, "
            f"needed_by_{name}, {int(needs_inverses)}, {result.nnz() * spoils}}};",
            "    return loops_evaluate(&function, arg, res);",
            "}",
        ]

    def _loops_in(self, expressions: ca.SX) -> set[int]:
        places = (self._places[symbol.element_hash()] for symbol in ca.symvar(expressions))
        return {self._owners[place] for place in places if place in self._owners}

    def _inputs(self, loop: AlgebraicLoop) -> ca.SX:
        unknowns = self._equations.vector(loop.names)
        return column(ca.symvar(ca.vertcat(unknowns, loop.residuals))[len(loop.unknowns) :])

    def _fields(self, loop: AlgebraicLoop, inputs: ca.SX, bodies: ca.SX) -> dict[str, object]:
        w, n = self._equations.vector(loop.names), len(loop.unknowns)
        read = ca.symvar(bodies)
        places = [self._places[symbol.element_hash()] for symbol in read]
        slopes = jacobian(guard_roots(loop.residuals, ca.vertcat(w, inputs)), w)
        poles = denominators(loop.residuals, w)
        results = column([loop.residuals, ca.vec(ca.densify(slopes).T), poles])

        is_lost = _LOST * rounding_bounds(poles, w, inputs) > ca.fabs(poles)
        rounding = column([rounding_bounds(loop.residuals, w, inputs), ca.sum1(is_lost)])

        starts = [one.start for one in loop.unknowns]
        start_inputs = ca.Function("v", [column(read)], [bodies])([self._starts[k] for k in places])
        at_start = ca.Function("J", [w, inputs], [slopes])(starts, start_inputs).full()
        has_branches = ca.depends_on(slopes, w) and np.isfinite(at_start).all()
        numbers = {
            "start_inputs": start_inputs.elements(),
            "starts": starts,
            "scales": [one.scale for one in loop.unknowns],
            "lows": [one.min - _MARGIN * one.scale for one in loop.unknowns],
            "highs": [one.max + _MARGIN * one.scale for one in loop.unknowns],
        }
        return {
            "n": n,
            "n_inputs": inputs.numel(),
            "n_denominators": poles.numel(),
            "n_read": len(read),
            "orientation": int(np.linalg.slogdet(at_start).sign) if has_branches else 0,
            "read": f"(const int[]){{{c_list(places)}}}",
            "inputs": self._function([column(read)], bodies),
            "residuals": self._function([w, inputs], results),
            "rounding": self._function([w, inputs], rounding),
            **{key: f"(const double[]){{{c_list(one)}}}" for key, one in numbers.items()},
        }

    def _function(self, arguments: list[ca.SX], result: ca.SX) -> str:
        """The name of a C function. Loops of one form, such as a column's trays, share theirs."""
        plain = [ca.SX.sym("a", one.numel()) for one in arguments]
        body = ca.Function("f", arguments, [ca.densify(result)]).call(plain)
        key = ca.Function("f", plain, body).serialize()
        if key not in self._names:
            self._names[key] = f"loop_function_{len(self._names)}"
            self._generator.add(ca.Function(self._names[key], plain, body, {"cse": True}))
        return self._names[key]


def _failure(loop: AlgebraicLoop) -> str:
    return (
        f"no solution is found for the algebraic loop in {listing(loop.members, 4)[:200]}. Check "
        "that it has one for these states and inputs, and give its variables a start, a min and "
        "a max"
    )
