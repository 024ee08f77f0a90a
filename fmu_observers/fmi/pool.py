"""The instances of one FMU."""

import threading

from fmu_observers.common.errors import InputError
from fmu_observers.fmi.files.archive import Archive
from fmu_observers.fmi.files.description import Kind, ModelDescription
from fmu_observers.fmi.instance import Instance


class InstancePool:
    """Instances are made when first needed and then reused: some FMUs allow only so many.

    Threads that share an instance take turns through its own lock, and those that `take` one each
    run side by side.

    Attributes:
        lock: held while something is made that the model keeps. Take it before an instance's.
    """

    def __init__(self, archive: Archive, description: ModelDescription, time_unit: str) -> None:
        self.archive, self.description, self._time_unit = archive, description, time_unit
        self.lock = threading.RLock()
        self._instances: list[Instance] = []
        self._idle: dict[Kind, list[Instance]] = {"me": [], "cs": []}
        self._shared: dict[Kind, Instance] = {}
        self._closed = False

    def take(self, kind: Kind) -> Instance:
        """An instance for the caller alone, until it is given back."""
        with self.lock:
            if self._closed:
                raise InputError(f"The model {self.description.name} is closed. Load it again.")
            if self._idle[kind]:
                return self._idle[kind].pop()
            self._instances.append(Instance(self.archive, self.description, kind, self._time_unit))
            return self._instances[-1]

    def give_back(self, instance: Instance) -> None:
        instance.owner = None
        self._idle[instance.kind].append(instance)

    def shared(self, kind: Kind) -> Instance:
        """The instance behind all systems."""
        with self.lock:
            if kind not in self._shared:
                self._shared[kind] = self.take(kind)
            return self._shared[kind]

    def close(self) -> None:
        with self.lock:
            self._closed = True
            self._shared.clear()
            for instance in self._instances:
                with instance.lock:
                    instance.close()
