"""A soft sensor as an FMU's description and contents."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np

from fmu_observers.common.cache import digest
from fmu_observers.common.errors import warn
from fmu_observers.common.units import seconds_in
from fmu_observers.export.embedded_model import embed_model
from fmu_observers.export.page import documentation
from fmu_observers.export.soft_sensor import ExportedSensor
from fmu_observers.export.tables import c_spec
from fmu_observers.export.variables import SensorVariables
from fmu_observers.fmi.native.spec import system_spec
from fmu_observers.fmu_builder import layout
from fmu_observers.fmu_builder.archive import Contents
from fmu_observers.fmu_builder.description import FmuSpec
from fmu_observers.fmu_builder.tables import c_header, c_list, variable_macros
from fmu_observers.runtime.platforms import Platform
from fmu_observers.runtime.sources import c_file, observer_sources, sources_in, with_headers

_BINDING = c_file("sensor_model.c")


def package_sensor(
    sensor: ExportedSensor, fmi: int, platforms: Sequence[Platform]
) -> tuple[FmuSpec, Contents]:
    """All that `write_fmu` needs to make an FMU of the sensor."""
    interface = SensorVariables(sensor)
    embedded = embed_model(sensor.engine, platforms, bool(sensor.reach))
    if embedded.unsaved:
        warn(
            f"The exported FMU does not offer to save and restore its state, since "
            f"{embedded.unsaved}. That matters only to a master that takes steps back."
        )
    seconds = seconds_in(sensor.problem.layout.time_unit)
    own = {"seconds": seconds, "capacity": sensor.capacity}
    system = system_spec(sensor.engine, embedded.history, compiled_in=bool(embedded.generated))
    macros = {
        "SENSOR_HAS_EQUATIONS": str(int(bool(embedded.generated))),
        "SENSOR_KIND": sensor.native_kind.symbol,
        "SENSOR_EMBEDDED": c_spec(embedded.spec),
        "SENSOR_LAYOUT": c_spec(interface.layout | embedded.layout | own),
        "SENSOR_SYSTEM": c_spec(system),
        "SENSOR_OBSERVER": c_spec(sensor.spec),
        "SENSOR_CONTROLLER": c_spec(_controller_spec(sensor)),
        "MODEL_STARTS": c_list(np.nan_to_num([p.variable.start for p in interface.ports]).tolist()),
    }
    generated = embedded.generated | {_BINDING.name: _BINDING.read_text(encoding="utf-8")}
    runtime, name = _runtime_files(fmi), sensor.problem.model.name
    code = (path.read_bytes() for path in runtime + layout.runtime_files(fmi))
    key = digest(*macros.values(), *generated.values(), *embedded.files.values(), *code)
    control = f", with {sensor.control.kind.upper()} control" if sensor.control else ""
    model = FmuSpec(
        name=f"{name}{'Controller' if sensor.control else 'Observer'}",
        description=f"An observer ({sensor.native_kind.name}) of {name}{control}",
        ports=interface.ports,
        token=f"{{{UUID(key[:32])}}}",
        saves_state=not embedded.unsaved,
        needs_tool=embedded.needs_tool,
        step_size=sensor.period and float(f"{sensor.period * seconds:.9g}"),
    )
    generated["sensor_tables.h"] = c_header(variable_macros(model) | macros)
    page = documentation(sensor, model, embedded, interface.lagged)
    files = embedded.files | {"documentation/index.html": page.encode(errors="replace")}
    return model, Contents(runtime, generated, files)


def _runtime_files(fmi: int) -> list[Path]:
    files = with_headers([*sources_in("soft_sensor"), c_file("loops.c"), *observer_sources()])
    others = _BINDING, c_file("timeline.c"), c_file("timeline.h"), *layout.runtime_files(fmi)
    return [path for path in files if path not in others]


def _controller_spec(sensor: ExportedSensor) -> Mapping[str, Any]:
    if sensor.control is None:
        return {}
    controller = sensor.control.controller
    numbers = {k: v for k, v in asdict(controller).items() if k not in ("signals", "inputs")}
    return numbers | {"n_memory": len(controller.A)}
