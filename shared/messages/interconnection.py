"""The public facts that all parties agree on: regions, ties, horizon and reference schedule."""

from collections import Counter
from typing import Any, Self

from pydantic import (
    ValidationError,
    model_validator,
)

from tieline.shared.errors import InputError
from tieline.shared.local_time import local
from tieline.shared.messages.public_facts import (
    BASE_MVA,
    MAX_LOSS_FACTOR,
    Contracts,
    Eic,
    Horizon,
    Party,
    PublicFacts,
    Tie,
    TieContingency,
    TieGroup,
    TieState,
)
from tieline.shared.messages.schedule import Schedule
from tieline.shared.ties import checks

__all__ = [
    "BASE_MVA",
    "MAX_LOSS_FACTOR",
    "Contracts",
    "Eic",
    "Horizon",
    "Interconnection",
    "Party",
    "Tie",
    "TieContingency",
    "TieGroup",
    "TieState",
]


class Interconnection(PublicFacts):
    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        faults = [
            f"{kind} {name} is listed {count} times"
            for kind, names in (("region", self.region_ids), ("tie", [tie.id for tie in self.ties]))
            for name, count in Counter(names).items()
            if count > 1
        ]
        known = set(self.region_ids)
        faults += [
            f"tie {tie.id}: region {end} is not listed"
            for tie in self.ties
            for end in (tie.from_region, tie.to_region)
            if end not in known
        ]
        faults = faults or list(checks.size_faults(self)) or checks.term_faults(self)
        if not faults and self.contracts:
            faults = [f"contracts: {fault}" for fault in checks.contract_faults(self, self.contracts)]
        if not faults and self.reference:
            found = self.shape_faults(self.reference) or self.physics_faults(self.reference)
            faults = [f"reference: {fault}" for fault in found]
        if faults:
            raise ValueError("; ".join(faults))
        return self

    def replaced(self, **fields: Any) -> "Interconnection":
        """A copy with other values for some fields. Unlike `model_copy`, it is checked."""
        try:
            return Interconnection(**(dict(self) | fields))
        except ValidationError as error:
            raise InputError(e["msg"].removeprefix("Value error, ") for e in error.errors()) from None

    def for_horizon(self, horizon: Horizon, reference: Schedule | None) -> "Interconnection":
        """Tie states and contracts keep their times. `horizons.left_behind` words what others lack."""
        if horizon == self.horizon:
            return self.replaced(reference=reference)
        if (self.tie_states or self.contracts not in (None, Contracts())) and horizon.straddles(self.horizon):
            raise InputError(
                f"the slots from {local(horizon.start)} straddle those from {local(self.horizon.start)},"
                " for which the contracts and the ties' outages and limits are given"
            )
        states = {tie: state.moved(self.horizon, horizon) for tie, state in self.tie_states.items()}
        return self.replaced(
            horizon=horizon,
            reference=reference,
            tie_states=states,
            contracts=self.contracts and self.contracts.moved(self.horizon, horizon),
        )

    def physics_faults(self, schedule: Schedule) -> list[str]:
        """For each limit on the ties, and each AC tie's angles, the first slot that a schedule breaks."""
        return checks.schedule_faults(self, schedule)
