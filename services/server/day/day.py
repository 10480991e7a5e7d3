"""The region's day in its service: what is added to its table, and the inputs of any horizon."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache

import numpy as np
from pydantic import Field

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.standing import keeping
from tieline.services.inputs.day.table import REGION, DaySlice, Entry, Statement, day_slice
from tieline.services.inputs.day.window import Edges
from tieline.services.inputs.forecast.apply import day_data, forecast_data, missing
from tieline.services.inputs.forecast.entries import SOURCE
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.model.included_losses import has_losses, untraded
from tieline.services.server.day.files import Inputs, OwnFiles
from tieline.services.server.day.reading import read_with
from tieline.services.server.day.rest_of_day import edges_within, with_budgets_left
from tieline.services.server.day.unforecast import marked_units, unforecast, with_zeros
from tieline.services.server.day.upload import Upload, as_statement, upload_statement
from tieline.services.server.store import RegionStore
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.timeline.commitment import decided_states, hours_before
from tieline.services.server.timeline.plans import Plans
from tieline.shared.errors import InputError, TielineError
from tieline.shared.messages.interconnection import Contracts, Horizon, Interconnection
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.timeline import Notice, Span
from tieline.shared.messages.wire import Message, added, digest
from tieline.shared.runtime import clock
from tieline.shared.runtime.workers import Workers
from tieline.shared.storage.bodies import Sha256
from tieline.shared.tables.findings import Findings, listing
from tieline.shared.tables.numbers import number
from tieline.shared.timeline.in_force import InForce
from tieline.shared.timeline.layers import MOMENT, cut_horizon, slots_between, span_of

KEPT_STATEMENTS = 32  # parsed, in memory
LONGEST_MINIMUM_HOURS = 31 * 24.0


class NoForecast(TielineError):
    """The day's table does not cover some slots yet."""


class DayInputs(Message):
    """All that a model of the region is made from, beside its folder."""

    folder: str  # the digest of its files
    interconnection: Interconnection
    day: list[Entry] | None = None  # the table's slice. None: the folder as it was read, for its own horizon
    in_force: Edges = Edges()
    offer: OfferSettings
    basis: str  # see `Day.basis`
    decided: dict[str, list[float]] = added({})  # as for `keeping`
    hours_in_state: dict[str, float] = added({})
    initial_flow_mw: dict[str, float] = added({})
    untraded: Schedule | Contracts | None = added()  # only where losses count
    # Only in those that version 0.2.0 stored.
    forecast: Forecast | None = added()
    for_format_1: bool = Field(default=False, exclude=True)


class Day:
    def __init__(self, files: OwnFiles, store: RegionStore, workers: Workers | None = None) -> None:
        self._workers = workers
        self._files, self._store, self._plans = files, store, Plans(store)
        self.statement = lru_cache(maxsize=KEPT_STATEMENTS)(self._read_statement)
        self.stored = lru_cache(maxsize=4)(self._read_inputs)
        self._marked = marked_units(files.folder)
        self._unforecast = lru_cache(maxsize=8)(self._find_unforecast)
        self._digest = lru_cache(maxsize=32)(self._digest_of)

    def upload(self, upload: Upload) -> str:
        """Raises InputError with every fault, and then changes nothing. Nor does the same upload again."""
        agreed, horizon, store = upload.interconnection, upload.interconnection.horizon, self._store
        self._files.check_ties(agreed)
        blank = Statement(source="folder", start=horizon.start, end=horizon.end, entries=[], takes_back=True)
        earlier = self.statements(horizon)
        if not upload.amend:
            earlier += [blank, blank.model_copy(update={"source": "upload"})]
        beside, files = day_slice(earlier, horizon), self._files
        said, found = read_with(
            self._workers,
            upload.tables.size_bytes(),
            upload_statement,
            upload,
            beside,
            files.folder,
            files.scratch,
        )
        own = self.check(agreed, [*earlier, said], found=found, is_uploaded=True)
        with store.transaction():
            held, before = store.horizons.find(agreed.horizon_digest()), self.content(horizon)
            is_same = (
                held and held.upload and held.state != "failed" and store.interconnection(held) == agreed
            )
            horizon_id = held.id if held else store.horizons.put(agreed, 0)
            if own.entries or not upload.amend:
                store.day.add(own.model_copy(update={"takes_back": not upload.amend}), horizon_id)
            body = store.day.add(said, horizon_id)
            if not is_same or self.content(horizon) != before:
                store.horizons.put(agreed, 1 + (held.revision if held else 0), upload=body)
        return horizon_id

    def check(
        self,
        agreed: Interconnection,
        statements: Sequence[Statement],
        begun: int = 0,
        found: Findings | None = None,
        is_uploaded: bool = False,
    ) -> Statement:
        """What the folder adds to `statements`, if they then give a day. Else raises InputError."""
        own, day = self._completed(agreed, statements, begun, is_uploaded)
        day_data(self._files.folder, agreed, day, found=found)
        return own.model_copy(update={"entries": [entry for entry in own.entries if not entry.faults]})

    def statements(self, horizon: Horizon) -> list[Statement]:
        """Those that may hold in it, in the order in which they came."""
        with self._store.transaction():
            return [self.statement(each.body) for each in self._store.day.about(horizon)]

    def content(self, horizon: Horizon) -> str:
        """Names the figures that the table has for a horizon, whichever files they came in."""
        with self._store.transaction():
            return self._digest(horizon, tuple(each.body for each in self._store.day.about(horizon)))

    def for_row(self, row: RegionHorizon) -> list[DayInputs]:
        """As `candidates` gives them."""
        return self.candidates(self._store.interconnection(row), self._store.horizons.whole_of(row))

    def candidates(self, agreed: Interconnection, whole: RegionHorizon) -> list[DayInputs]:
        """For some or all of the horizon `whole`: the inputs, and others to try if those have no dispatch.

        The second need not lead into what is in force afterwards, which is then dispatched anew.
        Raises NoForecast, or InputError if the table does not fit its slots.
        """
        folder, horizon = self._files.folder, agreed.horizon
        with self._store.transaction():
            statements, edges = self.statements(horizon), self._plans.edges(horizon)
            before = InForce(self._store, folder.data.id).pieces(horizon.start - MOMENT, horizon.start)
            inputs = DayInputs(
                folder=self._files.digest,
                interconnection=agreed,
                offer=folder.offer_settings,
                basis=self.basis(whole),
                untraded=untraded(self._store.interconnection(whole), agreed)
                if has_losses(folder.data, agreed)
                else None,
                initial_flow_mw={
                    tie: mw[piece.slot]
                    for piece in before
                    for tie, mw in piece.layer.schedule.flow_mw.items()
                },
            )
            known = self._renewables()
            inputs = inputs.model_copy(update=self._unit_states(statements, horizon, edges))
        is_as_read = not statements and agreed == self._files.interconnection and edges == Edges()
        if is_as_read and known <= folder.series.available.keys():
            return [inputs]
        if horizon.slots == 1 and horizon.start > whole.start and whole.horizon.straddles(horizon):
            # The rest of a slot, under a manual schedule. The folder's tables have a row only for all of it.
            slot = int(whole.horizon.slots_at(horizon)[0])
            around = agreed.model_copy(update={"horizon": cut_horizon(whole.horizon, range(slot, slot + 1))})
            day = day_slice([*statements, self._completed(around, statements, 0)[0]], horizon)
        else:
            _, day = self._completed(agreed, statements, begun_slots(whole, horizon))
        if lacking := list(missing(folder, day)):
            raise NoForecast(_no_forecast(day, lacking, bool(statements)))
        day = with_zeros(day, unforecast(folder, day, known))
        with self._store.transaction():
            day = with_budgets_left(day, folder, whole.span, self._plans)
            edges = edges_within(edges, day, folder, whole.span, self._plans)
        offers = [OfferSettings.model_validate(entry.values[REGION]) for entry in day.of("offer")]
        inputs = inputs.model_copy(
            update={"day": _figures(day), "offer": offers[0] if offers else inputs.offer}
        )
        tries = [edges, edges.without_end()] if edges != edges.without_end() else [edges]
        return [inputs.model_copy(update={"in_force": each}) for each in tries]

    def _unit_states(
        self, statements: Sequence[Statement], horizon: Horizon, edges: Edges
    ) -> dict[str, object]:
        """Plans are read only as far back as the longest minimum time reaches."""

        def figures(column: str) -> list[object]:
            said = (e for each in statements for e in each.entries if e.quantity == f"units.{column}")
            own = self._files.folder.data.figures.get(f"unit_{column}", {})
            return [*own.values(), *(cell for entry in said for cell in entry.values.values())]

        if not figures("committable"):
            return {}
        times = (number(cell, ".") for cell in figures("min_up_hours") + figures("min_down_hours"))  # type: ignore[arg-type]
        most_hours = min(max(filter(None, times), default=0.0), LONGEST_MINIMUM_HOURS)
        return {
            "decided": decided_states(self._plans, horizon),
            "hours_in_state": hours_before(self._plans, horizon, most_hours, dict(edges.initial_mw)),
        }

    def notices(self) -> list[Notice]:
        """Of the renewable units that count as zero in slots that are still to come."""
        found = []
        with self._store.transaction():
            known = self._renewables()
            for whole in self._store.horizons.not_over() if known else ():
                bodies = tuple(each.body for each in self._store.day.about(whole.horizon))
                begun = begun_slots(whole, whole.horizon)
                if whole.state != "waiting" and (
                    notice := self._unforecast(whole.interconnection, bodies, known, begun)
                ):
                    found.append(notice)
        return found

    def _renewables(self) -> frozenset[str]:
        own = self._marked | self._store.day.forecast_units()
        return frozenset(own.intersection(self._files.folder.data.grid.units.name))

    def _find_unforecast(
        self, terms: Sha256, bodies: tuple[Sha256, ...], known: frozenset[str], begun: int
    ) -> Notice | None:
        agreed = self._store.bodies.read(Interconnection, terms)
        try:
            _, day = self._completed(agreed, [self.statement(body) for body in bodies], begun)
        except InputError:  # its offer fails, and says why
            return None
        lacking = {n: s for n, s in unforecast(self._files.folder, day, known).items() if s[begun:].any()}
        if not lacking:
            return None
        slots = begun + np.flatnonzero(np.any(list(lacking.values()), axis=0)[begun:])
        span = span_of(cut_horizon(agreed.horizon, range(int(slots[0]), int(slots[-1]) + 1)))
        return Notice(
            code="counted-as-zero",
            text=f"These renewable units have no forecast in slots from {span}, and count as zero there:"
            f" {listing(lacking)}.",
            advice="Upload what is available. If one is not renewable, say so in the units table.",
            span=span,
        )

    def basis(self, whole: RegionHorizon) -> str:
        """Names the data of a whole horizon. While it stays the same, a dispatch within it stays sound."""
        edges = self._plans.edges(whole.horizon)
        return digest(
            [
                [self._files.digest, whole.id, whole.interconnection_digest],
                self.content(whole.horizon),
                self._store.day.measurements_within(whole.horizon),
                [edges.initial_mw, edges.initial_mwh],
            ]
        )

    def last_measured(self, horizon: Horizon) -> datetime:
        """The last moment within the horizon for which the region's state is given, or else its start."""
        statements, keys = self.statements(horizon), ("initial_mw", "initial_mwh")
        times = [horizon.start, self._store.day.last_measured(horizon.end) or horizon.start]
        for start in {
            each.start for each in statements if each.source == "upload" and each.start > horizon.start
        }:
            first = day_slice(statements, Horizon(start=start, slot_minutes=1, slots=1))
            if any(first.of(key) for key in keys):
                times.append(start)
        return max(times)

    def inputs(self, given: DayInputs) -> Inputs:
        folder, agreed = self._files.folder, given.interconnection
        self._files.check_ties(agreed)
        if given.forecast:
            data = forecast_data(folder, agreed.horizon, given.forecast, agreed)
        elif given.day is None:
            data = folder.data
        else:
            data = day_data(folder, agreed, DaySlice(agreed.horizon, given.day), given.in_force)
        data = replace(data, initial_flow_mw=given.initial_flow_mw, untraded=given.untraded)
        if not (given.decided or given.hours_in_state):
            return Inputs(Body.of(given).sha256, data, agreed, given.offer)
        kept, free = (keeping(data, own, given.hours_in_state) for own in (given.decided, {}))
        return Inputs(Body.of(given).sha256, kept, agreed, given.offer, free)

    def _completed(
        self, agreed: Interconnection, statements: Sequence[Statement], begun: int, is_uploaded: bool = False
    ) -> tuple[Statement, DaySlice]:
        """With what the folder's tables say now, where nothing stored has settled it."""
        own = self._files.tables.statement(day_slice(statements, agreed.horizon), agreed, is_uploaded)
        return own, day_slice([*statements, own], agreed.horizon, begun)

    def _digest_of(self, horizon: Horizon, bodies: tuple[Sha256, ...]) -> str:
        try:
            day = day_slice([self.statement(body) for body in bodies], horizon)
        except InputError:  # their slots are others
            return digest(bodies)
        return digest([entry.model_dump(mode="json") for entry in _figures(day)])

    def _read_statement(self, sha256: Sha256) -> Statement:
        content = json.loads(self._store.bodies.get(sha256).content())
        if content["format"] < Statement.model_fields["format"].default:
            return as_statement(Upload.model_validate(content))
        return Statement.model_validate(content)

    def _read_inputs(self, sha256: str | None) -> Inputs:
        return self.inputs(self._store.bodies.read(DayInputs, sha256))


def begun_slots(whole: RegionHorizon, horizon: Horizon) -> int:
    return slots_between(horizon, clock.now()).start if whole.live else 0


def _figures(day: DaySlice) -> list[Entry]:
    """In one form, so that equal figures give an equal digest."""
    entries = (entry.renamed(lambda _: SOURCE) for entry in day.entries)
    return sorted(entries, key=lambda entry: (entry.quantity, entry.start, list(entry.values)))


def _no_forecast(day: DaySlice, lacking: list[str], has_any: bool) -> str:
    gaps = (Span(start=entry.start, end=entry.end) for entry in day.entries if entry.faults)
    text = f"no upload covers {next(gaps, span_of(day.horizon))}, and neither do the folder's own tables"
    return f"{text}: {lacking[0]}" if has_any else text
