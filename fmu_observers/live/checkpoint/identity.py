"""What a checkpoint belongs to: a model and a study, wherever they lie."""

import json
from typing import Any

from fmu_observers.common.cache import digest
from fmu_observers.fmi.model import FmuModel
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE
from fmu_observers.live.checkpoint.modelica import model_texts
from fmu_observers.modelica.plants import modelica_path
from fmu_observers.observers.base import Observer
from fmu_observers.study.context import StudyContext

# The keys that shape an estimate. The data, the truth and the rest of [live] may change freely.
_KEYS = {
    *("interface", "model_time_unit", "model_states", "time_unit", "tolerance", "outputs"),
    *("parameters", "inputs", "measurements", "states", "unknowns", "balances", "observer"),
    *("correlations", "prior_correlations", "doses", "batch", "model_name"),
}


def identity(study: StudyContext, observer: Observer[Any]) -> dict[str, str]:
    """A digest of each part, so that a refusal can name the one that differs."""
    content = study.content
    parts = content.model_dump(include=_KEYS, exclude_defaults=True)
    if content.live.tags:
        parts["live.tags"] = content.live.tags
    parts["model"] = _model(study, observer)
    system = observer.system
    order = (system.states, system.inputs, system.outputs[: len(observer.problem.sensors)])
    parts["order of variables"] = [[variable.name for variable in group] for group in order]
    return {k: digest(json.dumps(part, sort_keys=True, default=str)) for k, part in parts.items()}


def controller_digest(study: StudyContext) -> str:
    assert study.content.controller
    return "controller " + digest(study.content.controller.model_dump_json(exclude_defaults=True))


def _model(study: StudyContext, observer: Observer[Any]) -> Any:
    if path := modelica_path(study.model_path(study.content.model)):
        return model_texts(path, study.content.model_name, study.libraries)
    model = observer.problem.model
    assert isinstance(model, FmuModel)
    if model.built_here:
        return digest(model.archive.read(EQUATIONS_FILE))
    return {n: entry.CRC for n, entry in model.archive.members.items() if entry.file_size}
