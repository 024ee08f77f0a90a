"""A soft sensor as an FMU's description and contents."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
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
from fmu_observers.fmi.python.cosim_trajectories import unsettled
from fmu_observers.fmu_builder import layout
from fmu_observers.fmu_builder.archive import Contents
from fmu_observers.fmu_builder.description import FmuSpec
from fmu_observers.fmu_builder.tables import c_header, c_list, variable_macros
from fmu_observers.observers.native.timeline import SOME_FAILED
from fmu_observers.observers.native.warnings import notice_bits
from fmu_observers.runtime.platforms import Platform
from fmu_observers.runtime.sources import c_file, observer_sources, sources_in, with_headers

_BINDING = c_file("sensor_model.c")
_TOO_EARLY = "Late samples that describe the plant before the first step are left out."
_FORGOTTEN = "The switches in the model have started afresh, since their history is lost."


def package_sensor(
    sensor: ExportedSensor, fmi: int, platforms: Sequence[Platform]
) -> tuple[FmuSpec, Contents]:
    """All that `write_fmu` needs to make an FMU of the sensor."""
    interface = SensorVariables(sensor)
    inside = embed_model(sensor.engine, platforms, bool(sensor.reach))
    if inside.unsaved:
        warn(
            f"The exported FMU does not offer to save and restore its state, since "
            f"{inside.unsaved}. That matters only to a master that takes steps back."
        )
    seconds = seconds_in(sensor.problem.layout.time_unit)
    own = {
        "kind": sensor.twin.kind,
        "seconds": seconds,
        "delays": [each.delay for each in sensor.problem.sensors.values()],
        "reach": sensor.reach,
        "capacity": sensor.capacity,
        "notices": _notices(sensor),
    }
    macros = {
        "SENSOR_HAS_EQUATIONS": str(int(bool(inside.generated))),
        "SENSOR_LAYOUT": c_spec(interface.layout | inside.layout | own),
        "SENSOR_SYSTEM": c_spec(system_spec(sensor.engine, inside.history)),
        "SENSOR_OBSERVER": c_spec(sensor.spec),
        "SENSOR_LAW": c_spec(_law_spec(sensor)),
        "MODEL_STARTS": c_list(np.nan_to_num([p.variable.start for p in interface.ports]).tolist()),
    }
    generated = inside.generated | {_BINDING.name: _BINDING.read_text(encoding="utf-8")}
    runtime, name = _runtime_files(fmi), sensor.problem.model.name
    code = (path.read_bytes() for path in runtime + layout.runtime_files(fmi))
    key = digest(*macros.values(), *generated.values(), *inside.files.values(), *code)
    control = f", with {sensor.control.kind.upper()} control" if sensor.control else ""
    model = FmuSpec(
        name=f"{name}{'Controller' if sensor.control else 'Observer'}",
        description=f"An observer ({sensor.twin.kind}) of {name}{control}",
        ports=interface.ports,
        token=f"{{{UUID(key[:32])}}}",
        saves_state=not inside.unsaved,
        needs_tool=inside.needs_tool,
        step_size=sensor.period and float(f"{sensor.period * seconds:.9g}"),
    )
    generated["sensor_tables.h"] = c_header(variable_macros(model) | macros)
    page = documentation(sensor, model, inside, interface.lagged)
    files = inside.files | {"documentation/index.html": page.encode(errors="replace")}
    return model, Contents(runtime, generated, files)


def _runtime_files(fmi: int) -> list[Path]:
    files = with_headers([*sources_in("soft_sensor"), *observer_sources()])
    return [path for path in files if path not in (_BINDING, *layout.runtime_files(fmi))]


def _notices(sensor: ExportedSensor) -> list[str]:
    """The text of each bit of the warnings in runtime/importer/system.h, lowest first."""
    texts = {1: _FORGOTTEN, 2: unsettled(sensor.engine.instance), 4: SOME_FAILED, 8: _TOO_EARLY}
    texts |= notice_bits(sensor.spec)
    return [texts.get(1 << bit, "") for bit in range(max(texts).bit_length())]


def _law_spec(sensor: ExportedSensor) -> Mapping[str, Any]:
    if sensor.control is None:
        return {}
    law = replace(sensor.control.law, signals=(), inputs=())
    return asdict(law) | {"n_memory": len(law.A)}
