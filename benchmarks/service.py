"""The services under daily use: memory over many rounds, and latency while an offer is being built.

    python benchmarks/service.py [STUDY] [--rounds 200] [--reads 1000]
    python benchmarks/service.py [STUDY] --once [--template NAME] [--dask]

Every party is a real process on loopback, with TLS and signatures. With no study it uses the demo's.
`--once` times one round from the uploads on, and with `--dask` the offers are built on a local cluster.
"""

import argparse
import asyncio
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import numpy as np
import psutil

from tieline.coordinator.client import CoordinatorClient
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.client import RegionClient
from tieline.services.inputs.folder import load_region
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.views import Upload
from tieline.shared.http.peers import Peers
from tieline.shared.identity.keyring import Keyring
from tieline.shared.identity.seals import Subject
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, Body, region_party
from tieline.shared.versions import Protocols
from tieline.study.demo import deployed
from tieline.study.demo.parties import LocalParty


def memory_mb(party: LocalParty) -> float:
    """Resident, with its workers."""
    assert party.process
    service = psutil.Process(party.process.pid)
    return round(
        sum(each.memory_info().rss for each in [service, *service.children(recursive=True)]) / 1e6, 1
    )


def rounds_in_a_row(parties: dict[str, LocalParty], rounds: int) -> dict[str, object]:
    """After the first, each clears and confirms the same offers, and finds nothing cheaper."""
    seconds, memory, completed = [], {}, 0
    with CoordinatorClient.from_folder(parties[COORDINATOR].folder) as client:
        for number in range(1, rounds + 1):
            started = time.perf_counter()
            status = client.wait_for_round(client.start_round().id)
            seconds.append(time.perf_counter() - started)
            completed += (
                bool(status.round_in_force and status.exchanges)
                and status.state == "done"
                and not status.absent
            )
            if number % max(rounds // 10, 1) == 0:
                memory[number] = {name: memory_mb(party) for name, party in parties.items()}
    return {
        "rounds": rounds,
        "completed": completed,
        "median_seconds": float(np.median(seconds)),
        "memory_mb": memory,
    }


def own_forecast(folder: Path) -> Forecast:
    series = load_region(folder).series
    return Forecast(
        load_mw=next((mw.tolist() for mw in series.load.values()), None),
        bus_load_mw={bus: mw.tolist() for bus, mw in series.bus_load.items()},
        available_mw={unit: mw.tolist() for unit, mw in series.available.items()},
    )


def latency_while_building(
    parties: dict[str, LocalParty], interconnection: Interconnection, reads: int
) -> dict[str, object]:
    """Each read is as in a round: a new TLS connection, a new round stored, both seals checked."""
    party, keyring = (
        region_party(interconnection.region_ids[0]),
        Keyring(parties[COORDINATOR].folder, COORDINATOR),
    )
    peers = Peers(
        keyring,
        {party: keyring.url_of(party)},
        attempts=1,
        max_reply_mb=512,
        protocols=Protocols(keyring.party),
    )
    # A year on, since an upload for the same slots would withdraw the offer that is being read.
    horizon = interconnection.horizon
    other = interconnection.for_horizon(
        horizon.model_copy(update={"start": horizon.start + timedelta(365)}), None
    )
    forecast = own_forecast(parties[party].folder)
    milliseconds: list[float] = []
    with RegionClient.from_folder(parties[party].folder) as client:
        state = "ready"
        for number in range(10 * reads):
            if state in ("ready", "failed"):
                client.upload(
                    Upload(interconnection=other, forecast=forecast, offer=OfferSettings(seed=number))
                )
            subject, started = Subject.of(f"read-{number}", interconnection), time.perf_counter()
            call = asyncio.run(peers.call(party, "offer-request", subject, None, 60))
            elapsed_seconds = time.perf_counter() - started
            if (state := client.horizon(other.horizon_digest()).state) == "building":
                milliseconds.append(1e3 * elapsed_seconds)
            if len(milliseconds) == reads:
                break
    p50, p99, worst = np.percentile(milliseconds, [50, 99, 100]).round(1)
    figures = {"p50_ms": p50, "p99_ms": p99, "max_ms": worst}
    return {"reads": len(milliseconds), "offer_bytes": len(call.content)} | figures


@contextmanager
def peak_memory_mb(parties: dict[str, LocalParty]) -> Iterator[dict[str, float]]:
    """By party, sampled five times a second."""
    peaks, over = dict.fromkeys(parties, 0.0), threading.Event()

    def sample() -> None:
        while not over.wait(0.2):
            for name, party in parties.items():
                with suppress(psutil.NoSuchProcess):
                    peaks[name] = max(peaks[name], memory_mb(party))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield peaks
    finally:
        over.set()


def one_round(
    parties: dict[str, LocalParty], interconnection: Interconnection, template: str
) -> dict[str, object]:
    """The upload replaces the offer that each region has begun to build from its folder."""
    horizon_id = interconnection.horizon_digest()
    with ExitStack() as stack:
        hub = stack.enter_context(CoordinatorClient.from_folder(parties[COORDINATOR].folder))
        regions = {
            region: stack.enter_context(RegionClient.from_folder(parties[region_party(region)].folder))
            for region in interconnection.region_ids
        }
        peaks, started = stack.enter_context(peak_memory_mb(parties)), time.perf_counter()
        for client in regions.values():
            client.upload(Upload(interconnection=interconnection, offer=OfferSettings(template=template)))
        build_seconds = {
            name: client.wait_for_offer(horizon_id).build_seconds for name, client in regions.items()
        }
        built = time.perf_counter()
        status = hub.wait_for_round(hub.start_round(horizon_id).id)
        decided, result = time.perf_counter(), hub.result(status.id)
        offers = {name: Body.of(offer) for name, offer in hub.offers(status.id).items()}
        return {
            "outcome": status.outcome,
            "reason": status.reason,
            "absent": status.absent,
            "confirmed_saving": result.confirmed_saving,
            "build_seconds": build_seconds,
            "all_offers_seconds": built - started,
            "round_seconds": decided - built,
            "clear_seconds": result.clear_seconds,
            "offer_bytes": {name: len(body.content()) for name, body in offers.items()},
            "offer_compressed_bytes": {name: len(body.gzipped) for name, body in offers.items()},
            "peak_memory_mb": dict(peaks),  # without a Dask cluster's
        }


def once(study: Path | None, template: str, dask: bool) -> dict[str, object]:
    with ExitStack() as stack:
        settings = {}
        if dask:
            from distributed import LocalCluster

            local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
            cluster = stack.enter_context(
                LocalCluster(n_workers=os.cpu_count(), threads_per_worker=1, **local)
            )
            settings["dask_address"] = cluster.scheduler_address
        interconnection, parties = stack.enter_context(deployed(study, **settings))
        return one_round(parties, interconnection, template)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", type=Path)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--reads", type=int, default=1_000)
    parser.add_argument("--once", action="store_true")
    parser.add_argument("--template", default=OfferSettings().template)
    parser.add_argument("--dask", action="store_true")
    options = parser.parse_args()
    figures: dict[str, object] = {"load_average_before": os.getloadavg()[0]}
    if options.once:
        return print(json.dumps(figures | once(options.study, options.template, options.dask), indent=2))
    # The regions' limit on rounds is lifted, and each may build on every core.
    with deployed(options.study, max_rounds=10**6, workers=os.cpu_count()) as (interconnection, parties):
        for party in parties.keys() - {COORDINATOR}:
            with RegionClient.from_folder(parties[party].folder) as client:
                client.wait_for_offer(interconnection.horizon_digest())
        if options.rounds:
            figures["memory"] = rounds_in_a_row(parties, options.rounds)
        if options.reads:
            figures["latency"] = latency_while_building(parties, interconnection, options.reads)
    print(json.dumps(figures | {"load_average_after": os.getloadavg()[0]}, indent=2))


if __name__ == "__main__":
    main()
