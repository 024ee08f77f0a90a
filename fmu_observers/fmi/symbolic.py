"""A layout's f and h as CasADi expressions, and models with an equation taken out."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import casadi as ca

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.variables import Variable
from fmu_observers.fmi.capabilities import code_version
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmu_builder.build import build_fmu
from fmu_observers.fmu_builder.layout import model_identifier
from fmu_observers.modelica.equations import Equations
from fmu_observers.models.system import Symbolic


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def symbolic(equations: Equations, index_map: IndexMap) -> Symbolic:
    t = ca.SX.sym("t")
    z = _column([ca.SX.sym(state.name) for state in index_map.states])
    u = _column([ca.SX.sym(variable.name) for variable in index_map.inputs])
    given: dict[str, ca.SX] = {
        name: ca.SX(variable.start)
        for name, variable in equations.variables.items()
        if variable.role in ("parameter", "input")
    }
    given.update((slot.name, ca.SX(value)) for slot, value in index_map.settings.items())
    given.update((slot.name, z[i]) for i, slot in enumerate(index_map.state_slots))
    w = [u[i] for i in range(u.numel())] + [z[i] for i in index_map.driven.tolist()]
    given.update((slot.name, entry) for slot, entry in zip(index_map.written, w, strict=True))

    def expression(name: str) -> ca.SX:
        if name in equations.symbols:
            return equations.symbols[name]
        state = name.removeprefix("der(").removesuffix(")")
        return equations.derivatives.get(state, equations.time)

    rhs = [equations.derivatives[slot.name] for slot in index_map.state_slots]
    outputs = [expression(slot.name) for slot in index_map.output_slots]
    both = ca.substitute(
        equations.resolve(_column(rhs + outputs)),
        ca.vertcat(equations.vector(given), equations.time),
        _column([*given.values(), index_map.time_factor * t]),
    )
    n, size = index_map.n, len(index_map.states)
    f = _column([both[i] for i in range(n)] + [ca.SX(0)] * (size - n))
    h = _column([both[n + i] for i in range(len(outputs))])
    f = index_map.time_factor * f
    for link in index_map.links.tolist():
        f[link] = z[link + 1]
    for row, place in index_map.biases:
        h[row] += z[place]
    return Symbolic(t, z, u, ca.densify(f), ca.densify(h))


def fmu_with_inputs(equations: Equations, key: str, freed: Mapping[str, Variable]) -> Path:
    """A cached FMU in which each computed variable of `freed` has lost its equation."""

    def build(target: Path) -> None:
        variables = dict(equations.variables)
        for name, variable in freed.items():
            variables[name] = replace(variable, role="input", is_output=False)
        definitions = {k: body for k, body in equations.definitions.items() if k not in freed}
        # A state's start must follow from parameters alone, so it keeps the old equations.
        starts = {name: equations.resolve(body) for name, body in equations.starts.items()}
        changed = replace(equations, variables=variables, definitions=definitions, starts=starts)
        build_fmu(changed, target)

    key = digest("freed", key, code_version(), *sorted(map(repr, freed.values())))
    return cached_file(key, f"{model_identifier(equations.name)}.fmu", build)
