import json

from fmu_observers.cli.options import DataOption, JsonOption, StudyArgument
from fmu_observers.cli.terminal import show


def analyze(study: StudyArgument, data: DataOption = None, as_json: JsonOption = False) -> None:
    """Say what a study's measurements can tell, and how well."""
    from fmu_observers.study.study import Study

    analysis = Study.load(study).analyze(data or None)
    show(json.dumps(analysis.to_dict(), indent=2) if as_json else analysis)
