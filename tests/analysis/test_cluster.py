"""A real Dask cluster on loopback, whose workers have a cache of their own."""

import socket

import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.common.executor import Lost, cluster, open_executor
from tests import linear
from tests.common.tasks import eventful

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    import dask

    cache = tmp_path_factory.mktemp("remote-cache")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            env={"FMU_OBSERVERS_CACHE": str(cache)},
        ) as running,
    ):
        yield running.scheduler_address, cache


def test_results_are_the_same_here_in_processes_and_on_a_cluster(dask, tmp_path):
    address, cache = dask
    study = fo.Study.load(linear.write_study(tmp_path, linear.record(30)))
    here, *others = (
        study.compare("ekf,ukf", runs=3, noise="ou", **where)
        .to_pandas()
        .drop(columns="microseconds")
        for where in ({"workers": 1}, {"workers": 2}, {"scheduler": address})
    )
    assert list(here["runs"]) == [3, 3]
    for other in others:
        pd.testing.assert_frame_equal(other, here, check_exact=True)
    assert [path.name for path in cache.rglob("*.fmu")] == ["model.fmu"]


def test_a_lost_worker_loses_no_task(dask, tmp_path):
    with open_executor(tmp_path, scheduler=dask[0]) as executor:
        *values, lost = executor.map(eventful, [1, "crash once", 3, 4, "crash"])
    assert values == [10, "crash once", 30, 40]
    assert isinstance(lost, Lost)


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(fo.InputError, match="no Dask scheduler at"):
            open_executor(None, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
