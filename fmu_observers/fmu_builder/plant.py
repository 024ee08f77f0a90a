"""Equations as an FMU's description and contents."""

import math
from dataclasses import replace
from uuid import UUID

import casadi as ca

from fmu_observers.common.cache import digest
from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable
from fmu_observers.fmu_builder.archive import Contents
from fmu_observers.fmu_builder.codegen import PlantCode
from fmu_observers.fmu_builder.description import TIME, FmuSpec, FmuVariable
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE, runtime_files
from fmu_observers.fmu_builder.tables import c_header, c_list, variable_macros
from fmu_observers.modelica.equations import Equations
from fmu_observers.modelica.store import dumps
from fmu_observers.runtime.sources import c_file, with_headers


def package_plant(
    equations: Equations, fmi: int, *, time_events: bool = True
) -> tuple[FmuSpec, Contents]:
    """All that `write_fmu` needs to make an FMU of the equations.

    Args:
        time_events: false for a host that follows no events, and has equations without memory.
    """
    code = PlantCode(equations, time_events=time_events)
    functions, patterns = code.generate()
    stored = dumps(equations)
    sources = ["plant.c"] + ["loops.c"] * bool(equations.loops)
    sources += ["plant_events.c"] * bool(code.events)
    runtime = with_headers(map(c_file, sources))
    binding = c_file("plant_model.c").read_text(encoding="utf-8")
    shared = (path.read_bytes() for path in runtime + runtime_files(fmi))
    states = [equations.variables[name] for name in code.states]
    n_knowns = 1 + len(states) + len(code.settings) + len(code.memory)
    first_indicator = n_knowns + code.unknowns.numel()
    n_indicators = code.events.indicators.numel() if code.events else 0
    indicators = range(first_indicator, first_indicator + n_indicators)
    hidden = dict(enumerate(code.memory, n_knowns - len(code.memory)))
    ports = _ports(code)
    if fmi == 2:
        hidden |= dict.fromkeys(indicators, 0.0)
    else:
        ports += [_indicator(number, at) for number, at in enumerate(indicators, 1)]
    model = FmuSpec(
        name=equations.name,
        description=equations.description,
        ports=ports,
        token=f"{{{UUID(digest(stored, functions, binding, *shared))}}}",
        model_exchange=True,
        partial_derivatives=True,
        rate_units={_rate_unit(state.unit): state.unit for state in states if state.unit},
        hidden=hidden,
        indicators=indicators,
    )
    macros = variable_macros(model) | patterns
    macros |= {
        "MODEL_N_STATES": str(len(states)),
        "MODEL_N_KNOWNS": str(n_knowns),
        "MODEL_N_INDICATORS": str(n_indicators),
        "MODEL_NOMINALS": c_list(state.scale for state in states),
        "MODEL_START_FOLLOWS": c_list(name in equations.starts for name in code.states),
    }
    generated = {"plant_model.c": binding, "equations.h": functions, "tables.h": c_header(macros)}
    return model, Contents(runtime, generated, {EQUATIONS_FILE: stored.encode()})


def _ports(code: PlantCode) -> list[FmuVariable]:
    """Time, the variables in the order of their declaration, and the derivatives."""
    equations = code.equations
    knowns = [
        _settable(equations, name, i) for i, name in enumerate(code.states + code.settings, 1)
    ]
    first_memory = 1 + len(knowns)
    first_unknown = first_memory + len(code.memory)
    parameters = {port.reference for port in knowns if port.causality == "parameter"}
    running = code.dependencies(code.unknowns)
    at_start = code.dependencies(ca.vertcat(equations.time, code.starts))
    at_start += [[reference] for reference in range(len(at_start), first_unknown)]

    def with_dependencies(port: FmuVariable, used: list[int]) -> FmuVariable:
        if used and used[-1] >= first_memory:  # any known may have set the memory
            is_rate = port.derivative_of is not None
            return replace(
                port, depends_on=[k for k in used if k < first_memory] if is_rate else None
            )
        initial = sorted({source for known in used for source in at_start[known]})
        return replace(port, depends_on=used, initially_depends_on=initial)

    rates, named = [], {p.variable.name: with_dependencies(p, [p.reference]) for p in knowns}
    for i, state in enumerate(knowns[: len(code.states)]):
        rates.append(with_dependencies(_derivative(state, first_unknown + i), running[i]))
    for i, name in enumerate(code.computed, len(code.states)):
        is_steady = parameters.issuperset(running[i])
        port = _computed(equations.variables[name], first_unknown + i, is_steady)
        if name in equations.discrete and port.variability == "continuous":
            port = replace(port, variability="discrete")
        named[name] = with_dependencies(port, running[i])
    time = FmuVariable(TIME, 0, "independent", "continuous")
    return [time, *(named[name] for name in equations.variables), *rates]


def _settable(equations: Equations, name: str, reference: int) -> FmuVariable:
    variable = equations.variables[name]
    if math.isnan(variable.start):
        variable = replace(variable, start=min(max(0.0, variable.min), variable.max))
    if variable.type != "real" and not abs(variable.start) < 2**31:
        raise InputError(
            f"{name} in {equations.name} is {variable.start:g}, which does not fit in an FMU's "
            "32-bit Integer. Declare it as Real."
        )
    if variable.role == "parameter":
        return FmuVariable(variable, reference, "parameter", "tunable", "exact")
    if variable.role == "input":
        is_real = variable.type == "real"
        return FmuVariable(variable, reference, "input", "continuous" if is_real else "discrete")
    # "approx" is the one way to say that the FMU computes a start that the importer may write.
    return FmuVariable(
        variable,
        reference,
        "output" if variable.is_output else "local",
        "continuous",
        "approx" if name in equations.starts else "exact",
    )


def _computed(variable: Variable, reference: int, is_steady: bool) -> FmuVariable:
    if is_steady and not variable.is_output:
        return FmuVariable(variable, reference, "calculatedParameter", "tunable", "calculated")
    return FmuVariable(
        variable,
        reference,
        "output" if variable.is_output else "local",
        "continuous" if variable.type == "real" else "discrete",
        "calculated",
    )


def _derivative(state: FmuVariable, reference: int) -> FmuVariable:
    name, unit = state.variable.name, _rate_unit(state.variable.unit)
    variable = Variable(f"der({name})", "computed", unit=unit, description=f"Rate of {name}")
    return FmuVariable(variable, reference, "local", "continuous", "calculated", state.reference)


def _indicator(number: int, reference: int) -> FmuVariable:
    variable = Variable(f"_indicator[{number}]", "computed", description="Crosses zero at events")
    return FmuVariable(variable, reference, "local", "continuous", "calculated")


def _rate_unit(unit: str) -> str:
    return f"({unit})/s" if "/" in unit else unit and f"{unit}/s"
