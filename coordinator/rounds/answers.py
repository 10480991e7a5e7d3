"""What a round asks of the regions, and how it reads their answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from tieline.shared.messages.schedule import Confirmation, Guidance, Schedule
from tieline.shared.offers.registry import Offer


@dataclass(frozen=True)
class NoAnswer:
    """A region was down, late, or sent something unreadable."""

    reason: str


class Regions(Protocol):
    """Asks regions side by side. Each method answers for every region asked, and never raises for one."""

    def offers(self) -> Mapping[str, Offer | NoAnswer]: ...

    def confirm(
        self, exchange: int, parts: Mapping[str, Schedule], bases: Mapping[str, Schedule]
    ) -> Mapping[str, Confirmation | NoAnswer]:
        """`bases` holds their parts of what the round counts from, once they have confirmed one."""

    def refine(self, guidance: Mapping[str, Guidance]) -> Mapping[str, Offer | NoAnswer]: ...


def refusals(answers: Mapping[str, Confirmation]) -> str:
    return "; ".join(f"region {a.region} refused: {a.reason}" for a in answers.values() if not a.accepted)


def as_confirmation(region: str, answer: Confirmation | NoAnswer) -> Confirmation:
    if isinstance(answer, NoAnswer):
        return Confirmation(region=region, accepted=False, reason=answer.reason)
    if answer.region != region or (answer.accepted and answer.cost_change is None):
        return Confirmation(region=region, accepted=False, reason="its confirmation is malformed")
    return answer
