"""Tasks on a Dask cluster."""

import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from fmu_observers.common.errors import InputError, RunError, warn
from fmu_observers.common.executor.base import Executor, Lost, Shared, Task, TaskResult, perform

SECONDS_TO_CONNECT = 10
SECONDS_BETWEEN_LOOKS = 5


class ClusterExecutor(Executor[Shared]):
    def __init__(self, shared: Shared, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'fmu-observers[dask]'"
            ) from None
        self._address = scheduler
        try:
            self._client = Client(scheduler, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"There is no Dask scheduler at {scheduler} ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786."
            ) from None
        # A task's value is made again when its worker is lost; scattered data would be gone.
        self._shared = self._client.submit(pickle.loads, pickle.dumps(shared), pure=False)

    def _outcomes(self, task: Task, items: Sequence[Any]) -> Iterator[tuple[int, TaskResult]]:
        suspects = []
        try:
            for index, outcome in self._batch(task, items):
                if isinstance(outcome.value, Lost):
                    suspects.append(index)
                else:
                    yield index, outcome
            # Dask blames every task that a dead worker held, so each gets a turn alone.
            for index in suspects:
                yield index, next(self._batch(task, [items[index]]))[1]
        except ImportError as error:
            raise InputError(
                f"A worker of {self._address} lacks software ({error}). Install the same version "
                "of fmu-observers on the scheduler and on every worker."
            ) from None
        except (CancelledError, OSError) as error:
            raise RunError(
                f"The cluster at {self._address} stopped answering ({error}). Start it again."
            ) from None

    def _batch(self, task: Task, items: Sequence[Any]) -> Iterator[tuple[int, TaskResult]]:
        from distributed import KilledWorker

        # As bytes, since Dask would look inside tuples and lists for tasks and keys.
        futures = {
            self._client.submit(_perform, self._shared, pickle.dumps((task, item)), pure=False): i
            for i, item in enumerate(items)
        }
        while futures:
            for future in self._finished(list(futures)):
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = TaskResult(Lost())
                yield futures.pop(future), outcome

    def _finished(self, futures: Sequence[Any]) -> list[Any]:
        due = time.monotonic() + SECONDS_BETWEEN_LOOKS
        while not (done := [future for future in futures if future.done()]):
            time.sleep(0.01)
            if time.monotonic() > due:
                due += SECONDS_BETWEEN_LOOKS
                if not self._client.nthreads():
                    warn(f"The cluster at {self._address} has no workers. Waiting for one.")
        return done

    def close(self) -> None:
        self._client.close()


def _perform(shared: object, parcel: bytes) -> TaskResult:
    task, item = pickle.loads(parcel)
    return perform(task, shared, item)
