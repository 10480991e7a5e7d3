"""The public facts that all parties agree on: regions, ties, horizon and reference schedule."""

import math
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Literal, Self

from pydantic import AwareDatetime, Field, field_validator, model_validator

from tieline.shared.schedule import Schedule
from tieline.shared.wire import MAX_REGIONS, MAX_SLOTS, MAX_TIES, Message, Name, Number, digest

BASE_MVA = 100.0
TOLERANCE_MW = 2e-3  # how far a schedule may lie from a limit or from what a region delivers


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

    def labels(self) -> list[str]:
        spelling = "%Y-%m-%dT%H:%M:%SZ" if self.slot_minutes % 1 or self.start.second else "%Y-%m-%dT%H:%MZ"
        return [time.strftime(spelling) for time in self.times()]


class Party(Message):
    """A region, as the others know it."""

    id: Name
    eic: str | None = Field(default=None, pattern=r"^[0-9A-Z-]{16}$")  # its ENTSO-E area code


class Tie(Message):
    """Positive flow leaves `from_region`. On an AC tie, flow = BASE_MVA · (θ_from − θ_to − shift) / x."""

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

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.from_region == self.to_region:
            raise ValueError(f"tie {self.id}: both ends lie in region {self.from_region}")
        if self.kind == "ac" and abs(self.reactance_pu or 0) < 1e-9:
            raise ValueError(f"tie {self.id}: an AC tie needs a reactance_pu other than zero")
        if self.kind == "dc" and (self.reactance_pu is not None or self.shift_deg):
            raise ValueError(f"tie {self.id}: a DC tie has neither reactance_pu nor shift_deg")
        if self.limits_mw[0] > self.limits_mw[1]:
            raise ValueError(f"tie {self.id}: min_mw {self.min_mw} exceeds max_mw {self.max_mw}")
        return self

    @property
    def limits_mw(self) -> tuple[float, float]:
        return (
            -math.inf if self.min_mw is None else self.min_mw,
            math.inf if self.max_mw is None else self.max_mw,
        )

    @property
    def susceptance_mw_per_rad(self) -> float:
        return BASE_MVA / self.reactance_pu if self.reactance_pu else 0.0

    def bus_in(self, region: str) -> str:
        return self.from_bus if region == self.from_region else self.to_bus

    def neighbour_of(self, region: str) -> str:
        return self.to_region if region == self.from_region else self.from_region


class Interconnection(Message):
    format: Literal[1] = 1
    regions: list[Party] = Field(min_length=1, max_length=MAX_REGIONS)
    ties: list[Tie] = Field(max_length=MAX_TIES)
    horizon: Horizon
    reference: Schedule | None = None  # holds if coordination fails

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
        if not faults and self.reference:
            found = self.shape_faults(self.reference) or self.physics_faults(self.reference)
            faults = [f"reference: {fault}" for fault in found]
        if faults:
            raise ValueError("; ".join(faults))
        return self

    @property
    def region_ids(self) -> list[str]:
        return [region.id for region in self.regions]

    def ties_of(self, region: str) -> list[Tie]:
        return [tie for tie in self.ties if region in (tie.from_region, tie.to_region)]

    def terminals_of(self, region: str) -> list[str]:
        """The region's buses at which an AC tie ends."""
        return list(dict.fromkeys(tie.bus_in(region) for tie in self.ties_of(region) if tie.kind == "ac"))

    def digest(self) -> str:
        """Names the regions and ties, which stay the same from day to day."""
        return digest(self.model_dump(mode="json", include={"regions", "ties"}))

    def horizon_digest(self) -> str:
        """Names the horizon and its reference schedule."""
        return digest(self.model_dump(mode="json", include={"horizon", "reference"}))

    def for_horizon(self, horizon: Horizon, reference: Schedule | None) -> "Interconnection":
        return Interconnection(regions=self.regions, ties=self.ties, horizon=horizon, reference=reference)

    def part(self, schedule: Schedule, region: str) -> Schedule:
        """What one region may see of a schedule: its own ties and its own angles."""
        return Schedule(
            flow_mw={tie.id: schedule.flow_mw[tie.id] for tie in self.ties_of(region)},
            angle_rad={region: schedule.angle_rad.get(region, {})},
        )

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
        return [
            *(f"{name} is missing" for name in sorted(wanted - given.keys())),
            *(f"{name} is unknown" for name in sorted(given.keys() - wanted)),
            *(
                f"{name} has {len(values)} values for {self.horizon.slots} slots"
                for name, values in given.items()
                if len(values) != self.horizon.slots
            ),
        ]

    def physics_faults(self, schedule: Schedule) -> list[str]:
        """For each tie, the first slot in which a whole schedule breaks its capacity or its angles."""
        faults = []
        for tie in self.ties:
            low_mw, high_mw = tie.limits_mw
            for slot, flow_mw in enumerate(schedule.flow_mw[tie.id]):
                where = f"tie {tie.id} carries {flow_mw:.4f} MW in slot {slot + 1}"
                if not low_mw - TOLERANCE_MW <= flow_mw <= high_mw + TOLERANCE_MW:
                    faults.append(f"{where}, outside {low_mw} to {high_mw} MW")
                    break
                if tie.kind == "ac":
                    gap_rad = (
                        schedule.angle_rad[tie.from_region][tie.from_bus][slot]
                        - schedule.angle_rad[tie.to_region][tie.to_bus][slot]
                    )
                    implied_mw = tie.susceptance_mw_per_rad * (gap_rad - math.radians(tie.shift_deg))
                    if abs(implied_mw - flow_mw) > TOLERANCE_MW:
                        faults.append(f"{where}, but its angles give {implied_mw:.4f} MW")
                        break
        return faults
