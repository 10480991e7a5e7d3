"""What the parties have agreed about money."""

from typing import Annotated, Literal, Self

from pydantic import StringConstraints, model_validator

from tieline.shared.messages.wire import Message, Number, added

Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z]{3}$")]  # its ISO 4217 code


class LedgerTerms(Message):
    meter_tolerance_mw: Number = added(1.0, ge=0)
    meter_tolerance_share: Number = added(0.01, ge=0, le=1)
    """Two meters of a tie agree if they differ by no more than that, or than this share of their mean."""
    deviation_price_per_mwh: Number | None = added()
    """For metered deviations in a slot that no round has priced."""
    deviations_at: Literal["round", "terms"] = added("round")
    """With `"terms"`, that price holds in every slot."""
    help_factor: Number = added(1.5, ge=1, le=100)
    """Help for a region in trouble costs this multiple of the helper's price."""
    help_floor_per_mwh: Number = added(1000.0, ge=0, le=1e9)
    """And no less than this. Keep it above ordinary prices, so that feigning does not pay."""
    countersign_days: Number = added(10.0, ge=0, le=366)
    """So long after its end, a period may be closed without every countersignature."""

    @model_validator(mode="after")
    def _has_its_price(self) -> Self:
        if self.deviations_at == "terms" and self.deviation_price_per_mwh is None:
            raise ValueError('deviations_at = "terms" needs a deviation_price_per_mwh')
        return self
