"""After any change, dispatches what is in force from the newest data, or says that it cannot be delivered."""

import sqlite3
import threading
from datetime import datetime
from itertools import groupby

from tieline.services.server.day.recipes import NoForecast, Recipes
from tieline.services.server.round.builder import Builder
from tieline.services.server.store.database import RegionStore
from tieline.services.server.timeline.plans import Plans
from tieline.shared.errors import TielineError
from tieline.shared.messages.interconnection import Horizon
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.timeline import Notice, Span, spelled
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import log
from tieline.shared.timeline.in_force import Pieces, Whole, instant, schedule_on, span_of_row
from tieline.shared.timeline.layers import cut_horizon, gaps, slots_between, stretches

LOOK_SECONDS = 5  # between looks at whether slots that could not be delivered have begun


class Review:
    def __init__(
        self, service: Service, store: RegionStore, recipes: Recipes, builder: Builder, limit_seconds: float
    ) -> None:
        self._service, self._store, self._recipes, self._builder = service, store, recipes, builder
        self._plans, self._limit_seconds = Plans(store), limit_seconds
        self.wake = threading.Event()
        service.hooks.on_start.append(
            lambda: service.in_background(self._review_next, LOOK_SECONDS, self.wake)
        )
        service.hooks.notices.append(self.notices)
        service.gauge(
            "tieline_undeliverable_spans",
            "Stretches of a traded schedule that the region cannot deliver",
            "SELECT count(*) FROM shortfalls WHERE traded",
        )

    def wait_for(self, span: Span) -> bool:
        """Until what is known about these slots follows from the newest data. False if the time is up."""
        sql = "SELECT 1 FROM horizons WHERE unchecked AND ends >= ? AND starts < ?"
        with self._builder.changed:
            return self._builder.changed.wait_for(
                lambda: not self._store.value(sql, span.start.timestamp(), span.end.timestamp()),
                self._limit_seconds,
            )

    def shortfalls(self) -> list[sqlite3.Row]:
        return self._store.rows("SELECT * FROM shortfalls ORDER BY starts")

    def notices(self) -> list[Notice]:
        return [
            Notice(
                code="undeliverable",
                text=f"The region cannot deliver the {'schedule in force' if row['traded'] else 'reference'}"
                f" from {span_of_row(row)}: {row['faults']}",
                advice="Ask for a round with `tieline region ask DIR`, or upload again if that is wrong.",
                region=self._service.in_force.region,
                span=span_of_row(row),
            )
            for row in self.shortfalls()
        ]

    def dispatched(
        self, whole: sqlite3.Row, horizon: Horizon, found: Pieces
    ) -> tuple[Body, Body] | list[str]:
        """A dispatch of what is in force with its recipe, or why there is none. Raises NoForecast."""
        region, faults = str(self._service.in_force.region), []
        try:
            agreed = self._store.interconnection(whole).for_horizon(horizon, None)
            schedule = schedule_on(found, horizon)
            if not schedule or not {tie.id for tie in agreed.ties_of(region)} <= schedule.flow_mw.keys():
                return ["it was agreed for other ties"]
            part = agreed.part(schedule, region)
            for recipe in self._recipes.candidates(agreed, whole):
                try:
                    inputs = self._recipes.inputs(recipe)
                    found_or_not = self._service.workers.run(
                        "dispatch", inputs, part, timeout_seconds=self._limit_seconds
                    )
                except TielineError as error:
                    found_or_not = str(error).splitlines()
                if isinstance(found_or_not, Body):
                    return found_or_not, Body.of(recipe)
                faults = found_or_not
        except NoForecast:
            raise
        except TielineError as error:
            faults = str(error).splitlines()
        return [*faults, f"(slot 1 starts at {spelled(horizon.start)})"]

    def _review_next(self) -> bool:
        store = self._store
        begun = "SELECT 1 FROM shortfalls s WHERE s.horizon_id = id AND live AND s.starts < ?"
        sql = f"SELECT * FROM horizons WHERE unchecked OR EXISTS ({begun}) ORDER BY starts LIMIT 1"
        if not (rows := store.rows(sql, clock.now().timestamp())):
            return False
        whole, shortfalls = Whole(rows[0]), []
        for horizon in self._windows(whole):
            shortfalls += self._review(whole.row, horizon)
        if self._service.stopping.is_set():
            return False
        with store.transaction():
            store.run("DELETE FROM shortfalls WHERE horizon_id = ?", whole.row["id"])
            sql = "UPDATE horizons SET unchecked = max(unchecked - ?, 0) WHERE id = ?"
            if store.run(sql, whole.row["unchecked"], whole.row["id"]):
                for shortfall in shortfalls:
                    store.run("INSERT INTO shortfalls VALUES (?, ?, ?, ?, ?, ?)", whole.row["id"], *shortfall)
            self._renew_offers(whole.row)
        self._builder.notify()
        self._service.tell(self._service.hooks.on_change, span_of_row(whole.row))
        return True

    def _windows(self, whole: Whole) -> list[Horizon]:
        """The slots still to come in which this horizon is the newest, and something is in force."""
        horizon, windows = whole.horizon, []
        with self._store.transaction():
            first = self._recipes.last_measured(horizon)
            first = max(first, clock.now()) if whole.row["live"] else first
            others = map(Whole, self._store.horizons_between(horizon.start, horizon.end))
            for start, end, newest in stretches(others, horizon.start, horizon.end):
                if newest.row["id"] == whole.row["id"] and max(start, first) < end:
                    windows += self._covered(horizon, max(start, first), end)
        return windows

    def _covered(self, horizon: Horizon, start: datetime, end: datetime) -> list[Horizon]:
        """In the shortest slots that any schedule has there."""
        found = self._service.in_force.pieces(start, end)
        minutes = min([horizon.slot_minutes, *(piece.layer.horizon.slot_minutes for piece in found)])
        fine = horizon.model_copy(
            update={"slot_minutes": minutes, "slots": round(horizon.slots * horizon.slot_minutes / minutes)}
        )
        empty = [slots_between(fine, low, high) for low, high in gaps(found, start, end)]
        runs = groupby(slots_between(fine, start, end), lambda slot: any(slot in gap for gap in empty))
        covered = [list(slots) for is_gap, slots in runs if not is_gap]
        return [cut_horizon(fine, range(slots[0], slots[-1] + 1)) for slots in covered]

    def _review(self, whole: sqlite3.Row, horizon: Horizon) -> list[tuple[object, ...]]:
        """Returns the shortfall, if there is one."""
        with self._store.transaction():
            found, basis = (
                self._service.in_force.pieces(horizon.start, horizon.end),
                self._recipes.basis(whole),
            )
            if self.delivers(found, basis):
                return []
        number = max(piece.layer.number for piece in found)
        try:
            dispatch = self.dispatched(whole, horizon, found)
        except NoForecast:
            return []
        if isinstance(dispatch, list):
            return [
                (horizon.start.timestamp(), horizon.end.timestamp(), number > 0, basis, "; ".join(dispatch))
            ]
        with self._store.transaction():
            rounds = dict.fromkeys(piece.layer.round for piece in found)
            self._plans.add(whole["id"], horizon, rounds, number, basis, *dispatch)
            self._store.mark_unchecked(instant(whole["ends"]), instant(whole["ends"]))  # it starts from here
        log("dispatch renewed", horizon=whole["id"])
        return []

    def delivers(self, found: Pieces, basis: str | None = None) -> bool:
        """Whether the plans are for what is in force and, if a basis is given, from those data."""
        for (round_id, _), run in groupby(found, lambda piece: (piece.layer.round, piece.layer.horizon_id)):
            slots = list(run)
            start, end = slots[0].start, slots[-1].end
            plans = self._plans.pieces(start, end)
            if gaps(plans, start, end) or any(
                basis not in (None, plan.layer.row["basis"]) or round_id not in plan.layer.rounds
                for plan in plans
            ):
                return False
        return True

    def _renew_offers(self, whole: sqlite3.Row) -> None:
        """Ahead of their rounds. One that a round has used already is renewed when the next asks for it."""
        for row in self._store.rows(
            "SELECT * FROM horizons h WHERE ?1 IN (id, part_of) AND (state != 'ready' OR NOT EXISTS"
            " (SELECT 1 FROM rounds WHERE rounds.horizon = h.id)) AND (id = ?1 OR NOT live OR starts > ?2)",
            *(whole["id"], clock.now().timestamp()),
        ):
            self._builder.is_up_to_date(row, needed=False)
