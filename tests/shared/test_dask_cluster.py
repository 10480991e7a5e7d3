"""A Dask cluster that loses its workers or its scheduler gives a cause, and no wait without end."""

import os
import threading
import time

import dask
import pytest
from distributed import LocalCluster

from tieline.shared import dask_cluster
from tieline.shared.errors import SolverError
from tieline.shared.executor import Tasks, open_executor

pytestmark = pytest.mark.service
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "protocol": "tcp"}


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(dask_cluster, "LOOK_SECONDS", 0.05)
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 3.0)


def test_a_call_that_kills_its_workers():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster,
        open_executor(dask_address=cluster.scheduler_address) as executor,
        pytest.raises(SolverError, match="Dask workers died"),
    ):
        Tasks(executor).apart(os._exit, 1)


def test_a_cluster_that_has_no_worker_left(monkeypatch):
    monkeypatch.setattr(dask_cluster, "LOOKS_WITHOUT_WORKERS", 2)
    with (
        LocalCluster(n_workers=1, processes=False, **LOCAL) as cluster,
        open_executor(dask_address=cluster.scheduler_address) as executor,
    ):
        assert Tasks(executor).apart(time.sleep, 0.3) is None  # a slow call is waited for
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        with pytest.raises(SolverError, match="has had no worker"):
            Tasks(executor).apart(int)


def test_a_scheduler_that_goes_while_a_call_waits_and_before_the_next():
    with (
        LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster,
        open_executor(dask_address=cluster.scheduler_address) as executor,
    ):
        (closing := threading.Timer(0.2, cluster.close)).start()
        for _ in range(2):
            with pytest.raises(SolverError, match=r"scheduler at .* was lost"):
                Tasks(executor).apart(int)
        closing.join()
