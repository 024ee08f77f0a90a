"""A model's equations and their derivatives as the C functions that `plant.h` expects."""

import re
from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from fmu_observers.common.errors import InputError
from fmu_observers.fmu_builder.expressions import dependencies, guard_roots, jacobian
from fmu_observers.fmu_builder.tables import c_list
from fmu_observers.modelica.equations import Equations

# The stiff method factors a dense matrix, and each nonzero of the Jacobian is a line of C.
MAX_STATES = 5000
MAX_NONZEROS = 500_000


@dataclass(frozen=True, eq=False)
class PlantCode:
    """Equations in the runtime's order: knowns (time, states, settings), then unknowns."""

    equations: Equations

    @cached_property
    def states(self) -> list[str]:
        return list(self.equations.derivatives)

    @cached_property
    def settings(self) -> list[str]:
        return self.equations.names("input") + self.equations.names("parameter")

    @cached_property
    def computed(self) -> list[str]:
        return list(self.equations.definitions)

    @cached_property
    def arguments(self) -> list[ca.SX]:
        """The knowns: time, states and settings."""
        return [self.equations.time, *map(self.equations.vector, (self.states, self.settings))]

    @cached_property
    def unknowns(self) -> ca.SX:
        """The derivatives and then the computed variables, in terms of the knowns."""
        equations = self.equations
        column = ca.vertcat(equations.vector([]), *equations.derivatives.values())
        return equations.resolve(ca.vertcat(column, equations.vector(self.computed)))

    @cached_property
    def starts(self) -> ca.SX:
        """Each state at the start: its start expression, or else itself."""
        equations = self.equations
        starts = (equations.starts.get(name, equations.symbols[name]) for name in self.states)
        return equations.resolve(ca.vertcat(equations.vector([]), *starts))

    def dependencies(self, expressions: ca.SX) -> list[list[int]]:
        """For each expression, the value references of the knowns that it contains."""
        return dependencies(expressions, ca.vertcat(*self.arguments))

    def generate(self) -> tuple[str, dict[str, str]]:
        """The C functions, and the macros that give the patterns of their Jacobians."""
        self._check_size()
        time, states, settings = self.arguments
        derivatives, computed = ca.vertsplit(
            self.unknowns, [0, len(self.states), self.unknowns.numel()]
        )
        guarded = guard_roots(self.unknowns, ca.vertcat(*self.arguments))
        jacobians = {
            "by_state": jacobian(guarded, ca.vertcat(time, states)),
            "by_setting": jacobian(guarded, settings),
        }
        vectors = {"derivatives": derivatives, "computed": computed, "starts": self.starts}
        results = {name: ca.densify(vector) for name, vector in vectors.items()} | jacobians

        generator = ca.CodeGenerator("model", {"casadi_int": "int", "with_export": False})
        for name, result in results.items():
            generator.add(ca.Function(f"model_{name}", self.arguments, [result], {"cse": True}))
        macros = {}
        for name, matrix in jacobians.items():
            macros[f"MODEL_{name.upper()}_COLUMNS"] = c_list(matrix.sparsity().colind())
            macros[f"MODEL_{name.upper()}_ROWS"] = c_list(matrix.sparsity().row())
        return _without_null_checks(generator.dump()), macros

    def _check_size(self) -> None:
        if len(self.states) > MAX_STATES:
            excess = f"{len(self.states):,} states, and the limit is {MAX_STATES:,}"
        else:
            count = ca.jacobian_sparsity(self.unknowns, ca.vertcat(*self.arguments)).nnz()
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
