"""Where a region's service builds its offers: in processes that it keeps, or on a Dask cluster."""

import json

import psutil
from distributed import LocalCluster

from tests.support.cluster import PATIENCE_SECONDS, until, workers_of
from tieline.services.aggregation.settings import OfferSettings

SEVERAL_BATCHES = OfferSettings(template="blend", patterns=70)


def build(cluster, day):
    operator = cluster.operators["1"]
    horizon_id = operator.upload(cluster.upload("1", day, offer=SEVERAL_BATCHES)).id
    operator.wait_for_offer(horizon_id, PATIENCE_SECONDS)
    offer = operator.offer(horizon_id)
    operator.remove_horizon(horizon_id)
    return offer.model_copy(update={"commitment": None})  # its salt is new each time


def builders(region):
    """The workers that have a pool. Others start if jobs happen to overlap."""
    return [worker for worker in workers_of(region.process.pid) if workers_of(worker.pid)]


def test_the_same_processes_build_one_horizon_after_another_until_one_dies(cluster):
    region = cluster.regions["1"]
    with cluster.reconfigured(region, workers=2):
        build(cluster, cluster.next_day())
        (worker,) = builders(region)
        pool = workers_of(worker.pid)

        offer = build(cluster, day := cluster.next_day())

        assert len(pool) == 2
        assert (builders(region), workers_of(worker.pid)) == ([worker], pool)

        pool[0].kill()
        until(lambda: not any(map(psutil.Process.is_running, pool)), "the pool to end")
        assert build(cluster, day) == offer

        pool = workers_of(worker.pid)
        region.process.terminate()
        assert region.process.wait(PATIENCE_SECONDS) == 0
        assert pool
        until(lambda: not any(map(psutil.Process.is_running, pool)), "the pool to end with its service")
        assert json.loads(region.log_file.read_text().splitlines()[-1])["event"] == "stopped"


def test_a_dask_cluster_builds_the_same_offer_as_a_service_with_no_warm_start(cluster):
    day = cluster.next_day()
    with cluster.reconfigured(cluster.regions["1"], warm_start=False):
        build(cluster, cluster.next_day())
        alone = build(cluster, day)
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as dask,
        cluster.reconfigured(cluster.regions["1"], dask_address=dask.scheduler_address),
    ):
        assert build(cluster, day) == alone
        assert dask.scheduler.n_tasks > 1
