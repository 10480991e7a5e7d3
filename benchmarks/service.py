"""The services under daily use: memory over many rounds, and latency while an offer is being built.

    python benchmarks/service.py [STUDY] [--rounds 200] [--reads 1000]

Every party is a real process on loopback, with TLS and signatures. With no study it uses the demo's.
"""

import argparse
import asyncio
import json
import os
import time
from pathlib import Path

import numpy as np
import psutil

from tieline.coordinator.client import CoordinatorClient
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.client import RegionClient
from tieline.services.server.views import Upload
from tieline.shared.interconnection import Interconnection
from tieline.shared.service.keyring import Keyring
from tieline.shared.service.peers import Peers
from tieline.shared.service.protocol import COORDINATOR, region_party
from tieline.shared.service.seals import Subject
from tieline.study.demo import deployed
from tieline.study.demo_parties import LocalParty


def memory_mb(party: LocalParty) -> float:
    """Resident, with its workers."""
    assert party.process
    service = psutil.Process(party.process.pid)
    return round(
        sum(each.memory_info().rss for each in [service, *service.children(recursive=True)]) / 1e6, 1
    )


def rounds_in_a_row(parties: dict[str, LocalParty], rounds: int) -> dict[str, object]:
    seconds, memory, traded = [], {}, 0
    with CoordinatorClient.from_folder(parties[COORDINATOR].folder) as client:
        for number in range(1, rounds + 1):
            started = time.perf_counter()
            status = client.wait_for_round(client.start_round().id)
            seconds.append(time.perf_counter() - started)
            traded += status.outcome == "traded" and status.state == "done" and not status.absent
            if number % max(rounds // 10, 1) == 0:
                memory[number] = {name: memory_mb(party) for name, party in parties.items()}
    return {
        "rounds": rounds,
        "traded": traded,
        "median_seconds": float(np.median(seconds)),
        "memory_mb": memory,
    }


def latency_while_building(
    parties: dict[str, LocalParty], interconnection: Interconnection, reads: int
) -> dict[str, object]:
    """Each read is as in a round: a new TLS connection, a new round stored, both seals checked."""
    party, keyring = (
        region_party(interconnection.region_ids[0]),
        Keyring(parties[COORDINATOR].folder, COORDINATOR),
    )
    peers = Peers(keyring, {party: keyring.url_of(party)}, attempts=1, max_reply_mb=512)
    other = interconnection.for_horizon(
        interconnection.horizon, None
    )  # another horizon, from the same tables
    milliseconds: list[float] = []
    with RegionClient.from_folder(parties[party].folder) as client:
        state = "ready"
        for number in range(10 * reads):
            if state in ("ready", "failed"):
                client.upload(Upload(interconnection=other, offer=OfferSettings(seed=number)))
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", type=Path)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--reads", type=int, default=1_000)
    options = parser.parse_args()
    figures: dict[str, object] = {"load_average_before": os.getloadavg()[0]}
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
