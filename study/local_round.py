"""One round on this machine, with the same messages as between services."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from pydantic import BaseModel

from tieline.coordinator.exchange import run_round
from tieline.coordinator.result import Exchange, RoundResult
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.region import Region
from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.files import validated
from tieline.shared.interconnection import Interconnection
from tieline.shared.offer import Offer, parse_offer
from tieline.shared.schedule import Confirmation, Guidance, Schedule
from tieline.shared.solvers.conic import Solver
from tieline.study.model import Study
from tieline.study.traffic import wire_bytes

Progress = Callable[[str, float], None]  # a region, and the part of its offer that is built


@dataclass(frozen=True)
class LocalRound:
    interconnection: Interconnection
    result: RoundResult
    offers: dict[str, Offer]  # those behind `result.clearing`
    dispatches: dict[str, UnitDispatch]  # of `result.schedule`
    aggregate_seconds: dict[str, float]  # by region, over all exchanges
    bytes_sent: int  # compressed, both ways


def solve_locally(
    study: Study,
    interconnection: Interconnection,
    settings: Mapping[str, OfferSettings] | None = None,
    *,
    refine: int = 0,
    solver: Solver = "auto",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> LocalRound:
    """`interconnection` is the study's, with its reference. `settings` replaces the study's own."""
    regions = _LocalRegions(study, interconnection, settings or study.offer_settings, executor, progress)
    result = run_round(interconnection, regions, refine=refine, solver=solver, on_exchange=regions.note)
    dispatches = {}
    if result.schedule is not None:
        for name, region in regions.by_id.items():
            if dispatch := region.deliver(interconnection.part(result.schedule, name)).dispatch:
                dispatches[name] = dispatch
    offers = regions.adopted or regions.latest
    return LocalRound(interconnection, result, offers, dispatches, regions.seconds, regions.bytes_sent)


def with_template(study: Study, template: str | None = None, **changes: object) -> dict[str, OfferSettings]:
    """The study's settings for each region, with those changes that are not None."""
    given = {key: value for key, value in {"template": template, **changes}.items() if value is not None}
    return {
        region: validated(settings.model_dump(exclude_unset=True) | given, OfferSettings, "options")
        for region, settings in study.offer_settings.items()
    }


class _LocalRegions:
    """Each region is handed its own data and the interconnection, and nothing else."""

    def __init__(
        self,
        study: Study,
        interconnection: Interconnection,
        settings: Mapping[str, OfferSettings],
        executor: Executor | None,
        progress: Progress | None,
    ) -> None:
        self.by_id = {name: Region(data, interconnection) for name, data in study.regions.items()}
        self._settings, self._executor, self._progress = settings, executor, progress
        self.latest: dict[str, Offer] = {}
        self.adopted: dict[str, Offer] = {}
        self.seconds = dict.fromkeys(self.by_id, 0.0)
        self.bytes_sent = 0

    def offers(self) -> dict[str, Offer]:
        return {name: self._offer(name, None) for name in self.by_id}

    def refine(self, guidance: Mapping[str, Guidance]) -> dict[str, Offer]:
        self._count(*guidance.values())
        return {name: self._offer(name, own) for name, own in guidance.items()}

    def confirm(self, exchange: int, parts: Mapping[str, Schedule]) -> dict[str, Confirmation]:
        answers = {name: self.by_id[name].deliver(part).confirmation for name, part in parts.items()}
        self._count(*parts.values(), *answers.values())
        return answers

    def note(self, exchange: Exchange) -> None:
        if exchange.adopted:
            self.adopted = dict(self.latest)

    def _offer(self, name: str, guidance: Guidance | None) -> Offer:
        started, progress = time.perf_counter(), self._progress and partial(self._progress, name)
        if progress:
            progress(0.0)
        text = (
            self.by_id[name]
            .build_offer(self._settings[name], guidance, progress, self._executor)
            .model_dump_json()
        )
        self.seconds[name] += time.perf_counter() - started
        self.bytes_sent += wire_bytes(text)
        self.latest[name] = parse_offer(text)
        return self.latest[name]

    def _count(self, *messages: BaseModel) -> None:
        self.bytes_sent += sum(wire_bytes(message.model_dump_json()) for message in messages)
