"""A decided round, in the terms that both parties have. A region's holds only what it was told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from tieline.shared.local_time import local, name_of
from tieline.shared.messages.held_by import HeldBy
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.schedule import Prices


@dataclass(frozen=True)
class Account:
    round: str
    at: datetime
    outcome: str
    agreed: Interconnection
    held_by: Sequence[HeldBy] | None = None  # None: they are not known
    prices: Mapping[str, Prices] = field(default_factory=dict)  # by region
    failure: str = ""  # a clause: why it could not look for trade, or not keep what it found
    reasons: Sequence[str] = ()  # sentences: why it ran, and why it changed what it did

    @property
    def title(self) -> str:
        """By date and clock time, which its id spells in UTC or not at all."""
        if self.round.startswith("day-ahead-"):
            return f"the day-ahead round for {name_of(self.agreed.horizon)}"
        if self.round.startswith("intraday-"):
            return f"the intraday round from {local(self.agreed.horizon.start)}"
        kind = "round on request" if self.round.startswith("asked-") else "round"
        return f"the {kind} of {local(self.at.replace(second=0, microsecond=0))}"
