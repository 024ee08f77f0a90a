"""The page of documentation inside an exported FMU."""

from fmu_observers.common.units import seconds_in
from fmu_observers.common.version import __version__
from fmu_observers.export.embedded_model import EmbeddedModel
from fmu_observers.export.soft_sensor import ExportedSensor
from fmu_observers.fmu_builder.description import FmuSpec
from fmu_observers.observers.priors import Sensor

_GROUPS = {"Inputs": "input", "Outputs": "output", "Parameters": "parameter"}


def documentation(
    sensor: ExportedSensor, model: FmuSpec, embedded: EmbeddedModel, lagged: str
) -> str:
    from jinja2 import Environment, PackageLoader

    problem = sensor.problem
    environment = Environment(loader=PackageLoader(__package__, "assets"), autoescape=True)
    return environment.get_template("index.html").render(
        model=model,
        embedded=embedded,
        control=sensor.control,
        lagged=lagged,
        groups={
            title: [port for port in model.ports if port.causality == causality]
            for title, causality in _GROUPS.items()
        },
        time_unit=problem.layout.time_unit,
        seconds=seconds_in(problem.layout.time_unit),
        tolerance=problem.system.tolerance,
        constants=problem.layout.values,
        sensors={
            name: s for name, s in problem.sensors.items() if s != Sensor(s.std, bound=s.bound)
        },
        features=problem.augmentation and problem.augmentation.features,
        capacity=sensor.capacity,
        version=__version__,
    )
