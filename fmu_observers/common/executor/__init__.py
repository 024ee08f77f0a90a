"""Work that splits into tasks, run in local processes or on a Dask cluster."""

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError
from fmu_observers.common.executor.base import Executor, Lost, Shared, one_thread
from fmu_observers.common.executor.cluster import ClusterExecutor
from fmu_observers.common.executor.local import LocalExecutor

__all__ = ["Executor", "Lost", "one_thread", "open_executor"]

MAX_WORKERS = 512


def open_executor(
    shared: Shared, workers: int | None = None, scheduler: str | None = None
) -> Executor[Shared]:
    """An executor whose tasks all see `shared`, which is sent to each worker once.

    Args:
        workers: the number of local processes; 1 keeps the work in this one. By default work
            starts here, and takes all cores once it has proved long.
        scheduler: the address of a Dask scheduler, in place of local processes.
    """
    if scheduler is None:
        count = None if workers is None else checks.count("workers", workers, 1, MAX_WORKERS)
        return LocalExecutor(shared, count)
    if workers is not None:
        raise InputError("A cluster has its own workers. Give `scheduler` or `workers`, not both.")
    return ClusterExecutor(shared, scheduler)
