"""What the region knows about any stretch of time. For each slot, the newest upload that covers it holds."""

from datetime import datetime
from functools import lru_cache

from pydantic import Field

from tieline.services.aggregation.settings import OfferSettings
from tieline.services.inputs.day.window import Edges
from tieline.services.inputs.forecast.join import joined
from tieline.services.inputs.forecast.stated import Forecast
from tieline.services.server.day.inputs import Inputs, OwnFiles
from tieline.services.server.day.upload import Upload
from tieline.services.server.store import RegionStore
from tieline.services.server.store.horizons import RegionHorizon
from tieline.services.server.timeline.plans import Plans
from tieline.shared.errors import TielineError
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.messages.protocol import Body
from tieline.shared.messages.timeline import Span
from tieline.shared.messages.wire import Message, digest
from tieline.shared.timeline.layers import cut_horizon, slots_between, span_of, stretches


class NoForecast(TielineError):
    """Neither an upload nor the folder's tables cover some slots."""


class Recipe(Message):
    """All that a model of the region is made from, beside its folder."""

    folder: str  # the digest of its files
    interconnection: Interconnection
    forecast: Forecast | None  # None: the folder as it was read, for its own horizon
    offer: OfferSettings
    basis: str  # see `Recipes.basis`
    for_format_1: bool = Field(default=False, exclude=True)  # in those stored by version 0.2.0, and unused


class Recipes:
    def __init__(self, files: OwnFiles, store: RegionStore) -> None:
        self._files, self._store, self._plans = files, store, Plans(store)
        self._upload = lru_cache(maxsize=4)(self._read_upload)
        self.stored = lru_cache(maxsize=4)(self._read_inputs)

    def for_row(self, row: RegionHorizon) -> list[Recipe]:
        """As `candidates` gives them."""
        whole = self._store.horizons.whole_of(row)
        return self.candidates(self._store.interconnection(row), whole)

    def candidates(self, agreed: Interconnection, whole: RegionHorizon) -> list[Recipe]:
        """For some or all of the horizon `whole`: the recipe, and one to try if that has no dispatch.

        The second need not lead into what is in force afterwards, which is then dispatched anew.
        Raises NoForecast, or InputError if the uploads do not fit its slots.
        """
        with self._store.transaction():
            parts, offer = self._uploaded_parts(agreed.horizon)
            edges, basis = self._plans.edges(agreed.horizon), self.basis(whole)
        shared = {
            "folder": self._files.digest,
            "interconnection": agreed,
            "offer": offer or self._files.folder.offer_settings,
            "basis": basis,
        }
        if offer is None and agreed == self._files.interconnection and edges == Edges():
            return [Recipe.model_validate(shared | {"forecast": None})]
        forecast = self._joined(agreed, parts)
        tries = [edges] + [Edges(edges.initial_mw, edges.initial_mwh)] * bool(edges.following_mw)
        return [
            Recipe.model_validate(shared | {"forecast": forecast.starting_from(**vars(e))}) for e in tries
        ]

    def forecast(self, agreed: Interconnection) -> Forecast | None:
        """What is known about a horizon's slots. None if some have no forecast."""
        with self._store.transaction():
            parts, _ = self._uploaded_parts(agreed.horizon)
        try:
            return self._joined(agreed, parts) if parts else None
        except NoForecast:
            return None

    def basis(self, whole: RegionHorizon) -> str:
        """Names the data of a whole horizon. While it stays the same, a dispatch within it stays sound."""
        horizon = whole.horizon
        edges = self._plans.edges(horizon)
        return digest(
            [
                [self._files.digest, whole.id, whole.interconnection_digest],
                [source.upload for _, _, source in self._sources(horizon)],
                self._store.day.measurements_within(horizon),
                [edges.initial_mw, edges.initial_mwh],
            ]
        )

    def last_measured(self, horizon: Horizon) -> datetime:
        """The last moment within the horizon for which the region's state is given, or else its start."""
        times = [horizon.start, self._store.day.last_measured(horizon.end) or horizon.start]
        for start, _, source in self._sources(horizon):
            forecast = self._upload(source.upload).forecast
            if start == source.horizon.start and (forecast.initial_mw or forecast.initial_mwh):
                times.append(start)
        return max(times)

    def inputs(self, recipe: Recipe) -> Inputs:
        data = self._files.data(recipe.interconnection, recipe.forecast)
        return Inputs(Body.of(recipe).sha256, data, recipe.interconnection, recipe.offer)

    def _sources(self, horizon: Horizon) -> list[tuple[datetime, datetime, RegionHorizon]]:
        return stretches(self._store.day.uploads(horizon), horizon.start, horizon.end)

    def _uploaded_parts(self, horizon: Horizon) -> tuple[dict[range, Forecast], OfferSettings | None]:
        """By the slots that each upload gives, and the settings of the newest. None: there is no upload."""
        sources, parts = self._sources(horizon), {}
        for start, end, source in sources:
            if slots := slots_between(horizon, start, end):
                forecast = self._upload(source.upload).forecast
                parts[slots] = forecast.for_horizon(source.horizon, cut_horizon(horizon, slots))
        if not sources:
            return {}, None
        newest = max((source for _, _, source in sources), key=lambda each: each.uploaded or 0)
        return parts, self._upload(newest.upload).offer or self._files.folder.offer_settings

    def _joined(self, agreed: Interconnection, uploaded: dict[range, Forecast]) -> Forecast:
        horizon, parts = agreed.horizon, dict(uploaded)
        edges = [0, *(slot for slots in uploaded for slot in (slots.start, slots.stop)), horizon.slots]
        for slots in filter(None, map(range, edges[::2], edges[1::2])):
            missing = cut_horizon(horizon, slots)
            if (own := self._files.own_forecast(agreed.for_horizon(missing, None))) is None:
                raise NoForecast(_no_forecast(span_of(missing)))
            parts[slots] = own
        in_order = [(cut_horizon(horizon, slots), parts[slots]) for slots in sorted(parts, key=min)]
        return in_order[0][1] if len(in_order) == 1 else joined(in_order, self._files.folder)

    def _read_upload(self, sha256: str | None) -> Upload:
        return self._store.bodies.read(Upload, sha256)

    def _read_inputs(self, sha256: str | None) -> Inputs:
        return self.inputs(self._store.bodies.read(Recipe, sha256))


def _no_forecast(span: Span) -> str:
    return f"no upload covers {span}, and neither do the folder's own tables"
