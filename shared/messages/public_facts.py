"""What an interconnection states, before its parts are checked against each other."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AwareDatetime,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.messages.ac_terms import AcTerms
from tieline.shared.messages.ledger_terms import Currency, LedgerTerms
from tieline.shared.messages.schedule import Schedule
from tieline.shared.messages.wire import (
    MAX_REGIONS,
    MAX_SLOTS,
    MAX_TIES,
    Message,
    Name,
    Number,
    Series,
    added,
    digest,
)

BASE_MVA = 100.0
MAX_LOSS_FACTOR = 0.5  # no link loses as much, so a larger figure is a percentage or an efficiency

Eic = Annotated[str, StringConstraints(pattern=r"^[0-9A-Z-]{16}$")]
Angle = Annotated[Number, Field(ge=-180, le=180)]
Overrides = list[Number | None]  # one a slot. None: the tie's own value


class Horizon(Message):
    start: AwareDatetime
    slot_minutes: float = Field(gt=0, le=7 * 24 * 60)
    slots: int = Field(ge=1, le=MAX_SLOTS)

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: datetime) -> datetime:
        if not 1900 <= start.year <= 9000:
            raise ValueError("the year must lie between 1900 and 9000")
        return start.astimezone(UTC)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def times(self) -> list[datetime]:
        """The start of each slot, in UTC."""
        return [self.start + timedelta(minutes=self.slot_minutes * slot) for slot in range(self.slots)]

    @property
    def end(self) -> datetime:
        return self.start + timedelta(minutes=self.slot_minutes * self.slots)

    def slots_at(self, other: "Horizon") -> Indices:
        """For each slot of `other`, the slot of this horizon in which it starts, or −1."""
        length = timedelta(minutes=self.slot_minutes)
        found = np.array([(time - self.start) // length for time in other.times()])
        return np.where((found >= 0) & (found < self.slots), found, -1)

    def straddles(self, other: "Horizon") -> bool:
        """Whether one of its slots has the start or the end of one of `other`'s inside it."""
        length = timedelta(minutes=self.slot_minutes)
        return any(
            self.start < t < self.end and (t - self.start) % length for t in (*other.times(), other.end)
        )

    def labels(self) -> list[str]:
        spelling = "%Y-%m-%dT%H:%M:%SZ" if self.slot_minutes % 1 or self.start.second else "%Y-%m-%dT%H:%MZ"
        return [time.strftime(spelling) for time in self.times()]


class Party(Message):
    """A region, as the others know it."""

    id: Name
    eic: str | None = Field(default=None, pattern=r"^[0-9A-Z-]{16}$")  # its ENTSO-E area code


class Tie(Message):
    """Positive flow leaves `from_region`. On an AC tie, flow = BASE_MVA · (θ_from − θ_to − shift) / x.

    An AC tie's flow is that at its middle: it loses r · flow² / BASE_MVA, and each end covers half.
    A DC tie's flow is what the sending end gives; (1 − loss_factor) of it arrives.
    """

    id: Name
    kind: Literal["ac", "dc"]
    from_region: Name
    from_bus: Name
    to_region: Name
    to_bus: Name
    min_mw: Number | None = None  # None: no limit
    max_mw: Number | None = None
    reactance_pu: Number | None = None  # on BASE_MVA, with any tap ratio multiplied in
    shift_deg: Number = 0.0
    resistance_pu: Number | None = added(ge=0)  # AC only, on BASE_MVA. None: its losses are unknown
    # A phase shifter's range, within which the clearing sets the shift. None: `shift_deg`
    min_shift_deg: Angle | None = added()
    max_shift_deg: Angle | None = added()
    emergency_mw: Number | None = added(ge=0)  # either way, after the loss of another tie. None: its limits
    eic: Eic | None = added()  # its ENTSO-E tie-line code
    ramp_mw_per_hour: Number | None = added(gt=0)  # DC only, as are those below
    loss_factor: Number = added(0.0, ge=0, le=MAX_LOSS_FACTOR)
    cost_per_mwh: Number = added(0.0)  # of positive flow
    reverse_cost_per_mwh: Number | None = added()  # None: the same either way

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.from_region == self.to_region:
            raise ValueError(f"tie {self.id}: both ends lie in region {self.from_region}")
        if self.kind == "ac" and abs(self.reactance_pu or 0) < 1e-9:
            raise ValueError(f"tie {self.id}: an AC tie needs a reactance_pu other than zero")
        if self.kind == "dc" and (self.reactance_pu is not None or self.shift_deg):
            raise ValueError(f"tie {self.id}: a DC tie has neither reactance_pu nor shift_deg")
        if self.kind == "dc" and self.resistance_pu is not None:
            raise ValueError(f"tie {self.id}: a DC tie has a loss_factor, and no resistance_pu")
        if self.kind == "dc" and (self.min_shift_deg, self.max_shift_deg) != (None, None):
            raise ValueError(f"tie {self.id}: only an AC tie has a phase shifter")
        if (low := self.shift_range_deg[0]) > (high := self.shift_range_deg[1]):
            raise ValueError(
                f"tie {self.id}: its least shift of {low:g} degrees exceeds its most of {high:g}"
            )
        only_dc = ("ramp_mw_per_hour", "loss_factor", "cost_per_mwh", "reverse_cost_per_mwh")
        if self.kind == "ac" and (given := [key for key in only_dc if getattr(self, key)]):
            raise ValueError(f"tie {self.id}: only a DC tie has {' or '.join(given)}")
        if self.limits_mw[0] > self.limits_mw[1]:
            raise ValueError(f"tie {self.id}: min_mw {self.min_mw} exceeds max_mw {self.max_mw}")
        return self

    @property
    def limits_mw(self) -> tuple[float, float]:
        return _limits_mw(self.min_mw, self.max_mw)

    @property
    def shift_range_deg(self) -> tuple[float, float]:
        low, high = (
            self.shift_deg if deg is None else deg for deg in (self.min_shift_deg, self.max_shift_deg)
        )
        return low, high

    @property
    def susceptance_mw_per_rad(self) -> float:
        return BASE_MVA / self.reactance_pu if self.reactance_pu else 0.0

    def shift_rad(self, schedule: Schedule) -> Floats:
        """The shift at which an AC tie carries its flow in a whole schedule, in each slot."""
        angle_rad = schedule.angle_rad
        gap_rad = np.subtract(
            angle_rad[self.from_region][self.from_bus], angle_rad[self.to_region][self.to_bus]
        )
        return gap_rad - np.divide(schedule.flow_mw[self.id], self.susceptance_mw_per_rad)

    def bus_in(self, region: str) -> str:
        return self.from_bus if region == self.from_region else self.to_bus

    def export_sign(self, region: str) -> float:
        """1 where positive flow leaves the region, −1 where it enters, 0 for any other region."""
        return float(region == self.from_region) - float(region == self.to_region)

    def neighbour_of(self, region: str) -> str:
        return self.to_region if region == self.from_region else self.from_region


class TieContingency(Message):
    """If `tie` is lost, each tie in `shares` takes up that part of its flow, in its own direction."""

    tie: Name
    shares: dict[Name, Number] = Field(max_length=MAX_TIES)


class TieGroup(Message):
    """min_mw ≤ Σ weight · flow ≤ max_mw, with each flow in its tie's own direction."""

    ties: dict[Name, Number] = Field(min_length=1, max_length=MAX_TIES)
    min_mw: Number | None = None
    max_mw: Number | None = None

    @property
    def limits_mw(self) -> tuple[float, float]:
        return _limits_mw(self.min_mw, self.max_mw)


class TieState(Message):
    """What is special about a tie in one horizon."""

    out_slots: list[int] = added([], max_length=MAX_SLOTS)  # counted from 1
    min_mw: Overrides | None = added(max_length=MAX_SLOTS)
    max_mw: Overrides | None = added(max_length=MAX_SLOTS)
    min_shift_deg: Overrides | None = added(max_length=MAX_SLOTS)  # AC only
    max_shift_deg: Overrides | None = added(max_length=MAX_SLOTS)
    cost_per_mwh: Overrides | None = added(max_length=MAX_SLOTS)  # DC only, as are those below
    reverse_cost_per_mwh: Overrides | None = added(max_length=MAX_SLOTS)
    initial_mw: Number | None = added()  # the flow just before the first slot, from which its ramp counts
    following_mw: Number | None = added()  # the flow in force just after the last slot

    def series(self) -> dict[str, Overrides]:
        keys = ("min_mw", "max_mw", "min_shift_deg", "max_shift_deg", "cost_per_mwh", "reverse_cost_per_mwh")
        return {key: values for key in keys if (values := getattr(self, key)) is not None}

    def moved(self, old: Horizon, new: Horizon) -> "TieState":
        """What it says about the times of `new`."""
        slots, out = old.slots_at(new).tolist(), set(self.out_slots)
        series = {key: _taken(values, slots, None) for key, values in self.series().items()}
        return TieState(
            out_slots=[number for number, slot in enumerate(slots, 1) if slot + 1 in out],
            initial_mw=self.initial_mw if new.start == old.start else None,
            following_mw=self.following_mw if new.end == old.end else None,
            **{key: values for key, values in series.items() if any(v is not None for v in values)},
        )


class Contracts(Message):
    """What is agreed before a round, one value a slot. What is missing is zero.

    A net export is the sum of the flows on all of a region's ties, so the receiver bears a DC tie's loss.
    """

    net_export_mw: dict[Name, Series] = added({})  # by region
    dc_flow_mw: dict[Name, Series] = added({})  # by DC tie

    @classmethod
    def of(cls, net_export_mw: Mapping[str, Floats], dc_flow_mw: Mapping[str, Floats]) -> "Contracts":
        """In the one form that gives equal contracts one digest: to the watt, and without what is zero."""
        net_export, dc_flow = (
            {name: tidy.tolist() for name, mw in part.items() if (tidy := mw.round(6) + 0.0).any()}
            for part in (net_export_mw, dc_flow_mw)
        )
        return cls(net_export_mw=net_export, dc_flow_mw=dc_flow)

    def moved(self, old: Horizon, new: Horizon) -> "Contracts":
        """What they say about the times of `new`."""
        slots = old.slots_at(new).tolist()
        net_export_mw, dc_flow_mw = (
            {name: taken for name, mw in part.items() if any(taken := _taken(mw, slots, 0.0))}
            for part in (self.net_export_mw, self.dc_flow_mw)
        )
        return Contracts(net_export_mw=net_export_mw, dc_flow_mw=dc_flow_mw)


class PublicFacts(Message):
    """The fields of an `Interconnection`, and all that its checks may ask of it."""

    format: Literal[1] = 1
    regions: list[Party] = Field(min_length=1, max_length=MAX_REGIONS)
    ties: list[Tie] = Field(max_length=MAX_TIES)
    horizon: Horizon
    reference: Schedule | None = None  # holds if coordination fails
    tie_contingencies: list[TieContingency] = added([], max_length=MAX_TIES)
    tie_groups: dict[Name, TieGroup] = added({}, max_length=MAX_TIES)
    tie_states: dict[Name, TieState] = added({}, max_length=MAX_TIES)
    contracts: Contracts | None = added()
    saving_shares: dict[Name, Number] = added({}, max_length=MAX_REGIONS)  # by region, in place of prices
    currency: Currency | None = added()  # of every price and amount that crosses the wire
    ledger: LedgerTerms = added(LedgerTerms())
    shadow: bool = added(False)  # rounds run, but nothing comes into force and nothing is owed
    ac: AcTerms | None = added()  # if given, all regions use the linearised AC model

    @field_validator("tie_states")
    @classmethod
    def _only_special(cls, states: dict[str, TieState]) -> dict[str, TieState]:
        return {tie: state for tie, state in states.items() if state != _USUAL}

    @property
    def region_ids(self) -> list[str]:
        return [region.id for region in self.regions]

    def ties_of(self, region: str) -> list[Tie]:
        return [tie for tie in self.ties if region in (tie.from_region, tie.to_region)]

    def terminals_of(self, region: str) -> list[str]:
        """The region's buses at which an AC tie ends."""
        return list(dict.fromkeys(tie.bus_in(region) for tie in self.ties_of(region) if tie.kind == "ac"))

    def state_of(self, tie: Tie) -> TieState:
        return self.tie_states.get(tie.id, _USUAL)

    def in_service(self, tie: Tie) -> Mask:
        """For each slot."""
        in_service = np.ones(self.horizon.slots, bool)
        in_service[np.array(self.state_of(tie).out_slots, int) - 1] = False
        return in_service

    def flow_limits_mw(self, tie: Tie) -> tuple[Floats, Floats]:
        """The least and the most flow in each slot. Both are zero while the tie is out."""
        state, in_service = self.state_of(tie), self.in_service(tie)
        low, high = (
            np.where(in_service, self._by_slot(given, usual), 0.0)
            for usual, given in zip(tie.limits_mw, (state.min_mw, state.max_mw), strict=True)
        )
        return low, high

    def shift_limits_rad(self, tie: Tie) -> tuple[Floats, Floats]:
        """The least and the most phase shift of an AC tie in each slot."""
        state, (low, high) = self.state_of(tie), tie.shift_range_deg
        least, most = self._by_slot(state.min_shift_deg, low), self._by_slot(state.max_shift_deg, high)
        return np.radians(least), np.radians(most)

    def flow_costs_per_mwh(self, tie: Tie) -> tuple[Floats, Floats]:
        """What a MWh costs in each slot, sent forward and sent in reverse."""
        state = self.state_of(tie)
        forward = self._by_slot(state.cost_per_mwh, tie.cost_per_mwh)
        usual = forward if tie.reverse_cost_per_mwh is None else tie.reverse_cost_per_mwh
        return forward, self._by_slot(state.reverse_cost_per_mwh, usual)

    def _by_slot(self, given: Overrides | None, usual: float | Floats) -> Floats:
        values = np.full(self.horizon.slots, np.nan) if given is None else np.array(given, float)
        return np.where(np.isnan(values), usual, values)

    def digest(self) -> str:
        """Names the regions, the ties and their terms, which stay the same from day to day."""
        standing = {
            "regions",
            "ties",
            "tie_contingencies",
            "tie_groups",
            "saving_shares",
            "currency",
            "ledger",
            "shadow",
            "ac",
        }
        return digest(self.model_dump(mode="json", include=standing))

    def horizon_digest(self) -> str:
        """Names the horizon and all that holds for it alone."""
        return digest(
            self.model_dump(mode="json", include={"horizon", "reference", "tie_states", "contracts"})
        )

    def part(self, schedule: Schedule, region: str) -> Schedule:
        """What one region may see of a schedule: its own ties and its own angles."""
        return schedule.only((tie.id for tie in self.ties_of(region)), [region])

    def shape_faults(self, schedule: Schedule, region: str | None = None) -> list[str]:
        """Missing, unknown and short series in a whole schedule, or in one region's part."""
        ties = self.ties_of(region) if region else self.ties
        wanted = {f"tie {tie.id}" for tie in ties} | {
            f"bus {bus} of region {owner}"
            for owner in ([region] if region else self.region_ids)
            for bus in self.terminals_of(owner)
        }
        given = {f"tie {tie}": values for tie, values in schedule.flow_mw.items()} | {
            f"bus {bus} of region {owner}": values
            for owner, buses in schedule.angle_rad.items()
            for bus, values in buses.items()
        }
        further = {f"the reactive flow of tie {tie}": mvar for tie, mvar in schedule.reactive_mvar.items()}
        further |= {f"the allowance of region {owner}": pu for owner, pu in schedule.allowance_pu.items()}
        further |= {
            f"the voltage of bus {bus} of region {owner}": values
            for owner, buses in schedule.voltage_pu.items()
            for bus, values in buses.items()
        }
        if self.ac and further:  # a schedule has all of these or none
            wanted |= {f"the voltage of {name}" for name in wanted if name.startswith("bus ")}
            owners = [region] if region else self.region_ids
            wanted |= {f"the allowance of region {owner}" for owner in owners if self.terminals_of(owner)}
            wanted |= {f"the reactive flow of tie {tie.id}" for tie in ties if tie.kind == "ac"}
        given |= further
        return [
            *(f"{name} is missing" for name in sorted(wanted - given.keys())),
            *(f"{name} is unknown" for name in sorted(given.keys() - wanted)),
            *(
                f"{name} has {len(values)} values for {self.horizon.slots} slots"
                for name, values in given.items()
                if len(values) != self.horizon.slots
            ),
        ]


_USUAL = TieState()


def _limits_mw(min_mw: float | None, max_mw: float | None) -> tuple[float, float]:
    return -math.inf if min_mw is None else min_mw, math.inf if max_mw is None else max_mw


def _taken(values: list[Any], slots: list[int], otherwise: float | None) -> list[Any]:
    return [values[slot] if slot >= 0 else otherwise for slot in slots]
