"""What every executor does."""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Generic, NamedTuple, Self, TypeVar

from fmu_observers.common.errors import ObserverWarning, collecting_warnings, warn
from fmu_observers.common.progress import progress

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")
Task = Callable[[Any, Any], Any]

# An FMU is not safe under threads, and a Dask worker may have several.
_one_at_a_time = threading.RLock()


class Lost:
    """Stands for the value of a task that ended every worker that it was given to."""

    def __str__(self) -> str:
        return "It crashed its process each time: the FMU's binary failed, or memory ran out."


class TaskResult(NamedTuple):
    value: Any
    warnings: Sequence[str] = ()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """BLAS threads slow small matrices down, and make sums depend on the machine."""
    return _thread_pools().limit(limits=1)


def perform(task: Task, shared: object, item: object) -> TaskResult:
    """Run a task, and keep its warnings for the process that asked for it."""
    with _one_at_a_time, one_thread(), warnings.catch_warnings(), collecting_warnings() as messages:
        warnings.simplefilter("ignore", ObserverWarning)
        return TaskResult(task(shared, item), messages)


class Executor(ABC, Generic[Shared]):
    """Runs tasks somewhere. Close it, or use it in a `with` block."""

    def map(
        self, task: Callable[[Shared, Item], Value], items: Sequence[Item], title: str = "Working"
    ) -> list[Value | Lost]:
        """`task(shared, item)` for each item, in the items' order.

        A task is a module's function, and its value follows from its arguments alone: that of a
        lost worker runs again. A task's exception is raised here.
        """
        outcomes = {}
        with progress(title, len(items)) as advance:
            for index, outcome in self._outcomes(task, items):
                outcomes[index] = outcome
                advance(1)
        ordered = [outcomes[index] for index in range(len(items))]
        for message in dict.fromkeys(m for outcome in ordered for m in outcome.warnings):
            warn(message)
        return [outcome.value for outcome in ordered]

    @abstractmethod
    def _outcomes(self, task: Task, items: Sequence[Any]) -> Iterator[tuple[int, TaskResult]]:
        """Each item's place and outcome, as they finish."""

    @abstractmethod
    def close(self) -> None:
        """Drop unfinished tasks, and let the workers go."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
