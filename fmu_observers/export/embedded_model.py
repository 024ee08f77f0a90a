"""The model inside an exported observer: its equations compiled in, or its FMU embedded."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.scratch import scratch_folder
from fmu_observers.fmi.capabilities import STATE_RESET_METHODS
from fmu_observers.fmi.files import binary
from fmu_observers.fmi.files.archive import DESCRIPTION, Archive
from fmu_observers.fmi.files.description import TITLES, Kind, ModelDescription
from fmu_observers.fmi.files.sources import compiled
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.model import FmuModel
from fmu_observers.fmi.native.spec import NativeEngine
from fmu_observers.fmi.python.model_exchange import ModelExchangeEngine
from fmu_observers.fmi.snapshots import MAX_KEPT
from fmu_observers.fmu_builder.layout import PLANT_SYMBOL
from fmu_observers.runtime.platforms import Platform, host_platform

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations

FOLDER = "resources/model/"
# The whole archive is put together in memory.
MAX_BYTES = 2**30
# A kind may cut a step into kept pieces, all of which a failure takes back.
HISTORY = 40


@dataclass(frozen=True)
class EmbeddedModel:
    """What the model adds to the FMU.

    Attributes:
        how: a sentence for the documentation.
        layout: entries for the spec of that name in runtime/soft_sensor/sensor.h.
        spec: for runtime/soft_sensor/embedded_fmu.h; empty if the equations are compiled in.
        unsaved: why saved state is not offered; empty if it is.
        history: the argument of `system_spec`.
    """

    how: str
    layout: dict[str, Any] = field(default_factory=dict)
    spec: dict[str, Any] = field(default_factory=dict)
    generated: dict[str, str] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    unsaved: str = ""
    needs_tool: bool = False
    history: int = HISTORY


def embed_model(
    engine: NativeEngine, platforms: Sequence[Platform], has_delays: bool
) -> EmbeddedModel:
    # Where an unknown replaces an equation, this is the model without that equation.
    model, instance = engine.index_map.model, engine.instance
    assert isinstance(model, FmuModel)
    equations = model.stored_equations
    if equations and isinstance(engine, ModelExchangeEngine) and instance.address(PLANT_SYMBOL):
        return _compiled_in(equations)
    how = f"The model's FMU is embedded, and run by {TITLES[instance.kind]}."
    unsaved = _unsaved(engine)
    if isinstance(engine, ModelExchangeEngine):
        # Here a mode that cannot be brought back is noticed, so trying does no harm.
        layout = {"saves": True, "starts_afresh": not engine.capabilities.events}
    else:
        how += (
            f" Its state is corrected {STATE_RESET_METHODS[str(engine.capabilities.state_reset)]}."
        )
        layout = {"saves": not unsaved, "starts_afresh": True}
    with _for_platforms(model, instance.kind, platforms) as (archive, description):
        members, files = _files(archive, description, instance.kind, platforms)
    history, needs_tool = MAX_KEPT if has_delays else HISTORY, instance.interface.needs_tool
    spec = embedded_spec(instance, members) | {"token": description.token}
    return EmbeddedModel(how, layout, spec, {}, files, unsaved, needs_tool, history)


@contextmanager
def _for_platforms(
    model: FmuModel, kind: Kind, platforms: Sequence[Platform]
) -> Iterator[tuple[Archive, ModelDescription]]:
    """The model's FMU. One that was built here is built again if it lacks a binary."""
    own = model.archive, model.description
    if model.stored_equations is None or all(binary_for(*own, kind, one) for one in platforms):
        yield own
        return
    from fmu_observers.fmu_builder.archive import write_fmu
    from fmu_observers.fmu_builder.plant import package_plant

    fmi = model.description.major
    with scratch_folder() as folder:
        path = folder / model.path.name
        write_fmu(*package_plant(model.stored_equations, fmi), path, fmi, platforms)
        with closing(Archive(path)) as archive:
            description = ModelDescription(archive)
            yield (archive, description) if description.slots == model.description.slots else own


def embedded_spec(instance: Instance, binaries: dict[Platform, str]) -> dict[str, Any]:
    """How C loads the FMU under resources/model, which has these binaries."""
    return {
        "platforms": [str(platform) for platform in binaries],
        "binaries": list(binaries.values()),
        "identifier": instance.interface.identifier,
        "token": instance.description.token,
        "log_categories": instance.log_categories,
        "needs_tool": instance.interface.needs_tool,
        "major": instance.major,
        "co_simulation": instance.kind == "cs",
        # OpenModelica 1.18 ends the process if a space in its folder comes as %20.
        "raw_uri": "OpenModelica" in instance.description.tool,
    }


def _compiled_in(equations: "Equations") -> EmbeddedModel:
    from fmu_observers.fmu_builder.plant import package_plant

    generated = dict(package_plant(equations, 2, time_events=False)[1].generated)
    generated["tables.h"] += "#define PLANT_EQUATIONS_ONLY\n"
    layout = {"saves": True, "starts_afresh": False}
    return EmbeddedModel("The model's equations are compiled in.", layout, {}, generated)


def _unsaved(engine: NativeEngine) -> str:
    """Going back means initialising again. In Model Exchange the latest events are then
    repeated, which sets a switch, but not what counts or sums over all of them."""
    if isinstance(engine, ModelExchangeEngine):
        discrete = engine.instance.description.computed("discrete")
        counting = [slot.name for slot in discrete if slot.type != "Boolean"]
        return f"the model's events may build up {listing(counting, 3)}" if counting else ""
    if engine.capabilities.state_reset in ("before", "during", "after"):
        return ""
    if engine.instance.description.switches:
        return "the model has switches that only its own Co-Simulation solver remembers"
    if engine.capabilities.state_reset == "restore" and not engine.capabilities.any_start:
        return "the model cannot be initialised again at a later time"
    return ""


def binary_for(
    archive: Archive, description: ModelDescription, kind: Kind, platform: Platform
) -> str | None:
    """The archive's binary for a platform, if it has one."""
    file = description.interfaces[kind].identifier + platform.suffix
    names = [f"binaries/{platform.folder(fmi)}/{file}" for fmi in (3, 2)]
    if platform == host_platform():
        names.append(binary.member(archive, description, kind) or "")
    present = (name for name in names if name in archive.members)
    fitting = None, platform.architecture
    return next((name for name in present if archive.architecture(name) in fitting), None)


def no_binary(archive: Archive, platform: Platform) -> str:
    return (
        f"{archive.path.name} has no binary for {platform} ({platform.folder(2)}); it has: "
        f"{listing(binary.platforms(archive))}."
    )


def _files(
    archive: Archive, description: ModelDescription, kind: Kind, platforms: Sequence[Platform]
) -> tuple[dict[Platform, str], dict[str, bytes]]:
    """Each platform's binary, and the files: all that runs there, and the model's licences."""
    members, files = {}, {}
    for platform in platforms:
        if name := binary_for(archive, description, kind, platform):
            members[platform] = name
        elif platform == host_platform():
            built = compiled(archive, description, kind, no_binary(archive, platform))
            members[platform] = f"binaries/{platform}/{built.name}"
            files[FOLDER + members[platform]] = built.read_bytes()
        else:
            raise InputError(
                f"{no_binary(archive, platform)} Export the model for that platform too, or leave "
                "out that --platform."
            )
    folders = [name.rpartition("/")[0] + "/" for name in members.values()]
    wanted = (DESCRIPTION, "resources/", "documentation/", *folders)
    names = [name for name in archive.members if name.startswith(wanted)]
    if sum(archive.members[name].file_size for name in names) > MAX_BYTES:
        raise InputError(
            f"{archive.path.name} unpacks to more than the limit of {MAX_BYTES >> 30} GB for a "
            "model that is embedded. Export it without its large resources."
        )
    # Some FMUs need their empty folders, and some importers would not unpack those.
    for folder in sorted({"resources/", *archive.folders}):
        if folder.startswith("resources/") and not any(n.startswith(folder) for n in names):
            files[f"{FOLDER}{folder}.keep"] = b""
    return members, files | {FOLDER + name: archive.read(name) for name in names}
