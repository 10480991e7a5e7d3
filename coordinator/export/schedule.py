"""schedule.json: the flows, with all that is needed to read them."""

from typing import Literal, Self

from pydantic import model_validator

from tieline.coordinator.rounds.result import RoundResult
from tieline.shared.errors import InfeasibleError
from tieline.shared.messages.interconnection import Eic, Horizon, Interconnection, Party
from tieline.shared.messages.wire import Message, Name, Series, added
from tieline.shared.spreadsheet import slots_csv


class ScheduledTie(Message):
    id: Name
    kind: Literal["ac", "dc"]
    from_region: Name
    to_region: Name
    flow_mw: Series  # one value a slot; positive leaves `from_region`
    eic: Eic | None = added()


class ScheduleFile(Message):
    format: Literal[1] = 1
    status: Literal["traded", "base", "reference"]
    reason: str = ""  # why nothing was traded
    process: Literal["day-ahead", "intraday"] = added("day-ahead")
    horizon: Horizon
    regions: list[Party]
    ties: list[ScheduledTie]  # without those whose flows hang on an absent region's grid

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        known = {region.id for region in self.regions}
        for tie in self.ties:
            if unknown := {tie.from_region, tie.to_region} - known:
                raise ValueError(f"tie {tie.id}: region {min(unknown)} is not listed")
            if len(tie.flow_mw) != self.horizon.slots:
                raise ValueError(f"tie {tie.id} has {len(tie.flow_mw)} values for {self.horizon.slots} slots")
        return self

    @classmethod
    def of(cls, interconnection: Interconnection, result: RoundResult) -> Self:
        if result.schedule is None or result.status == "failed":
            raise InfeasibleError(f"the round found no schedule: {result.reason}")
        ends = {"id", "kind", "from_region", "to_region", "eic"}
        ties = [
            ScheduledTie(**tie.model_dump(include=ends), flow_mw=result.schedule.flow_mw[tie.id])
            for tie in interconnection.ties
            if tie.id in result.schedule.flow_mw
        ]
        return cls(
            status=result.status,
            reason=result.reason,
            horizon=interconnection.horizon,
            regions=interconnection.regions,
            ties=ties,
        )

    def of_region(self, region: str) -> Self:
        """The region's own ties, with the region listed first and then its neighbours."""
        ties = [tie for tie in self.ties if region in (tie.from_region, tie.to_region)]
        ends = {region, *(end for tie in ties for end in (tie.from_region, tie.to_region))}
        regions = sorted((each for each in self.regions if each.id in ends), key=lambda r: r.id != region)
        return self.model_copy(update={"regions": regions, "ties": ties})

    def as_csv(self) -> str:
        return slots_csv(self.horizon, {tie.id: tie.flow_mw for tie in self.ties})

    def as_json(self) -> str:
        return self.model_dump_json(indent=1) + "\n"
