"""Tasks in processes of this machine. Loky starts them, so a user's script needs no guard."""

import os
import signal
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from fmu_observers.common.executor.base import Executor, Lost, Shared, Task, TaskResult, perform
from fmu_observers.common.executor.parent import end_with

ATTEMPTS = 3
# A worker takes about as long as this to start, so shorter work is better done without.
SECONDS_ALONE = 2.0
# Workers fill the cores already.
THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "FMU_OBSERVERS_THREADS")
_shared: list[object] = []


class LocalExecutor(Executor[Shared]):
    """Each worker is a pool of its own, so that a crash costs one task and names it."""

    def __init__(self, shared: Shared, workers: int | None) -> None:
        self._shared = shared
        self._seconds_left = SECONDS_ALONE if workers is None else 0.0
        self._workers = workers or _cores()
        self._pools: dict[int, Any] = {}

    def _outcomes(self, task: Task, items: Sequence[Any]) -> Iterator[tuple[int, TaskResult]]:
        waiting = deque(range(len(items)))
        while waiting and self._stays_here(len(waiting)):
            index, began = waiting.popleft(), time.monotonic()
            yield index, perform(task, self._shared, items[index])
            self._seconds_left -= time.monotonic() - began
        yield from self._distribute(task, items, waiting)

    def _stays_here(self, tasks: int) -> bool:
        is_unstarted = self._seconds_left < 0 and not self._pools
        return self._workers == 1 or self._seconds_left > 0 or (tasks == 1 and is_unstarted)

    def _distribute(
        self, task: Task, items: Sequence[Any], waiting: deque[int]
    ) -> Iterator[tuple[int, TaskResult]]:
        idle = deque(range(self._workers))
        running: dict[Future[TaskResult], tuple[int, int]] = {}
        deaths: Counter[int] = Counter()
        while waiting or running:
            while waiting and idle:
                index, worker = waiting.popleft(), idle.popleft()
                running[self._submit(worker, task, items[index])] = index, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, worker = running.pop(future)
                idle.appendleft(worker)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield index, future.result()
                    continue
                self._pools.pop(worker).shutdown(kill_workers=True)
                deaths[index] += 1
                if deaths[index] < ATTEMPTS:
                    waiting.appendleft(index)
                else:
                    yield index, TaskResult(Lost())

    def _submit(self, worker: int, task: Task, item: object) -> Future[TaskResult]:
        from loky import ProcessPoolExecutor

        if worker not in self._pools:
            self._pools[worker] = ProcessPoolExecutor(
                1,
                initializer=_settle,
                initargs=(self._shared, os.getpid()),
                env={name: os.environ.get(name, "1") for name in THREAD_SETTINGS},
            )
        try:
            return self._pools[worker].submit(_perform, task, item)
        except BrokenExecutor as error:  # it died while idle
            failed: Future[TaskResult] = Future()
            failed.set_exception(error)
            return failed

    def close(self) -> None:
        while self._pools:
            self._pools.popitem()[1].shutdown(kill_workers=True)


def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _settle(shared: object, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    end_with(parent)
    _shared.append(shared)


def _perform(task: Task, item: object) -> TaskResult:
    return perform(task, _shared[0], item)
