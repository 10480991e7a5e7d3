"""What one region gains by overstating the lump cost of its commitment. misreporting.py prints it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tieline.coordinator.rounds.exchange import run_round
from tieline.services.aggregation.settings import OfferSettings
from tieline.services.commitment.region import CommittingRegion
from tieline.shared.messages.schedule import Confirmation, Guidance, Schedule
from tieline.shared.offers.registry import Offer
from tieline.study.model import Study

PADDINGS = (0.1, 0.5)  # as shares of the honest saving


@dataclass
class Regions:
    """Each builds its two offers once. One then pads the lump cost in its second, and in its confirmation."""

    by_id: dict[str, CommittingRegion]
    settings: Mapping[str, OfferSettings]
    padding: dict[str, float] = field(default_factory=dict)
    first: dict[str, Offer] = field(default_factory=dict)
    second: dict[str, Offer] = field(default_factory=dict)

    def offers(self) -> dict[str, Offer]:
        self.first = self.first or {r: own.build_offer(self.settings[r]) for r, own in self.by_id.items()}
        return self.first

    def refine(self, guidance: Mapping[str, Guidance]) -> dict[str, Offer]:
        self.second = self.second or {
            r: self.by_id[r].build_offer(self.settings[r], own) for r, own in guidance.items()
        }
        return {
            r: offer.model_copy(update={"lump_cost": offer.lump_cost + self.padding.get(r, 0.0)})
            if offer.lump_cost is not None
            else offer
            for r, offer in self.second.items()
        }

    def confirm(
        self, exchange: int, parts: Mapping[str, Schedule], bases: Mapping[str, Schedule]
    ) -> dict[str, Confirmation]:
        answers = {}
        for r, part in parts.items():
            is_second = exchange > 1 and r in self.second and self.second[r].lump_cost is not None
            answer = (
                self.by_id[r].deliver(part, self.settings[r].price_band, bases.get(r), is_second).confirmation
            )
            if is_second and answer.cost_change is not None:
                answer = answer.model_copy(
                    update={"cost_change": answer.cost_change + self.padding.get(r, 0.0)}
                )
            answers[r] = answer
        return answers


def print_table(study: Study, settings: Mapping[str, OfferSettings]) -> None:
    public = study.interconnection
    regions = Regions(
        {r: CommittingRegion(data, public, settings[r]) for r, data in study.regions.items()}, settings
    )

    def gains(padding: dict[str, float]) -> dict[str, float]:
        """At the true costs."""
        regions.padding = padding
        result, found = run_round(public, regions), {}
        assert result.base and result.schedule
        for r, own in regions.by_id.items():
            before = own.deliver(public.part(result.base.schedule, r), 0.0).dispatch
            after = own.deliver(public.part(result.schedule, r), 0.0, None, r in result.recommitted).dispatch
            assert before and after
            found[r] = sum(result.settlement[r].payment_cents) / 100 - after.cost + before.cost
        return found

    honest = gains({})
    headings = ["Honest", *(f"Lump cost + {share:.0%} of the saving" for share in PADDINGS)]
    print(f"| Region | {' | '.join(headings)} |\n|---|{'--:|' * len(headings)}")
    for region in study.regions:
        found = [honest, *(gains({region: share * sum(honest.values())}) for share in PADDINGS)]
        cells = (f"{each[region]:z,.0f} of {sum(each.values()):,.0f}" for each in found)
        print(f"| {region} | {' | '.join(cells)} |", flush=True)
