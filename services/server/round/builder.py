"""Builds each horizon's offer in the background, and again when what it was built from has changed."""

import threading
import time

from prometheus_client import Counter, Histogram

from tieline.services.commitment.region import Choices
from tieline.services.server.day.day import Day, DayInputs, NoForecast
from tieline.services.server.day.files import Inputs
from tieline.services.server.round.prices import past_prices
from tieline.services.server.settings import RegionServiceSettings
from tieline.services.server.store import RegionStore
from tieline.services.server.store.horizons import Build, RegionHorizon
from tieline.shared.errors import TielineError
from tieline.shared.local_time import name_of, typed_name_of
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.schedule import Guidance
from tieline.shared.messages.timeline import Notice
from tieline.shared.runtime.backoff import Backoff
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log, warn
from tieline.shared.runtime.workers import cause_of, is_finding

LOOK_SECONDS = 5  # between looks for failed builds that are due again


class Builder:
    def __init__(
        self, service: Service, store: RegionStore, day: Day, settings: RegionServiceSettings
    ) -> None:
        self._service, self._store, self._day, self._settings = service, store, day, settings
        self.wake = threading.Event()
        self.changed = threading.Condition()  # notified after each build and each review
        self.progress = 0.0
        self._backoff = Backoff()
        self._tried_for: dict[str, str] = {}  # by horizon that is to be retried, the last round to have asked
        self._builds = Counter("tieline_offer_builds", "Offers built", ["outcome"], registry=service.metrics)
        for outcome in ("ready", "failed"):
            self._builds.labels(outcome)
        self._seconds = Histogram(
            "tieline_offer_build_seconds",
            "Time to build an offer",
            buckets=(1, 3, 10, 30, 100, 300, 1_000, 3_600),
            registry=service.metrics,
        )
        service.gauge("tieline_pending_builds", "Offers queued or being built", store.horizons.count_unbuilt)
        service.hooks.on_start.append(
            lambda: service.in_background(self._build_next, LOOK_SECONDS, self.wake)
        )
        service.hooks.notices.append(self._notices)

    def notify(self) -> None:
        self.wake.set()
        with self.changed:
            self.changed.notify_all()

    def is_up_to_date(self, stored: RegionHorizon, round_id: str | None = None) -> bool:
        """Whether its offer, or its failure to make one, follows from today's data. If not, it is queued.

        Call it in a transaction. `round_id` is that of a round that is asking: each gets a try of its own.
        """
        needed = round_id is not None
        if stored.state in ("ready", "failed", "waiting") and self._store.horizons.is_checked(
            stored.start, stored.end
        ):
            if not stored.is_to_retry:
                has_outcome = stored.offer or stored.error or not needed
                if has_outcome and stored.asked_recipe == self._asked_inputs(stored):
                    return True
            elif round_id:
                if self._tried_for.get(stored.id) == round_id:
                    return True
                self._tried_for[stored.id] = round_id
            self._store.horizons.withdraw_offer(stored.id)
            self.wake.set()
        if needed and not stored.needed:
            self._store.horizons.mark_needed(stored.id)
        return False

    def build(
        self,
        inputs: Inputs,
        guidance: Guidance | None,
        stored: RegionHorizon,
        may_fall_short: bool = True,
        known: Choices | None = None,
    ) -> Body:
        def follow(fraction: float) -> None:
            if not self._store.horizons.is_current(stored):
                raise TielineError("the horizon was replaced or removed")
            if guidance is None:
                self.progress = min(max(fraction, 0.0), 1.0)

        settings = self._settings
        count = 0 if guidance else settings.past_rounds
        with self._store.transaction():
            prices = past_prices(self._store, inputs.data.id, inputs.interconnection, count)
        offer, committed_inputs = self._service.workers.run(
            "build_offer",
            *(inputs, guidance, prices, settings.workers, settings.dask_address, settings.warm_start),
            may_fall_short,
            known,
            timeout_seconds=settings.build_seconds,
            affinity=inputs.key,
            in_series=guidance is None,  # a round cannot wait for a refinement behind another day's offer
            on_progress=follow,
        )
        self._store.offer_inputs.add(offer, committed_inputs)
        return offer

    def _asked_inputs(self, stored: RegionHorizon) -> str:
        try:
            return _name_of(self._day.for_row(stored)[0])
        except TielineError:
            return self._basis(stored)

    def _basis(self, stored: RegionHorizon) -> str:
        """Names data from which no inputs can be made."""
        return self._day.basis(self._store.horizons.whole_of(stored))

    def _build_next(self) -> bool:
        self.progress = 0.0
        if not (stored := self._store.horizons.begin_next_build()):
            return self._queue_retries()
        started = time.monotonic()
        build = self._built(stored)
        if self._service.stopping.is_set() or not self._store.horizons.is_current(stored):
            return True
        seconds = time.monotonic() - started
        if build.asked_recipe is None:
            self._backoff.note_failure(stored.id, seconds)
        else:
            self._backoff.forget(stored.id)
            self._tried_for.pop(stored.id, None)
        self._store.horizons.finish_build(stored, build, seconds)
        if build.offer or build.state == "failed":
            self._builds.labels(build.state).inc()
            self._seconds.observe(seconds)
            tell, event = (log, "offer ready") if build.offer else (warn, "offer build failed")
            tell(event, horizon=stored.id, seconds=round(seconds, 2))
        self.notify()
        self._service.look_for_trouble()
        return True

    def _queue_retries(self) -> bool:
        horizons = self._store.horizons
        with self._store.transaction():
            due = [
                each
                for each in horizons.without_offer()
                if each.is_to_retry and self._backoff.is_due(each.id)
            ]
            for each in due:
                horizons.withdraw_offer(each.id)
        return bool(due)

    def _built(self, stored: RegionHorizon) -> Build:
        """Whatever goes wrong, the horizons behind this one must still be built."""
        try:
            tries = self._day.for_row(stored)
        except NoForecast as error:
            return Build("waiting", self._basis(stored), error=str(error))
        except Exception as error:
            return Build("failed", self._basis(stored) if is_finding(error) else None, error=cause_of(error))
        asked = _name_of(tries[0])
        if stored.has_begun and not stored.needed:  # its rounds are for the slots that remain
            return Build("ready", asked)
        log("offer build started", horizon=stored.id, revision=stored.revision)
        errors: list[Exception] = []
        for given in tries:
            try:
                # Nothing is given up only to lead into a later plan.
                offer = self.build(self._day.inputs(given), None, stored, may_fall_short=given is tries[-1])
                return Build("ready", asked, offer, Body.of(given))
            except Exception as error:
                errors.append(error)
            if not self._store.horizons.is_current(stored):
                break
        if ours := [error for error in errors if not is_finding(error)]:
            return Build("failed", None, error=cause_of(ours[-1]))
        return Build("failed", asked, error=cause_of(errors[-1]))

    def _notices(self) -> list[Notice]:
        return [
            Notice(
                code="no-forecast" if stored.state == "waiting" else "no-offer",
                text=f"There is no offer for {name_of(stored)}: {stored.error}",
                advice=_advice(stored),
                span=stored.span,
            )
            for stored in self._store.horizons.without_offer()
        ]


def _advice(stored: RegionHorizon) -> str:
    if stored.is_to_retry:
        return "This says nothing about the grid, and is tried again. If it lasts, read state/solver.log."
    lacking = "its forecasts" if stored.state == "waiting" else "mended data"
    return f"Upload {lacking}: `tieline region upload DIR --horizon {typed_name_of(stored)}`."


def _name_of(given: DayInputs) -> str:
    """A new basis alone changes nothing in an offer."""
    return Body.of(given.model_copy(update={"basis": ""})).sha256
