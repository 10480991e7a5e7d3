"""Which of the horizons that overlap in a slot says what is contracted there."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Horizon, Interconnection
from tieline.shared.ties.contracts import contract_arrays
from tieline.shared.ties.limits import capacity_mw, flows_mw
from tieline.shared.ties.transport import carried_flows_mw
from tieline.shared.timeline.layers import slot_length


@dataclass(frozen=True)
class Terms:
    """An announced horizon, with what is worked out once for all of its slots."""

    agreed: Interconnection
    number: int = 0  # horizons and rounds are numbered in one series
    is_live: bool = True  # False: a study, to which the clock does not apply
    is_part: bool = False  # cut for a later round, so its contracts are what was then in force

    @property
    def horizon(self) -> Horizon:
        return self.agreed.horizon

    @cached_property
    def contract_flows_mw(self) -> Floats:
        """Slots × ties: the reference, or else flows that give the contracts' net exports."""
        agreed = self.agreed
        if agreed.reference:
            return flows_mw(agreed.reference, agreed.ties, agreed.horizon.slots)
        return carried_flows_mw(agreed, contract_arrays(agreed))

    @cached_property
    def capacity_mw(self) -> Floats:
        """The least, then the most, of slots × ties."""
        return np.array(capacity_mw(self.agreed, self.agreed.ties))

    def slot_at(self, time: datetime) -> int:
        return (time - self.horizon.start) // slot_length(self.horizon)

    def contracts_at(self, time: datetime) -> dict[str, float]:
        flows = self.contract_flows_mw[self.slot_at(time)].tolist()
        return {tie.id: mw for tie, mw in zip(self.agreed.ties, flows, strict=True)}


def contracting(newest_first: Sequence[Terms], time: datetime, first_round: int | None) -> Terms | None:
    """`first_round` is the number of the first that committed a schedule for that time.

    After it, only a horizon that states contracts changes them. A new reference yields to rounds.
    """
    covering = [each for each in newest_first if each.horizon.start <= time < each.horizon.end]
    covering = [each for each in covering if not each.is_part]
    for each in covering:
        if first_round is None or each.number < first_round or each.agreed.contracts is not None:
            return each
    return covering[-1] if covering else None
