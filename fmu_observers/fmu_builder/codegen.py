"""A model's equations and their derivatives as the C functions that `plant.h` expects."""

import math
import re
from functools import cached_property

import casadi as ca

from fmu_observers.common.errors import InputError
from fmu_observers.fmu_builder.events import find_events
from fmu_observers.fmu_builder.expressions import dependencies, guard_roots, jacobian
from fmu_observers.fmu_builder.kernels import KernelCode
from fmu_observers.fmu_builder.loops import LoopCode, LoopRoots
from fmu_observers.fmu_builder.tables import c_list
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.graph import column
from fmu_observers.runtime.sparsity import MAX_STATES, Pattern, factor_plan

# Each nonzero of the Jacobian may become a line of C.
MAX_NONZEROS = 500_000


class PlantCode:
    """Equations in the runtime's order: knowns (time, states, settings, memory), then unknowns.

    Attributes:
        memory: the values that the memory of events has at the start.
        arguments: time, the states, and the settings followed by the memory.
        unknowns: the derivatives and then the computed variables, in terms of the knowns and of
            the unknowns of loops.
    """

    def __init__(self, equations: Equations, *, time_events: bool = True) -> None:
        equations, self.events = find_events(equations) if time_events else (equations, None)
        self.equations = equations
        self.states = list(equations.derivatives)
        self.settings = equations.names("input") + equations.names("parameter")
        solved = (name for loop in equations.loops for name in loop.names)
        self.computed = [*equations.definitions, *(n for n in solved if n in equations.variables)]
        settings = [equations.vector(self.settings)]
        self.memory: list[float] = []
        if self.events:
            settings += [self.events.clock, equations.vector(equations.memory)]
            self.memory = [math.nan] * 2 + [one.default for one in equations.memory.values()]
        self.arguments = [equations.time, equations.vector(self.states), column(settings)]
        self._solution = LoopRoots(equations)
        self._given = column([*self.arguments, self._solution.vector])
        self.unknowns = equations.resolve(
            column([*equations.derivatives.values(), equations.vector(self.computed)])
        )

    @cached_property
    def starts(self) -> ca.SX:
        """Each state at the start: its start expression, or else itself."""
        equations = self.equations
        starts = (equations.starts.get(name, equations.symbols[name]) for name in self.states)
        return equations.resolve(column(starts))

    def dependencies(self, expressions: ca.SX) -> list[list[int]]:
        """For each expression, the value references of the knowns that it contains."""
        count = sum(one.numel() for one in self.arguments)
        found = dependencies(self._solution.with_slopes(expressions), self._given)
        return [[reference for reference in used if reference < count] for used in found]

    def generate(self) -> tuple[str, dict[str, str]]:
        """The C functions, and the macros that describe them."""
        time, states, _ = self.arguments
        sloped = self._solution.with_slopes(self.unknowns)
        self._check_size(sloped)
        guarded = guard_roots(sloped, self._given)
        by_setting = jacobian(guarded, self.equations.vector(self.settings))
        jacobians = {
            "by_state": jacobian(guarded, ca.vertcat(time, states)),
            "by_setting": ca.horzcat(by_setting, ca.SX(guarded.numel(), len(self.memory))),
        }
        derivatives, computed = ca.vertsplit(
            self.unknowns, [0, len(self.states), self.unknowns.numel()]
        )
        vectors = {"derivatives": derivatives, "computed": computed, "starts": self.starts}
        vectors |= self._event_vectors()
        results = {name: ca.densify(self._solution.at_roots(v)) for name, v in vectors.items()}

        kinds = ["clock"] * 2 + [one.kind for one in self.equations.memory.values()]
        macros = {
            "MODEL_N_LOOPS": str(len(self.equations.loops)),
            "MODEL_N_MEMORY": str(len(self.memory)),
            "MODEL_MEMORY_KINDS": ", ".join(f"MEMORY_{kind.upper()}" for kind in kinds),
        }
        for name, matrix in jacobians.items():
            macros[f"MODEL_{name.upper()}_COLUMNS"] = c_list(matrix.sparsity().colind())
            macros[f"MODEL_{name.upper()}_ROWS"] = c_list(matrix.sparsity().row())
        n = len(self.states)
        slopes = jacobians["by_state"][:n, 1:].sparsity()
        plan = factor_plan(self.equations.name, n, Pattern.of((n, n), *slopes.get_triplet()))
        macros |= {f"MODEL_SPARSE_{key.upper()}": c_list(one.tolist()) for key, one in plan.items()}
        kernels = KernelCode()
        return self._functions(results | jacobians, kernels), macros | kernels.macros

    def _event_vectors(self) -> dict[str, ca.SX]:
        equations, events = self.equations, self.events
        if events is None:
            return {}
        memory = equations.memory.values()
        vectors = {
            "memory_starts": [events.clock, *(one.start for one in memory)],
            "memory_updates": [events.clock, *(one.update for one in memory)],
            "jumps": [equations.jumps.get(name, equations.symbols[name]) for name in self.states],
            "indicators": [events.indicators],
            "next_time": [events.next_time],
        }
        return {name: equations.resolve(column(entries)) for name, entries in vectors.items()}

    def _functions(self, results: dict[str, ca.SX], kernels: KernelCode) -> str:
        equations = self.equations
        generator = ca.CodeGenerator("model", {"casadi_int": "int", "with_export": False})
        prefix, arguments, tables = "model", self.arguments, ""
        if equations.loops:
            prefix, arguments = "given", [*self.arguments, self._solution.vector]
            starts = [0.0, *(equations.variables[n].start for n in self.states + self.settings)]
            code = LoopCode(
                equations, self._solution, self.arguments, starts + self.memory, generator
            )
            for name, result in results.items():
                # An event goes on while a loop fails, since that may be due to a stale switch.
                spoils = not name.startswith("memory_")
                code.wrap(name, result, needs_inverses=name.startswith("by_"), spoils=spoils)
            tables = "\n".join([*code.lines, ""])
        for name, result in results.items():
            definition = f"{prefix}_{name}", arguments, [result]
            if not kernels.add(ca.Function(*definition)):
                generator.add(ca.Function(*definition, {"cse": True}))
        return _without_null_checks(generator.dump()) + kernels.text() + tables

    def _check_size(self, unknowns: ca.SX) -> None:
        if len(self.states) > MAX_STATES:
            excess = f"{len(self.states):,} states, and the limit is {MAX_STATES:,}"
        else:
            count = ca.jacobian_sparsity(unknowns, ca.vertcat(*self.arguments)).nnz()
            if count <= MAX_NONZEROS:
                return
            excess = f"{count:,} nonzero partial derivatives, and the limit is {MAX_NONZEROS:,}"
        raise InputError(
            f"{self.equations.name} has {excess}. Make the model smaller, or export an FMU from a "
            "Modelica tool."
        )


def _without_null_checks(code: str) -> str:
    """The runtime passes every argument, and a branch per value is slow to compile and to run."""
    code = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0;", r"\1;", code)
    return re.sub(r"if \(res\[0\]!=0\) ", "", code)
