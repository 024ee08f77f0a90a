"""Further instances of a Co-Simulation FMU, which share a batch of runs in threads of their own.

Results must not depend on their number. So the first shared batch is run in full by every
instance, each later one has a run that all repeat, and any bit that differs ends the sharing.
"""

import os
import re
import time
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import PurePosixPath
from typing import Generic, TypeVar

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, InputError
from fmu_observers.fmi.capabilities import CoSimulationCapabilities
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.pool import InstancePool
from fmu_observers.runtime.constants import PHASES, RUNS_A_THREAD

Member = TypeVar("Member")
# A row of results for each of some points, from a member's instance.
Work = Callable[[Member, Array], Array]

SETTING = "FMU_OBSERVERS_THREADS"
USUAL_THREADS, MAX_THREADS = 8, 256
# Threads join after so many seconds of runs, if batches take this long on average.
JOIN_AFTER, LEAST_BATCH = 0.5, 1e-3
# After so many batches they are judged: they must leave at most this share of the time.
TRIAL_BATCHES, WORTHWHILE = 20, 0.9
_LIBRARY = re.compile(r"\.(so(\.[\d.]+)?|dll|dylib)$")


def thread_count() -> int:
    """How many instances may run side by side, the first included."""
    if not (text := os.environ.get(SETTING, "").strip()):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, USUAL_THREADS)
    if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= MAX_THREADS):
        raise InputError(
            f"{SETTING} is '{text}'. Give a number from 1 to {MAX_THREADS}, or unset it."
        )
    return int(text)


def why_one_instance(pool: InstancePool, capabilities: CoSimulationCapabilities) -> str:
    """Why runs cannot be shared; empty if they can."""
    interfaces, method = pool.description.interfaces, capabilities.state_reset
    if interfaces["cs"].once_per_process or interfaces["cs"].needs_tool:
        return "it allows one instance, or needs a tool"
    own = {interface.identifier for interface in interfaces.values()}
    libraries = {PurePosixPath(name).stem for name in pool.archive.members if _LIBRARY.search(name)}
    if len(libraries) > 1 and libraries - own:
        return "its instances would share the libraries that it brings"
    if method in PHASES:
        return "" if capabilities.resets else "each of its runs takes a new instance"
    if method == "running" or pool.description.switches:
        return "its runs depend on a clock or on switches that only one instance has"
    return ""


class Team(Generic[Member]):
    """The threads of one system. They join only when runs have proved slow.

    Args:
        join: makes what runs an instance.

    Attributes:
        may_help: false once it is clear that all runs stay on the system's own instance.
        members: what `join` has made.
    """

    def __init__(
        self,
        index_map: IndexMap,
        capabilities: CoSimulationCapabilities,
        join: Callable[[Instance], Member],
    ) -> None:
        self._pool: InstancePool = index_map.model.instances  # type: ignore[attr-defined]
        self._join, self._resets, self._most = join, capabilities.resets, thread_count()
        self.may_help = self._most > 1 and not why_one_instance(self._pool, capabilities)
        self.members: list[Member] = []
        self._threads: list[ThreadPoolExecutor] = []
        self._instances: list[Instance] = []
        self._batches, self._seconds, self._seconds_alone = 0, 0.0, 0.0
        weakref.finalize(self, _dismiss, self._pool, self._threads, self._instances).atexit = False

    def runs(self, own: Member, work: Work[Member], points: Array) -> Array:
        """`work(own, points)`, sooner if it can be."""
        if not self.may_help or len(points) < 2 * RUNS_A_THREAD:
            return work(own, points)
        if self.members:
            return self._shared(own, work, points)
        began = time.perf_counter()
        rows = work(own, points)
        self._batches, self._seconds = (
            self._batches + 1,
            self._seconds + time.perf_counter() - began,
        )
        if self._seconds < LEAST_BATCH * self._batches:
            self.may_help = self._batches < TRIAL_BATCHES
        elif self._seconds >= JOIN_AFTER:
            self._gather(work, points, rows)
        return rows

    def _gather(self, work: Work[Member], points: Array, rows: Array) -> None:
        """Make the members, and have them repeat these runs in the opposite order."""
        # The caller holds an instance, so it must not wait for the pool.
        if not self._pool.lock.acquire(blocking=False):
            return
        self._pool.lock.release()
        self.may_help, self._batches, self._seconds = False, 0, 0.0
        try:
            for _ in range(min(self._most, len(points) // RUNS_A_THREAD) - 1):
                # Some FMUs keep data for the thread that instantiated them.
                self._threads.append(ThreadPoolExecutor(1, "fmu-observers"))
                self.members.append(self._threads[-1].submit(self._new_member).result())
        except Error:  # such as a licence for one instance
            self._threads.pop().shutdown()
        backwards = [points[::-1].copy()] * len(self.members)
        found = self._beside(work, backwards, lambda: None)
        self.may_help = bool(found) and all(_same(other, rows[::-1]) for other in found)

    def _new_member(self) -> Member:
        self._instances.append(instance := self._pool.take("cs"))
        instance.resets = self._resets
        return self._join(instance)

    def _shared(self, own: Member, work: Work[Member], points: Array) -> Array:
        count = min(len(self.members) + 1, len(points) // RUNS_A_THREAD)
        mine, *others = np.array_split(points, count)
        began, rows = time.perf_counter(), []

        def own_share() -> None:
            rows.append(work(own, mine))
            self._seconds_alone += (time.perf_counter() - began) * len(points) / len(mine)

        found = self._beside(work, [np.vstack((share, points[:1])) for share in others], own_share)
        if not all(other is not None and _same(other[-1], rows[0][0]) for other in found):
            self.may_help = False
            return np.vstack((rows[0], work(own, points[len(mine) :])))
        self._batches, self._seconds = (
            self._batches + 1,
            self._seconds + time.perf_counter() - began,
        )
        if self._batches >= TRIAL_BATCHES:
            self.may_help = self._seconds < WORTHWHILE * self._seconds_alone
        return np.vstack((rows[0], *(other[:-1] for other in found if other is not None)))

    def _beside(
        self, work: Work[Member], shares: list[Array], meanwhile: Callable[[], None]
    ) -> list[Array | None]:
        """Each member's rows, or None after a fault, which the system's own instance will meet."""
        jobs = zip(self._threads, self.members, shares, strict=False)
        silent = np.errstate(all="ignore")(work)
        futures = [thread.submit(silent, member, share) for thread, member, share in jobs]
        try:
            meanwhile()
        finally:
            wait(futures)
        return [None if future.exception() else future.result() for future in futures]


def _same(found: Array | None, wanted: Array) -> bool:
    return found is not None and np.array_equal(found, wanted, equal_nan=True)


def _dismiss(
    pool: InstancePool, threads: list[ThreadPoolExecutor], instances: list[Instance]
) -> None:
    for thread in threads:
        thread.shutdown(wait=False)
    for instance in instances:
        pool.give_back(instance)
