"""Builds each horizon's offer in the background, and again when what it was built from has changed."""

import sqlite3
import threading
import time

from prometheus_client import Counter, Histogram

from tieline.services.server.day.inputs import Inputs
from tieline.services.server.day.recipes import NoForecast, Recipe, Recipes
from tieline.services.server.round.prices import past_prices
from tieline.services.server.settings import RegionServiceSettings
from tieline.services.server.store.database import RegionStore
from tieline.shared.errors import TielineError
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.schedule import Guidance
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log, warn
from tieline.shared.storage.faults import storage_fault
from tieline.shared.storage.store import has_begun
from tieline.shared.timeline.in_force import span_of_row


class Builder:
    def __init__(
        self, service: Service, store: RegionStore, recipes: Recipes, settings: RegionServiceSettings
    ) -> None:
        self._service, self._store, self._recipes, self._settings = service, store, recipes, settings
        self.wake = threading.Event()
        self.changed = threading.Condition()  # notified after each build and each review
        self.progress = 0.0
        self._builds = Counter("tieline_offer_builds", "Offers built", ["outcome"], registry=service.metrics)
        for outcome in ("ready", "failed"):
            self._builds.labels(outcome)
        self._seconds = Histogram(
            "tieline_offer_build_seconds",
            "Time to build an offer",
            buckets=(1, 3, 10, 30, 100, 300, 1_000, 3_600),
            registry=service.metrics,
        )
        waiting = "SELECT count(*) FROM horizons WHERE state IN ('queued', 'building')"
        service.gauge("tieline_pending_builds", "Offers queued or being built", waiting)
        service.hooks.on_start.append(lambda: service.in_background(self._build_next, 60, self.wake))
        service.hooks.notices.append(self._notices)

    def notify(self) -> None:
        self.wake.set()
        with self.changed:
            self.changed.notify_all()

    def is_up_to_date(self, row: sqlite3.Row, needed: bool) -> bool:
        """Whether its offer, or its failure to make one, follows from today's data. If not, it is queued.

        Call it in a transaction. `needed` says that a round is asking.
        """
        if row["state"] in ("ready", "failed", "waiting") and self._store.is_checked(row):
            if row["asked_recipe"] == self._asked_recipe(row) and (
                row["offer"] or row["error"] or not needed
            ):
                return True
            self._store.withdraw_offer(row["id"])
            self.wake.set()
        if needed and not row["needed"]:
            self._store.run("UPDATE horizons SET needed = 1 WHERE id = ?", row["id"])
        return False

    def build(self, inputs: Inputs, guidance: Guidance | None, row: sqlite3.Row) -> Body:
        def follow(fraction: float) -> None:
            if not self._store.is_current(row):
                raise TielineError("the horizon was replaced or removed")
            if guidance is None:
                self.progress = min(max(fraction, 0.0), 1.0)

        settings = self._settings
        count = 0 if guidance else settings.past_rounds
        with self._store.transaction():
            prices = past_prices(self._store, inputs.data.id, inputs.interconnection, count)
        return self._service.workers.run(
            "build_offer",
            *(inputs, guidance, prices, settings.workers, settings.dask_address, settings.warm_start),
            timeout_seconds=settings.build_seconds,
            affinity=inputs.key,
            in_series=guidance is None,  # a round cannot wait for a refinement behind another day's offer
            on_progress=follow,
        )

    def _asked_recipe(self, row: sqlite3.Row) -> str:
        try:
            return _name_of(self._recipes.for_row(row)[0])
        except TielineError as error:
            return Body.of(str(error).encode()).sha256

    def _build_next(self) -> bool:
        self.progress = 0.0
        if not (row := self._store.next_to_build()):
            return False
        started = time.monotonic()
        columns = self._built(row)
        if self._service.stopping.is_set() or not self._store.is_current(row):
            return True
        seconds = time.monotonic() - started
        self._store.finish_build(row, **columns, build_seconds=seconds)
        if columns.get("offer") or columns["state"] == "failed":
            self._builds.labels(columns["state"]).inc()
            self._seconds.observe(seconds)
            tell, event = (log, "offer ready") if columns.get("offer") else (warn, "offer build failed")
            tell(event, horizon=row["id"], seconds=round(seconds, 2))
        self.notify()
        self._service.look_for_trouble()
        return True

    def _built(self, row: sqlite3.Row) -> dict[str, object]:
        """The row's new columns. Whatever goes wrong, the horizons behind this one must still be built."""
        try:
            recipes = self._recipes.for_row(row)
        except Exception as error:
            state = "waiting" if isinstance(error, NoForecast) else "failed"
            return {
                "state": state,
                "error": _cause(error),
                "asked_recipe": Body.of(str(error).encode()).sha256,
            }
        asked = {"asked_recipe": _name_of(recipes[0])}
        if has_begun(row) and not row["needed"]:  # its rounds are for the slots that remain
            return asked | {"state": "ready"}
        log("offer build started", horizon=row["id"], revision=row["revision"])
        for recipe in recipes:
            try:
                offer = self.build(self._recipes.inputs(recipe), None, row)
                return asked | {"state": "ready", "offer": offer, "recipe": Body.of(recipe)}
            except Exception as error:
                cause = _cause(error)
            if not self._store.is_current(row):
                break
        return asked | {"state": "failed", "error": cause}

    def _notices(self) -> list[Notice]:
        rows = self._store.rows(
            "SELECT * FROM horizons WHERE state IN ('waiting', 'failed')"
            " AND iif(part_of IS NULL, ends, starts) > ? ORDER BY starts",
            clock.now().timestamp(),
        )
        return [
            Notice(
                code="no-forecast" if row["state"] == "waiting" else "no-offer",
                text=f"There is no offer for horizon {row['id'][:12]}: {row['error']}",
                advice=f"Upload {'its forecasts' if row['state'] == 'waiting' else 'mended data'}:"
                f" `tieline region upload DIR --horizon {(row['part_of'] or row['id'])[:12]}`.",
                span=span_of_row(row),
            )
            for row in rows
        ]


def _name_of(recipe: Recipe) -> str:
    """A new basis alone changes nothing in an offer."""
    return Body.of(recipe.model_copy(update={"basis": ""})).sha256


def _cause(error: Exception) -> str:
    return storage_fault(error) or str(error) or type(error).__name__
