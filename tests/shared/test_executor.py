"""The executor seam: local processes and a real Dask cluster give the same offer as one process."""

import io
import os
import signal

import loky
import pytest
from distributed import LocalCluster

from tests.support.systems import random_study
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.shared.errors import SolverError
from tieline.shared.executor import Tasks, open_executor, usable_cores


def build(template, **options):
    system = random_study(0, slots=14)
    settings = OfferSettings(template=template, patterns=70, planes=20)
    return Region(system.regions["B"], system.interconnection).build_offer(settings, **options)


@pytest.mark.parametrize("template", ["ellipsoid", "blend"])
def test_the_offer_does_not_depend_on_the_number_of_workers(template):
    done = []
    with open_executor(workers=2) as executor:
        assert build(template, executor=executor, progress=done.append) == build(template)
    assert done == sorted(done) and done[-1] == pytest.approx(1)


@pytest.mark.service
def test_a_dask_cluster_that_loses_a_worker_midway_gives_the_same_offer():
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
    }
    with LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as client:
        living = list(client.run(os.getpid).values())

        def kill_one(done):
            if len(living) == 2:
                assert done < 0.5
                os.kill(living.pop(), signal.SIGKILL)

        with open_executor(dask_address=cluster.scheduler_address) as executor:
            offer = build("blend", executor=executor, progress=kill_one)
    assert len(living) == 1
    assert offer == build("blend")


def test_a_local_worker_that_dies_is_a_failure_with_a_message():
    with open_executor(workers=2) as executor, pytest.raises(SolverError, match="a worker process died"):
        Tasks(executor).map(os._exit, [(1,), (1,)])


@pytest.mark.parametrize(("quota", "cores"), [("150000 100000", 2), ("50000 100000", 1), ("max 100000", 64)])
def test_a_containers_cpu_quota_limits_the_workers(monkeypatch, quota, cores):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == "/sys/fs/cgroup/cpu.max")
    monkeypatch.setattr(loky.backend.context, "open", lambda *_, **__: io.StringIO(quota), raising=False)

    assert usable_cores() == cores
