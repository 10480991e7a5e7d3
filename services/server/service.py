"""A region's service as its operator uses it: horizons, their offers, and what is in force."""

import sqlite3
import threading
import time
from functools import lru_cache
from pathlib import Path

from prometheus_client import Counter, Histogram

from tieline.services.server.inputs import Inputs, OwnFiles
from tieline.services.server.settings import RegionServiceSettings
from tieline.services.server.store import IN_DOUBT, RegionStore
from tieline.services.server.views import Commitment, HorizonStatus, Upload
from tieline.shared.errors import TielineError
from tieline.shared.schedule import Guidance
from tieline.shared.service.base import Service
from tieline.shared.service.keyring import Keyring
from tieline.shared.service.logs import log, warn
from tieline.shared.service.protocol import Body, Refusal, region_party
from tieline.shared.service.store import has_ended
from tieline.shared.wire import digest

WORKERS = 3  # one builds at a time, so that tomorrow's offer never holds up today's round


class RegionService(Service):
    jobs_module = "tieline.services.server.jobs"
    settings: RegionServiceSettings
    store: RegionStore

    def __init__(self, folder: Path, settings: RegionServiceSettings, insecure: bool) -> None:
        self._files = OwnFiles(folder)
        self.region = self._files.region
        keyring = Keyring(folder, region_party(self.region), insecure)
        super().__init__(folder, self._files.interconnection, settings, keyring, RegionStore(folder), WORKERS)
        self.built = threading.Condition()  # notified after each build
        self._progress = 0.0
        self._cached_inputs = lru_cache(maxsize=4)(self._read_inputs)
        self._builds = Counter("tieline_offer_builds", "Offers built", ["outcome"], registry=self.metrics)
        self._build_seconds = Histogram(
            "tieline_offer_build_seconds",
            "Time to build an offer",
            buckets=(1, 3, 10, 30, 100, 300, 1_000, 3_600),
            registry=self.metrics,
        )
        waiting = "SELECT count(*) FROM horizons WHERE state IN ('queued', 'building')"
        self.gauge("tieline_pending_builds", "Offers queued or being built", waiting)
        self.gauge(
            "tieline_rounds_in_doubt",
            "Rounds promised and not yet decided",
            f"SELECT count(*) FROM {IN_DOUBT}",
        )

    def start(self) -> None:
        super().start()
        with self.store.transaction():
            if self.store.folder_has_changed(self._files.digest()):
                self.store.withdraw_offers()
                own = self.interconnection.horizon_digest()
                if not self.store.value("SELECT upload FROM horizons WHERE id = ?", own):
                    self.store.put_horizon(self.interconnection, None)
        self._wake_builder = self.in_background(self._build_next, 60)

    def upload(self, upload: Upload) -> HorizonStatus:
        upload = self._files.resolved(upload)  # if it is refused, the horizon's present offer stands
        horizon_id = self.store.put_horizon(upload.interconnection, upload)
        self._wake_builder.set()
        return self.horizon(horizon_id)

    def horizon(self, horizon_id: str) -> HorizonStatus:
        return self.store.horizon_status(horizon_id, self._progress)

    def horizons(self) -> list[HorizonStatus]:
        with self.store.transaction():
            return [
                self.horizon(row[0])
                for row in self.store.rows("SELECT id FROM horizons ORDER BY updated_at DESC")
            ]

    def remove_horizon(self, horizon_id: str) -> None:
        with self.store.transaction():
            status = self.horizon(horizon_id)
            if status.rounds_in_doubt and not has_ended(status.horizon):
                raise Refusal(
                    409, "in-use", f"round {status.rounds_in_doubt[0]} of this horizon is not decided yet"
                )
            self.store.remove_horizon(horizon_id)

    def offer(self, horizon_id: str) -> Body:
        row = self.store.horizon_row(horizon_id)
        if not row["offer"]:
            raise Refusal(409, "no-offer", row["error"] or f"the offer is not ready: it is {row['state']}")
        return self.store.body(row["offer"])

    def commitment(self, horizon_id: str) -> Commitment:
        return self._in_force(horizon_id)[0]

    def dispatch(self, horizon_id: str) -> Body:
        commitment, promise = self._in_force(horizon_id)
        if promise:
            return self.store.body(promise["dispatch"])
        try:
            inputs = self.inputs(self.store.horizon_row(horizon_id))
            _, dispatch = self.workers.run(
                "deliver",
                inputs,
                commitment.schedule,
                timeout_seconds=self.settings.confirm_seconds,
                affinity=inputs.key,
            )
        except TielineError as error:
            raise Refusal(409, "no-dispatch", str(error).splitlines()) from None
        if dispatch is None:
            raise Refusal(409, "no-dispatch", "no dispatch within the region's limits delivers the reference")
        return dispatch

    def inputs(self, horizon: sqlite3.Row) -> Inputs:
        return self._cached_inputs(horizon["upload"])

    def build(self, inputs: Inputs, guidance: Guidance | None, horizon: sqlite3.Row) -> Body:
        def follow(fraction: float) -> None:
            if not self.store.is_current(horizon):
                raise TielineError("the horizon was replaced or removed")
            if guidance is None:
                self._progress = min(max(fraction, 0.0), 1.0)

        settings = self.settings
        return self.workers.run(
            "build_offer",
            *(inputs, guidance, settings.workers, settings.dask_address, settings.warm_start),
            timeout_seconds=settings.build_seconds,
            affinity=inputs.key,
            on_progress=follow,
        )

    def _read_inputs(self, upload_sha256: str | None) -> Inputs:
        if upload_sha256 is None:
            return self._files.inputs(None)
        return self._files.inputs(Upload.model_validate_json(self.store.body(upload_sha256).content()))

    def _build_next(self) -> bool:
        self._progress = 0.0
        if not (row := self.store.next_to_build()):
            return False
        log("offer build started", horizon=row["id"], revision=row["revision"])
        started, offer, error = time.monotonic(), None, None
        try:
            offer = self.build(self.inputs(row), None, row)
        except Exception as failure:  # whatever it is, the horizons behind this one must still be built
            error = str(failure) or type(failure).__name__
        if self.stopping.is_set() or not self.store.is_current(row):
            return True
        seconds = time.monotonic() - started
        self.store.finish_build(row, offer, error, seconds)
        self._builds.labels("ready" if offer else "failed").inc()
        self._build_seconds.observe(seconds)
        (log if offer else warn)(
            "offer ready" if offer else "offer build failed", horizon=row["id"], seconds=round(seconds, 2)
        )
        with self.built:
            self.built.notify_all()
        return True

    def _in_force(self, horizon_id: str) -> tuple[Commitment, sqlite3.Row | None]:
        store = self.store
        with store.transaction():
            horizon, in_doubt = store.horizon_row(horizon_id), store.rounds_in_doubt(horizon_id)
            if round_id := store.round_in_force(horizon_id):
                decision = store.decision(store.round_row(round_id))
                assert decision.schedule
                promise = store.promise(round_id, digest(decision.schedule.model_dump()))
                assert promise
                return Commitment(
                    round=round_id,
                    schedule=decision.schedule,
                    prices=decision.prices,
                    cost_change=store.confirmation(promise).cost_change,
                    rounds_in_doubt=in_doubt,
                ), promise
        interconnection = store.interconnection(horizon)
        if interconnection.reference is None:
            raise Refusal(
                409, "no-schedule", "no round has traded, and the horizon has no reference schedule"
            )
        part = interconnection.part(interconnection.reference, self.region)
        return Commitment(
            round=None, schedule=part, prices=None, cost_change=0.0, rounds_in_doubt=in_doubt
        ), None
