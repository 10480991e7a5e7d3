"""What a region has of trading. It is private, and an estimate."""

from collections.abc import Mapping

from tieline.shared.ledger.money import money, money_csv
from tieline.shared.messages.timeline import Span, spelled
from tieline.shared.messages.wire import Message
from tieline.shared.spreadsheet import as_text

COLUMNS = ("payment", "cost", "cost_alone", "benefit")


class Benefit(Message):
    """Both costs are of the same data. They are None where the region has no dispatch from its data."""

    payment_cents: int  # received
    cost_cents: int | None
    cost_alone_cents: int | None  # with no trade
    benefit_cents: int | None  # payment − cost + cost alone

    @classmethod
    def of(cls, payment_cents: int, cost: float | None, cost_alone: float | None) -> "Benefit":
        if cost is None or cost_alone is None:
            return cls(
                payment_cents=payment_cents, cost_cents=None, cost_alone_cents=None, benefit_cents=None
            )
        cost_cents, alone_cents = round(100 * cost), round(100 * cost_alone)
        return cls(
            payment_cents=payment_cents,
            cost_cents=cost_cents,
            cost_alone_cents=alone_cents,
            benefit_cents=payment_cents - cost_cents + alone_cents,
        )

    def cells(self, grouped: bool = False) -> list[str]:
        return [money(getattr(self, f"{column}_cents"), grouped) for column in COLUMNS]


class SlotBenefit(Benefit, Span):
    pass


class Benefits(Message):
    currency: str | None
    slots: list[SlotBenefit]
    total: Benefit  # over the slots whose costs are known
    unknown: list[Span]  # the others

    def as_csv(self) -> str:
        rows = ([spelled(slot.start), *slot.cells()] for slot in self.slots)
        return money_csv(["time", *COLUMNS], rows, self.currency)


def regions_csv(by_region: Mapping[str, Benefit], currency: str | None) -> str:
    rows = ([as_text(region), *own.cells()] for region, own in by_region.items())
    return money_csv(["region", *COLUMNS], rows, currency)
